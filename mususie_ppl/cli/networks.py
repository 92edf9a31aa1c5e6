"""The commands that learn graphs."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import mususie_ppl as ms
from mususie_ppl.cli.groups import BUDGET, PriorOptions, SamplerOptions, Tolerance, given, option, panel
from mususie_ppl.cli.inputs import GraphFiles
from mususie_ppl.cli.output import GraphsOutput
from mususie_ppl.errors import InputError

Budget = Annotated[int | None, option(BUDGET)]
_known = panel("What is known")
_SCORES = "For the paper's method: plugin, the paper's, or elbo."


def _names(text: str) -> list[str]:
    """Return the names in a list separated by commas."""
    return [name.strip() for name in text.split(",")]


def _halves(flag: str, text: str, form: str, known: Sequence[str]) -> tuple[str, str]:
    """Split at a colon. Where names hold colons themselves, it is the one that follows a known name."""
    splits = [(text[:i].strip(), text[i + 1 :].strip()) for i, mark in enumerate(text) if mark == ":"]
    fitting = [pair for pair in splits if pair[0] in known]
    if not splits or len(fitting) > 1:
        raise InputError(f"{flag} is {text!r}; give {form}, in a way that has only one reading.")
    return (fitting or splits)[0]


@dataclass
class Known:
    """Constraints on the graphs."""

    forbidden: Annotated[
        list[str] | None,
        _known("PARENT:CHILD, an edge that cannot exist; repeat for more.", "--forbidden", "--forbid"),
    ] = None
    required: Annotated[
        list[str] | None,
        _known("PARENT:CHILD, an edge that is in every task; repeat for more.", "--required", "--require"),
    ] = None
    tiers: Annotated[
        list[str] | None,
        _known("Variables, separated by commas, that come before the next --tier's.", "--tier"),
    ] = None
    interventions: Annotated[
        list[str] | None,
        _known("TASK:NODE, a node that was set in that task; repeat for more.", "--intervention"),
    ] = None

    def build(self, data: "ms.Tasks") -> dict[str, Any]:
        """Return the engines' arguments."""
        targets: dict[str, list[str]] = {}
        for text in self.interventions or ():
            task, nodes = _halves("--intervention", text, "TASK:NODE", data.names)
            targets.setdefault(task, []).extend([nodes] if nodes in data.variables else _names(nodes))
        edges = {
            kind: [_halves(f"--{kind}", text, "PARENT:CHILD", data.variables) for text in texts or ()]
            for kind, texts in (("forbidden", self.forbidden), ("required", self.required))
        }
        return edges | {"tiers": [_names(text) for text in self.tiers or ()], "interventions": targets}


def dags(
    source: GraphFiles,
    prior: PriorOptions,
    known: Known,
    run: SamplerOptions,
    output: GraphsOutput,
    model: Annotated[
        str | None,
        option(
            "differential: which edges differ; the default. mussvs: the paper's model, sampled exactly; "
            "the default with one task. mususie: the paper's method, which --moves and --score also ask for."
        ),
    ] = None,
    control: Annotated[str | None, option("A task to compare each of the others with.")] = None,
    at_least: Annotated[
        float | None, option("Count only changes in a weight of this size, in your units.")
    ] = None,
    standardize: Annotated[
        bool | None,
        option("Scale the variables, as Python does; the default unless a paper's model is asked for."),
    ] = None,
    moves: Annotated[str | None, option("For the paper's method: relocate, or its adjacent.")] = None,
    score: Annotated[str | None, option(_SCORES)] = None,
    temperatures: Annotated[int, option("The fewest replicas per chain for parallel tempering.")] = 1,
    max_sweeps: Budget = None,
    order: Annotated[str | None, option("A known order, separated by commas; nothing is sampled.")] = None,
) -> None:
    """Learn each task's causal graph, and what differs between them."""
    as_in_the_paper = model in ("mususie", "mussvs") or bool(order or (model is None and (moves or score)))
    data = source.read(not as_in_the_paper if standardize is None else standardize)
    options: dict[str, Any] = {"moves": moves, "temperatures": temperatures, "max_sweeps": max_sweeps}
    if control is not None or at_least is not None:
        from mususie_ppl.dag.ranking import checked_question

        checked_question(data.names, control, at_least)
        if as_in_the_paper or len(data.names) < 2:
            raise InputError("--control and --at-least need the differential model, and two tasks or more.")
    if order is None:
        options |= given(vars(run)) | known.build(data)
        result = ms.sample_dags(data, prior.build(), score=score, model=model, **options)
        result.control, result.at_least = control, at_least
        output.deliver(result)
        return
    has_run = (run.chains, run.draws, run.tune, max_sweeps) != (SamplerOptions.chains, None, None, None)
    if has_run or model not in (None, "mususie") or moves not in (None, "relocate") or temperatures != 1:
        raise InputError(
            "With --order nothing is sampled; leave out --model and the sampler's options, "
            "or give the order as one --tier for each variable."
        )
    output.deliver(ms.fit_dags(data, prior.build(), _names(order), score or "plugin", **known.build(data)))


def validate_dags(
    source: GraphFiles,
    prior: PriorOptions,
    known: Known,
    run: SamplerOptions,
    output: GraphsOutput,
    standardize: Annotated[bool, option("Scale the variables within each task; the paper does not.")] = False,
    score: Annotated[str, option(_SCORES)] = "plugin",
    max_sweeps: Budget = None,
    tolerance: Tolerance = 0.1,
) -> None:
    """Hold the paper's graphs against the gold standard's, edge by edge."""
    data = source.read(standardize)
    options = given(vars(run) | {"score": score, "max_sweeps": max_sweeps}) | known.build(data)
    output.deliver(ms.validate_dags(data, prior.build(), tolerance=tolerance, **options))
