"""`problems`: named problems with certified answers."""

import copy
import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np

from mususie_ppl.bench.gold import sampled_reference
from mususie_ppl.bench.recipes import RECIPES
from mususie_ppl.data.answers import labelled_values
from mususie_ppl.data.tasks import Tasks, checked_tasks, working_data
from mususie_ppl.diagnostics.comparing import require_same_data
from mususie_ppl.errors import InputError
from mususie_ppl.options import one_of
from mususie_ppl.prior import Prior, checked_prior
from mususie_ppl.results import storage
from mususie_ppl.results.approximation import Approximation
from mususie_ppl.results.base import Result
from mususie_ppl.results.posterior import EDGES, SELECTION, Posterior

REFERENCES = Path(__file__).with_name("references")
CHECKSUMS = REFERENCES / "checksums.json"


def checksum(data: Tasks) -> list[float]:
    """Return weighted sums of the data. Unlike a hash, they forgive a machine's rounding."""
    if data.has_rows:
        arrays = [*data.X, *data.y]
    else:
        arrays = [*(data.gram(k) for k in range(len(data.names))), data.design.xty[:, : len(data.variables)]]
    return [sum(float(np.cos(step * np.arange(a.size)) @ a.ravel()) for a in arrays) for step in (1.0, 0.3)]


@cache
def _checksums() -> dict[str, list[float]]:
    return json.loads(CHECKSUMS.read_text(encoding="utf-8"))


def references_digest() -> str:
    """Return a digest of the references and checksums. A stored score belongs to them."""
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(REFERENCES.iterdir()))).hexdigest()


@cache
def _decoded(path: Path, written: int) -> Any:
    """Read a file once, unless it is written again."""
    return storage.load(path)


@dataclass(frozen=True, eq=False)
class Problem:
    """A data set, a prior and their posterior. The data and the reference are loaded on first use.

    Attributes
    ----------
    family
        What it tests: "paper", "correlation", "many tasks", "weak signals", "plain", "hidden modes",
        "real data" or "graphs". It is "yours" after `from_data`.
    prior
        Engines get this, and the reference is its posterior. ``dataclasses.replace`` gives a problem another.
    """

    name: str
    family: str
    description: str
    prior: Prior
    source: Tasks | str = field(default="", repr=False)  # The user's data, or the name of a recipe.
    truth: Any = field(default=None, repr=False)

    @classmethod
    def from_data(cls, name: str, data: Tasks, prior: Prior | None = None, truth: Any = None) -> "Problem":
        """Make a problem of your own, for `benchmark` and `race`.

        Its reference is sampled and certified when it is first needed, and then kept.

        Parameters
        ----------
        truth
            The true coefficients, or edge weights, of simulated data: `benchmark` then adds the scores of
            `selection_metrics` or `dag_metrics`. Or the posterior, if you have it from `exact`, `sample` or
            an earlier `reference`, so that nothing is sampled.

        Examples
        --------
        >>> from mususie_ppl import benchmark, load_diabetes
        >>> mine = Problem.from_data("mine", load_diabetes(), Prior(max_effects=4))
        >>> benchmark(["ep"], [mine]).table["problem"].tolist()
        ['mine']
        """
        data, prior = checked_tasks(data, getattr(data, "has_response", True)), checked_prior(prior)
        if isinstance(truth, Result):
            truth = truth.as_reference()
        elif truth is not None:
            axes = {dim: data.labels.names(dim) for dim in (SELECTION if data.has_response else EDGES)}
            values = getattr(truth, "coef", getattr(truth, "weights", truth))
            truth = labelled_values(values, axes, "truth", ("coef",))
        problem = cls(str(name), "yours", repr(data), prior, data, truth)
        if isinstance(truth, Result):
            problem.reference  # noqa: B018  One that does not fit is refused at once.
        return problem

    @property
    def is_stored(self) -> bool:
        """Whether the package holds its reference: it is one of `problems()`, under its own prior."""
        return not isinstance(self.source, Tasks) and self.prior == RECIPES[self._recipe].prior

    @property
    def _recipe(self) -> str:
        return one_of("A problem", self.source or self.name, RECIPES)

    @cached_property
    def data(self) -> Tasks:
        """The tasks. Those of a stored problem are made again from their seed."""
        return self.source if isinstance(self.source, Tasks) else self.fresh_data()

    def fresh_data(self) -> Tasks:
        """Return tasks for one engine alone, which may cache on them or change them."""
        if isinstance(self.source, Tasks):
            return copy.deepcopy(self.source)
        data = RECIPES[self._recipe].make()
        if not np.allclose(checksum(data), _checksums()[self._recipe], rtol=1e-7, atol=1e-6):
            raise InputError(
                f"The data of problem {self.name!r} do not match their checksum, "
                "so its reference does not apply. "
                f"NumPy {np.__version__} may have changed a random stream; use an earlier NumPy, or run "
                "python -m mususie_ppl.bench.rebuild."
            )
        return data

    def working_copy(self) -> Tasks:
        """Return `fresh_data` as our engines see them under the prior, so that every engine has the same."""
        data = self.fresh_data()
        return working_data(data, self.prior) if data.has_response else data

    @cached_property
    def reference(self) -> Any:
        """The certified posterior: a `Reference`, or for graphs a `DagSample`. No error exceeds 0.005."""
        if isinstance(self.truth, Result):
            return self._given_reference(self.truth)
        if self.is_stored:
            path = REFERENCES / f"{self._recipe}.nc"
            return copy.deepcopy(_decoded(path, path.stat().st_mtime_ns))
        return sampled_reference(self.name, self.fresh_data(), self.prior)

    def _given_reference(self, truth: Result) -> Posterior:
        if not isinstance(truth, Posterior) or truth.status() not in ("certified", "complete"):
            raise InputError(f"truth is {truth.status()}; give an exact posterior or a certified sample.")
        if truth.prior not in (None, self.prior):
            raise InputError(f"truth has another prior than problem {self.name!r}; give both the same.")
        nothing = np.zeros_like(truth.probability)
        require_same_data(Approximation(self.working_copy(), nothing), truth)
        return truth


def problems() -> dict[str, Problem]:
    """Return the reference problems by name. Each has `data`, `prior` and `reference`.

    Examples
    --------
    >>> problems()["diabetes"].reference.certified
    True
    """
    return {name: Problem(name, r.family, r.description, r.prior, name) for name, r in RECIPES.items()}


def chosen_problems(wanted: Sequence[str | Problem] | str | Problem | None) -> list[Problem]:
    """Return the problems that some names, families or "all" stand for; by default all but the graphs."""
    stored, chosen = problems(), dict[str, Problem]()
    if wanted is None:
        return [problem for problem in stored.values() if problem.family != "graphs"]
    choices = ["all", *dict.fromkeys(problem.family for problem in stored.values()), *stored]
    for entry in [wanted] if isinstance(wanted, str | Problem) else wanted:
        if isinstance(entry, Problem):
            meant = [entry]
        else:
            word = one_of("A problem", entry, choices)
            meant = [problem for problem in stored.values() if word in ("all", problem.name, problem.family)]
        for problem in meant:
            known = chosen.setdefault(problem.name, problem)
            if known.source is not problem.source or known.prior != problem.prior:
                raise InputError(f"Two problems are named {problem.name!r}; give each a name of its own.")
    if not chosen:
        raise InputError("There are no problems; name at least one.")
    return list(chosen.values())
