"""The generated source: a function for each kernel that unpacks its arguments from a record, and the interpreter.

It is written to files, since numba keeps on disk only what it compiled from a file.
"""

import hashlib
import importlib.util
import json
import os
import sys
import tempfile
from collections.abc import Hashable, Iterable
from functools import cache
from itertools import count
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from xvalib.kernels import jit


class Operation(NamedTuple):
    """What a record's code stands for: the function `name(start, stop, record)` that `source` defines."""

    name: str
    source: str
    launch: str = ""  # operations share a launch if they agree on this

    @property
    def code(self) -> int:
        """A number that is the same in every process, so that an interpreter on disk stays valid."""
        return int(hashlib.sha256(self.source.encode()).hexdigest()[:15], 16)


class ArrayType(NamedTuple):
    dtype: str
    ndim: int
    writable: bool
    unit_stride: bool  # on the last axis


def _built_in(name: str) -> Operation:
    return Operation(name, f"from xvalib.kernels.queued.operations import {name}\n")


ELEMENTWISE, FOLD, MERGE = map(_built_in, ("elementwise", "fold", "merge"))
SELECT = Operation("kth_largest", "", "kth_largest")  # a block of threads shares a row, so it is no interpreter's

_COMPILED = "addresses", "operations", "table"  # the modules of this folder that the generated source inlines
_REMEMBERED = "operations.json"
_IMPORTS = """\
from importlib import import_module

import numpy as np

from xvalib.kernels.jit import OPTIONS, inline
from xvalib.kernels.queued.addresses import real, viewer, word
"""


@cache
def operation_of(kernel: jit.Kernel, types: tuple[Hashable, ...], alone: bool) -> Operation:
    """Return the operation that calls a kernel on arguments of these types.

    A type is an `ArrayType`, the name of a scalar's type, None, or a tuple's class followed by its items' types.
    """
    function, places, constants = kernel.source, count(), dict[str, str]()

    def constant(name: str, value: str) -> str:
        name = f"{name}_{_digest(value)[:6]}"
        constants[name] = value
        return name

    def imported(value: Any, attribute: str = "") -> str:
        return constant(value.__name__, f"import_module({value.__module__!r}).{value.__name__}{attribute}")

    def words(number: int) -> list[str]:
        return [f"word(record, {next(places)})" for _ in range(number)]

    def unpacked(kind: Any) -> str:
        if isinstance(kind, ArrayType):
            (address,), shape, strides = words(1), words(kind.ndim), words(kind.ndim)
            if kind.unit_stride:
                strides[-1] = f"np.int64({np.dtype(kind.dtype).itemsize})"
            view = constant("view", f"viewer({kind.dtype!r}, {kind.ndim}, {kind.writable})")
            return f"{view}({address}, ({', '.join(shape)},), ({', '.join(strides)},))"
        if isinstance(kind, tuple):
            items = "".join(f"{unpacked(item)}, " for item in kind[1:])
            return f"{'' if kind[0] is tuple else imported(kind[0])}({items})"
        if kind is None:
            return "None"
        value = f"{'real' if kind.startswith('float') else 'word'}(record, {next(places)})"
        return value if kind in ("int64", "float64") else f"np.{kind.replace('bool', 'bool_')}({value})"

    call = f"{imported(function, '.source')}(\n        start, stop,\n"
    call += "".join(f"        {unpacked(kind)},\n" for kind in types) + "    )"
    name = f"{function.__name__}_{_digest(call + Path(function.__code__.co_filename).read_text('utf-8'))}"
    source = "".join(f"{key} = {value}\n" for key, value in constants.items())
    source += f"\n\n@inline\ndef {name}(start, stop, record):\n    {call}\n"
    return Operation(name, source, name if alone else "")


_INTERPRETER = """
from xvalib.kernels.cuda import OPTIONS, cuda
from xvalib.kernels.queued.table import lane_of, walker


@inline
def run(code, start, stop, record):
    stop = start + 1  # which it is; now the compiler knows it too
{cases}


walk = walker(run)


@cuda.jit(cache=True, **OPTIONS)
def interpreter(table, blocks):
    for block in range(cuda.blockIdx.x, blocks, cuda.gridDim.x):
        record, place = lane_of(table, block)
        thread = place * cuda.blockDim.x + cuda.threadIdx.x
        walk(thread, thread + 1, record)
"""

_CALLBACK = """
import numba


@numba.cfunc("void(int64, int64, int64)", cache=True, **OPTIONS)
def callback(start, stop, record):
    {name}(start, stop, record)
"""


def interpreter(operations: Iterable[Operation]) -> Any:
    """Return the CUDA kernel that runs any table of these operations."""
    ordered = sorted(operations)
    cases = [f"if code == {each.code}:\n        {each.name}(start, stop, record)" for each in ordered]
    parts = [f"{each.name} = import_module({_module(each.source).__name__!r}).{each.name}\n" for each in ordered]
    return _module("".join(parts) + _INTERPRETER.format(cases="    " + "\n    el".join(cases))).interpreter


def remembered() -> set[Operation]:
    """Return the operations of the last interpreter that was launched from this version of the source."""
    path = _folder() / _REMEMBERED
    return {Operation(*each) for each in json.loads(path.read_text("utf-8"))} if path.exists() else set()


def remember(operations: Iterable[Operation]) -> None:
    _write(_folder() / _REMEMBERED, json.dumps(sorted(operations)))


def callback(operation: Operation) -> Any:
    """Return the operation compiled for the CPU, as a C function."""
    return _module(operation.source + _CALLBACK.format(name=operation.name)).callback


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:12]


@cache
def _folder() -> Path:
    """Return a folder for this version of the kernels and of the queue."""
    own = _digest("".join((Path(__file__).parent / f"{name}.py").read_text("utf-8") for name in _COMPILED))
    if (kernels := jit._cache_folder()) is None:
        return Path(tempfile.mkdtemp(prefix="xva-"))
    (folder := Path(kernels) / f"queued-{own}").mkdir(parents=True, exist_ok=True)
    return folder


def _write(path: Path, text: str) -> None:
    (partial := path.with_suffix(f".{os.getpid()}")).write_text(text, "utf-8")
    partial.replace(path)


@cache
def _module(body: str) -> ModuleType:
    name, source = f"xva_generated_{_digest(body)}", f"{_IMPORTS}\n{body}"
    if not (path := _folder() / f"{name}.py").exists():  # a newer file would void what numba has kept of it
        _write(path, source)
    specification = importlib.util.spec_from_file_location(name, path)
    assert specification and specification.loader
    module = sys.modules[name] = importlib.util.module_from_spec(specification)
    specification.loader.exec_module(module)
    return module
