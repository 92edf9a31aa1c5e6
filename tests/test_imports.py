"""import-linter keeps the folders in order. This looks for circles, and for reads past an interface."""

import re
from pathlib import Path

import grimp
import networkx as nx


def test_no_module_imports_itself_through_others():
    imports = grimp.build_graph("mususie_ppl", exclude_type_checking_imports=True, cache_dir=None)
    graph = nx.DiGraph({name: imports.find_modules_directly_imported_by(name) for name in imports.modules})
    assert graph.number_of_edges() > 500
    assert [sorted(part) for part in nx.strongly_connected_components(graph) if len(part) > 1] == []


def test_only_the_data_know_whether_they_hold_rows_or_products():
    package = Path(__file__).parents[1] / "mususie_ppl"
    readers = [
        str(path.relative_to(package))
        for path in package.rglob("*.py")
        if "data" not in path.relative_to(package).parts
        and re.search(r"\.(first_row|is_gram|stored\.|matrix\b(?!\())", path.read_text(encoding="utf-8"))
    ]
    assert readers == []
