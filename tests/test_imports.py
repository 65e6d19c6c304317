"""import-linter keeps the layers in order. This looks inside them."""

from graphlib import TopologicalSorter

import pytest


def test_no_modules_import_each_other_even_for_types_or_inside_functions():
    graph = pytest.importorskip("grimp").build_graph("simcore", cache_dir=None)
    needs = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
    assert len([*TopologicalSorter(needs).static_order()]) == len(needs) > 400
