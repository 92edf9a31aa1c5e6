"""The commands that prepare for the others: one writes simulated data, and one compiles the engines."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import mususie_ppl as ms
from mususie_ppl.cli.groups import Seed, given, option
from mususie_ppl.cli.output import console
from mususie_ppl.errors import InputError

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd


def simulate(
    out: Annotated[Path, option("A .csv file for the data, or a folder for data.csv and truth.csv.")],
    dags: Annotated[
        bool, option("Simulate graphs (Section 5), not regressions (Section 3).", "--dags")
    ] = False,
    tasks: Annotated[int, option("K.")] = 2,
    rows: Annotated[int | None, option("Per task: by default 100, or 300 for graphs.")] = None,
    variables: Annotated[int | None, option("By default 600, or 100 for graphs.")] = None,
    shared: Annotated[int | None, option("Effects or edges in every task: by default 10, or 100.")] = None,
    private: Annotated[int | None, option("Those in each task alone: by default 2, or 20.")] = None,
    noise_variance: Annotated[float | None, option("For regressions; by default 1.")] = None,
    correlation: Annotated[float | None, option("Between neighbouring columns, for regressions.")] = None,
    seed: Seed = None,
    overwrite: Annotated[bool, option("Replace earlier files.", "--overwrite")] = False,
) -> None:
    """Write a simulated data set from the paper's studies, and its true coefficients."""
    from mususie_ppl.options import chosen_seed
    from mususie_ppl.report.spreadsheet import to_csv
    from mususie_ppl.report.terminal import plain
    from mususie_ppl.report.writing import FileSet

    sizes = given({"rows": rows, "variables": variables, "shared": shared, "private": private})
    for_regressions = given({"noise_variance": noise_variance, "correlation": correlation})
    if dags and for_regressions:
        raise InputError("--noise-variance and --correlation are for regressions, and not for --dags.")
    seed, data, truth = chosen_seed(seed), out / "data.csv", out / "truth.csv"
    if out.suffix.lower() == ".csv":
        data, truth = out, out.with_name(f"{out.stem}_truth.csv")
    files = FileSet(data.parent, data.name, overwrite)
    files.check([data.name, truth.name])
    simulator: Any = ms.simulate_dags if dags else ms.simulate_regression
    simulation = simulator(tasks=tasks, seed=seed, **sizes, **for_regressions)
    effects = _non_zero(simulation.weights if dags else simulation.coef)
    files.write({data.name: to_csv(simulation.to_frame()), truth.name: to_csv(effects)})
    console().print(plain(f"Wrote {data} and {truth} with seed {seed}."))


def _non_zero(values: "np.ndarray") -> "pd.DataFrame":
    """Return a row for each true coefficient, or each true edge."""
    import pandas as pd

    (task, *positions), axes = values.nonzero(), ("variable",) if values.ndim == 2 else ("parent", "child")
    names = {axis: [f"x{j + 1}" for j in position] for axis, position in zip(axes, positions, strict=True)}
    return pd.DataFrame({"task": [f"task{k + 1}" for k in task], **names, "coef": values[values != 0]})


def compile(cores: Annotated[int | None, option("How many engines to compile at once.")] = None) -> None:
    """Compile every engine now, for a container or a cluster. NUMBA_CACHE_DIR says where they are kept."""
    from mususie_ppl.warm_up import ENGINES, compile_engines

    console().print("Compiling the engines that are not in the cache. Each takes up to half a minute.")
    for name, seconds in compile_engines(list(ENGINES), cores):
        console().print(f"{name}: ready after {seconds:.0f} s")
