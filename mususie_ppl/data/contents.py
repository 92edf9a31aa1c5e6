"""What a `Tasks` holds. `rows` and `summaries` fill it in, and `adjusting` makes working data of it."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from mususie_ppl.data.adjustments import Adjustment
from mususie_ppl.data.design import Design
from mususie_ppl.data.labels import Labels
from mususie_ppl.data.wording import counted, joined
from mususie_ppl.errors import InputError
from mususie_ppl.kernels import padding

# The mean takes one row, and an effect and the noise need one each.
LEAST_ROWS = 3
# Past this, building X'X costs more than the passes over X that a fit makes.
_GRAM_VARIABLES = 800


def _read_only(array: np.ndarray) -> np.ndarray:
    view = array.view()
    view.flags.writeable = False
    return view


class Latitude(NamedTuple):
    """What the prior leaves for the data to say about each task's scale."""

    noise: bool = True
    units: bool = True


class Covariates(NamedTuple):
    """One task's covariates, ready to be projected out."""

    values: np.ndarray  # (n, q): as given
    means: np.ndarray  # (q,)
    basis: np.ndarray  # (n, rank): orthonormal and centred
    to_slopes: np.ndarray  # (q, rank)


class Noise(NamedTuple):
    """How one task's response, as given, varies about its linear predictor in the working model."""

    components: tuple[Any, ...] = ()  # Each whitens what the one before leaves.
    variance: float = 1.0  # of a new row's noise, over the working noise variance and `response_scale`²
    degrees: float = np.inf  # of the Student t that whitened noise follows
    is_linear: bool = True  # Whether the working rows are just the given ones, whitened.
    dispersion: float = 0.0  # of a count
    predictor: np.ndarray | None = None  # (n,): the pilot's linear predictor, if not Gaussian


class Given(NamedTuple):
    """One task in the user's units. `whitening @ (y − X coef − [1, covariates] offsets)` is working noise."""

    X: np.ndarray
    y: np.ndarray
    covariates: np.ndarray
    whitening: Any  # (n, n): invertible, sparse or dense
    noise: Noise


class Observations(NamedTuple):
    """What is known of one task's rows that centring would erase."""

    labels: pd.Index  # for messages
    people: pd.Index  # identifiers, which may recur in other tasks
    fingerprints: np.ndarray  # equal where two rows of X are, in any task
    response: np.ndarray | None = None  # as it was given
    covariates: Covariates | None = None
    values: np.ndarray | None = None  # (n, p): the nodes of a graph as they were given, with NaN for gaps
    kept: np.ndarray | slice = slice(None)  # These rows' places among those that were given.

    def subset(self, kept: np.ndarray | slice) -> "Observations":
        """Keep only some rows of a regression."""
        assert self.response is not None
        rows = {name: getattr(self, name)[kept] for name in ("labels", "people", "fingerprints", "response")}
        z = self.covariates and self.covariates._replace(
            values=self.covariates.values[kept], basis=self.covariates.basis[kept]
        )
        return self._replace(**rows, covariates=z, kept=kept)


class Suspect(NamedTuple):
    """A variant whose z-score does not go with those of its neighbours."""

    task: str
    variable: str
    z: float
    expected_z: float
    deviations: float  # how many standard deviations apart the two are
    flipped: bool  # whether the other sign would fit


class Contents:
    """The names, the stored matrices, and the record of how they were made."""

    def __init__(
        self,
        names: tuple[str, ...],
        variables: tuple[str, ...],
        n: Sequence[float],
        *,
        standardize: bool,
        has_rows: bool,
        has_response: bool,
    ) -> None:
        if not variables:
            raise InputError("The data have no variables; give at least one column besides the response.")
        for task, rows in zip(names, n, strict=True):
            if rows < LEAST_ROWS:
                raise InputError(
                    f"Task {task!r} has {counted(rows, 'row')}; give at least {LEAST_ROWS} or leave it out."
                )
        tasks, count = len(names), len(variables)
        self.names, self.variables, self.n = names, variables, tuple(round(rows) for rows in n)
        self.standardize, self.has_rows, self.has_response = bool(standardize), has_rows, has_response
        self.covariates: tuple[str, ...] = ()
        self.alleles: dict[str, str] = {}  # each variant's counted allele, where files name it
        self.scale, self.response_scale = np.ones((tasks, count)), np.ones(tasks)
        sizes = [f"{task!r} ({counted(rows, 'row')})" for task, rows in zip(names, n, strict=True)]
        self.provenance = [f"Analysed {counted(count, 'variable')} in {joined(sizes)}."]
        self.adjust, self.family = False, "gaussian"
        self.stated_family: str | None = None
        self.applied: list[Adjustment] = []
        self.dense = np.zeros(
            (tasks, count)
        )  # In the user's units: small effects, which only predictions use.
        self.overruled: list[str] = []  # The kinds of adjustment that a prior has ruled out.
        self.noise = [Noise()] * tasks
        self.source: Contents | None = None  # What these working data were made from, if anything was done.
        self.mended: Contents | None = None  # These data with their wild values filled in, if they have any.
        self.concerns: list[str] = []
        self.suspect_rows: list[Suspect] = []
        self.observations: list[Observations] = []
        self.responses: list[np.ndarray] = []
        self.x_offsets = np.zeros((tasks, 1, count))
        self.y_offsets = np.full((tasks, 1), np.nan)  # Statistics do not hold the means.

        heights = self.n if has_rows else [count] * tasks
        xtx, xty = padding.zeros(2, tasks, padding.padded(count))
        matrix, starts = padding.zeros(sum(heights), padding.padded(count)), np.cumsum([0, *heights])
        self.stored = Design(
            count, xtx, xty, np.zeros(tasks), np.array(n, float), matrix, starts, not has_rows
        )

    def block(self, k: int) -> np.ndarray:
        """Return task k's padded rows, or its Gram matrix if it has none."""
        return self.stored.matrix[self.stored.first_row[k] : self.stored.first_row[k + 1]]

    def set_scale(self, k: int, squares: np.ndarray, rows: float) -> np.ndarray:
        """Record task k's scales and sums of squares; return what to multiply its columns by."""
        scale = np.where((squares > 0) & self.standardize, np.sqrt(squares / (rows - 1)), 1.0)
        self.scale[k] = scale[: len(self.variables)]
        self.stored.xtx[k] = squares / scale**2
        return 1 / scale

    def derived(self, **changes: Any) -> Self:
        """Return working data that differ from these in the named attributes."""
        working = copy.copy(self)
        vars(working).pop("gram_design", None)
        vars(working).update(changes, source=self.unadjusted)
        return working

    def reword(self, change: Callable[[list[str]], list[str]]) -> None:
        """Change the sentences that may name a row: here, and in the data that these were made from."""
        for own in filter(None, (self, self.source, self.unadjusted.mended)):
            own.concerns[:] = change(own.concerns)
            own.applied[:] = [replace(done, sentence=change([done.sentence])[0]) for done in own.applied]

    @property
    def unadjusted(self) -> "Contents":
        """The data as given: centred, free of the covariates and scaled, and nothing more."""
        return self.source or self

    @property
    def likelihood(self) -> str:
        """The family that `sample` uses. With any other adjustment, it has only the working regression."""
        return self.family if all(done.kind == "family" for done in self.applied) else "gaussian"

    @property
    def _unwhitened(self) -> "Contents":
        """The rows that the working data were made from."""
        return self if self.source is None else self.source.mended or self.source

    def given(self, k: int) -> Given:
        """Return task k's rows in the user's units, and the map from them to the working rows."""
        from scipy.sparse import eye_array  # Slow to import.

        plain, seen = self._unwhitened, self.observations[k]
        assert seen.response is not None
        covariates = np.zeros((self.n[k], 0)) if seen.covariates is None else seen.covariates.values
        means = plain.x_offsets[k, 0] + covariates @ plain.x_offsets[k, 1:]
        whitening = eye_array(self.n[k], format="csr") / self.response_scale[k]
        for component in self.noise[k].components:
            whitening = component.matrix(self.n[k]) @ whitening
        X = plain.X[k][seen.kept] * (plain.scale[k] * plain.response_scale[k]) + means
        return Given(X, seen.response, covariates, whitening, self.noise[k])

    @property
    def X(self) -> list[np.ndarray]:
        """Each task's rows as the engines see them: centred, adjusted and scaled."""
        self.require_rows("X")
        return [_read_only(self.block(k)[:, : len(self.variables)]) for k in range(len(self.names))]

    @property
    def y(self) -> list[np.ndarray]:
        """Each task's centred, adjusted response, divided by `response_scale`."""
        self.require_rows("y")
        return [_read_only(values) for values in self.responses]

    @property
    def informative(self) -> np.ndarray:
        """(K, p): whether each variable is present and varies in each task."""
        return self.stored.xtx[:, : len(self.variables)] > 0

    def require_rows(self, what: str) -> None:
        """Refuse something that summary statistics cannot give."""
        if not self.has_rows:
            raise InputError(f"{what} needs the rows, and these tasks hold only statistics; use Tasks(X, y).")

    def gram(self, k: int) -> np.ndarray:
        """Return X'X of task k."""
        gram = self.stored.gram(k)
        return gram if self.has_rows else _read_only(gram)

    def correlation(self, k: int, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """Return the correlations in task k between two lists of columns, none of them constant.

        They are those of the data as given, since whitening does not change which variables are proxies.
        """
        design = vars(self._unwhitened).get("gram_design", self._unwhitened.stored)  # If it is at hand.
        lengths = np.sqrt(design.xtx[k])
        return design.entries(k, left, right) / lengths[left, None] / lengths[right]

    @property
    def signature(self) -> np.ndarray:
        """(K, 3): figures that tell data sets apart, whatever the order and units of the variables."""
        stored = self.stored
        explained = (stored.xty**2 / np.where(stored.xtx > 0, stored.xtx, 1.0)).sum(axis=1)
        return np.column_stack([stored.rows, stored.yty, stored.yty + explained])

    @cached_property
    def gram_design(self) -> Design:
        """The kernels' view, with all Gram matrices computed."""
        if not self.has_rows:
            return self.stored
        tasks, count = self.scale.shape
        matrix = padding.zeros(tasks, count, padding.padded(count))
        for k in range(tasks):
            block = self.block(k)[:, :count]
            np.matmul(block.T, block, out=matrix[k, :, :count])
        starts = count * np.arange(tasks + 1)
        return self.stored._replace(matrix=matrix.reshape(tasks * count, -1), first_row=starts, is_gram=True)

    @property
    def design(self) -> Design:
        """The kernels' view: Gram matrices where they are small, and the rows otherwise."""
        small = self.scale.size <= sum(self.n) and len(self.variables) <= _GRAM_VARIABLES
        return self.gram_design if small else self.stored

    @cached_property
    def labels(self) -> Labels:
        """The coordinates that results carry."""
        return Labels(self.names, self.variables)

    def offsets(self, coef: np.ndarray) -> np.ndarray:
        """Return each task's intercept and covariate slopes, given coefficients (K, p) in user units."""
        return self.y_offsets - np.einsum("kqp,kp->kq", self.x_offsets, coef)
