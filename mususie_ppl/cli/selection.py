"""The commands that select variables."""

from contextlib import AbstractContextManager
from typing import Annotated

import typer

import mususie_ppl as ms
from mususie_ppl.cli.app import Tolerance, command
from mususie_ppl.cli.groups import Effort, HyperpriorOptions, PriorOptions, SamplerOptions
from mususie_ppl.cli.inputs import Files, Regression
from mususie_ppl.cli.output import Output
from mususie_ppl.errors import InputError

Starts = Annotated[str, typer.Option(help="auto, or a number; 1 is the paper's algorithm.")]


def _starts(text: str) -> int | str:
    return int(text) if text.isdecimal() else text


def _compiling_both(cores: int | None) -> AbstractContextManager[None]:
    from mususie_ppl.warm_up import sampler_alongside

    return sampler_alongside(cores)


@command("demo --out demo")
def demo(run: SamplerOptions, output: Output) -> None:
    """Validate on real data: the diabetes study of Efron et al. (2004), split by sex."""
    from mususie_ppl.data.examples import DIABETES_CREDIT

    run.seed = 1 if run.seed is None else run.seed
    with _compiling_both(run.cores):
        result = ms.validate(ms.load_diabetes(), **run.given())
    output.deliver(result, DIABETES_CREDIT)


@command("fit data.csv --task tissue --response y --out results")
def fit(
    source: Files,
    regression: Regression,
    prior: PriorOptions,
    output: Output,
    starts: Starts = "auto",
    tol: Annotated[float, typer.Option(help="Stop when a sweep gains less ELBO than this.")] = 1e-4,
    max_sweeps: Annotated[int | None, typer.Option(help="The most sweeps per start.")] = None,
    cores: Annotated[int | None, typer.Option(help="Threads for the starts.")] = None,
) -> None:
    """Fit muSuSiE by variational inference."""
    data = source.read(**vars(regression))
    output.deliver(ms.fit(data, prior.build(), _starts(starts), tol, max_sweeps=max_sweeps, cores=cores))


@command("sample EUR.gwas AFR.gwas --ld EUR.ld --ld AFR.ld --n 489,639 --out results")
def sample(
    source: Files,
    regression: Regression,
    prior: PriorOptions,
    hyperprior: HyperpriorOptions,
    run: SamplerOptions,
    effort: Effort,
    output: Output,
    model: Annotated[
        str,
        typer.Option(
            help="mussvs, or mususie for the posterior that fit approximates. That needs --slab-variance and "
            "--noise-variance; validate finds them for you."
        ),
    ] = "mussvs",
) -> None:
    """Sample the muSSVS posterior, which is the gold standard, or muSuSiE's."""
    if model == "mususie" and None in (prior.slab_variance, prior.noise_variance):
        raise InputError(
            "--model mususie needs --slab-variance and --noise-variance. To sample at the variances where a "
            "fit ends, run validate with --reference mususie."
        )
    data, options = source.read(**vars(regression)), vars(effort) | run.given()
    output.deliver(ms.sample(data, prior.build(), model=model, hyperprior=hyperprior.build(), **options))


@command("validate data.csv --task tissue --response y --seed 1 --out results")
def validate(
    source: Files,
    regression: Regression,
    prior: PriorOptions,
    hyperprior: HyperpriorOptions,
    run: SamplerOptions,
    effort: Effort,
    output: Output,
    method: Annotated[str, typer.Option(help="The approximation: ibss, ep or mean_field.")] = "ibss",
    starts: Starts = "auto",
    tolerance: Tolerance = 0.1,
    explain: Annotated[bool, typer.Option(help="Split the gap by cause, and compare predictions.")] = True,
    reference: Annotated[
        str, typer.Option(help="What the verdict is about: mussvs, or mususie for the fit's own posterior.")
    ] = "mussvs",
) -> None:
    """Fit, sample, and say whether and why the fit differs from its own posterior and from muSSVS."""
    data = source.read(**vars(regression))
    with _compiling_both(run.cores):
        result = ms.validate(
            data,
            prior.build(),
            starts=_starts(starts),
            method=method,
            **vars(effort),
            tolerance=tolerance,
            explain=explain,
            reference=reference,
            hyperprior=hyperprior.build(),
            **run.given(),
        )
    output.deliver(result)
