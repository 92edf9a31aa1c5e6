"""The literal differential model. Compiling it takes a minute, so here it runs as Python."""

import numpy as np
import pytensor
import pytest
from oracles import assert_within_error
from scipy import special, stats

import mususie_ppl as ms
from models import differential

X = np.random.default_rng(2).normal(size=(2, 8, 2)) * [[[1.0, 2.0]], [[1.5, 4.0]]]
X[:, :, 1] += [[1.0], [-0.5]] * X[:, :, 0]
X -= X.mean(axis=1, keepdims=True)


@pytest.fixture(autouse=True)
def as_python():
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        yield


def test_importance_sampling_of_the_literal_density_matches_enumeration():
    model, rng, count = differential.build(list(X), total=0.45, L=1), np.random.default_rng(1), 2000
    unknowns = {
        "noise_log__": stats.t(8, np.log(0.8 * X.var(axis=1, ddof=1)), 0.6),
        "slab_ratio_log__": stats.gumbel_r(np.log(0.25)),
        "equal_share_interval__": stats.logistic(),
        "size_shares_simplex__": stats.logistic([0.0], 0.5),
    }
    points = {name: law.rvs((count, *np.shape(law.mean())), rng) for name, law in unknowns.items()}
    proposal = sum(law.logpdf(points[name]).reshape(count, -1).sum(axis=1) for name, law in unknowns.items())
    points |= {
        name: rng.integers(2, size=(count, *model[name].type.shape)) for name in ("order", "joined", "tied")
    }
    names = ("edges", "differs", "equal_share", "size_shares")
    outputs = [model.logp(), *model.replace_rvs_by_values([model[name] for name in names])]
    evaluate = pytensor.function(model.value_vars, outputs, on_unused_input="ignore")
    log_density, *values = zip(
        *(evaluate(**{n: v[i] for n, v in points.items()}) for i in range(count)), strict=True
    )
    weights = special.softmax(log_density - proposal)
    assert 1 / (weights @ weights) > 300  # So that the errors are under 0.03.
    truth = ms.exact_dags(ms.Tasks(list(X)), ms.Prior([0.15, 0.15], max_effects=1), model="differential")
    expected = truth.edge_probability, truth.differs_probability, truth.equal_share, truth.size_shares
    for draws, exact in zip(map(np.array, values), expected, strict=True):
        mean = np.tensordot(weights, draws, 1)
        assert_within_error(mean, exact, np.sqrt(np.tensordot(weights**2, (draws - mean) ** 2, 1)))
