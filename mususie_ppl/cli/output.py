"""Where a command's result goes: the terminal, and the folder of `--out`."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, ClassVar

from mususie_ppl.cli.groups import panel

if TYPE_CHECKING:
    from rich.console import Console

    from mususie_ppl.results.base import Result

_output = panel("Output")


def console() -> "Console":
    """Return the console that results are printed on."""
    from rich.console import Console

    shown = Console(highlight=False)
    return shown if shown.is_terminal else Console(highlight=False, width=110)


@dataclass
class Output:
    """Where the results go."""

    # Another file with one of these names stops the command before its work, and not after.
    tables: ClassVar[tuple[str, ...]] = ("pip.csv", "credible_sets.csv")

    out: Annotated[Path | None, _output("A folder for the tables, result.nc and report.html.")] = None
    overwrite: Annotated[bool, _output("Replace earlier results in that folder.", "--overwrite")] = False
    show: Annotated[int, _output("The most rows to print in a table.")] = 15

    def prepare(self, inputs: list[Path]) -> None:
        """Refuse, before any work is done, a folder that cannot take the results."""
        from mususie_ppl.cli.results_folder import REPORT, RESULT, ResultsFolder
        from mususie_ppl.options import whole_number

        whole_number("--show", self.show)
        self._files = self.out and ResultsFolder(self.out, RESULT, self.overwrite, inputs)
        if self._files:
            self._files.check([*self.tables, RESULT, REPORT])

    def deliver(self, result: "Result", opening: str | None = None) -> None:
        """Write a result's files, then print it. In that order, a reader who leaves early costs nothing."""
        from mususie_ppl.report.terminal import plain, show

        ending = f"Took {result.seconds:.3g} s without compilation" + (
            "." if result.seed is None else f", with seed {result.seed}."
        )
        try:
            if self._files:
                ending += f" Wrote {', '.join(self._files.write_result(result))} to {self.out}."
        finally:  # A result that cannot be written is still worth seeing.
            printer = console()
            if opening:
                printer.print(opening, end="\n\n")
            show(result, printer, self.show)
            printer.print()
            printer.print(plain(ending))


class GraphsOutput(Output):
    """The same, for graphs."""

    tables = ("edges.csv", "differences.csv", "networks.graphml")


class ScoresOutput(Output):
    """The same, for a benchmark or a race."""

    tables = ("scores.csv",)


class ComparisonOutput(Output):
    """The same, for a comparison, whose table depends on what is compared."""

    tables = ()
