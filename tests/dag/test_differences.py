"""`differences()`, and what is shown of it."""

import dataclasses
import doctest
import re

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.colors import to_hex
from scipy import stats

import mususie_ppl as ms
from mususie_ppl.cli import main
from mususie_ppl.dag import ranking
from mususie_ppl.dag.ranking import false_discovery_rates, standing_apart
from mususie_ppl.report.style import ORANGE

pytestmark = pytest.mark.filterwarnings("ignore::mususie_ppl.FitWarning")
NAMES, UNITS = ["a", "<b>b</b>", "=c", "$d"], np.array([1.0, 100.0, 1.0, 0.1])
IN_ORDER = {"tiers": [[name] for name in NAMES]}


def path(weights, rows=400):
    """Frames by task of a → b → c → d, with a row of weights for each, before the change of units."""
    X = np.random.default_rng(0).normal(size=(len(weights), rows, 4))
    for child in range(1, 4):
        X[:, :, child] += np.array(weights)[:, [child - 1]] * X[:, :, child - 1]
    return {task: pd.DataFrame(x * UNITS, columns=NAMES) for task, x in zip("uvwxy", X, strict=False)}


TWO = path([[0.9, 0.8, 0.6], [0.3, 0.8, 0.0]])


@pytest.fixture(scope="module")
def result():
    return ms.sample_dags(ms.Tasks(TWO), model="differential", draws=200, seed=1, cores=1, **IN_ORDER)


def test_the_examples_in_the_docstrings():
    outcome = doctest.testmod(ranking)
    assert outcome.attempted and not outcome.failed


def test_the_changed_and_the_lost_edge_lead_with_their_weights_in_the_users_units(result):
    table = result.differences()
    found = table[table["fdr"] <= 0.05].set_index(["parent", "child"])
    assert set(found.index) == {("a", "<b>b</b>"), ("=c", "$d")}
    for (parent, child), row in found.iterrows():
        for task, frame in TWO.items():
            fit = stats.linregress(frame[parent], frame[child])
            # The posterior shrinks a weight that is consistent with zero most of the way there.
            slack = 2.5 if (parent, task) == ("=c", "v") else 0.5
            assert row[f"weight in {task}"] == pytest.approx(fit.slope, abs=slack * fit.stderr)
    assert "false discovery rate of 5%: 2." in result.headline()


def test_the_drawn_intervals_are_those_of_least_squares(result):
    axis = result.plot("weights").axes[0]
    row = [text.get_text().startswith("a →") for text in axis.get_yticklabels()].index(True)
    for bars, frame in zip(axis.containers, TWO.values(), strict=True):
        (low, _), (high, _) = bars[2][0].get_segments()[row]
        # Each noise variance is known to a part in √(n / 2).
        assert high - low == pytest.approx(4 * stats.linregress(frame["a"], frame[NAMES[1]]).stderr, rel=0.07)


def test_the_picture_colours_and_labels_just_the_edges_that_differ(result):
    axis = result.plot().axes[0]
    colours = [to_hex(patch.get_edgecolor()) for patch in axis.patches]
    assert colours == ["#b8bec4", ORANGE.lower(), ORANGE.lower()]
    notes = [
        text.get_text().replace("−", "-").split(" | ") for text in axis.texts if " | " in text.get_text()
    ]
    shown = np.array(sorted([float(weight) for weight in note] for note in notes))
    listed = result.differences(0.5).sort_values("weight in u")[["weight in u", "weight in v"]].to_numpy()
    assert (np.abs(shown - listed) <= 0.05 * listed[:, :1]).all()


def test_a_saved_result_and_its_graph_keep_the_differences(result, tmp_path):
    result.save(tmp_path / "r.nc")
    pd.testing.assert_frame_equal(ms.load(tmp_path / "r.nc").differences(), result.differences())
    result.write_graphml(tmp_path / "g.graphml")
    edges = nx.read_graphml(tmp_path / "g.graphml").edges
    assert {edge for edge in edges if edges[edge]["differs"] > 0.5} == {("a", "<b>b</b>"), ("=c", "$d")}


def test_the_groups_that_stand_apart_are_named_and_a_set_node_is_not_one():
    weights = [[0.8, 0.7, 0.6], [0.8, 0.7, 0.6], [0.0, 0.7, -0.6], [0.8, 0.0, -0.6]]
    known = IN_ORDER | {"interventions": {"x": ["=c"]}}
    result = ms.sample_dags(
        ms.Tasks(path(weights)), model="differential", draws=1000, seed=1, cores=1, **known
    )
    table = result.differences().set_index(["parent", "child"])
    assert table["apart"][table["differs"] > 0.5].to_dict() == {
        ("a", NAMES[1]): "w",
        ("=c", "$d"): "u, v | w, x",
    }
    assert np.isnan(table.loc[(NAMES[1], "=c"), "weight in x"])


def test_a_change_that_is_equal_when_read_backwards_needs_a_known_direction_or_shared_noise():
    # With unit variances the backward weight is w / (1 + w²), which is the same for w and 1 / w.
    covariances = {task: np.array([[1, w], [w, 1 + w**2]]) for task, w in {"u": 0.8, "v": 1.25}.items()}
    data = ms.Tasks.from_covariance(covariances, n=500)
    hidden, ordered, shared = (
        ms.exact_dags(data, prior, model="differential", tiers=tiers).differences()["differs"][0]
        for prior, tiers in ((None, None), (None, [["x1"], ["x2"]]), (ms.Prior(noise="shared"), None))
    )
    assert hidden < 0.5
    assert min(ordered, shared) > 0.99


def test_each_model_points_to_the_ranking_that_it_has(result):
    with pytest.raises(ms.InputError, match='Use model="differential"'):
        ms.fit_dags(ms.Tasks(TWO)).differences()
    with pytest.raises(ms.InputError, match=r"in differences\(\)"):
        result.weight_differences()


def test_the_command_leads_with_the_differences_and_keeps_a_required_edge(tmp_path, capsys):
    pd.concat(TWO, names=["group"]).reset_index("group").to_csv(tmp_path / "genes.csv", index=False)
    options = "--task group --model differential --required a:$d --draws 200 --seed 1 --cores 1"
    with pytest.raises(SystemExit, match=r"^0$"):
        main(["dags", str(tmp_path / "genes.csv"), *options.split(), "--out", str(tmp_path / "out")])
    assert "The edges most likely to differ" in capsys.readouterr().out
    table, edges = (pd.read_csv(tmp_path / "out" / f"{name}.csv") for name in ("differences", "edges"))
    assert (table["fdr"] <= 0.05).sum() == 2
    assert edges.query("parent == 'a' and child == '$d'")["probability"].tolist() == [1, 1]
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "<b>b</b>" not in page
    assert "&lt;b&gt;b&lt;/b&gt;" in page


@given(st.lists(st.sampled_from([0.0, 0.2, 0.5, 0.9, 1.0]) | st.floats(0.01, 0.99), min_size=1, max_size=12))
def test_a_rate_is_the_mean_doubt_of_the_findings_at_least_as_likely(values):
    doubt = 1 - np.array(values)
    expected = [doubt[doubt <= own].mean() for own in doubt]
    np.testing.assert_allclose(false_discovery_rates(np.array(values)), expected, atol=1e-12)


@given(st.integers(3, 8), st.integers(0, 7), st.floats(1e-6, 1e6), st.sampled_from([-1, 1]))
def test_one_odd_task_is_named_in_any_units(count, odd, unit, sign):
    mean, tasks = 0.5 + 0.01 * np.cos(np.arange(count)), "abcdefgh"[:count]
    mean[odd % count] += sign * 0.5
    assert (
        standing_apart(tasks, unit * np.random.default_rng(0).normal(mean, 0.05, (200, count)))
        == tasks[odd % count]
    )


@pytest.mark.parametrize(
    ("tasks", "options", "model"),
    [
        (2, {}, "differential"),
        (1, {}, "mussvs"),
        (2, {"moves": "relocate"}, "mususie"),
        (2, {"score": "plugin"}, "mususie"),
        (2, {"model": "mussvs", "score": "plugin"}, "mussvs"),
    ],
)
def test_the_default_model(tasks, options, model):
    data = ms.Tasks(list(TWO.values())[:tasks])
    assert ms.sample_dags(data, draws=10, seed=1, cores=1, **options).model_name == model


@pytest.mark.parametrize(
    ("prior", "flags"), [(None, ""), (ms.Prior(slab_variance=0.3), "--slab-variance 0.3")]
)
def test_the_command_and_python_give_one_answer_for_one_file(prior, flags, tmp_path):
    file, out = tmp_path / "genes.csv", tmp_path / "out"
    pd.concat(TWO, names=["group"]).reset_index("group").round(6).to_csv(file, index=False)
    with pytest.raises(SystemExit, match=r"^0$"):
        main(["dags", str(file), *f"--task group --draws 100 --seed 1 {flags}".split(), "--out", str(out)])
    own = ms.sample_dags(ms.Tasks.from_frame(pd.read_csv(file), "group"), prior, draws=100, seed=1)
    pd.testing.assert_frame_equal(ms.load(out / "result.nc").differences(), own.differences())


def test_an_uncertain_group_far_from_the_rest_is_named_and_a_merely_uncertain_one_is_not():
    mean, sd = [1.0, 1.03, 0.95, 0.91, 0.95, 0.5, 0.93, 1.1, 1.04], [0.03] * 5 + [0.26, 0.03, 0.03, 0.6]
    assert standing_apart("abcdefghi", np.random.default_rng(0).normal(mean, sd, (500, 9))) == "f"
    assert standing_apart("abcde", np.array([[0.0, 0.4, 0.6, 0.8, 0.9]])) == "a"


@pytest.mark.parametrize("at_least", [50.0, 60.0, 70.0])
def test_a_change_of_a_given_size_has_the_probability_of_least_squares(result, at_least):
    fits = [stats.linregress(frame["a"], frame[NAMES[1]]) for frame in TWO.values()]
    weights = result.edge_weight.to_numpy()[:, 0, 1]  # The slab shrinks them a little.
    expected = stats.norm.sf(at_least, weights[0] - weights[1], np.hypot(*[fit.stderr for fit in fits]))
    for control in (None, "u", "v"):
        row = result.differences(control=control, at_least=at_least).query("parent == 'a'").iloc[0]
        assert row["differs"] == pytest.approx(expected, abs=4 * max(row["mcse"], 0.005))
        assert row["mcse"] < 0.03


def test_with_two_tasks_a_control_changes_no_probability(result):
    plain, table = result.differences(0.5), result.differences(0.5, control="u")
    pd.testing.assert_frame_equal(table[plain.columns], plain)
    assert set(table["task"]) == {"v"}
    np.testing.assert_allclose(table["change"], table["weight in v"] - table["weight in u"])


def test_only_the_groups_that_changed_differ_from_the_control_also_after_saving(tmp_path):
    weights = [[0.8, 0.7, 0.6]] * 2 + [[0.3, 0.7, 0.6], [0.8, 0.0, 0.6], [0.8, 0.7, -0.6]]
    ms.sample_dags(ms.Tasks(path(weights)), draws=500, seed=1, cores=1, **IN_ORDER).save(tmp_path / "r.nc")

    def found(**question):
        table = ms.load(tmp_path / "r.nc").differences(0.5, control="u", **question)
        assert table["differs"].min() > 0.95
        return set(zip(table["parent"], table["task"], strict=True))

    assert found() == {("a", "w"), (NAMES[1], "x"), ("=c", "y")}
    assert found(at_least=1.0) == {("a", "w")}  # In these units the other two changes are under 0.2.


@pytest.mark.parametrize(
    ("question", "message"), [({"control": "z"}, "control.*'z'"), ({"at_least": -1}, "at_least is -1")]
)
def test_a_bad_question_is_named(result, question, message):
    with pytest.raises(ms.InputError, match=message):
        result.differences(**question)


def test_the_commands_question_reaches_its_table_and_its_saved_result(tmp_path, capsys):
    pd.concat(TWO, names=["group"]).reset_index("group").to_csv(tmp_path / "genes.csv", index=False)
    options = "--task group --control u --at-least 10 --tier a --tier <b>b</b> --tier =c --draws 200 --seed 1"
    with pytest.raises(SystemExit, match=r"^0$"):
        main(["dags", str(tmp_path / "genes.csv"), *options.split(), "--out", str(tmp_path / "out")])
    assert "differ from u by at least 10" in " ".join(capsys.readouterr().out.split())
    table = pd.read_csv(tmp_path / "out" / "differences.csv")
    assert table.query("differs > 0.5")[["parent", "task"]].to_numpy().tolist() == [["a", "v"]]
    np.testing.assert_allclose(
        ms.load(tmp_path / "out" / "result.nc").reported()["differs"], table["differs"]
    )


def test_three_rows_against_three_are_refused():
    with pytest.raises(ms.InputError, match=r"any 2 parents fit a variable exactly.*at least 6 rows"):
        ms.sample_dags(ms.Tasks(list(np.random.default_rng(0).normal(size=(2, 3, 20)))))


def test_a_concern_has_a_box_like_the_verdicts_and_is_said_once(result):
    page = dataclasses.replace(result, notes=["Beware <this>."])._repr_html_()
    assert re.search(r"<header[^>]*>\s*<h1>A concern</h1>\s*<p>Beware &lt;this&gt;.</p>", page)
    assert page.count("Beware") == 1
