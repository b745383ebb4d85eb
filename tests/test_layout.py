"""The shape of the package: which way imports point, and what is public."""

import ast
import graphlib
import hashlib
import importlib.util
import re
from pathlib import Path

import fresh_build
from sampling import covering_sample

import kronscale_gpu as ks

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "kronscale_gpu"
# Each may import only itself and those after it.
LAYERS = """
    __main__ cli torch jax __init__ differentiation pickles searches counts formats graphs circuits
    tensors.connectivity tensors.tripartition tensors.decompositions tensors.kronecker tensors
    engine jobs backends rings files limits caching errors startup version
""".split()  # noqa: SIM905
MODULES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
}


def imported_by(path):
    """Wherever they stand: imports inside functions, and those for types alone, count too."""
    package = ".".join(path.relative_to(ROOT).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom) and node.level:
            base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            for alias in node.names:
                name = f"{base}.{alias.name}".removeprefix("kronscale_gpu.")
                yield name if name in MODULES else name.rpartition(".")[0] or "__init__"


IMPORTS = {name: set(imported_by(path)) for name, path in MODULES.items()}


def layer(module):
    return next(i for i, name in enumerate(LAYERS) if f"{module}.".startswith(f"{name}."))


def test_imports_point_downward():
    pairs = [(module, other) for module, others in IMPORTS.items() for other in others]
    assert len(pairs) > 500
    assert [pair for pair in pairs if layer(pair[1]) < layer(pair[0])] == []


def test_imports_make_no_circle():
    assert len(list(graphlib.TopologicalSorter(IMPORTS).static_order())) == len(MODULES)


def test_backends_name_no_kernel():
    kernels = re.findall(r"KS_JOB\((\w+)\)", (ROOT / "kernels" / "kernels.def").read_text())
    assert sorted(kernels) == sorted(path.parent.name for path in PACKAGE.glob("jobs/*/job.py"))
    for path in (PACKAGE / "backends").rglob("*.py"):
        assert not re.findall(f'"({"|".join(kernels)})"', path.read_text()), path


def test_the_public_names_are_those_of_the_manual():
    manual = (ROOT / "docs" / "api.md").read_text()
    public = {*ks.__all__, *ks.circuits.__all__}
    assert public <= set(re.findall(r"`(?:ks\.)?(\w+)[`(.]", manual))
    # The first cell of a table's row names what the row describes.
    described = set(re.findall(r"^\| `(\w+)[(.]", manual, re.MULTILINE))
    assert len(described) > 25 and described <= public


def test_a_changed_kernel_is_noticed(tmp_path):
    (tmp_path / "kernels" / "new").mkdir(parents=True)
    (source := tmp_path / "kernels" / "new" / "cpu.cpp").write_text("old")
    digests = f"{hashlib.sha256(b'old').hexdigest()}  kernels/new/cpu.cpp\n"
    assert fresh_build.changed_sources(digests, tmp_path) == []
    source.write_text("new")
    source.with_name("point.h").write_text("")
    assert fresh_build.changed_sources(digests, tmp_path) == [
        "kernels/new/cpu.cpp",
        "kernels/new/point.h",
    ]


def test_the_version_is_that_of_the_project():
    assert f'\nversion = "{ks.__version__}"\n' in (ROOT / "pyproject.toml").read_text()


def test_a_sample_has_every_value_and_moves_with_the_seed():
    cases = {f"{a}{b}{c}": {"a": a, "b": b, "c": c} for a in "uvw" for b in range(7) for c in "xy"}
    samples = [covering_sample(cases, 6, seed) for seed in range(5)]
    for sample in samples:
        assert len(sample) == 7 and set("".join(sample)) == set("".join(cases))
    assert len(set(map(frozenset, samples))) > 1
