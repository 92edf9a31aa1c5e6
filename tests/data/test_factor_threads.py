from contextlib import ExitStack

import numpy as np
from threadpoolctl import threadpool_info, threadpool_limits

import mususie_ppl as ms
from mususie_ppl.data.summaries import factors


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_a_middling_ld_is_factored_on_one_thread_and_the_users_threads_come_back(monkeypatch):
    seen, factor = [], factors.lapack.dpotrf
    monkeypatch.setattr(
        factors.lapack,
        "dpotrf",
        lambda *given, **named: seen.append(blas_threads()) or factor(*given, **named),
    )
    with threadpool_limits(2, "blas"):
        before = blas_threads()
        ms.Tasks.from_summary([np.random.default_rng(0).normal(size=400)], [np.eye(400)], n=10_000)
        assert blas_threads() == before
    assert set().union(*seen) == {1}


def test_the_users_threads_come_back_when_the_first_of_two_readers_ends_first():
    with threadpool_limits(2, "blas"):
        before = blas_threads()
        with ExitStack() as second:
            with factors.threads_for(400):
                second.enter_context(factors.threads_for(400))
            assert blas_threads() == {1}
        assert blas_threads() == before
