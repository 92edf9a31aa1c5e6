"""`problems`: named problems with certified answers."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np

from mususie_ppl.bench.recipes import RECIPES
from mususie_ppl.data.tasks import Tasks
from mususie_ppl.errors import InputError
from mususie_ppl.options import one_of
from mususie_ppl.prior import Prior
from mususie_ppl.results import storage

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


def kept_reference(name: str) -> Any:
    """Return the copy of a reference that scoring keeps, since it loads slower than most engines run."""
    path = REFERENCES / f"{name}.nc"
    return _decoded(path, path.stat().st_mtime_ns)


@cache
def _decoded(path: Path, written: int) -> Any:
    return storage.load(path)


@dataclass(frozen=True, eq=False)
class Problem:
    """A data set, a prior and their posterior. The data and the reference are loaded on first use.

    Attributes
    ----------
    family
        What it tests: "paper", "correlation", "many tasks", "weak signals", "plain", "hidden modes",
        "real data" or "graphs".
    """

    name: str
    family: str
    description: str
    prior: Prior

    @cached_property
    def data(self) -> Tasks:
        """The tasks, made again from their seed."""
        data = RECIPES[self.name].make()
        if not np.allclose(checksum(data), _checksums()[self.name], rtol=1e-7, atol=1e-6):
            raise InputError(
                f"The data of problem {self.name!r} do not match their checksum, "
                "so its reference does not apply. "
                f"NumPy {np.__version__} may have changed a random stream; use an earlier NumPy, or run "
                "python -m mususie_ppl.bench.rebuild."
            )
        return data

    @cached_property
    def reference(self) -> Any:
        """The certified posterior: a `Reference`, or for graphs a `DagSample`. No error exceeds 0.005."""
        return storage.load(REFERENCES / f"{self.name}.nc")


def problems() -> dict[str, Problem]:
    """Return the reference problems by name. Each has `data`, `prior` and `reference`.

    Examples
    --------
    >>> problems()["diabetes"].reference.certified
    True
    """
    return {name: Problem(name, r.family, r.description, r.prior) for name, r in RECIPES.items()}


def chosen_names(wanted: Sequence[str | Problem] | str | None) -> list[str]:
    """Return the problems that some names, families or "all" stand for; by default all but the graphs."""
    if wanted is None:
        return [name for name, recipe in RECIPES.items() if recipe.family != "graphs"]
    choices, names = ["all", *dict.fromkeys(r.family for r in RECIPES.values()), *RECIPES], []
    for entry in [wanted] if isinstance(wanted, str | Problem) else wanted:
        word = one_of("A problem", getattr(entry, "name", entry), choices)
        names += [name for name, recipe in RECIPES.items() if word in ("all", name, recipe.family)]
    if not names:
        raise InputError("There are no problems; name at least one.")
    return list(dict.fromkeys(names))
