"""The files that `--out` gets."""

import os
from pathlib import Path

import numpy as np
import pandas as pd

from mususie_ppl.data.simulate import SimulatedDags, SimulatedRegression
from mususie_ppl.errors import InputError
from mususie_ppl.report.sections import Showable
from mususie_ppl.report.spreadsheet import to_csv
from mususie_ppl.report.writing import require_free, write_together

# Every name that any command writes. With --overwrite all go, so that two runs' files never mix.
_NAMES = (
    "pip.csv",
    "credible_sets.csv",
    "edges.csv",
    "differences.csv",
    "differential_edges.csv",
    "weight_differences.csv",
    "scores.csv",
    "networks.graphml",
    "result.nc",
    "report.html",
)


def require_usable(folder: Path, overwrite: bool) -> None:
    """Refuse, before any work is done, a folder that cannot take the results."""
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise InputError(f"{str(existing)!r} is not a folder that can be written to; give --out another.")
    require_free([folder / name for name in _NAMES], overwrite, "--overwrite")


def write_folder(result: Showable, folder: Path, overwrite: bool) -> list[str]:
    """Write a result's tables, its netCDF file and its report, all or none. Return their names."""
    from mususie_ppl.report.page import render  # Jinja is not needed to check a folder.

    shown = result.files()
    files = {
        name: content if isinstance(content, bytes) else to_csv(content) for name, content in shown.items()
    }
    files |= {"result.nc": result.to_bytes(), "report.html": render(result).encode()}
    write_together({folder / name: content for name, content in files.items()}, overwrite)
    for name in set(_NAMES) - set(files) if overwrite else ():
        (folder / name).unlink(missing_ok=True)
    return list(files)


def write_simulation(
    simulation: SimulatedRegression | SimulatedDags, out: Path, overwrite: bool
) -> list[Path]:
    """Write simulated data and their non-zero true coefficients, beside a .csv `out` or inside a folder."""
    if isinstance(simulation, SimulatedDags):
        values, axes = simulation.weights, ("parent", "child")
    else:
        values, axes = simulation.coef, ("variable",)  # type: ignore[assignment]
    task, *positions = np.nonzero(values)
    names = {axis: [f"x{j + 1}" for j in position] for axis, position in zip(axes, positions, strict=True)}
    truth = pd.DataFrame({"task": [f"task{k + 1}" for k in task], **names, "coef": values[values != 0]})
    is_file = out.suffix.lower() == ".csv"
    paths = (
        [out, out.with_name(f"{out.stem}_truth.csv")] if is_file else [out / "data.csv", out / "truth.csv"]
    )
    require_free(paths, overwrite, "--overwrite")
    write_together(dict(zip(paths, map(to_csv, (simulation.to_frame(), truth)), strict=True)), overwrite)
    return paths
