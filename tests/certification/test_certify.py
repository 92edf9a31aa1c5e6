"""`certify` on traces built to slip past it."""

import numpy as np
import pytest
import xarray as xr

import mususie_ppl as ms

pytestmark = pytest.mark.filterwarnings("ignore::mususie_ppl.FitWarning")
DIMS = ("chain", "draw", "task", "predictor")


def certified(diabetes, gamma, **others):
    others = {name: (("chain", "draw", "row", "column"), values) for name, values in others.items()}
    return ms.certify(xr.Dataset({"gamma": (DIMS, gamma.astype(int)), **others}), diabetes)


def mixing(seed=0, chance=0.2):
    return np.random.default_rng(seed).random((4, 1000, 2, 9)) < chance


@pytest.mark.parametrize("columns", [26, 200])
@pytest.mark.parametrize("fault", [None, "sign", "spread", "slow", "nan"])
def test_one_bad_entry_of_a_large_variable_is_found_and_named(diabetes, columns, fault):
    beta = np.random.default_rng(1).normal(size=(4, 1000, 2, columns))
    entry = beta[:, :, 1, columns - 2]
    if fault == "sign":
        entry += np.array([[5], [5], [-5], [-5]])
    elif fault == "spread":
        entry[0] *= 1e-3
    elif fault == "slow":
        entry[:] = entry[:, :50].repeat(20, axis=1)
    elif fault == "nan":
        entry[2, 7] = np.nan
    result = certified(diabetes, mixing(), beta=beta)
    assert result.certified == (fault is None)
    assert (f"beta[1, {columns - 2}]" in result.certificate.sentence()) == (fault is not None)


@pytest.mark.parametrize(
    "flickers",
    [np.s_[0, 300], np.s_[:, 300], np.s_[:, ::100], np.s_[:, :100:2], np.s_[1:, ::5]],
    ids=["one", "one in each chain", "ten in each", "early ones", "all but one chain"],
)
def test_chains_that_are_all_but_frozen_fail_and_claim_no_precision(diabetes, flickers):
    gamma = np.zeros((4, 1000, 2, 9), bool)
    gamma[:, :, 0, 0][flickers] = True
    result = certified(diabetes, gamma)
    assert "hardly moved" in result.certificate.sentence()
    assert float(result.pip_mcse.min()) == 0.5


def test_a_sharp_posterior_that_mixes_is_still_certified(diabetes):
    gamma = mixing(chance=0.005)
    gamma[..., 1] = True
    assert certified(diabetes, gamma).certified
