from hypothesis import given
from hypothesis import strategies as st

from mususie_ppl.mcmc.schedule import extension, longer, sized

ROUNDS = st.builds(sized, st.integers(50, 10**6), st.sampled_from([100, 1000, 4000]))


@given(ROUNDS, st.floats(1.2, 8), st.integers(0, 10**7))
def test_a_fresh_round_is_longer_and_within_the_budget(plan, growth, room):
    following = longer(plan, growth, 1000, room)
    if following is None:
        assert room < 4 * plan.steps or growth * plan.draws * plan.thin < 2 * plan.steps
    else:
        assert plan.draws * plan.thin < following.draws * following.thin <= following.steps <= room


@given(ROUNDS, st.floats(1.2, 8), st.integers(1, 10**7))
def test_an_extension_keeps_every_step_in_batches_of_one_length(plan, growth, room):
    following = extension(plan, growth, 4000, room)
    if following is not None:
        kept = following.kept * following.draws // following.batches * following.thin
        assert (kept, following.tune) == (plan.draws * plan.thin, 0)
        assert 0 < following.steps <= room
