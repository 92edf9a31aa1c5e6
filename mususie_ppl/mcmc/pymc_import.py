"""PyMC and PyTensor, imported quietly, and a step that suits both of PyMC's generations."""

import logging
from typing import Any

import numpy as np

from mususie_ppl.results.arviz_adapter import arviz

arviz()  # PyMC imports ArviZ; doing it first keeps ArviZ's notice out of the user's output.
# Nor does the lack of a C compiler slow these samplers, as PyTensor would warn.
logging.getLogger("pytensor.configdefaults").addFilter(lambda record: "g++ not" not in record.getMessage())

import pymc as pm  # noqa: E402
import pytensor  # noqa: E402
import pytensor.tensor as pt  # noqa: E402
from pytensor.graph import ancestors  # noqa: E402

__all__ = ["ChainStep", "ancestors", "pm", "pt", "pytensor"]


class ChainStep(pm.step_methods.compound.BlockedStep):
    """A step that starts afresh for each chain, so that draws do not depend on which process runs it."""

    def set_rng(self, rng: Any) -> None:
        """Begin a chain. PyMC 5 calls this."""
        self.rng, self.steps = np.random.default_rng(rng), 0

    def setup_chain(self, rng: Any, tune: int, draws: int) -> None:
        """Begin a chain. PyMC 6 calls this."""
        self.set_rng(rng)
