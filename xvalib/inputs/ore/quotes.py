"""ORE's market data and fixings files: a date, a name and a value on each line."""

import re
from collections.abc import Callable, Iterable, Iterator
from datetime import date
from pathlib import Path

from xvalib.inputs.ore.elements import read_bytes
from xvalib.inputs.ore.ledger import Unfit
from xvalib.inputs.ore.spellings import parse_day, parse_real

_SEPARATORS = re.compile(r"[,;\s]+")


def read_lines(files: Iterable[Path], wanted: Callable[[str], bool]) -> Iterator[tuple[date, str, float]]:
    for path in files:
        for number, line in enumerate(read_bytes(path).decode("utf-8-sig", "replace").splitlines(), 1):
            if not (line := line.strip()) or line.startswith("#"):
                continue
            cells = _SEPARATORS.split(line)
            if len(cells) < 3:
                raise Unfit(path.name, "a line needs a date, a name and a value", number)
            if wanted(cells[1]):
                try:
                    if len(cells) > 3:
                        raise ValueError("has more than one value. Is there a decimal comma?")
                    yield parse_day(cells[0]), cells[1], parse_real(cells[2])
                except ValueError as error:
                    raise Unfit(path.name, str(error), number, cells[1]) from None
