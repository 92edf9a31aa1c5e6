"""Print a result."""

import textwrap
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from mususie_ppl.errors import printable
from mususie_ppl.report.cells import cells
from mususie_ppl.report.sections import Brief, Section, placed

if TYPE_CHECKING:
    from mususie_ppl import Result

# A table may run this wide, since a narrow terminal would split its numbers across lines.
_WIDEST = 130
_CUT = "Cut short. The report and result.nc, which --out writes, have all of it."


def plain(text: str, style: str = "") -> Text:
    """Return text on which neither Rich's markup nor a terminal's control codes act."""
    return Text(printable(text), style)


def _print_section(section: Section, console: Console) -> None:
    console.print()
    console.print(plain(section.title, "bold"))
    if section.table is not None:
        headings, numeric, body = cells(section.table)
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
        for heading, is_number in zip(headings, numeric, strict=True):
            table.add_column(plain(heading), justify="right" if is_number else "left", overflow="fold")
        for row in body:
            table.add_row(*map(plain, row))
        natural = console.measure(table, options=console.options.update_width(_WIDEST)).maximum
        table.width = max(min(natural, _WIDEST), 1)
        console.print(table, crop=False)
    for sentence in section.sentences:
        console.print(plain(sentence))


def _shortened(sentences: list[str], width: int, room: int) -> list[str]:
    """Return lines that fit in `room`: the longest sentences lose their ends first, then the last ones go."""
    wrapped = [textwrap.wrap(plain(sentence).plain, width) for sentence in sentences]
    if sum(map(len, wrapped)) <= room:
        return sentences
    most = max((n for n in range(1, room) if sum(min(len(lines), n) for lines in wrapped) < room), default=1)
    lines = [
        line for sentence in sentences for line in textwrap.wrap(plain(sentence).plain, width, max_lines=most)
    ]
    return [*lines[: max(room - 1, 1)], _CUT]


def _print_brief(headline: str, brief: Brief, console: Console) -> None:
    with console.capture() as captured:
        console.print(plain(headline, "bold"))
        for section in placed(brief.sections, "body"):
            _print_section(section, console)
    console.file.write(captured.get())
    if notes := [sentence for section in placed(brief.sections, "top") for sentence in section.sentences]:
        room = brief.lines - captured.get().count("\n") - 2  # Less a blank line and the title.
        _print_section(Section("Notes", sentences=tuple(_shortened(notes, console.width, room))), console)


def show(result: "Result", console: Console, rows: int = 15) -> None:
    """Print the headline, then each section."""
    if brief := result.brief(rows):
        _print_brief(result.headline(), brief, console)
        return
    console.print(plain(result.headline(), "bold"))
    if warning := result.caveat():
        console.print(plain(warning))
    for section in placed(list(result.sections(rows)), "top", "body"):
        _print_section(section, console)
