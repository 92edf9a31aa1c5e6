"""Study designs that break the models are named, each remedy works, and honest designs like them pass."""

import re
from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mususie_ppl as ms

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
