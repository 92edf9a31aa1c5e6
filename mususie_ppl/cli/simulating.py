"""The command that writes simulated data."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import mususie_ppl as ms
from mususie_ppl.cli.app import command
from mususie_ppl.cli.output import console
from mususie_ppl.errors import InputError

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd


@command("simulate --out study.csv --variables 100 --seed 1")
def simulate(
    out: Annotated[
        Path, typer.Option(help="A .csv file for the data, or a folder for data.csv and truth.csv.")
    ],
    dags: Annotated[
        bool, typer.Option("--dags", help="Simulate graphs (Section 5), not regressions (Section 3).")
    ] = False,
    tasks: Annotated[int, typer.Option(help="K.")] = 2,
    rows: Annotated[int | None, typer.Option(help="Per task: by default 100, or 300 for graphs.")] = None,
    variables: Annotated[int | None, typer.Option(help="By default 600, or 100 for graphs.")] = None,
    shared: Annotated[
        int | None, typer.Option(help="Effects or edges in every task: by default 10, or 100.")
    ] = None,
    private: Annotated[
        int | None, typer.Option(help="Those in each task alone: by default 2, or 20.")
    ] = None,
    noise_variance: Annotated[float | None, typer.Option(help="For regressions; by default 1.")] = None,
    correlation: Annotated[
        float | None, typer.Option(help="Between neighbouring columns, for regressions.")
    ] = None,
    seed: Annotated[int | None, typer.Option(help="By default a fresh one, which is printed.")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace earlier files.")] = False,
) -> None:
    """Write a simulated data set from the paper's studies, and its true coefficients."""
    from mususie_ppl.options import chosen_seed
    from mususie_ppl.report.spreadsheet import to_csv
    from mususie_ppl.report.terminal import plain
    from mususie_ppl.report.writing import FileSet

    if dags and (noise_variance, correlation) != (None, None):
        raise InputError(
            "--noise-variance and --correlation are for regressions; leave them out with --dags."
        )
    sizes = {"rows": rows, "variables": variables, "shared": shared, "private": private}
    options = sizes | {
        "noise_variance": noise_variance,
        "correlation": correlation,
        "tasks": tasks,
        "seed": chosen_seed(seed),
    }
    given: dict[str, Any] = {name: value for name, value in options.items() if value is not None}
    data, truth = (
        (out, out.with_name(f"{out.stem}_truth.csv"))
        if out.suffix.lower() == ".csv"
        else (out / "data.csv", out / "truth.csv")
    )
    files = FileSet(data.parent, data.name, overwrite)
    files.check([data.name, truth.name])
    simulation: Any = (ms.simulate_dags if dags else ms.simulate_regression)(**given)
    effects = _non_zero(simulation.weights if dags else simulation.coef)
    files.write({data.name: to_csv(simulation.to_frame()), truth.name: to_csv(effects)})
    console().print(plain(f"Wrote {data} and {truth} with seed {given['seed']}."))


def _non_zero(values: "np.ndarray") -> "pd.DataFrame":
    """Return a row for each true coefficient, or each true edge."""
    import pandas as pd

    (task, *positions), axes = values.nonzero(), ("variable",) if values.ndim == 2 else ("parent", "child")
    names = {axis: [f"x{j + 1}" for j in position] for axis, position in zip(axes, positions, strict=True)}
    return pd.DataFrame({"task": [f"task{k + 1}" for k in task], **names, "coef": values[values != 0]})
