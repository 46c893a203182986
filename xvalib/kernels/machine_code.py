"""Numba's machine code for one function and one list of argument types, kept in a file that runs without numba.

Importing numba and filling its registries takes longer than the kernels of a small run. The code itself needs only
LLVM's linker and three of numba's C extensions. All of that is numba's private business, so a file is written only
for the releases in `_KNOWN_RELEASES`, and in any doubt the caller is told to ask numba.
"""

import builtins
import json
import os
import struct
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from ctypes import c_void_p
from functools import cache
from importlib import import_module
from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec
from pathlib import Path
from typing import Any

import numpy as np
import xxhash

from xvalib.installation import keep, kept

_KNOWN_RELEASES = (0, 61), (0, 68)  # tests/kernels/test_machine_code.py has passed on both
_C_ORDER, _FORTRAN_ORDER, _ALIGNED, _WRITEABLE = 0x1, 0x2, 0x100, 0x400  # NumPy's flags
_TYPED_FLAGS = _C_ORDER | _FORTRAN_ORDER | _ALIGNED | _WRITEABLE
_ARRAY, _SCALARS = np.ndarray, (bool, int, float, type(None), np.bool_)


def kind_of(value: Any) -> Any:
    """Return all that numba's type of the value depends on, if it is an array, a number, None or a tuple of those."""
    kind = type(value)
    if kind is _ARRAY:
        return kind_of((value,))[1]
    if kind is int:
        return kind if -(2**63) <= value < 2**63 else object
    if not isinstance(value, tuple):
        return kind
    kinds: list[Any] = [kind]
    for each in value:  # most are arrays, and a call for each would double the time
        is_array = type(each) is _ARRAY
        kinds.append((_ARRAY, each.dtype, each.ndim, each.flags.num & _TYPED_FLAGS) if is_array else kind_of(each))
    return tuple(kinds)


def _spelt(kind: Any) -> str:
    """Return a result of `kind_of` as text that is the same in every process. Raises TypeError for other types."""
    match kind:
        case (np.ndarray, dtype, dimensions, flags):
            return f"{dtype!r}{dimensions}:{flags & ~_FORTRAN_ORDER if flags & _C_ORDER else flags}"
        case (group, *members):
            return f"{group.__module__}.{group.__qualname__}{getattr(group, '_fields', '')}{[*map(_spelt, members)]}"
    if kind not in _SCALARS and not issubclass(kind, np.number):
        raise TypeError(kind)
    return repr(kind)


def file_for(function: Callable[..., Any], kinds: Any, folder: str | None) -> Path | None:
    """Return the file for the function's code on arguments of those kinds; None where numba must be asked."""
    configured = os.path.exists(".numba_config.yaml") or any(
        name.startswith("NUMBA_") and name not in ("NUMBA_CACHE_DIR", "NUMBA_NUM_THREADS") for name in os.environ
    )
    code = function.__code__
    if folder is None or sys.platform != "linux" or configured or len(kinds) - 1 != code.co_argcount:
        return None
    try:
        frozen = tuple(cell.cell_contents for cell in function.__closure__ or ())
        if any(type(value) not in (bool, int, float) for value in frozen):
            return None
        source = os.stat(code.co_filename)
        place = code.co_filename, code.co_firstlineno, source.st_mtime_ns, source.st_size
        name = xxhash.xxh3_128_hexdigest(repr((_machine(), place, frozen, _spelt(kinds))).encode())
    except (OSError, TypeError, RuntimeError):
        return None
    return Path(folder, f"{function.__name__}-{name}.code")


def compiler_version() -> bytes:
    """Return the files in which numba and llvmlite record their versions. Neither is imported."""
    return b"".join(file.read_bytes() for name in ("numba", "llvmlite") for file in _home(name).glob("_version.py"))


def _home(package: str) -> Path:
    if (spec := find_spec(package)) is None or spec.origin is None:
        raise ModuleNotFoundError(f"No module named {package!r}", name=package)
    return Path(spec.origin).parent


@cache
def _machine() -> tuple[object, ...]:
    """Return what machine code depends on, beside its source and its arguments."""
    from llvmlite import binding as llvm

    if not (version := compiler_version()):
        raise RuntimeError("numba's version is not known")
    processor = llvm.get_process_triple(), llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    return version, sys.version, sys.abiflags, np.__version__, processor


def save(file: Path, dispatcher: Any, signature: tuple[Any, ...]) -> None:
    """Write the code that the dispatcher has cached for the signature, if that needs nothing of numba's Python."""
    from numba import version_info
    from numba.core.intrinsics import INTR_MATH

    if not _KNOWN_RELEASES[0] <= version_info.short <= _KNOWN_RELEASES[1]:
        return
    stored = dispatcher._cache
    with suppress(OSError):
        if (record := stored._cache_file.load(stored._index_key(signature, dispatcher.targetctx.codegen()))) is None:
            return
        (_, _, (code, _)), description, own, *_, initialisers, others = record
        entry = dispatcher.overloads[signature].fndesc.llvm_cpython_wrapper_name
        if (description.llvm_cpython_wrapper_name, description.argtypes) != (entry, signature):
            return  # two processes wrote numba's cache at once
        constants = {each.env_name: each.consts for each in (own, *others)}  # the types of the arrays that it returns
        if initialisers or not all(_is_plain_dtype(each) for listed in constants.values() for each in listed):
            return
        header = {
            "entry": entry,
            "environment": own.env_name,
            "constants": {name: [each.str for each in listed] for name, listed in constants.items()},
            "c_math": sorted(INTR_MATH),
        }
        keep(file, json.dumps(header).encode() + b"\n" + code)


def _is_plain_dtype(value: object) -> bool:
    return isinstance(value, np.dtype) and value.kind in "biuf"


def load(file: Path, function: Callable[..., Any]) -> Callable[..., Any] | None:
    """Return the file's code as a function, which checks no types; None if it is absent, damaged or cannot link."""
    from llvmlite import binding as llvm

    if (content := kept(file)) is None:
        return None
    text, _, code = content.partition(b"\n")
    header = json.loads(text)
    try:
        functions = _runtime(tuple(header["c_math"]))
    except ImportError:
        return None
    # A linker of its own: numba's names are unique only within the process that compiled them.
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(jit=True)
    linker = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
    if not all(map(llvm.address_of_symbol, _undefined_symbols(code))):  # LLVM would end the process
        return None
    linker.add_object_file(llvm.ObjectFileRef.from_data(code))
    linker.finalize_object()
    environments = {name: functions.Environment(function.__globals__) for name in header["constants"]}
    for name, environment in environments.items():
        environment.consts.extend(map(np.dtype, header["constants"][name]))
        if address := linker.get_global_value_address(name):
            c_void_p.from_address(address).value = id(environment)
    if not (address := linker.get_function_address(header["entry"])):
        return None
    own, owners = environments[header["environment"]], (linker, environments)
    return functions.make_function(sys.modules[__name__], function.__name__, "", address, own, owners)


@cache
def _runtime(c_math: tuple[str, ...]) -> Any:
    """Give LLVM the C functions that numba's code calls, as numba does. Return the extension `numba._dynfunc`."""
    from llvmlite import binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    helpers, functions, memory = map(_extension, ("_helperlib", "_dynfunc", "core.runtime._nrt_python"))
    memory.memsys_use_cpython_allocator()
    symbols = {f"numba_{name}": address for name, address in (helpers.c_helpers | functions.c_helpers).items()}
    symbols |= {name if name[0] == "_" else f"NRT_{name}": address for name, address in memory.c_helpers.items()}
    symbols |= {name: helpers.c_helpers[name] for name in c_math} | {"_Py_NoneStruct": id(None)}
    for name, value in vars(builtins).items():
        if isinstance(value, type) and issubclass(value, BaseException):
            symbols[f"PyExc_{name}"] = id(value)
    for name, address in symbols.items():
        llvm.add_symbol(name, address)
    return functions


def _extension(name: str) -> Any:
    """Return one of numba's C extensions, without importing its package. Python initialises each only once."""
    full_name = f"numba.{name}"
    if "numba" in sys.modules:
        return import_module(full_name)
    spec = PathFinder.find_spec(full_name, [str(_home("numba").joinpath(*name.split(".")[:-1]))])
    if spec is None or spec.loader is None:
        raise ImportError(full_name)
    module = module_from_spec(spec)
    spec.loader.exec_module(module)
    sys.modules.pop(full_name, None)  # so that a later import makes it an attribute of its package
    return module


def _undefined_symbols(code: bytes) -> Iterator[str]:
    """Yield the names that a little-endian 64-bit ELF object expects from outside; for any other, one that is not."""
    if not code.startswith(b"\x7fELF\x02\x01"):
        yield "another format"
        return
    table, count = struct.unpack_from("<Q12xH", code, 40)
    sections = [struct.unpack_from("<4xI16xQQI", code, table + 64 * n) for n in range(count)]
    for kind, start, size, names in sections:
        if kind == 2:  # the table of symbols
            for name, section in struct.iter_unpack("<I2xH16x", code[start : start + size]):
                if name and not section:
                    first = sections[names][1] + name
                    yield code[first : code.index(0, first)].decode()
