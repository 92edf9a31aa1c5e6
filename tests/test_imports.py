"""import-linter keeps the folders in order. This looks for circles among the modules inside them."""

import grimp
import networkx as nx


def test_no_module_imports_itself_through_others():
    imports = grimp.build_graph("mususie_ppl", exclude_type_checking_imports=True, cache_dir=None)
    graph = nx.DiGraph({name: imports.find_modules_directly_imported_by(name) for name in imports.modules})
    assert graph.number_of_edges() > 500
    assert [sorted(part) for part in nx.strongly_connected_components(graph) if len(part) > 1] == []
