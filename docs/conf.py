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
include_patterns = ["README.md", "docs/**", "validation/results/**"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "literal"
autodoc_member_order = "bysource"
autodoc_typehints_format = "short"
autodoc_preserve_defaults = python_use_unqualified_type_names = True
napoleon_custom_sections = [("Attributes", "params_style")]  # So that one entry can name several.
html_theme = "furo"
html_show_copyright = html_copy_source = False
html_math_renderer = "mathml"

_CONTENTS = {
    "Tutorials": ["selection", "judging", "own-model", "dags"],
    "Guides": ["validation", "certificate", "trust", "priors", "assumptions", "summary-statistics"],
    "Reference": ["api", "reference", "models", "input-files", "saved-results"],
    "Evidence": ["reproduction", "baselines", "benchmarks", "studies", "architecture"],
}


def _add_navigation(app: Any, name: str, source: list[str]) -> None:
    """Keep Sphinx's own markup out of the Markdown files."""
    if name == root_doc:
        for caption, pages in _CONTENTS.items():
            listed = "\n".join(f"docs/{page}" for page in pages)
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{listed}\n```\n"
    elif name.startswith("validation/"):
        source[0] = "---\norphan: true\n---\n" + source[0]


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
    app.connect("build-finished", _add_index)
