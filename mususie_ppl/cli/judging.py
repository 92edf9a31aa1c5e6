"""The commands that score methods."""

from pathlib import Path
from typing import Annotated, Any

import typer

import mususie_ppl as ms
from mususie_ppl.cli.groups import PriorOptions, Seed, Tolerance, option
from mususie_ppl.cli.inputs import RegressionFiles
from mususie_ppl.cli.output import ComparisonOutput, ScoresOutput
from mususie_ppl.errors import InputError

_USUAL = ("ibss", "ep", "mean_field", "mcmc")


def compare(
    answer: Annotated[Path, typer.Argument(help="A table with task, variable and pip, or a saved result.")],
    reference: Annotated[
        Path, typer.Argument(help="The result.nc of sample, validate, dags or validate-dags.")
    ],
    output: ComparisonOutput,
    tolerance: Tolerance = 0.1,
    sheet: Annotated[str | None, option("The Excel sheet to read.")] = None,
    encoding: Annotated[str | None, option("The text encoding, where it cannot be told.")] = None,
    decimal: Annotated[str | None, option("The decimal mark, where it cannot be told.")] = None,
) -> None:
    """Score your own PIPs against a gold standard. For graphs, give task, parent, child and probability."""
    from mususie_ppl.data.files.answers import read_answer_table
    from mususie_ppl.data.files.reading import Reading

    gold, reading = ms.load(reference), Reading(sheet=sheet, encoding=encoding, decimal=decimal)
    mine = ms.load(answer).as_answer() if answer.suffix == ".nc" else read_answer_table(answer, reading)
    result = ms.compare(mine, gold, tolerance)
    opening = f"The answer in {answer.name}, against the reference in {reference.name}."
    result.inputs[:0] = [opening, *reading.notes]
    output.deliver(result)


def benchmark(
    output: ScoresOutput,
    add: Annotated[
        list[str] | None,
        option("FILE.py:FUNCTION, a function (data, prior, seed) of yours; repeat for more."),
    ] = None,
    engine: Annotated[
        list[str] | None, option(f"An engine of ours; repeat for more. With no --add: {', '.join(_USUAL)}.")
    ] = None,
    problem: Annotated[
        list[str] | None,
        option("A problem, a family or all; repeat for more. By default all but the graphs."),
    ] = None,
    workers: Annotated[int, option("Local processes.")] = 1,
    scheduler: Annotated[str | None, option("The address of a Dask scheduler.")] = None,
) -> None:
    """Score engines on problems with certified answers. With --out, engines that have a version resume."""
    from mususie_ppl.bench.adding import load_functions

    engines: dict[str, Any] = {name: name for name in engine or (() if add else _USUAL)}
    for function, name in load_functions(add or ()):
        if engines.setdefault(name, function) is not function:
            raise InputError(f"Two engines are named {name!r}; rename your function.")
    output.deliver(ms.benchmark(engines, problem, workers, scheduler, out=output.out))


def race(source: RegressionFiles, prior: PriorOptions, output: ScoresOutput, seed: Seed = None) -> None:
    """Show every engine's error against its time, on your data."""
    output.deliver(ms.race(source.read(), prior.build(), seed))
