"""The `[compression]` section of the run file."""

import math
from collections.abc import Callable
from typing import Any, TypeVar

from xvalib.inputs.run_file.keys import RunKeys, one_of, parse_boolean, whole_between
from xvalib.inputs.text.cells import parse_currency, parse_not_negative, parse_number, parse_share, parse_tenor
from xvalib.settings import Compression

T = TypeVar("T")

_OBJECTIVES = ("cva", "mva", "fva", "ftp")
_PRODUCTS = ("swap", "xccy_swap", "fx_forward")
_SEARCHES = ("genetic", "random", "exhaustive")
_LONGEST_MONTHS = 12 * 60


def read_compression(keys: RunKeys) -> Compression:
    lists: dict[str, Callable[[str], str]] = {
        "products": one_of(_PRODUCTS), "currencies": parse_currency, "indices": str, "starts": _parse_start,
        "maturities": _parse_maturity,
    }  # fmt: skip
    figures = dict.fromkeys(("max_notional", "max_total_notional", "max_dv01"), _parse_limit)
    figures |= dict.fromkeys(("dv01_penalty", "curve_penalty", "fx_penalty"), _parse_penalty)
    figures |= dict.fromkeys(("crossover_rate", "mutation_rate"), parse_share)
    scalars: dict[str, Callable[[str], object]] = {
        "objective": one_of(_OBJECTIVES),
        "notional_steps": whole_between(1, 10_000),
        "trades": whole_between(1, 20),
        "together": parse_boolean,
        "search": one_of(_SEARCHES),
        "evaluations": whole_between(20, 10**6),
        "population": whole_between(4, 10_000),
        "crossover": one_of(("uniform", "single_point")),
        "seed": whole_between(0, 2**64 - 1),
        "finalists": whole_between(1, 20),
        "frontier_points": whole_between(0, 50),
    }
    given: dict[str, Any] = {
        **{name: keys.read(f"compression.{name}", _list_of(parse), None) for name, parse in lists.items()},
        **{name: keys.figure(f"compression.{name}", parse, None) for name, parse in figures.items()},
        **{name: keys.scalar(f"compression.{name}", parse, None) for name, parse in scalars.items()},
    }
    asked = Compression(**{name: value for name, value in given.items() if value is not None})
    if asked.search == "exhaustive" and asked.together and asked.trades > 1:
        keys.fail("compression.search", "cannot enumerate several trades at once. Set compression.together = false")
    return asked


def _list_of(parse: Callable[[str], T]) -> Callable[[Any], tuple[T, ...]]:
    def parse_list(value: Any) -> tuple[T, ...]:
        items = value if isinstance(value, list) else str(value).strip("[]").split(",")
        if not (texts := [text for item in items if (text := str(item).strip())]):
            raise ValueError("is empty, which leaves nothing to search")
        return tuple(dict.fromkeys(map(parse, texts)))

    return parse_list


def _parse_start(text: str) -> str:
    if (tenor := parse_tenor(text)).months + tenor.days / 30 > _LONGEST_MONTHS:
        raise ValueError(f"{text} is longer than {_LONGEST_MONTHS // 12} years")
    return text.upper()


def _parse_maturity(text: str) -> str:
    if (tenor := parse_tenor(text)).months == 0 and tenor.days < 28:
        raise ValueError(f"{text} is shorter than a month")
    return _parse_start(text)


def _parse_limit(text: str) -> float:
    if text.lower() == "none":
        return math.inf
    if (value := parse_number(text)) <= 0:
        raise ValueError(f"must be above 0, not {text}")
    return value


def _parse_penalty(text: str) -> float:
    return parse_not_negative(text, math.inf)
