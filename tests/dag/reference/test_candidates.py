import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from mususie_ppl.dag.reference import candidates
from mususie_ppl.dag.reference.parent_sets import new_parent_sets, with_candidates


def random_worth(count, seed):
    """Most nodes need few candidates, and some need many. A tenth of the edges are forbidden."""
    rng = np.random.default_rng(seed)
    worth = rng.random((count, count)) ** rng.choice([1, 200], (count, 1))
    return np.where((rng.random((count, count)) < 0.1) | np.eye(count, dtype=bool), -1.0, worth)


def test_a_hub_gets_a_wider_table_than_the_rest():
    worth = np.where(np.eye(40), -1.0, 0.01)
    worth[7, 20:36] = 1.0
    chosen, stale = candidates.revised(
        new_parent_sets(40, candidates.MOST_CANDIDATES).candidates, worth, candidates.USUAL_ENTRIES
    )
    assert len(stale) == 40
    assert set(chosen[7]) == {7, *range(20, 36)}
    assert (np.delete((chosen != np.arange(40)[:, None]).sum(axis=1), 7) == 10).all()
    assert not len(candidates.revised(chosen, worth, candidates.USUAL_ENTRIES)[1])


@given(st.integers(2, 300), st.integers(0, 1000))
def test_revised_tables_stay_in_their_memory_and_keep_what_is_not_remade(count, seed):
    sets = new_parent_sets(count, min(candidates.MOST_CANDIDATES, count - 1))
    for number in (1, 2, 3):
        worth, old = random_worth(count, [seed, number]), sets
        worth[::2] = random_worth(count, seed)[::2]
        chosen, stale = candidates.revised(old.candidates, worth, candidates.USUAL_ENTRIES)
        sets = with_candidates(old, chosen, np.zeros((count, count), bool))
        assert len(sets.score) <= 2 * candidates.TABLE_ENTRIES
        assert (worth[stale][sets.bit[stale] >= 0] >= 0).all()
        for child in range(count):
            own = sets.score[sets.start[child] : sets.start[child + 1]]
            # Candidates come before the padding, so every set of them is within the table.
            assert len(own) == 2 ** (int(sets.bit[child].max()) + 1)
            if child in stale:
                own[:] = child + number / 10
            else:
                np.testing.assert_array_equal(own, old.score[old.start[child] : old.start[child + 1]])
