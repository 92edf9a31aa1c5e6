"""The studies cover the paper's settings, their tables are computed correctly, and the baselines work."""

import json
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest

import mususie_ppl as ms
from mususie_ppl.errors import InputError
from validation.baselines import graphs
from validation.command import main
from validation.reporting.summary import (
    paired_differences,
    pooled_differences,
    setting_columns,
    shortfalls,
    summarise,
)
from validation.reporting.write import write_results
from validation.runner.run import list_jobs, run
from validation.runner.study import plans
from validation.studies import SIMULATED, ovarian, theorem

SELECTION, DAGS = SIMULATED["selection"], SIMULATED["dags"]


@pytest.fixture
def short_runs(monkeypatch):
    """Small graphs are found long before a run is certified, which other tests see to."""
    monkeypatch.setattr(ms, "sample_dags", partial(ms.sample_dags, draws=100, tune=100))


def run_in(study, setting, folder, methods=None):
    """One replicate in one setting, through to the tables. Returns the figures by method."""
    everywhere = [replace(method, plans=plans(1, 1, 1)) for method in study.methods]
    study = replace(study, settings=[setting], methods=everywhere)
    replicates = run(study, folder, methods=methods)
    assert replicates["error"].dropna().tolist() == []
    assert write_results(study, folder, folder) == 0
    assert (folder / f"{study.name}.png").read_bytes().startswith(b"\x89PNG")
    return replicates.set_index("method")


@pytest.mark.parametrize(("study", "count"), [(SELECTION, 32), (DAGS, 6)])
def test_every_setting_has_the_papers_figure_for_every_quoted_method(study, count):
    settings = pd.DataFrame(study.settings)[setting_columns(study.quoted)]
    found = settings.merge(study.quoted)["method"].value_counts()
    assert len(settings) == count
    assert (found == count).all()
    assert {method.quoted_as for method in study.methods} - {None} <= set(found.index)


@pytest.mark.parametrize(
    ("study", "methods", "jobs"),
    [
        (SELECTION, ["published", "default"], 2 * 32 * 100),
        (DAGS, ["default", "published", "true_order"], 3 * 6 * 10),
    ],
)
def test_the_standard_size_runs_the_main_methods_everywhere(study, methods, jobs):
    assert len(list_jobs(study, study.select(methods), "standard", None)) == jobs


def made_up_replicates():
    rows = [("published", r, value) for r, value in enumerate([0.30, 0.32, 0.34, None])]
    rows += [("default", r, value) for r, value in enumerate([None, 0.42, 0.54, 0.9])]
    rows += [("lasso", 0, None)]
    return pd.DataFrame(
        {**SELECTION.settings[0], "method": method, "replicate": replicate, "seconds": 1.0, "warned": False}
        | ({"error": None, "sensitivity": value} if value else {"error": "failed"})
        for method, replicate, value in rows
    )


def test_the_summary_counts_failures_and_measures_the_distance_from_the_paper():
    summary = summarise(SELECTION, made_up_replicates())
    assert summary[["replicates", "failures"]].to_numpy().tolist() == [[3, 1], [3, 1], [0, 1]]
    se = 0.02 / np.sqrt(3)
    published = summary.loc[0, ["mean", "se", "paper_quoted", "z"]].tolist()
    assert published == pytest.approx([0.32, se, 0.4526, (0.32 - 0.4526) / se])
    assert shortfalls(summary)["method"].tolist() == ["published"]


def test_pooling_two_like_settings_divides_the_standard_error_by_root_two():
    one = made_up_replicates()
    pooled = pooled_differences(summarise(SELECTION, pd.concat([one, one.assign(private=5)])))
    expected = [2, 0.32, 0.02 / np.sqrt(6), (0.4526 + 0.3456) / 2]
    assert pooled.loc[0, ["settings", "mean", "se", "paper_quoted"]].tolist() == pytest.approx(expected)


def test_paired_differences_use_only_data_sets_that_both_methods_finished():
    table = paired_differences(made_up_replicates(), ["sensitivity"], [("default", "published")])
    assert table.loc[0, ["pairs", "mean", "se"]].tolist() == pytest.approx([2, 0.15, 0.05])


def test_baselines_point_a_collider_at_its_child():
    x = np.random.default_rng(2).standard_normal((500, 3))
    x[:, 1] += x[:, 0] + x[:, 2]
    for graph in (graphs.pc(x, 0.005), graphs.ges([x], 4), graphs.flop(x, 2.0, 5)):
        assert np.argwhere(graph).tolist() == [[0, 1], [2, 1]]


def test_a_fixed_signal_changes_the_coefficients_and_keeps_the_noise():
    data = theorem.simulate_signal(
        signal=0.3, active_tasks=2, tasks=3, rows=5000, variables=4, shared=1, private=0, seed=4
    )
    assert np.abs(data.coef).sum(axis=1).tolist() == [0.3, 0.3, 0.0]
    for x, y, coef in zip(data.X, data.y, data.coef, strict=True):
        np.testing.assert_allclose(np.linalg.lstsq(x, y)[0], coef, atol=0.06)


def test_every_selection_method_finds_strong_effects(tmp_path):
    setting = SELECTION.settings[0] | {
        "variables": 100,
        "rows": 200,
        "shared": 3,
        "private": 1,
        "effect_sd": 3,
    }
    figures = run_in(SELECTION, setting, tmp_path)
    assert (figures["sensitivity"] >= 0.75).all()
    assert (figures["precision"].drop("lasso") >= 0.75).all()


def test_every_dag_method_finds_a_small_graph(tmp_path, short_runs):
    setting = {"tasks": 2, "variables": 8, "rows": 2000, "shared": 5, "private": 1}
    figures = run_in(DAGS, setting, tmp_path)
    # One joins co-parents. The other's penalty on an edge grows with p and not with n, so is slight here.
    generous = ["mpenpc_first_step", "jesc"]
    assert (figures["n_wrong"].drop(generous) <= 2).all()
    assert (figures["tp"][generous] == 1).all()


def test_enumeration_and_the_sampler_agree_on_the_true_model(tmp_path):
    study = SIMULATED["consistency"]
    exact, gold = run_in(study, study.settings[4], tmp_path)["true_model_probability"]
    assert exact > 0.5
    assert gold == pytest.approx(exact, abs=0.06)


def test_a_signal_shared_by_five_tasks_is_found_where_a_private_one_is_not(tmp_path):
    study = SIMULATED["sharing"]
    ends = [s for s in study.settings if s["signal"] == 0.35 and s["active_tasks"] in (1, 5)]
    study = replace(study, settings=ends)
    pip = run(study, tmp_path).groupby("active_tasks")["active_pip"].mean()
    assert pip[1] < 0.5 < pip[5]


def test_the_fit_is_close_to_the_sampler_on_an_easy_problem(tmp_path):
    study = SIMULATED["trust"]
    figures = run_in(study, study.settings[0] | {"variables": 20, "rows": 400, "effect_sd": 1}, tmp_path)
    assert figures.loc["default", "max_error"] < 0.25


def test_the_ovarian_study_puts_the_smaller_group_first(tmp_path, short_runs):
    rng = np.random.default_rng(5)
    # Orthogonal noise, so that no chance correlation passes the lenient prior of so few variables.
    noise = [np.linalg.qr(rng.standard_normal((rows, 4)))[0] * rows**0.5 for rows in (300, 200)]
    frame = pd.DataFrame(np.vstack(noise), columns=list("abcd"))
    frame["b"] += frame["a"]
    frame.loc[:299, "d"] += frame.loc[:299, "c"]
    frame.assign(group=["larger"] * 300 + ["smaller"] * 200).to_csv(tmp_path / "genes.csv", index=False)
    figures = run_in(ovarian.build(tmp_path / "genes.csv"), {"prior": 4}, tmp_path)
    assert figures[["edges_1", "edges_2", "shared_edges"]].to_numpy().tolist() == [[1, 2, 1]] * 3
    distances = pd.read_csv(tmp_path / "ovarian_against_gold.csv")
    assert distances[["method", "n_wrong"]].to_numpy().tolist() == [["default", 0], ["published", 0]]
    assert "whole_answer" not in (tmp_path / "ovarian.csv").read_text()

    frame.to_csv(tmp_path / "genes.csv", index=False)
    with pytest.raises(InputError, match="column named group"):
        ovarian.build(tmp_path / "genes.csv")


def test_the_ovarian_methods_are_set_against_the_gold_run_of_their_own_prior():
    def row(prior, method, probability, mcse):
        answer = json.dumps({"probability": probability, "mcse": np.full((2, 2), mcse).tolist()})
        return {"prior": prior, "method": method, "replicate": 0, "certified": 1.0, "whole_answer": answer}

    replicates = pd.DataFrame(
        [
            row(1, "default", [[1, 0.4], [0, 0]], 0.2),
            row(2, "default", [[1, 1], [1, 1]], 0),
            row(3, "default", [[1, 1], [1, 1]], 0),
            row(2, "gold", [[1, 1], [1, 1]], 0),
            row(1, "gold", [[0.7, 0.8], [0, 0.1]], 0.1),
            {"prior": 1, "method": "failed", "replicate": 0},
        ]
    )
    table = ovarian.against_gold(replicates)[["prior", "n_wrong", "f_norm", "gold_f_norm"]]
    assert table.to_numpy() == pytest.approx(np.array([[1, 0.5, 0.13, 0.02], [2, 0, 0, 0]]))
    assert ovarian.against_gold(replicates[replicates["method"] == "gold"]).empty
    assert ovarian.against_gold(replicates.drop(columns="whole_answer")).empty


def test_the_command_runs_an_added_method_and_rebuilds_its_tables(tmp_path):
    (tmp_path / "mine.py").write_text("def oracle(data, setting, seed):\n    return data.coef != 0\n")
    common = ["stability", "--add", f"{tmp_path / 'mine.py'}:oracle", "--runs", str(tmp_path / "runs")]
    assert main([*common, "--methods", "oracle", "prior_1", "--replicates", "2", "--workers", "1"]) == 0
    assert main([*common, "--tables-only", "--out", str(tmp_path / "again")]) == 0

    means = pd.read_csv(tmp_path / "again" / "stability.csv").set_index(["method", "metric"])["mean"]
    assert means["oracle"].tolist() == [1, 1]
    assert means["prior_1", "sensitivity"] == pytest.approx(0.804, abs=0.15)
    page = (tmp_path / "again" / "stability.md").read_text(encoding="utf-8")
    assert page == (tmp_path / "runs" / "stability.md").read_text(encoding="utf-8")
    assert "--add mine.py:oracle --methods prior_1 oracle --replicates 2" in page
    assert "sensitivity, paper (quoted)" in page
    assert str(tmp_path) not in page


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["ovarian"], "--ovarian"),
        (["ovarian", "--ovarian", "absent.csv"], "Cannot read"),
        (["dags", "--methods", "lasso"], "true_order"),
        (["dags", "--add", "absent.py:method"], "FILE.py:FUNCTION"),
        (["dags", "--replicates", "0"], "at least 1"),
        (["dags", "--tables-only"], "no results"),
    ],
)
def test_the_command_explains_bad_input(tmp_path, capsys, arguments, message):
    assert main([*arguments, "--runs", str(tmp_path)]) == 2
    assert message in capsys.readouterr().err
