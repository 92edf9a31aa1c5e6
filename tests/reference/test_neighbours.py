"""The search for neighbours misses none, and its rough products are as good as it says."""

from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mususie_ppl as ms
from mususie_ppl.data.entries import new_products
from mususie_ppl.reference.seats import neighbours, pairs

# Rounding at random has a variance of at most 1/4 an entry, in each of two vectors.
MOST_ERROR = 0.5**0.5 / pairs._STRETCH


def unit_rows(x):
    x = x - x.mean(axis=1, keepdims=True)
    return (x / np.linalg.norm(x, axis=1, keepdims=True)).astype(np.float32)


def laid_out(unit, reach, rng):
    """Return the products, and how often each was given."""
    products, counts = np.zeros((2, len(unit), len(unit)))
    for tile, top, left in pairs.paired_products(unit, reach, rng):
        at = np.s_[top : top + tile.shape[0], left : left + tile.shape[1]]
        products[at], counts[at] = tile, counts[at] + 1
    return products, counts


@given(st.integers(2, 40), st.integers(1, 9), st.integers(1, 40), st.integers(0, 10**6))
def test_every_pair_within_reach_is_given_once(count, side, reach, seed):
    rng = np.random.default_rng(seed)
    unit = unit_rows(rng.normal(size=(count, 20)))
    with patch.object(pairs, "_SIDE", side):
        products, counts = laid_out(unit, reach, rng)
    i, j = np.triu_indices(count, 1)
    assert counts.max() == 1
    assert counts[i, j][j - i <= reach].all()
    assert (np.abs(products - unit @ unit.T) * counts)[i, j].max() < 6 * MOST_ERROR


@pytest.mark.parametrize("rows", [50, 12_000])
@pytest.mark.parametrize("kind", ["normal", "rare variants", "copies"])
def test_rough_products_are_unbiased_and_close_at_any_number_of_rows(kind, rows, monkeypatch):
    monkeypatch.setattr(pairs, "_SIDE", 32)
    rng = np.random.default_rng(0)
    x = rng.normal(size=(128, rows))
    if kind == "rare variants":
        x = 1.0 * (x >= np.quantile(x, 0.95, axis=1, keepdims=True))
    if kind == "copies":  # Both digits' worth of a number are then as large as can be.
        x = x[:1] * rng.choice([-1, 1], (128, 1))
    unit = unit_rows(x)
    errors = (laid_out(unit, 128, rng)[0] - unit @ unit.T)[np.triu_indices(128, 1)]
    assert np.sqrt(np.mean(errors**2)) < MOST_ERROR * (2 if kind == "copies" else 1)
    assert abs(errors.mean()) < 4 * MOST_ERROR / np.sqrt(128)  # One vector's rounding enters many pairs.


@pytest.mark.parametrize("gram", [False, True])
def test_neighbours_are_the_most_correlated_across_tiles(gram, monkeypatch):
    monkeypatch.setattr(pairs, "_SIDE", 16)
    rng = np.random.default_rng(0)
    x = rng.normal(size=(60, 90))
    x[:, [40, 89]] = x[:, :2] + 0.2 * x[:, [40, 89]]
    data = ms.Tasks([x], [rng.normal(size=60)])
    products = new_products(data.gram_design if gram else data.design, 2)
    assert products.design.is_gram == gram
    found = neighbours.Correlations(products, 0).neighbourhoods(0.8, 1e12, rng)
    assert found[:, 0].tolist() == [0, 1, 40, 89]
    for own, *others in found:
        sizes = np.abs(np.corrcoef(x.T)[own])
        assert len({own, *others}) == 1 + len(others)
        assert np.delete(sizes, [own, *others]).max() < sizes[others].min() + (not gram) * 4 * MOST_ERROR
