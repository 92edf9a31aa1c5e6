"""Study designs that break the models are named, each remedy works, and honest designs like them pass."""

import re
from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

import mususie_ppl as ms
from mususie_ppl.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::mususie_ppl.FitWarning")


def only(data):
    sentences = ms.check(data)
    assert len(sentences) == 1, sentences
    return sentences[0]


def found(data, prior=None):
    """The variables with a PIP over 0.95 in some task or, in a graph, the pairs that are joined so."""
    if data.has_response:
        return np.flatnonzero(ms.fit(data, prior, cores=1).pip.max("task") > 0.95).tolist()
    joined = ms.fit_dags(data, prior).undirected_probability.max("task").to_numpy() > 0.95
    return np.argwhere(np.triu(joined)).tolist()


def tasks(tables, job, **options):
    """Graphs, or regressions of the last column on the others."""
    if job == "graphs":
        return ms.Tasks(list(tables), **options)
    return ms.Tasks([x[:, :-1] for x in tables], [x[:, -1] for x in tables], **options)


def with_effect(noise):
    """The first column acts on the last, and that is all."""
    tables = np.array(noise)
    tables[..., -1] += 0.8 * tables[..., 0]
    return tables


def truth(data):
    return [0] if data.has_response else [[0, len(data.variables) - 1]]


def series(rng, shape, slope, lag=1):
    warm = rng.normal(size=(shape[0], shape[1] + 100, shape[2]))
    return lfilter([np.sqrt(1 - slope**2)], [1, *[0] * (lag - 1), -slope], warm, axis=1)[:, 100:]


JOBS = pytest.mark.parametrize(("job", "columns"), [("selection", 60)])


@JOBS
@pytest.mark.parametrize(("count", "slope", "lag"), [(1, 0.9, 1), (2, 0.8, 1), (3, -0.8, 1), (2, 0.9, 4)])
def test_prewhitening_a_time_series_as_told_leaves_only_the_true_effect(job, columns, count, slope, lag):
    tables = with_effect(series(np.random.default_rng(0), (count, 240, columns), slope, lag))
    data = tasks(tables, job)
    told = re.search(r"time series.*x\[(\d+):\] ([-+]) ([\d.]+) \* x", only(data))
    step, weight = int(told[1]), float(told[2] + told[3])
    # An autoregression's slope has a standard error of √((1 − slope²) / n), and a bias of about 4 / n.
    assert (step, -weight) == (lag, pytest.approx(slope, abs=3 * np.sqrt((1 - slope**2) / 240) + 4 / 240))
    mended = tasks(tables[:, step:] + weight * tables[:, :-step], job)
    assert found(data) != found(mended) == truth(data)
    assert ms.check(mended) == []


@JOBS
def test_adjusting_for_batches_leaves_only_the_true_effect(job, columns):
    rng, batch = np.random.default_rng(0), np.arange(240) // 20
    tables = with_effect(rng.normal(size=(2, 12, columns))[:, batch] + rng.normal(size=(2, 240, columns)))
    assert re.search("neighbouring rows.*a batch.*covariates=", only(tasks(tables, job)))
    mended = tasks(tables, job, covariates=[pd.DataFrame({"batch": [f"b{i}" for i in batch]})] * 2)
    assert found(tasks(tables, job)) != found(mended) == truth(mended)
    assert ms.check(mended) == []


@pytest.mark.parametrize("job", ["graphs", "selection"])
@pytest.mark.parametrize("keys", [[0], [-1], [1, -1]])
def test_sorted_rows_are_not_serial(job, keys):
    tables = with_effect(np.random.default_rng(0).normal(size=(2, 300, 8)))
    tables[..., 1] = tables[..., 1] > 0
    assert ms.check(tasks([x[np.lexsort(x.T[keys[::-1]])] for x in tables], job)) == []


def test_serial_variables_with_independent_noise_pass():
    rng = np.random.default_rng(0)
    tables = series(rng, (2, 200, 30), 0.9)
    tables[..., -1] = rng.normal(size=(2, 200))
    assert ms.check(tasks(with_effect(tables), "selection")) == []


def visits(columns, people, each, likeness):
    """A long table of two groups, in a random order. Nobody is in both."""
    rng, person = np.random.default_rng(0), np.arange(2 * people * each) // each
    own, noise = rng.normal(size=(2 * people, columns))[person], rng.normal(size=(len(person), columns))
    values = with_effect(np.sqrt(likeness) * own + np.sqrt(1 - likeness) * noise)
    frame = pd.DataFrame(values, columns=[*(f"g{j}" for j in range(columns - 1)), "y"])
    frame = frame.assign(group=np.where(person < people, "a", "b"), person=[f"p{i}" for i in person])
    return frame.iloc[rng.permutation(len(frame))].reset_index(drop=True)


@JOBS
@pytest.mark.parametrize(("people", "each", "likeness"), [(40, 10, 0.7), (60, 4, 0.9)])
def test_averaging_each_persons_rows_leaves_only_the_true_effect(job, columns, people, each, likeness):
    frame, response = visits(columns, people, each, likeness), "y" if job == "selection" else None
    data = ms.Tasks.from_frame(frame, "group", response, id="person")
    assert re.search(f"identifiers repeat, with {people} identifiers.*Average the rows", only(data))
    means = frame.groupby(["group", "person"], as_index=False).mean()
    mended = ms.Tasks.from_frame(means, "group", response, id="person")
    assert found(data) != found(mended) == truth(data)
    assert ms.check(mended) == []


@JOBS
def test_dropping_copied_rows_leaves_only_the_true_effect(job, columns):
    rng = np.random.default_rng(0)
    tables = with_effect(rng.normal(size=(2, 60, columns)))
    data = tasks(tables[:, rng.permutation(300) % 60], job)
    assert re.search("240 of the 300 rows repeat an earlier row exactly.*drop the copies", only(data))
    assert found(data) != found(tasks(tables, job)) == truth(data)


@pytest.mark.parametrize("job", ["graphs", "selection"])
def test_discrete_rows_that_are_equal_by_chance_pass(job):
    assert ms.check(tasks(np.random.default_rng(0).binomial(2, 0.4, (2, 500, 5)), job)) == []


def test_tasks_of_unequal_size_are_paired_by_position_only_on_strong_evidence():
    a, b = np.linalg.qr(np.random.default_rng(0).normal(size=(400, 2)))[0].T[..., None]  # Uncorrelated.
    assert "same people in 400 rows" in only(ms.Tasks([a, b + 0.2 * a]))
    assert ms.check(ms.Tasks([a, (b + 0.2 * a)[:-1]])) == []
    assert "go together row by row over 399 rows" in only(ms.Tasks([a, (b + 0.5 * a)[:-1]]))


@pytest.mark.parametrize(
    ("job", "shape", "strength"),
    [
        ("selection", (2, 400, 15), 1.0),
        ("selection", (1, 1500, 40), 0.7),
    ],
)
@pytest.mark.parametrize("signs", [[1], [1, -1]])
def test_adjusting_for_a_common_factor_leaves_only_the_true_effect(job, shape, strength, signs):
    rng = np.random.default_rng(0)
    depth = rng.normal(size=(*shape[:2], 1))
    tables = with_effect(rng.normal(size=shape) + strength * depth * np.resize(signs, shape[2]))
    data, mended = tasks(tables, job), tasks(tables, job, covariates=list(depth))
    assert re.search("one factor moves.*library size", only(data))
    assert found(data) != found(mended) == truth(data)
    assert ms.check(mended) == []


@pytest.mark.parametrize("rows", [40, 200, 3000])
def test_a_hub_a_chain_and_tight_linkage_are_no_hidden_factor(rows):
    rng = np.random.default_rng(rows)
    hub = rng.normal(size=(2, rows, 25))
    hub[..., 1:] += hub[..., :1]
    linked = series(rng, (2, 25, rows), 0.97).transpose(0, 2, 1)
    y = linked[..., ::3].sum(axis=2) / 3 + rng.normal(size=(2, rows))
    assert ms.check(ms.Tasks(hub)) == ms.check(ms.Tasks(linked)) == ms.check(ms.Tasks(linked, y)) == []


@pytest.mark.parametrize("parents", [4, 9, 14, 25])
@pytest.mark.parametrize("children", [1, 3])
def test_the_many_parents_of_a_few_nodes_are_no_hidden_factor(parents, children):
    tables = crowded(parents)
    tables[..., -children:-1] += tables[..., :parents].sum(axis=2, keepdims=True)
    assert ms.check(ms.Tasks(tables, standardize=False)) == []


def test_a_factor_that_leaves_the_response_alone_passes():
    rng = np.random.default_rng(0)
    tables = rng.normal(size=(2, 300, 40))
    tables[..., :-1] += rng.normal(size=(2, 300, 1))
    assert ms.check(tasks(with_effect(tables), "selection")) == []


def amounts(parts, rows=300):
    """Independent amounts, of which the first two are the largest."""
    sizes = np.r_[1.5, 1.0, np.zeros(parts - 2)]
    return np.exp(0.15 * np.random.default_rng(0).normal(size=(2, rows, parts)) + sizes)


def shares(values):
    return values / values.sum(axis=-1, keepdims=True)


FORMS = {
    "add up to about 100 in": lambda x: (100 * x).round(1),
    "add up to 1,000,000 in": lambda x: 1e6 * x,
    "add up to 5,000 in": lambda x: np.random.default_rng(0).multinomial(5000, x),
    "when a part is left out": lambda x: x[:, :-1],
    "logs of parts": np.log2,
    "centred log-ratios": lambda x: np.log(x) - np.log(x).mean(axis=1, keepdims=True),
    "standardised": lambda x: ((x - x.mean(axis=0)) / x.std(axis=0)).round(3),
    "columns ('x2', 'x3', 'x4'": lambda x: np.c_[np.random.default_rng(len(x)).normal(50, 9, len(x)), x],
}


@pytest.mark.parametrize("words", FORMS)
@pytest.mark.parametrize("parts", [5, 30])
def test_a_constant_total_is_named_in_its_common_forms(words, parts):
    table, y = FORMS[words](shares(amounts(parts)[0])), np.random.default_rng(1).normal(size=300)
    for data in (ms.Tasks(table), ms.Tasks(table, y)):
        assert words in only(data)
        assert "constant total" in only(data)


@pytest.mark.parametrize("log", [np.log, np.log2, np.log10])
def test_logs_of_thousands_of_parts_are_told_from_logs_of_amounts(log):
    values, y = amounts(3000, 60)[0], np.random.default_rng(1).normal(size=60)
    assert "logs of parts" in only(ms.Tasks(log(shares(values)), y))
    assert ms.check(ms.Tasks(log(values), y)) == []


@pytest.mark.parametrize("job", ["graphs", "selection"])
def test_either_way_back_to_amounts_leaves_only_the_true_effect(job):
    values = amounts(6, 1000)
    y = values[..., 0] + np.random.default_rng(1).normal(size=(2, 1000)) / 4 if job == "selection" else None
    true, rounded = [0] * (job == "selection"), shares(values).round(4)
    assert found(ms.Tasks(rounded[..., :-1], y)) != true  # Dropping a column does not mend it.
    spiked = shares(np.concatenate([values, np.ones((2, 1000, 1))], axis=2))
    for mended in (rounded * values.sum(axis=2, keepdims=True), spiked[..., :-1] / spiked[..., -1:]):
        assert (found(ms.Tasks(mended, y)), ms.check(ms.Tasks(mended, y))) == (true, [])


@pytest.mark.parametrize("standardise", [False, True])
def test_exact_proportions_are_refused_with_their_own_remedy(standardise):
    table = shares(amounts(5)[0])
    with pytest.raises(ms.InputError, match=r"constant total.*Dropping a column does not mend it"):
        ms.fit_dags(ms.Tasks((table - table.mean(axis=0)) / table.std(axis=0) if standardise else table))


def test_amounts_and_the_levels_of_a_category_have_no_constant_total():
    rng = np.random.default_rng(0)
    levels = np.eye(4)[rng.integers(4, size=300)]
    assert ms.check(ms.Tasks(amounts(8))) == ms.check(ms.Tasks(levels, rng.normal(size=300))) == []


@pytest.mark.parametrize("blur", [0.0, 0.005])
def test_linked_variants_that_count_opposite_alleles_have_no_constant_total(blur):
    rng = np.random.default_rng(0)
    x = rng.binomial(2, 0.3, (300, 8)) + blur * rng.normal(size=(300, 8))
    x = np.c_[x, 2 - x[:, :2]]
    assert ms.check(ms.Tasks(x, rng.normal(size=300))) == []


@given(st.integers(0, 10**6), st.integers(3, 30), st.sampled_from([np.cov, np.corrcoef]), st.data())
def test_a_square_matrix_is_named_whichever_column_is_the_response(seed, size, measure, draw):
    rows = np.random.default_rng(seed).normal(size=(size, 100))
    matrix = pd.DataFrame(measure(rows * np.arange(1, size + 1)[:, None]).round(5))
    with pytest.raises(ms.InputError, match=r"square and symmetric.*from_covariance"):
        ms.Tasks(matrix.to_numpy())
    with pytest.raises(ms.InputError, match=r"square and symmetric.*from_summary"):
        ms.Tasks.from_frame(matrix, response=draw.draw(st.integers(0, size - 1)))
    assert not any("square" in sentence for sentence in ms.check(ms.Tasks(rows[:, :size])))


def test_a_matrix_given_as_a_matrix_has_the_answer_of_its_rows():
    tables = with_effect(np.random.default_rng(0).normal(size=(2, 200, 6)))
    matrices = [pd.DataFrame(x).add_prefix("g").cov() for x in tables]
    for form in (matrices, [m[::-1] for m in matrices], [np.tril(m) for m in matrices]):
        with pytest.raises(ms.InputError, match="from_covariance"):
            ms.Tasks(form)
    assert found(ms.Tasks.from_covariance(matrices, 200)) == found(ms.Tasks(tables)) == [[0, 5]]
    x = tables[0] - tables[0].mean(axis=0)
    products = x.T @ x
    assert found(
        ms.Tasks.from_sufficient([products[:5, :5]], [products[5, :5]], [products[5, 5]], [200])
    ) == [0]


def crowded(parents, count=2):
    """The last column has this many strong parents, and two more columns are idle."""
    tables = np.random.default_rng(0).normal(size=(count, 500, parents + 3))
    tables[..., -1] += tables[..., :parents] @ np.linspace(1, 0.5, parents)
    return tables


def at_cap(result):
    return [
        int(told[1]) for note in result.notes if (told := re.search(r"cap.*--max-effects\) to (\d+)", note))
    ]


@pytest.mark.parametrize(("parents", "cap", "count"), [(14, 10, 2), (4, 2, 1), (5, 4, 3)])
@pytest.mark.parametrize("is_ordered", [True, False])
def test_raising_a_nodes_cap_as_told_finds_all_its_parents(parents, cap, count, is_ordered):
    data = ms.Tasks(crowded(parents, count), standardize=False)
    order = {"order": data.variables} if is_ordered else {}
    with pytest.warns(ms.FitWarning, match=f"'x{parents + 3}'.* held to the cap"):
        (room,) = at_cap(ms.fit_dags(data, ms.Prior(max_effects=cap), **order))
    raised = ms.fit_dags(data, ms.Prior(max_effects=room), **order)
    assert (raised.undirected_probability[:, :parents, -1] > 0.95).all()
    assert at_cap(raised) == []


def test_the_gold_standard_names_a_node_at_its_cap_and_the_remedy_finds_all_its_parents():
    data = ms.Tasks(crowded(4), standardize=False)
    options = {"tiers": [data.variables[:-1], ["x7"]], "draws": 100, "tune": 100, "seed": 1, "cores": 1}
    (room,) = at_cap(ms.sample_dags(data, ms.Prior(max_effects=3), model="mussvs", **options))
    raised = ms.sample_dags(data, ms.Prior(max_effects=room), model="mussvs", **options)
    assert (raised.edge_probability[:, :4, -1] > 0.95).all()
    assert at_cap(raised) == []


ENGINES = {
    "fit": ms.fit,
    "exact": ms.exact,
    "approximate": ms.approximate,
    "sample": partial(ms.sample, draws=200, seed=1, cores=1, driver="threads", progress=False),
}


@pytest.mark.parametrize("engine", ENGINES)
def test_raising_a_models_cap_as_told_finds_all_its_effects(engine):
    data = tasks(crowded(3, count=1), "selection")
    prior = partial(ms.Prior, probabilities=[0.05], slab_variance=1.0, noise_variance=1.0)
    with pytest.warns(ms.FitWarning, match="All 2 effects are in use"):
        (room,) = at_cap(ENGINES[engine](data, prior(max_effects=2)))
    raised = ENGINES[engine](data, prior(max_effects=room))
    assert (raised.pip[0] > 0.95).to_numpy().tolist() == [True, True, True, False, False]
    assert at_cap(raised) == []


@pytest.fixture
def command(tmp_path, capsys):
    def run(job, frame, *options):
        frame.to_csv(tmp_path / "table.csv", index=False)
        order = ",".join(frame.columns[:10])
        quick = ["dags", "--order", order] if job == "graphs" else ["fit", "--response", "y"]
        with pytest.raises(SystemExit):
            main([*quick, str(tmp_path / "table.csv"), "--task", "group", *options])
        printed = " ".join(capsys.readouterr().out.split())
        assert "Analysed" in printed
        return printed

    return run


@pytest.mark.parametrize("job", ["selection"])
def test_the_command_names_repeats_and_a_factor_and_its_flags_mend_them(command, job):
    frame = visits(10, 5, 60, 0.5)
    assert "identifiers repeat" in command(job, frame, "--id", "person")
    assert "repeat" not in command(job, frame, "--covariate", "person")
    frame = visits(10, 400, 1, 0.0).drop(columns="person")
    frame["depth"] = np.random.default_rng(1).normal(size=len(frame))
    frame.iloc[:, :10] += frame[["depth"]].to_numpy() * [*[1] * 9, 1.8]
    assert "one factor moves" in command(job, frame, "--drop", "depth")
    assert "one factor" not in command(job, frame, "--covariate", "depth")
