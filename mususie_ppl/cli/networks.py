"""The commands that learn graphs."""

from typing import Annotated, Any

import typer

import mususie_ppl as ms
from mususie_ppl.cli.app import Tolerance, command
from mususie_ppl.cli.groups import PriorOptions, SamplerOptions
from mususie_ppl.cli.inputs import Files, Matrices
from mususie_ppl.cli.known import Known, split_names
from mususie_ppl.cli.output import GraphsOutput
from mususie_ppl.errors import InputError

Budget = Annotated[int | None, typer.Option(help="Sweeps per chain after which to give up on certification.")]
Standardize = Annotated[bool, typer.Option(help="Scale the variables within each task; the paper does not.")]
_SCORES = "For the paper's method: plugin, the paper's, or elbo."


@command("dags genes.csv --task group --control healthy --at-least 0.1 --out networks")
def dags(
    source: Files,
    matrices: Matrices,
    prior: PriorOptions,
    known: Known,
    run: SamplerOptions,
    output: GraphsOutput,
    model: Annotated[
        str | None,
        typer.Option(
            help="differential: which edges differ; the default. mussvs: the paper's model, sampled exactly; "
            "the default with one task. mususie: the paper's method, which --moves and --score also ask for."
        ),
    ] = None,
    control: Annotated[str | None, typer.Option(help="A task to compare each of the others with.")] = None,
    at_least: Annotated[
        float | None, typer.Option(help="Count only changes in a weight of this size, in your units.")
    ] = None,
    standardize: Annotated[
        bool | None,
        typer.Option(
            help="Scale the variables, as Python does; the default unless a paper's model is asked for."
        ),
    ] = None,
    moves: Annotated[
        str | None, typer.Option(help="For the paper's method: relocate, or its adjacent.")
    ] = None,
    score: Annotated[str | None, typer.Option(help=_SCORES)] = None,
    temperatures: Annotated[
        int, typer.Option(help="The fewest replicas per chain for parallel tempering.")
    ] = 1,
    max_sweeps: Budget = None,
    order: Annotated[
        str | None, typer.Option(help="A known order, separated by commas; nothing is sampled.")
    ] = None,
) -> None:
    """Learn each task's causal graph, and what differs between them."""
    as_in_the_paper = model in ("mususie", "mussvs") or bool(order or (model is None and (moves or score)))
    data = source.read_nodes(not as_in_the_paper if standardize is None else standardize, matrices)
    options: dict[str, Any] = {"moves": moves, "temperatures": temperatures, "max_sweeps": max_sweeps}
    if control is not None or at_least is not None:
        from mususie_ppl.dag.differences import checked_question

        checked_question(data.names, control, at_least)
        if as_in_the_paper or len(data.names) < 2:
            raise InputError("--control and --at-least need the differential model, and two tasks or more.")
    if order is None:
        options |= run.given() | known.given(data)
        result = ms.sample_dags(data, prior.build(), score=score, model=model, **options)
        result.control, result.at_least = control, at_least
        output.deliver(result)
        return
    sampling = (
        run.chains,
        run.draws,
        run.tune,
        model or "mususie",
        moves or "relocate",
        temperatures,
        max_sweeps,
    )
    if sampling != (SamplerOptions.chains, None, None, "mususie", "relocate", 1, None):
        raise InputError(
            "With --order nothing is sampled; leave out --model and the sampler's options, "
            "or give the order as one --tier for each variable."
        )
    output.deliver(
        ms.fit_dags(data, prior.build(), split_names(order), score or "plugin", **known.given(data))
    )


@command("validate-dags genes.csv --task group --seed 1 --out networks")
def validate_dags(
    source: Files,
    matrices: Matrices,
    prior: PriorOptions,
    known: Known,
    run: SamplerOptions,
    output: GraphsOutput,
    standardize: Standardize = False,
    score: Annotated[str, typer.Option(help=_SCORES)] = "plugin",
    max_sweeps: Budget = None,
    tolerance: Tolerance = 0.1,
) -> None:
    """Hold the paper's graphs against the gold standard's, edge by edge."""
    data = source.read_nodes(standardize, matrices)
    options = run.given() | known.given(data)
    output.deliver(
        ms.validate_dags(
            data, prior.build(), tolerance=tolerance, score=score, max_sweeps=max_sweeps, **options
        )
    )
