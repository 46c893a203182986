"""Trees of plain values in one Parquet file, without pickles.

The file has the columns `name`, `dtype`, `shape` and `data`. Its first row holds the tree as JSON; each other row
holds the bytes of one array, in C order. Bytes serve every dtype and shape alike, and cost no more than a copy.
"""

import dataclasses
import json
import os
from collections.abc import Iterable, Iterator, Sequence
from datetime import date, datetime
from enum import Enum
from functools import cache
from importlib import import_module
from itertools import chain, islice, repeat
from operator import attrgetter, is_
from pkgutil import iter_modules
from types import NoneType, UnionType
from typing import Any, Literal, TypeVar, Union, get_args, get_origin, get_type_hints

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

T = TypeVar("T")

_SCHEMA = pa.schema(
    [("name", pa.string()), ("dtype", pa.string()), ("shape", pa.list_(pa.int64())), ("data", pa.large_binary())]
)
_Row = tuple[str, str, tuple[int, ...], np.ndarray]
_GROUP_BYTES = 1 << 21  # rows are written and read in groups of about this size, so that no record is held twice
_PLAIN = frozenset({str, int, float, bool, NoneType})  # which JSON takes as they are
_MANY = 16  # records in a tuple or a dict, from which they are stored as columns


def save_record(path: str | os.PathLike[str], value: object) -> None:
    """Write a tree of dataclasses, named tuples, tuples, dicts, dates, scalars and arrays (each under 2 GB)."""
    arrays: list[tuple[str, np.ndarray]] = []
    tree = json.dumps(_encode(value, "", arrays)).encode()
    groups: list[list[_Row]] = [[("", "json", (), np.frombuffer(tree, np.uint8))]]
    size = len(tree)
    for name, array in arrays:
        if (size := size + array.nbytes) > _GROUP_BYTES:
            groups.append([])
            size = array.nbytes
        groups[-1].append((name, array.dtype.str, array.shape, array))
    options = {"compression": "none", "use_dictionary": False, "write_statistics": False, "write_batch_size": 1}
    with pq.ParquetWriter(path, _SCHEMA, **options) as writer:
        for group in groups:
            writer.write_table(_table(group))


def _table(rows: list[_Row]) -> pa.Table:
    *layout, arrays = map(list, zip(*rows, strict=True))
    content: Any = np.ascontiguousarray(arrays[0]).reshape(-1).view(np.uint8)  # a large array is alone, and not copied
    if len(arrays) > 1:
        content = b"".join(each.tobytes() for each in arrays)
    offsets = np.cumsum([0, *(each.nbytes for each in arrays)], dtype=np.int64)
    data = pa.Array.from_buffers(pa.large_binary(), len(rows), [None, pa.py_buffer(offsets), pa.py_buffer(content)])
    return pa.table([*layout, data], schema=_SCHEMA)


def load_record(path: str | os.PathLike[str], kind: type[T]) -> T:
    """Return what `save_record` wrote. Raise TypeError where the file does not fit the type hints of `kind`."""
    rows = _stored_rows(path)
    tree = json.loads(next(rows)[-1].to_pybytes())
    arrays = [np.frombuffer(data, dtype).reshape(shape).copy() for dtype, shape, data in rows]
    if sum(each.nbytes for each in arrays) > 8 * _GROUP_BYTES:
        pa.default_memory_pool().release_unused()
    return _decode(tree, kind, getattr(kind, "__name__", "record"), arrays)


def _stored_rows(path: str | os.PathLike[str]) -> Iterator[tuple[str, list[int], pa.Buffer]]:
    # `pq.read_table` would import the dataset layer, which takes longer than the read.
    with pq.ParquetFile(path, pre_buffer=False) as file:
        for group in range(file.num_row_groups):
            table = file.read_row_group(group, use_threads=False)
            buffers = (cell.as_buffer() for cell in table["data"])
            yield from zip(table["dtype"].to_pylist(), table["shape"].to_pylist(), buffers, strict=True)


def _encode(value: Any, name: str, arrays: list[tuple[str, np.ndarray]]) -> Any:
    if type(value) in _PLAIN:
        return value
    if isinstance(value, Enum):
        return _encode(value.value, name, arrays)
    if isinstance(value, np.bool_ | np.integer | np.floating):
        return value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, np.ndarray) and value.dtype.kind not in "OVT" and not hasattr(value, "mask"):
        arrays.append((name.lstrip("."), value))
        return {"array": len(arrays)}
    if isinstance(value, date) and not isinstance(value, datetime):
        return {"date": value.isoformat()}
    if (names := _field_names(value.__class__)) is not None:
        fields = {field: _encode(getattr(value, field), f"{name}.{field}", arrays) for field in names}
        return {"record": type(value).__name__, "fields": fields}
    if isinstance(value, tuple) and _are_many_records(value):
        return {"column": _encode_column(value, name, arrays)}
    if isinstance(value, tuple | list):
        if _PLAIN.issuperset(map(type, value)):
            return list(value)
        return [_encode(item, f"{name}[{i}]", arrays) for i, item in enumerate(value)]
    if isinstance(value, frozenset):
        return sorted(value)
    if isinstance(value, dict) and _are_many_records(records := [*value.values()]):
        return {"keys": _encode([*value], name, arrays), "values": _encode_column(records, name, arrays)}
    if isinstance(value, dict):
        return {"dict": [[_encode(k, name, arrays), _encode(v, f"{name}[{k}]", arrays)] for k, v in value.items()]}
    raise TypeError(f"{name.lstrip('.') or 'the record'}: cannot store this {type(value).__name__}")


def _are_many_records(values: Sequence[Any]) -> bool:
    return len(values) >= _MANY and bool(_field_names(values[0].__class__))


def _encode_column(values: Sequence[Any], name: str, arrays: list[tuple[str, np.ndarray]]) -> dict[str, Any]:
    """Return many values field by field, which is far quicker. An object that several of them share is there once."""
    if len(values) > 1 and all(map(is_, values, repeat(values[0]))):
        return _encode_column(values[:1], name, arrays) | {"times": len(values)}
    types = set(map(type, values))
    if types == {float}:
        return {"parts": [{"floats": _encode(np.array(values), name, arrays)}]}
    ids = np.fromiter(map(id, values), np.int64, len(values))
    _, firsts, places = np.unique(ids, return_index=True, return_inverse=True)
    if len(firsts) == len(values) and len(types) == 1:
        return {"parts": [_encode_alike(values, name, arrays)]}
    by_type: dict[type, list[int]] = {}
    for first in np.sort(firsts).tolist():
        by_type.setdefault(type(values[first]), []).append(first)
    parts = [_encode_alike([*map(values.__getitem__, chosen)], name, arrays) for chosen in by_type.values()]
    stored = np.zeros(len(values), dtype=np.int32)
    stored[[*chain(*by_type.values())]] = np.arange(len(firsts))
    return {"parts": parts, "at": _encode(stored[firsts[places]], name, arrays)}


def _encode_alike(values: Sequence[Any], name: str, arrays: list[tuple[str, np.ndarray]]) -> Any:
    """Return distinct values of one type, as a part of a column."""
    kind: Any = type(values[0])
    if kind is tuple:
        return {"lengths": [*map(len, values)], "items": _encode_column([*chain(*values)], name, arrays)}
    if (names := _field_names(kind)) is None:
        return values if kind in _PLAIN else [_encode(value, name, arrays) for value in values]
    if issubclass(kind, tuple):  # in one pass, as the records lie all over the memory
        cells = [*chain.from_iterable(values)]
        fields = (cells[place :: len(names)] for place in range(len(names)))
    else:
        fields = ([*map(attrgetter(each), values)] for each in names)
    columns = {each: _encode_column(own, f"{name}.{each}", arrays) for each, own in zip(names, fields, strict=True)}
    return {"records": kind.__name__, "count": len(values), "columns": columns}


def _decode_column(node: dict[str, Any], hints: Iterable[Any], name: str, arrays: list[np.ndarray]) -> list[Any]:
    """Return what `_encode_column` was given. Each value must fit one of the hints."""
    options = [
        each for hint in hints for each in (get_args(hint) if get_origin(hint) in (Union, UnionType) else [hint])
    ]
    distinct: list[Any] = []
    for part in node["parts"]:
        match part:
            case list():
                distinct += [_decode_union(item, options, name, arrays) for item in part]
            case {"floats": {"array": row}}:
                distinct += [_decode_union(item, options, name, arrays) for item in arrays[row - 1].tolist()]
            case {"lengths": lengths, "items": items}:
                inner = [each for hint in options if get_origin(hint) is tuple for each in get_args(hint)]
                values = iter(_decode_column(items, (each for each in inner if each is not ...), name, arrays))
                distinct += [tuple(islice(values, length)) for length in lengths]
            case {"records": record, "count": size, "columns": columns}:
                kind = next(filter(None, (_class_named(hint, record) for hint in options)), None)
                if kind is None or tuple(columns) != _field_names(kind):
                    raise TypeError(f"{name}: expected one of {options}, but the file holds another {record}")
                types = _field_types(kind, ())
                fields = {f: _decode_column(each, [types[f]], f"{name}.{f}", arrays) for f, each in columns.items()}
                rows = zip(*fields.values(), strict=True) if fields else [()] * size
                distinct += [kind(**dict(zip(fields, row, strict=True))) for row in rows]
    if "at" not in node:
        return distinct * node.get("times", 1)
    return [distinct[place] for place in arrays[node["at"]["array"] - 1].tolist()]


def _decode(node: Any, hint: Any, name: str, arrays: list[np.ndarray]) -> Any:
    if type(node) is hint:
        return node
    origin, arguments = get_origin(hint) or hint, get_args(hint)
    while hasattr(origin, "__value__"):  # an alias, as NDArray is in newer NumPy
        origin = get_origin(origin.__value__) or origin.__value__
    match node:
        case _ if origin in (Union, UnionType):
            return _decode_union(node, arguments, name, arrays)
        case _ if origin is Literal and node in arguments:
            return node
        case _ if isinstance(origin, type) and issubclass(origin, Enum):
            return origin(node)
        case int() if origin is float:
            return float(node)
        case {"array": row} if origin is np.ndarray and _holds(arguments, arrays[row - 1].dtype):
            return arrays[row - 1]
        case {"date": text} if origin is date:
            return date.fromisoformat(text)
        case {"dict": pairs} if origin is dict and arguments:
            keys, values = arguments
            return {_decode(k, keys, name, arrays): _decode(v, values, f"{name}[{k}]", arrays) for k, v in pairs}
        case {"keys": keys, "values": values} if origin is dict and arguments:
            decoded = [_decode(key, arguments[0], name, arrays) for key in keys]
            return dict(zip(decoded, _decode_column(values, arguments[1:], name, arrays), strict=True))
        case {"column": column} if origin is tuple:
            return tuple(_decode_column(column, (each for each in arguments if each is not ...), name, arrays))
        case list() if origin in (tuple, list, frozenset) and arguments:
            hints = arguments[:1] * len(node) if origin is not tuple or arguments[-1] is ... else arguments
            if hints == (*map(type, node),):
                return origin(node)
            if len(hints) == len(node):
                return origin(_decode(item, kind, name, arrays) for item, kind in zip(node, hints, strict=True))
        case {"record": record, "fields": fields} if (kind := _class_named(origin, record)) is not None:
            if tuple(fields) == _field_names(kind):
                types = _field_types(kind, arguments)
                return kind(**{f: _decode(item, types[f], f"{name}.{f}", arrays) for f, item in fields.items()})
    found = f"an array of {arrays[node['array'] - 1].dtype}" if isinstance(node, dict) and "array" in node else node
    raise TypeError(f"{name}: expected {hint}, but the file holds {found!s:.80}")


def _decode_union(node: Any, options: Sequence[Any], name: str, arrays: list[np.ndarray]) -> Any:
    if type(node) in options:
        return node
    failures = []
    for option in options:
        if option is not NoneType:
            try:
                return _decode(node, option, name, arrays)
            except TypeError as failure:
                failures.append(str(failure))
    raise TypeError("; ".join(failures))


def _holds(arguments: tuple[Any, ...], dtype: np.dtype) -> bool:
    """Return whether an array hint with these arguments admits the dtype. A hint that names none admits all."""
    if not arguments:
        return True
    (scalar,) = get_args(arguments[-1])[:1] if get_origin(arguments[-1]) is np.dtype else arguments[-1:]
    return not (isinstance(scalar, type) and issubclass(scalar, np.generic)) or np.issubdtype(dtype, scalar)


@cache
def _class_named(base: Any, name: str) -> Any:
    """Return `base` or its subclass of that name, or None. If `is_open_family`, search its whole folder."""

    def family(kind: Any) -> list[Any]:
        return [kind, *(each for child in kind.__subclasses__() for each in family(child))]

    if not dataclasses.is_dataclass(base) or not isinstance(base, type):
        return base if getattr(base, "__name__", None) == name else None
    if all(each.__name__ != name for each in family(base)) and getattr(base, "is_open_family", False):
        folder = import_module(base.__module__.rpartition(".")[0] or base.__module__)
        for module in iter_modules(getattr(folder, "__path__", ()), f"{folder.__name__}."):
            import_module(module.name)
    return next((each for each in family(base) if each.__name__ == name), None)


@cache
def _field_names(kind: Any) -> tuple[str, ...] | None:
    if dataclasses.is_dataclass(kind):
        return tuple(field.name for field in dataclasses.fields(kind) if field.init)
    return getattr(kind, "_fields", None) if issubclass(kind, tuple) else None


@cache
def _field_types(kind: Any, arguments: tuple[Any, ...]) -> dict[str, Any]:
    """Return the hint of each field, with `arguments` in place of a generic class's type variables."""
    hints = get_type_hints(kind)
    return {
        name: hint[arguments] if getattr(hint, "__parameters__", ()) and arguments else hint
        for name, hint in hints.items()
    }
