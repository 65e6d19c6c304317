"""How the package imports. import-linter keeps the layers in order, and this looks inside them."""

import shutil
import subprocess
import sys
from graphlib import TopologicalSorter

import pytest


def test_no_modules_import_each_other_even_for_types_or_inside_functions():
    graph = pytest.importorskip("grimp").build_graph("simcore", cache_dir=None)
    needs = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
    assert len([*TopologicalSorter(needs).static_order()]) == len(needs) > 400


def test_a_clone_without_links_works_from_its_own_folder(repository, tmp_path):
    linked = ("analysis", "cli", "models", "runners")
    for name in ("simcore", *linked):
        shutil.copytree(repository / name, tmp_path / name, ignore=lambda *_: linked)
    for name in linked:
        (tmp_path / "simcore" / name).write_text(f"../{name}")
    program = """
import pandas, simcore.analysis, simcore.cli, simcore.models, simcore.runners
simcore.analysis.particle_filter("boarding-school", pandas.DataFrame({"B": [1, 6]}, [1, 2]))
print(simcore.analysis.__file__)
"""
    found = subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path, text=True)
    assert (tmp_path / "analysis" / "__init__.py").samefile(found.strip())
