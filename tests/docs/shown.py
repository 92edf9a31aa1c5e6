"""Run a page's examples, and hold what they print against the output that the page shows.

A ```text block right after a ```python or ```sh block is that block's output. In it "..." stands for any
text, of any number of lines. Spacing and line breaks do not count. Seeded draws differ between processors and
library versions, so numbers need only be close, and run times and the least ESS are not compared at all.

As a script, this fills the empty ```text blocks of the pages given, and prints what the others get wrong.
"""

import contextlib
import io
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import warnings
from functools import cache
from pathlib import Path
from typing import NamedTuple

from mususie_ppl import FitWarning
from mususie_ppl.cli import main

ROOT = Path(__file__).parents[2]
# Two runs at the default precision of 0.01 differ in a PIP by 0.014, and this is 3.5 times that.
ABSOLUTE, RELATIVE = 0.05, 0.1
NEEDS_R = "# Needs R with susieR."
_EXAMPLE = re.compile(r"^```(python|sh)\n((?:(?!```).*\n)*)```\n(?:\n*```text\n((?:(?!```).*\n)*)```)?", re.M)
_NUMBER = r"[-+]?\d+(?:\.\d*)?(?:e[-+]?\d+)?"
_TOKEN = re.compile(r"\.\.\.|[-+]?\d+(?:\.\d+)?(?:e[-+]?\d+)?(?!\w)|\w+|─+|\S")
_UNSTEADY = re.compile(rf"(?<!\w){_NUMBER}(?= s\b)|(?<=ESS at least )\d+")


class Example(NamedTuple):
    language: str
    code: str
    shown: str | None
    end: int  # Where its output ends in the page.


def examples(text):
    return [Example(*found.groups(), found.end(3)) for found in _EXAMPLE.finditer(text)]


def _tokens(text):
    steady = _UNSTEADY.sub("N", " ".join(text.split()))
    return ["─" if token[0] == "─" else token for token in _TOKEN.findall(steady)]


def _same(shown, printed):
    if not (re.fullmatch(_NUMBER, shown) and re.fullmatch(_NUMBER, printed)):
        return shown == printed
    return abs(float(shown) - float(printed)) <= max(ABSOLUTE, RELATIVE * abs(float(shown)))


def matches(shown, printed):
    """Whether the output that a page shows is what was printed."""
    tokens = _tokens(printed)
    reached = {0}  # The numbers of printed tokens that the shown ones so far can stand for.
    for token in _tokens(shown):
        if token == "..." and reached:
            reached = set(range(min(reached), len(tokens) + 1))
        else:
            reached = {i + 1 for i in reached if i < len(tokens) and _same(token, tokens[i])}
    return len(tokens) in reached


@cache
def _has_susier():
    command = ["Rscript", "-e", "library(susieR)"]
    return bool(shutil.which("Rscript")) and not subprocess.run(command, capture_output=True).returncode


def _run_command(line):
    program, *arguments = shlex.split(line, comments=True) or [""]
    if program == "mususie":
        try:
            main(arguments)
        except SystemExit as ending:
            assert not ending.code, line
    elif program:
        assert program == "python", f"Only mususie and python are run; show {line!r} in a ```console block."
        environment = os.environ | {"PYTHONPATH": str(ROOT)}
        command = [sys.executable, *arguments]
        print(subprocess.run(command, env=environment, stdout=subprocess.PIPE, text=True, check=True).stdout)


def outputs(page):
    """Run a page in the current folder: its Python, and the commands whose output it shows."""
    namespace = {}
    for example in examples(page.read_text(encoding="utf-8")):
        if example.code.startswith(NEEDS_R) and not _has_susier():
            continue
        with contextlib.redirect_stdout(io.StringIO()) as printed, warnings.catch_warnings():
            warnings.simplefilter("ignore", FitWarning)
            if example.language == "python":
                exec(compile(example.code, page.name, "exec"), namespace)
            elif example.shown is not None:
                for line in example.code.replace("\\\n", " ").splitlines():
                    _run_command(line)
        if example.shown is not None:
            yield (
                example,
                "".join(f"{line.rstrip()}\n" for line in printed.getvalue().strip("\n").splitlines()),
            )


def complaint(example, printed):
    return f"{example.code}\nprints\n\n{printed}\nbut the page shows\n\n{example.shown}"


def fill(page):
    text = page.read_text(encoding="utf-8")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        found = list(outputs(page))
    for example, printed in reversed(found):
        if not example.shown:
            text = text[: example.end] + printed + text[example.end :]
        elif not matches(example.shown, printed):
            print(complaint(example, printed))
    page.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    sys.path.insert(0, str(ROOT))
    for name in sys.argv[1:]:
        fill(Path(name).resolve())
