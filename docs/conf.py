"""The documentation site. Its source is the whole repository, so that the pages' relative links hold."""

import shutil
from pathlib import Path
from typing import Any

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml

from mususie_ppl import __version__

project = html_title = "mususie_ppl"
release = __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = ["README.md", "CHANGELOG.md", "docs/**", "validation/results/**"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "literal"
autodoc_member_order = "bysource"
# What results offer to the package's own reports and comparisons, and not to users.
autodoc_default_options = {
    "exclude-members": "analysed, answers, as_answer, as_reference, brief, caveat, columns, "
    "describe, divergence_in_words, "
    "intervals, bound, has_signature, files, findings, from_run, lines, origin, pair, probability, "
    "require_own, run_sections, sections, some_draws, standard, start, status, trace_groups, "
    "views, watched, weights_given_edge, with_sets, worst"
}
autodoc_typehints_format = "short"
autodoc_preserve_defaults = python_use_unqualified_type_names = True
napoleon_google_docstring = False
napoleon_use_param = False  # Parameters that share an entry stay together.
napoleon_custom_sections = [("Attributes", "params_style")]  # So that one entry can name several.
html_theme = "furo"
html_static_path, html_css_files = ["static"], ["site.css"]
html_show_copyright = html_copy_source = False
html_math_renderer = "mathml"

_CONTENTS = {
    "Tutorials": ["selection", "dags", "susier", "judging", "own-model"],
    "Guides": ["validation", "certificate", "trust", "priors", "assumptions", "summary-statistics"],
    "Reference": ["api", "reference", "models", "input-files"],
    "Evidence": ["reproduction", "studies", "architecture"],
}


def _add_navigation(app: Any, name: str, source: list[str]) -> None:
    """Keep Sphinx's own markup out of the Markdown files."""
    if name == root_doc:
        for caption, pages in _CONTENTS.items():
            listed = "\n".join(f"docs/{page}" for page in pages)
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{listed}\n```\n"
    elif not name.startswith("docs/"):
        source[0] = "---\norphan: true\n---\n" + source[0]


def _keep_first_line(app: Any, what: str, name: str, member: Any, options: Any, lines: list[str]) -> None:
    """Napoleon takes what a property's docstring has before its first colon for a type. Give it none."""
    if what in ("property", "attribute") and lines and ":" in lines[0]:
        lines[0] = f": {lines[0]}"


def _visit_math(translator: Any, node: nodes.Element) -> None:
    """Browsers draw MathML themselves, so the site needs no script from the network."""
    block = isinstance(node, nodes.math_block)
    markup = tex2mathml(node.astext().strip(), as_block=block)
    translator.body.append(f'<div style="margin:1em 0;overflow-x:auto">{markup}</div>' if block else markup)
    raise nodes.SkipNode


def _add_index(app: Any, error: Exception | None) -> None:
    if error is None:
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app: Any) -> None:
    app.add_html_math_renderer("mathml", (_visit_math, None), (_visit_math, None))
    app.connect("source-read", _add_navigation)
    app.connect("autodoc-process-docstring", _keep_first_line, priority=400)
    app.connect("build-finished", _add_index)
