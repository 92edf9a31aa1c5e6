"""Time one call of `sample_dags` with whichever version of the package is on the path.

`dag_speed` runs this as a script, with the path of a pickled job. The answer takes the job's place.
"""

import inspect
import pickle
import resource
import sys
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np

import mususie_ppl as ms

# A short run on this many columns needs every kernel, so that the timed one compiles nothing.
_WARMING_COLUMNS, _WARMING_DRAWS = 20, 40


def _as_given(X: list[np.ndarray]) -> ms.Tasks:
    """Both checkouts must sample one posterior, and the other may have no adjustments to turn off."""
    unadjusted: dict[str, Any] = (
        {"adjust": False} if "adjust" in inspect.signature(ms.Tasks).parameters else {}
    )
    return ms.Tasks(X, standardize=False, **unadjusted)


def timed(X: list[np.ndarray], prior: dict[str, Any], model: str, seed: int) -> dict[str, Any]:
    """Return a default run's CPU seconds on one core, its certificate and its directed edges."""
    options: dict[str, Any] = {"model": model, "seed": seed, "cores": 1, "progress": False}
    small = _as_given([x[:, :_WARMING_COLUMNS] for x in X])
    ms.sample_dags(small, draws=_WARMING_DRAWS, chains=2, **options)
    began = time.process_time()
    result = ms.sample_dags(_as_given(X), ms.Prior(**prior), **options)
    return {
        "seconds": time.process_time() - began,
        "certified": result.certified,
        "megabytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        / (1e6 if sys.platform == "darwin" else 1e3),
        "edges": np.asarray(result.edge_probability),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    job = Path(sys.argv[1])
    job.write_bytes(pickle.dumps(timed(*pickle.loads(job.read_bytes()))))
