"""What the pictures of networks need of a result."""

from typing import Protocol

import networkx as nx
import numpy as np
import pandas as pd
import xarray as xr


class Graphs(Protocol):
    """K graphs over the same variables. `Dags` documents each member."""

    edge_probability: xr.DataArray
    edge_weight: xr.DataArray
    differential_probability: xr.DataArray
    differs_probability: xr.DataArray | None
    sign_change_probability: xr.DataArray | None

    @property
    def tasks(self) -> list[str]: ...
    @property
    def variables(self) -> list[str]: ...
    def selected(self, threshold: float) -> np.ndarray: ...
    def disputed(self) -> np.ndarray: ...
    def in_any_task(self) -> np.ndarray: ...
    def reported(self, minimum: float = 0.0) -> pd.DataFrame: ...
    def weights_given_edge(
        self, parents: np.ndarray, children: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]: ...
    def to_networkx(self, task: str | None = None, threshold: float = 0.5) -> nx.DiGraph: ...
