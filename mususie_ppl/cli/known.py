"""The options that the commands for graphs share."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

from mususie_ppl.cli.groups import panel
from mususie_ppl.errors import InputError

if TYPE_CHECKING:
    from mususie_ppl.data.tasks import Tasks

_known = panel("What is known")


def split_names(text: str) -> list[str]:
    """Return the names in a list separated by commas."""
    return [name.strip() for name in text.split(",")]


def _halves(option: str, text: str, form: str, known: Sequence[str]) -> tuple[str, str]:
    """Split at a colon. Where names hold colons themselves, it is the one that follows a known name."""
    splits = [(text[:i].strip(), text[i + 1 :].strip()) for i, mark in enumerate(text) if mark == ":"]
    fitting = [pair for pair in splits if pair[0] in known]
    if not splits or len(fitting) > 1:
        raise InputError(f"{option} is {text!r}; give {form}, in a way that has only one reading.")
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

    def given(self, data: "Tasks") -> dict[str, Any]:
        """Return the engines' arguments."""
        targets: dict[str, list[str]] = {}
        for text in self.interventions or ():
            task, nodes = _halves("--intervention", text, "TASK:NODE", data.names)
            targets.setdefault(task, []).extend([nodes] if nodes in data.variables else split_names(nodes))
        edges = {
            kind: [_halves(f"--{kind}", text, "PARENT:CHILD", data.variables) for text in texts or ()]
            for kind, texts in (("forbidden", self.forbidden), ("required", self.required))
        }
        return edges | {"tiers": [split_names(text) for text in self.tiers or ()], "interventions": targets}
