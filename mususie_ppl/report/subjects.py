"""What each plot needs of the result that it is given. The result classes document the members."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np
import pandas as pd
import xarray as xr


class Set(Protocol):
    """A credible set."""

    @property
    def variables(self) -> list[str]: ...
    @property
    def tasks(self) -> list[str]: ...


class Inclusions(Protocol):
    """Any result with PIPs."""

    pip: xr.DataArray

    @property
    def tasks(self) -> list[str]: ...
    @property
    def variables(self) -> list[str]: ...
    @property
    def credible_sets(self) -> Sequence[Set]: ...
    @property
    def coef(self) -> xr.DataArray | None: ...
    def in_every_task(self) -> xr.DataArray | None: ...


class Chains(Protocol):
    """A `Sample` or a `DagSample`."""

    def watched(self) -> dict[str, np.ndarray]: ...


class Ascent(Protocol):
    """A `Fit`."""

    elbo_trace: np.ndarray
    start_elbos: list[float]


class Differences(Protocol):
    """A `Comparison`."""

    table: pd.DataFrame
    tolerance: float
    engines: list[str]

    @property
    def pair(self) -> tuple[str, str]: ...
    def highlights(self, rows: int = 10) -> pd.DataFrame: ...


class Reweighting(Protocol):
    """An `ImportanceCheck`."""

    pip: xr.DataArray
    reweighted_pip: xr.DataArray

    @property
    def reliable(self) -> bool: ...


class Ranks(Protocol):
    """A `Calibration`."""

    ranks: pd.DataFrame
    reliability: pd.DataFrame
