import ast
import graphlib
import subprocess
import sys
from importlib import import_module

import pytest

from rtripple.detect.caching import kernel_sources
from rtripple.moved import MOVED
from support import ROOT

MODULES = {
    ".".join(path.relative_to(root).with_suffix("").parts).removesuffix(".__init__"): path
    for root, package in ((ROOT, "rtripple"), (ROOT / "sim", "rtripple_sim"))
    for path in (root / package).rglob("*.py")
}


def imports_of(path):
    return {
        name if (name := f"{node.module}.{alias.name}") in MODULES else node.module
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.ImportFrom) and node.module in MODULES
        for alias in node.names
    }


GRAPH = {name: imports_of(path) for name, path in MODULES.items()}
# The commands reach everything, and so do the names that the package offers on first use.
ENTRANCES = ("rtripple.cli", "rtripple.__main__")


def package_of(module):
    parts = module.split(".")
    return ".".join(parts[: 3 if parts[1:2] == ["study"] else 2])


def test_neither_modules_nor_packages_import_in_a_circle():
    packages = {package_of(name): set() for name in MODULES}
    for name, imported in GRAPH.items():
        packages[package_of(name)] |= {*map(package_of, imported)} - {package_of(name), "rtripple"}
    for graph in GRAPH, packages:
        graphlib.TopologicalSorter(graph).prepare()


@pytest.mark.parametrize(
    ("layer", "may_be_imported_by"),
    [("rtripple_sim", ("rtripple_sim",)), ("rtripple.study", ("rtripple.study", "rtripple_sim"))],
)
def test_imports_run_one_way(layer, may_be_imported_by):
    importers = {name for name in GRAPH if any(i.startswith(layer) for i in GRAPH[name])}
    others = {name for name in importers if not name.startswith(may_be_imported_by + ENTRANCES)}
    assert importers and others <= {"rtripple"}


def test_a_live_run_loads_nothing_of_what_comes_after_it():
    loaded = loaded_by("rtripple.live.run, rtripple.cli.run")
    assert "rtripple.engine" in loaded
    assert not [name for name in loaded if name.startswith(("rtripple.study", "rtripple_sim"))]


def test_the_cache_of_compiled_code_watches_every_kernel():
    with_kernels = {path for path in MODULES.values() if "\n@kernel" in path.read_text("utf-8")}
    assert len(with_kernels) > 20 and with_kernels <= set(kernel_sources())


@pytest.mark.parametrize("old", MOVED)
def test_a_released_path_gives_the_module_that_it_became(old):
    assert import_module(old) is import_module(MOVED[old])


def test_the_modules_of_a_moved_package_go_with_it():
    from rtripple_sim.analysis import spans
    from rtripple_sim.analysis.statistics import ratio

    assert spans.__name__ == "rtripple.study.signal.spans"
    assert ratio.__module__ == "rtripple.study.analysis.statistics"
    with pytest.raises(ModuleNotFoundError):
        import_module("rtripple_sim.analysis.nothing")


def loaded_by(modules):
    code = f"import sys, {modules}; print(*sys.modules)"
    return subprocess.check_output([sys.executable, "-c", code], text=True).split()


def test_help_imports_nothing_heavy():
    loaded = loaded_by("rtripple.cli.app")
    assert "rtripple.cli.bench" in loaded
    assert not {"numpy", "numba", "scipy", "pydantic", "zmq", "pylsl"} & set(loaded)


def test_the_process_that_saves_a_runs_baseline_starts_without_numba():
    assert "numba" not in loaded_by("rtripple.runlog.checkpoint")
