"""A compiled kernel freezes the constants and functions that it reads, and its cache knows only of `xvalib/kernels`."""

import ast
import typing
from importlib import import_module
from importlib.util import resolve_name
from pathlib import Path

import pytest

import xvalib.kernels

# These two store machine code, and find its folder through that module. No kernel calls it.
STORING = {"jit.py": "xvalib.installation.", "machine_code.py": "xvalib.installation."}


def foreign_values(source):
    """Return what a module of that folder imports from the rest of the engine. Array types hold no value."""
    names = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), "xvalib.kernels")
            names += [f"{module}.{alias.name}" for alias in node.names]
    own = [name for name in names if name.split(".")[0] in ("flows", "tasks", "xvalib")]
    return [name for name in own if name.split(".")[:2] != ["xvalib", "kernels"] and not is_array_type(name)]


def is_array_type(name):
    module, _, attribute = name.rpartition(".")
    return module == "xvalib.arrays" and typing.get_origin(getattr(import_module(module), attribute)) is not None


def test_kernels_read_nothing_from_outside_their_folder():
    files = sorted(Path(xvalib.kernels.__file__).parent.rglob("*.py"))
    assert files
    found = [(file.name, name) for file in files for name in foreign_values(file.read_bytes())]
    assert [(file, name) for file, name in found if not name.startswith(STORING.get(file, ()))] == []


@pytest.mark.parametrize(
    "source",
    [
        "from xvalib.pricing.stopping.surfaces import RATE_REACH",
        "from xvalib import limits",
        "from .. import limits",
        "def kernel():\n    import xvalib.limits",
    ],
)
def test_a_constant_from_outside_would_be_found(source):
    assert foreign_values(source)
