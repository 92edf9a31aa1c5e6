"""A stress family whose truth is refused would test nothing."""

import numpy as np
import pytest

from mususie_ppl.dag.network import Network
from mususie_ppl.dag.reference.exact import summing_seconds
from validation.stress.graphs import FAMILIES


@pytest.mark.parametrize("family", ["differential_two_tasks", "differential_three_tasks"])
def test_the_differential_families_are_small_enough_to_enumerate(family):
    trap = FAMILIES[family](np.random.default_rng(0))
    assert np.isfinite(summing_seconds(Network(trap.data, trap.prior, None, None, None, None, True)))
