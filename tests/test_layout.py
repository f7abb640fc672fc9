import ast
import graphlib
import subprocess
import sys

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


def test_imports_form_no_circle_and_only_the_cli_reaches_the_simulator():
    graph = {name: imports_of(path) for name, path in MODULES.items()}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(MODULES)
    bedside = [n for n in graph if not n.startswith(("rtripple_sim", "rtripple.cli"))]
    assert [n for n in bedside if any(i.startswith("rtripple_sim") for i in graph[n])] == []


def test_help_imports_nothing_heavy():
    code = "import sys, rtripple.cli.app; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "rtripple.cli.bench" in loaded
    assert not {"numpy", "numba", "scipy", "pydantic", "zmq", "pylsl"} & set(loaded)
