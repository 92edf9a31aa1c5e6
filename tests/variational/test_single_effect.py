"""The single-effect regression's Bayes factors, whether or not its variables share a precision."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from mususie_ppl.kernels import lanes
from mususie_ppl.kernels.subsets import IMPOSSIBLE
from mususie_ppl.variational.single_effect import new_regression, set_bayes_factors


@given(st.integers(1, 30), st.sampled_from([0.0, 4e-16, 1e-9, 0.5]), st.integers(0, 10**6))
def test_bayes_factors_are_ratios_of_normal_densities(count, spread, seed):
    rng = np.random.default_rng(seed)
    precision, slab = 10 ** rng.uniform(-2, 4, (2, 1)).repeat(count, axis=1), 10 ** rng.uniform(-3, 1)
    precision[:, rng.integers(count)] *= 1 + spread  # One odd column is enough to matter.
    z, present = 3 * rng.normal(size=(2, count)), rng.random((2, count)) < 0.9
    ser = new_regression(lanes.pad(np.full((2, count), 0.01)))
    ser.precision[:, :count], ser.score[:, :count] = present * precision, present * z * np.sqrt(precision)
    set_bayes_factors(ser, count, slab)
    expected = stats.norm.logpdf(z, scale=np.sqrt(1 + slab * precision)) - stats.norm.logpdf(z)
    np.testing.assert_allclose(
        ser.sums.log_bf[:, :count], np.where(present, expected, IMPOSSIBLE), rtol=1e-13, atol=1e-12
    )
