"""Ages and sizes as people write them on a command line."""

import re
from argparse import ArgumentTypeError

_SECONDS = {"s": 1, "min": 60, "h": 3600, "d": 86_400, "w": 7 * 86_400}
_BYTES = {"B": 1, "kB": 10**3, "MB": 10**6, "GB": 10**9, "TB": 10**12}


def parse_age(text: str) -> float:
    """Return seconds."""
    return _parse(text, _SECONDS)


def parse_size(text: str) -> float:
    """Return bytes."""
    return _parse(text, _BYTES)


def format_size(size: int) -> str:
    unit = next((unit for unit in reversed(_BYTES) if size >= _BYTES[unit]), "B")
    return f"{size} B" if unit == "B" else f"{size / _BYTES[unit]:.1f} {unit}"


def _parse(text: str, units: dict[str, int]) -> float:
    scales = {unit.lower(): scale for unit, scale in units.items()}
    match = re.fullmatch(r"(\d+(?:\.\d+)?) ?([a-z]+)", text.strip().lower())
    if match is None or match[2] not in scales:
        raise ArgumentTypeError(f'"{text}" is not a number followed by one of {", ".join(units)}')
    return float(match[1]) * scales[match[2]]
