import ast
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import workbench

PACKAGE = Path(workbench.__file__).parent
LAYERS = {
    "net": 1,
    "solvers": 2,
    "hidden": 2,
    "files": 2,
    "display": 3,
    "studies": 4,
    "publishing": 5,
    "cli": 6,
}
EXCEPTIONS = {("files", "hidden")}  # a line file describes a hidden model
DRAWING_METHODS = ("plot", "_repr_")


def imports(node, package):
    """The modules imported, except by methods that draw their own object."""
    if isinstance(node, ast.FunctionDef) and node.name.startswith(DRAWING_METHODS):
        return
    if isinstance(node, ast.ImportFrom):
        module = resolve_name("." * node.level + (node.module or ""), package)
        yield from (f"{module}.{alias.name}" for alias in node.names)
    elif isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    for child in ast.iter_child_nodes(node):
        yield from imports(child, package)


def test_imports_run_one_way():
    edges = set()
    for path in PACKAGE.rglob("*.py"):
        parts = path.relative_to(PACKAGE.parent).with_suffix("").parts
        for module in imports(ast.parse(path.read_bytes()), ".".join(parts[:-1])):
            if module.startswith("workbench.") and parts[1] != module.split(".")[1]:
                edges.add((parts[1], module.split(".")[1]))
    assert ("solvers", "net") in edges
    assert {layer for edge in edges for layer in edge if not layer.startswith("_")} == set(LAYERS)
    upward = {(a, b) for a, b in edges if b in LAYERS and LAYERS[b] >= LAYERS.get(a, 0)}
    assert upward <= EXCEPTIONS


def test_importing_the_package_loads_no_heavy_library():
    probe = "import sys, workbench; print(sorted({'numba', 'pandas', 'plotly'} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", probe], text=True).strip() == "[]"
