"""PyMC and PyTensor, imported quietly, and the two ways in which the models use them."""

import logging
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from mususie_ppl.data.tasks import Tasks
from mususie_ppl.results.arviz_adapter import PREDICTOR, arviz

arviz()  # PyMC imports ArviZ; doing it first keeps ArviZ's notice out of the user's output.
# Nor does the lack of a C compiler slow these samplers, as PyTensor would warn.
logging.getLogger("pytensor.configdefaults").addFilter(lambda record: "g++ not" not in record.getMessage())

import pymc as pm  # noqa: E402
import pytensor  # noqa: E402
import pytensor.tensor as pt  # noqa: E402
from pytensor.graph import ancestors  # noqa: E402
from pytensor.graph.basic import equal_computations  # noqa: E402
from pytensor.link.utils import fgraph_to_python  # noqa: E402
from pytensor.tensor.subtensor import indices_from_subtensor  # noqa: E402

__all__ = [
    "ancestors",
    "equal_computations",
    "fgraph_to_python",
    "indices_from_subtensor",
    "pm",
    "pt",
    "pytensor",
]

# All the numbers in a model, by name. Their names and ranks alone decide its graph.
Arrays = dict[str, np.ndarray]
Tensors = Mapping[str, Any]

CELLS = ("task", PREDICTOR)
_DIMS = {"X": ("row", PREDICTOR), "covariates": ("row", "covariate"), "row_task": "row", "row_sd": "row"}
# PyTensor's settings belong to the process, so only one thread at a time may change and restore them.
_SETTINGS = threading.RLock()


@contextmanager
def interpreted() -> Iterator[None]:
    """Skip native compilation, for a graph that is tiny or runs only a few times."""
    with _SETTINGS, pytensor.config.change_flags(mode=pytensor.compile.Mode("py", "fast_compile"), cxx=""):
        yield


def add_coords(data: Tasks) -> None:
    """Name the tasks, the variables and any covariates in the current model."""
    for dim, names in zip((*CELLS, "covariate"), (data.names, data.variables, data.covariates), strict=True):
        if names:
            pm.modelcontext(None).add_coord(dim, list(names))


def add_data(arrays: Arrays, prefix: str = "") -> Tensors:
    """Add arrays to the current model as `pm.Data`, so that compiled code serves every data set."""
    return {name: pm.Data(prefix + name, array, dims=_DIMS.get(name)) for name, array in arrays.items()}
