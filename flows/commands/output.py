"""Standard output: aligned columns for people, JSON for scripts. Nothing here reads text as markup."""

import json
import math
from collections.abc import Iterable, Sequence
from datetime import date
from typing import Any


def print_columns(rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())


def print_json(*, results: Iterable[object], stages: Iterable[object], **more: object) -> None:
    print(json.dumps(_plain({"results": list(results), "stages": list(stages), **more}), allow_nan=False))


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, date):
        return value.isoformat()
    if hasattr(value, "item"):  # a NumPy scalar
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value
