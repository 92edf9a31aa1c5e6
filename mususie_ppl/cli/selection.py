"""The commands that select variables."""

from typing import Annotated, Any

import mususie_ppl as ms
from mususie_ppl.cli.groups import GoldOptions, PriorOptions, SamplerOptions, Tolerance, given, option
from mususie_ppl.cli.inputs import RegressionFiles
from mususie_ppl.cli.output import Output
from mususie_ppl.errors import InputError

Starts = Annotated[str, option("auto, or a number; 1 is the paper's algorithm.")]


def _starts(text: str) -> int | str:
    return int(text) if text.isdecimal() else text


def demo(run: SamplerOptions, output: Output) -> None:
    """Validate on real data: the diabetes study of Efron et al. (2004), split by sex."""
    from mususie_ppl.data.examples import DIABETES_CREDIT
    from mususie_ppl.warm_up import sampler_alongside

    run.seed = 1 if run.seed is None else run.seed
    with sampler_alongside(run.cores):
        result = ms.validate(ms.load_diabetes(), **given(vars(run)))
    output.deliver(result, DIABETES_CREDIT)


def fit(
    source: RegressionFiles,
    prior: PriorOptions,
    output: Output,
    starts: Starts = "auto",
    tol: Annotated[float, option("Stop when a sweep gains less ELBO than this.")] = 1e-4,
    max_sweeps: Annotated[int | None, option("The most sweeps per start.")] = None,
    cores: Annotated[int | None, option("Threads for the starts.")] = None,
) -> None:
    """Fit muSuSiE by variational inference."""
    data = source.read()
    output.deliver(ms.fit(data, prior.build(), _starts(starts), tol, max_sweeps=max_sweeps, cores=cores))


def sample(
    source: RegressionFiles,
    prior: PriorOptions,
    run: GoldOptions,
    output: Output,
    model: Annotated[
        str,
        option(
            "mussvs, or mususie for the posterior that fit approximates. That needs --slab-variance and "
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
    output.deliver(ms.sample(source.read(), prior.build(), model=model, **run.build()))


def validate(
    source: RegressionFiles,
    prior: PriorOptions,
    run: GoldOptions,
    output: Output,
    method: Annotated[str, option("The approximation: ibss, ep or mean_field.")] = "ibss",
    starts: Starts = "auto",
    tolerance: Tolerance = 0.1,
    explain: Annotated[bool, option("Split the gap by cause, and compare predictions.")] = True,
    reference: Annotated[
        str, option("What the verdict is about: mussvs, or mususie for the fit's own posterior.")
    ] = "mussvs",
) -> None:
    """Fit, sample, and say whether and why the fit differs from its own posterior and from muSSVS."""
    from mususie_ppl.warm_up import sampler_alongside

    data = source.read()
    options: dict[str, Any] = {"tolerance": tolerance, "explain": explain, "reference": reference}
    with sampler_alongside(run.cores):
        options |= run.build()
        result = ms.validate(data, prior.build(), starts=_starts(starts), method=method, **options)
    output.deliver(result)
