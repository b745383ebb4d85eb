"""`help()` names every parameter of every public name. Pytest runs the examples as doctests."""

import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

import kronscale_gpu as ks
from kronscale_gpu.engine.plan import Plan


def public_names():
    found = {name: getattr(ks, name) for name in ks.__all__ if name != "circuits"}
    found |= {name: getattr(ks.circuits, name) for name in ks.circuits.__all__} | {"Plan": Plan}
    for name, value in list(found.items()):
        for member, kind in vars(value).items() if inspect.isclass(value) else ():
            is_code = inspect.isfunction(kind) or isinstance(kind, property | classmethod)
            if is_code and not member.startswith("_"):
                found[f"{name}.{member}"] = getattr(value, member)
    return found


PUBLIC = public_names()
MADE_BY_THE_LIBRARY = {"Plan", "Circuit"}


def sections(value):
    _, *parts = re.split(r"^([A-Z][\w ]+)\n-+\n", inspect.getdoc(value), flags=re.MULTILINE)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def names_in(section):
    headings = re.findall(r"^(\S.*?)(?: : .*)?$", section, flags=re.MULTILINE)
    return [name.lstrip("*") for heading in headings for name in heading.split(", ")]


@pytest.mark.parametrize("name", PUBLIC)
def test_parameters_result_and_example(name):
    value = PUBLIC[name]
    found = sections(value)
    assert ">>> " in found["Examples"]
    if value is ks.Options:
        assert names_in(found["Parameters"]) == list(ks.Options.__annotations__)
    elif name not in MADE_BY_THE_LIBRARY and not name.endswith(("Error", "Warning")):
        signature = inspect.signature(value.fget if isinstance(value, property) else value)
        expected = [name for name in signature.parameters if name not in ("self", "options")]
        assert sorted(names_in(found.get("Parameters", ""))) == sorted(expected)
        assert ("Returns" in found) == (signature.return_annotation is not None)
        shared = list(ks.Options.__annotations__) if "options" in signature.parameters else []
        assert names_in(found.get("Other Parameters", "")) == shared


@pytest.mark.parametrize("name", [name for name in PUBLIC if "method :" in PUBLIC[name].__doc__])
def test_the_listed_methods_are_those_that_are_taken(name):
    x, y = ks.circuits.Circuit.variables(2)
    arguments = {
        "A": [[1, 1, 1]] * 2 if name == "permanent_minors" else [[1, 1]] * 2,
        "sets": [[0]],
        "universe": 1,
        "graph": [(0, 1)],
        "triples": [(0, 0, 0)],
        "matrices": [[[1]]] * 3,
        "matrix": [[1, 1]],
        "circuit": x * y,
        "k": 1,
        "n": 0,
    } | dict.fromkeys("xyz", (1,))
    function = PUBLIC[name]
    needed = arguments.keys() & inspect.signature(function).parameters
    with pytest.raises(ks.InputError, match="choose from") as refusal:
        function(**{key: arguments[key] for key in needed}, method="?")
    listed = re.search(r"method : \{(.*)\}", function.__doc__)[1]
    taken = str(refusal.value).split("choose from")[1]
    assert set(re.findall(r"\w+", listed)) == set(re.findall(r"\w+", taken))


def test_the_package_works_without_docstrings():
    code = "import kronscale_gpu as ks; print(ks.permanent.__doc__, ks.permanent([[2]]))"
    assert subprocess.check_output([sys.executable, "-OO", "-c", code], text=True) == "None 2\n"


def test_the_manual_leads_from_each_function_to_its_module_and_kernel():
    root = Path(__file__).parents[1]
    manual = (root / "docs" / "extending.md").read_text()
    table = manual.split("## From function to kernel")[1].split("\n## ")[0]
    modules = re.findall(r"`([\w/]+\.py)`", table)
    assert len(modules) > 30 and all((root / "kronscale_gpu" / path).exists() for path in modules)
    kernels = re.findall(r"^KS_\w+\((\w+)\)", (root / "kernels" / "kernels.def").read_text(), re.M)
    assert len(kernels) > 30 and set(kernels) <= set(re.findall(r"`(\w+)`", table))
