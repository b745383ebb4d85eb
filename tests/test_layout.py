"""The shape of the package: which way imports point, and what is public."""

import ast
import importlib.util
from pathlib import Path

import kronscale_gpu as ks

PACKAGE = Path(ks.__file__).parent
# Each may import only itself and those after it.
LAYERS = [
    "__main__",
    "cli",
    "__init__",
    "problems",
    "formats",
    "circuits",
    "tensors",
    "engine",
    "backends",
    "rings",
    "files",
    "errors",
]


def imported_layers(path):
    package = ".".join(["kronscale_gpu", *path.relative_to(PACKAGE).parts[:-1]])
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            names = [f"{base}.{alias.name}" for alias in node.names]
        else:
            continue
        yield from (name.split(".")[1] for name in names if name.startswith("kronscale_gpu."))


def test_imports_point_downward():
    checked = 0
    for path in PACKAGE.rglob("*.py"):
        own = Path(path.relative_to(PACKAGE).parts[0]).stem
        for layer in imported_layers(path):
            assert LAYERS.index(layer) >= LAYERS.index(own), f"{path} imports {layer}"
            checked += 1
    assert checked > 500


def test_the_public_names_are_those_of_the_manual():
    manual = (Path(__file__).parents[1] / "docs" / "api.md").read_text()
    for module in (ks, ks.circuits):
        assert [
            name for name in module.__all__ if f"`{name}" not in manual and f".{name}" not in manual
        ] == []
