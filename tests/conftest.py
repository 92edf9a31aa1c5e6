import gc
import os
import signal

# Two test processes share the machine, so BLAS gets one thread in each.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# The literal models are tiny, so optimising their C code takes longer than it saves.
os.environ.setdefault("PYTENSOR_FLAGS", "gcc__cxxflags=-O1 -g0")

import pytest
import saved_results
from hypothesis import settings

import mususie_ppl as ms

# With PyMC and Numba loaded, collections at Python's usual rate take a tenth of the tests' time.
gc.set_threshold(50_000, 20, 20)

# A shell starts a background job with Ctrl-C ignored, and some tests press it.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def diabetes():
    return ms.load_diabetes()


@pytest.fixture(scope="session")
def validated(diabetes):
    return ms.validate(diabetes, seed=1, cores=1, progress=False)


@pytest.fixture(scope="session")
def results():
    """One small result of every kind."""
    return saved_results.results()
