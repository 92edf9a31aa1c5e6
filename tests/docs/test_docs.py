import doctest
import importlib
import re
import statistics
from pathlib import Path

import pytest
import shown

import mususie_ppl as ms

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# Their examples are fragments, which need the reader's own files or study.
FRAGMENTS = ("studies.md",)


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)


def is_runnable(page):
    examples = shown.examples(page.read_text(encoding="utf-8"))
    has_python = page.name not in FRAGMENTS and any(example.language == "python" for example in examples)
    return has_python or any(example.shown is not None for example in examples)


@pytest.mark.parametrize("page", list(filter(is_runnable, PAGES)), ids=lambda page: page.name)
def test_the_examples_run_and_print_what_the_page_shows(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for example, printed in shown.outputs(page):
        assert shown.matches(example.shown, printed), shown.complaint(example, printed)


@pytest.mark.parametrize(
    ("page", "same"),
    [
        ("x12 0.50 agrees\nin 3.1 s, 40 edges", True),
        ("x12   0.54\nagrees in 99 s, 43 edges", True),
        ("x12 ... 40 edges", True),
        ("...\n40 edges\n...", True),
        ("x12 0.56 agrees in 3.1 s, 40 edges", False),
        ("x12 -0.50 ...", False),
        ("x13 0.50 ...", False),
        ("x12 0.50 differs ...", False),
        ("... 50 edges", False),
        ("x12 0.50 agrees", False),
        ("... edges ... x12 ...", False),
        ("", False),
    ],
)
def test_shown_output_may_differ_only_in_spacing_times_and_slightly_in_numbers(page, same):
    assert shown.matches(page, "x12 0.50 agrees\nin 3.1 s, 40 edges\n") == same


def test_only_a_text_block_right_after_an_example_is_its_output(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        "```python\na = 2\n```\nProse.\n```text\nnot output\n```\n```python\nprint(a)\n```\n\n```text\n```\n"
    )
    shown.fill(page)
    assert [example.shown for example in shown.examples(page.read_text())] == [None, "2\n"]


def test_the_figures_for_the_gaps_are_the_benchmarks():
    measured = (ROOT / "validation/results/benchmarks/gaps.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| (\w+) \| \d+ \| (\S+) \| \S+ \| True \| (\S+) \|", measured, re.M)
    page = " ".join((ROOT / "docs/trust.md").read_text(encoding="utf-8").split())
    own, gold = (statistics.median(float(row[column]) for row in rows) for column in (1, 2))
    assert f"The median gap is {own:.2f}" in page
    assert f"Against muSSVS the median is {gold:.2f}" in page
    assert {row[0] for row in rows} == {name for name, p in ms.problems().items() if p.family != "graphs"}


@pytest.mark.filterwarnings("ignore::mususie_ppl.FitWarning")
@pytest.mark.parametrize(
    "name",
    [
        "Tasks",
        "Prior",
        "fit",
        "exact",
        "sample",
        "validate",
        "approximate",
        "Approximation",
        "problems",
        "benchmark",
    ],
)
def test_the_docstring_examples_hold(name):
    outcome = doctest.testmod(importlib.import_module(getattr(ms, name).__module__))
    assert (outcome.failed, outcome.attempted > 0) == (0, True)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#]+)[^)]*\)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_readme_and_the_sites_menu_lead_to_every_page():
    readme, settings = ((ROOT / name).read_text(encoding="utf-8") for name in ("README.md", "docs/conf.py"))
    pages = [*PAGES[1:], ROOT / "docs" / "api.rst"]
    assert [page.name for page in pages if f"](docs/{page.name}" not in readme] == []
    assert [page.name for page in pages if f'"{page.stem}"' not in settings] == []


def test_the_api_reference_has_every_public_name():
    page = (ROOT / "docs" / "api.rst").read_text(encoding="utf-8")
    listed = re.findall(r":: mususie_ppl\.(\w+)$", page, re.MULTILINE)
    assert set(listed) == set(ms.__all__) - {"__version__"}
    assert [name for name in vars(ms.Tasks) if name.startswith("from_") and name not in page] == []
