"""What holds for every engine for DAGs, and `validate_dags`."""

import itertools
import math

import numpy as np
import pytest
from networks import FIXED, KNOWN, QUICK, network
from oracles import assert_within_error
from scipy import special, stats

import mususie_ppl as ms
from mususie_ppl.dag.edges import new_edge_sums
from mususie_ppl.dag.reference.engine import GraphEngine
from mususie_ppl.dag.variational.engine import VariationalEngine
from mususie_ppl.data.directions import either_way
from mususie_ppl.report.style import ORANGE

pytestmark = pytest.mark.filterwarnings("ignore::mususie_ppl.FitWarning")


@pytest.mark.parametrize(("model", "engine"), [("mususie", VariationalEngine), ("mussvs", GraphEngine)])
def test_tempering_crosses_the_deep_modes_of_a_dense_graph(model, engine, monkeypatch):
    """Chains start in poor modes and get no help from enumeration, so only swaps can free the paper's.

    The gold standard's own moves cross these modes; for it this shows that swaps keep the target.
    """
    monkeypatch.setattr(engine, "enumerated", lambda self, seconds: None)
    data = ms.Tasks(
        ms.simulate_dags(variables=7, shared=12, private=1, rows=5000, seed=0).X, standardize=False
    )
    prior = ms.Prior(slab_variance=0.5, noise_variance=2.0) if model == "mussvs" else None
    truth = ms.exact_dags(data, prior, model=model)
    options = {"start": truth.order[::-1], "temperatures": 4 if model == "mussvs" else 1}
    result = ms.sample_dags(data, prior, model=model, draws=600, tune=600, **options | QUICK)
    assert result.replicas > 3
    assert result.edge_mcse.max() < 0.05
    assert_within_error(result.edge_probability, truth.edge_probability, result.edge_mcse, degrees=39)


def test_a_dense_graph_is_certified_with_the_right_edges():
    data = ms.Tasks(
        ms.simulate_dags(variables=8, shared=14, private=1, rows=5000, seed=0).X, standardize=False
    )
    result, truth = ms.sample_dags(data, model="mususie", **QUICK), ms.exact_dags(data)
    assert (result.certified, result.counts()) == (True, truth.counts())
    assert_within_error(
        result.undirected_probability, truth.undirected_probability, result.undirected_mcse, degrees=39
    )


ENGINES = {
    "fit": lambda data, **known: ms.fit_dags(data, order=["x3", "x1", "x2", "x4"], **known),
    "exact": ms.exact_dags,
    "exact gold": lambda data, **known: ms.exact_dags(data, model="mussvs", **known),
    "sample": lambda data, **known: ms.sample_dags(data, model="mususie", draws=100, **known | QUICK),
    "adjacent": lambda data, **known: ms.sample_dags(
        data, moves="adjacent", draws=100, tune=50, **known | QUICK
    ),
    "gold": lambda data, **known: ms.sample_dags(data, model="mussvs", draws=100, **known | QUICK),
}


def chain_of_four(weights, rows=1000):
    """x3 → x1 → x2 → x4, with a row of weights for each task."""
    X = np.random.default_rng(0).normal(size=(len(weights), rows, 4))
    for x, own in zip(X, weights, strict=True):
        for (parent, child), weight in zip([(2, 0), (0, 1), (1, 3)], own, strict=True):
            x[:, child] += weight * x[:, parent]
    return X


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("knocked_out", [False, True])
def test_every_engine_keeps_to_what_is_known(engine, knocked_out):
    X = chain_of_four([[0.8, 0.8, 0.8], [0.0, 0.8, 0.8]])
    X[1][:, [1, 3]] += 2 * X[1][:, :1] * [0.8, 0.64]
    X[1][:, 0] *= 3  # x1 is set from outside in the second task, with a noise of its own.
    if knocked_out:
        X[1][:, [1, 3]] -= X[1][:, :1] * [0.8, 0.64]
        X[1][:, 0] = 0.0
    known = {
        "forbidden": [("x4", "x2")],
        "tiers": [["x3"], ["x2"]],
        "interventions": None if knocked_out else {"task2": ["x1"]},
    }
    result = ENGINES[engine](ms.Tasks(list(X), standardize=False), **known)
    edges = result.edge_probability.to_numpy()
    assert edges[:, 3, 1].max() == edges[:, 1, 2].max() == edges[1, :, 0].max() == 0
    assert result.order.index("x3") < result.order.index("x2")
    assert result.counts()["edges"] == [3, 1 if knocked_out else 2]
    assert result.differential_edges(0.5).empty  # A difference that is known beforehand is no finding.


def test_the_papers_sampler_matches_its_enumeration_under_constraints():
    data, prior = network(5, 3), ms.Prior(noise="per_task")
    result = ms.sample_dags(data, prior, model="mususie", draws=800, **KNOWN | QUICK)
    assert_within_error(
        result.edge_probability,
        ms.exact_dags(data, prior, **KNOWN).edge_probability,
        result.edge_mcse,
        degrees=39,
    )


@pytest.mark.parametrize(
    ("known", "message"),
    [
        ({"tiers": [["x1"], ["x2", "x1"]]}, "'x1' is in tiers 1 and 2"),
        ({"tiers": [["x2"], ["x1"]]}, "contradicts the tiers: it has 'x1' before 'x2'"),
        ({"tiers": ["x1", "x2"]}, "list of lists"),
        ({"forbidden": [("x1", "x1")]}, "two different"),
        ({"forbidden": ("x1", "x2")}, "pairs"),
        ({"forbidden": [("x1", "z")]}, "forbidden.*'z'"),
        ({"interventions": {"task9": ["x1"]}}, "'task9'"),
        ({"interventions": ["x1"]}, "dict"),
    ],
)
def test_constraints_that_cannot_hold_are_named(known, message):
    with pytest.raises(ms.InputError, match=message):
        ENGINES["fit"](network(4), **known)


@pytest.mark.parametrize("engine", ["fit", "exact gold", "gold"])
def test_an_edge_that_changes_sign_is_shown_with_the_difference_in_its_weights(engine):
    X = chain_of_four([[0.8, 0.5, 0.8], [0.8, -0.5, 0.8]]) * [1, 10, 1, 1]
    result = ENGINES[engine](ms.Tasks(list(X), standardize=False), tiers=[["x3"], ["x1"], ["x2"], ["x4"]])
    top, *others = result.weight_differences().itertuples()
    fits = [stats.linregress(x[:, 0], x[:, 1]) for x in X]
    assert (top.parent, top.child, top.task, top.sign_change > 0.99) == ("x1", "x2", "task1", True)
    assert top.difference == pytest.approx(fits[0].slope - fits[1].slope, abs=top.sd / 2)
    # Least squares has a noise variance for each task, which is known to a part in √(n / 2).
    assert top.sd == pytest.approx(math.hypot(fits[0].stderr, fits[1].stderr), rel=0.05)
    assert max(row.sign_change for row in others) < 0.01


@pytest.mark.parametrize("engine", ["fit", "exact", "sample"])
def test_the_papers_engines_learn_the_sharing(engine):
    data = ms.Tasks(list(chain_of_four([[0.8] * 3] * 2)), standardize=False)
    options = {
        "fit": {"order": ["x3", "x1", "x2", "x4"]},
        "exact": {},
        "sample": QUICK | {"draws": 20, "score": "plugin"},
    }[engine]
    learned = getattr(ms, f"{engine}_dags")(data, ms.Prior(learn_sharing=True), **options).size_shares
    # Three shared edges on a Beta(2, 2) prior give 5 / 7. Each weak effect adds a little to both sides.
    assert float(learned[1]) == pytest.approx(5 / 7, abs=0.05)


def test_learned_sharing_finds_private_edges_and_none_between_parts_of_one_group():
    truth = ms.simulate_dags(variables=50, shared=50, private=10, seed=7)
    weights = np.abs(truth.weights + truth.weights.swapaxes(1, 2))
    strong = np.triu((weights > 0).sum(axis=0) == 1) & (weights.max(axis=0) > 0.4)
    real, null = (
        ms.sample_dags(
            ms.Tasks(X, standardize=False), ms.Prior(learn_sharing=True), model="mussvs", draws=200, **QUICK
        )
        for X in (truth.X, np.split(truth.X[0], [100]))
    )
    found = either_way(real.differential_probability)[strong] >= 0.5
    assert found.sum() >= stats.binom.ppf(0.001, len(found), 0.8)
    assert null.size_shares[-1] > real.size_shares[-1]
    assert either_way(null.differential_probability).max() < 0.5


def test_validate_dags_splits_the_gap_as_enumeration_does():
    data, prior = network(4, rows=25), FIXED
    result = ms.validate_dags(data, prior, draws=800, **QUICK)
    table, orders = result.table, list(itertools.permutations(data.variables))
    scores = [
        ms.exact_dags(data, prior, model="mussvs", tiers=[[name] for name in order]).log_score
        for order in orders
    ]
    fits = [ms.fit_dags(data, prior, order).undirected_probability for order in orders]
    gap = (
        sum(w * f for w, f in zip(special.softmax(scores), fits, strict=True))
        - ms.exact_dags(data, prior, model="mussvs").undirected_probability
    )
    expected = [float(gap.sel(task=r.task, parent=r.parent, child=r.child)) for r in table.itertuples()]
    assert_within_error(table["node_fits"], expected, table["split_mcse"])
    np.testing.assert_allclose(table["node_fits"] + table["orders"], table["difference"], atol=1e-12)
    assert result.max_error == pytest.approx(
        float(abs(result.vb.undirected_probability - result.gold.undirected_probability).max())
    )


def test_an_uncertified_paper_sampler_is_said_to_be_so_and_the_gold_standard_stands(monkeypatch):
    no_edges = new_edge_sums(2, 4)
    monkeypatch.setattr(VariationalEngine, "enumerated", lambda self, seconds: no_edges)
    result = ms.validate_dags(network(4), draws=1000, **QUICK)
    assert (result.verdict, result.gold.certified) == ("inconclusive", True)
    assert "paper's sampler is not certified" in result.reason
    assert "report its edges" in result.explanation[-1]


def test_the_picture_colours_only_likely_differences():
    from matplotlib.colors import to_hex, to_rgb

    result = ENGINES["fit"](
        ms.Tasks(list(chain_of_four([[0.8, 0.8, -0.8], [0.0, 0.8, -0.8]])), standardize=False)
    )
    result.differential_probability[0, 1], result.edge_probability[1, 0, 1] = 0.12, 0.45
    axis = result.plot().axes[0]
    *shared, differing = sorted(to_hex(patch.get_edgecolor()) for patch in axis.patches)
    assert shared == ["#b8bec4", "#b8bec4"]
    # The colour fades with the differential probability, which is near 1 here.
    assert to_rgb(differing) == pytest.approx(to_rgb(ORANGE), abs=0.05)
    assert sum(patch.get_linestyle() != "solid" for patch in axis.patches) == 1
    assert {text.get_text() for text in axis.texts} == {"x1", "x2", "x3", "x4", "task1"}
