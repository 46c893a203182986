"""The term structure that `bank.funding_spread` may be."""

from collections.abc import Callable
from datetime import date
from itertools import pairwise
from typing import Any

from xvalib.inputs.cells import parse_date, parse_tenor, split_list
from xvalib.market.spreads import TermSpread


def is_term_structure(value: Any) -> bool:
    return isinstance(value, list) or "=" in str(value)


def parse_term_spread(value: Any, as_of: date, parse_spread: Callable[[str], float]) -> TermSpread:
    pillars: dict[int, tuple[float, str]] = {}
    for item in map(str, value) if isinstance(value, list) else split_list(value):
        term, equals, spread = (part.strip() for part in item.partition("="))
        if not (term and equals):
            raise ValueError(f'"{item}" is not a tenor and a spread, as in ["1Y=50bp", "5Y=80bp"]')
        day = ((parse_tenor(term).after(as_of) if term[-1].isalpha() else parse_date(term)) - as_of).days
        if day <= 0 or day in pillars:
            raise ValueError(f"{term} is {'given twice' if day > 0 else 'not after as_of'}")
        pillars[day] = parse_spread(spread), term
    if not (days := sorted(pillars)):
        raise ValueError("is empty")
    for earlier, later in pairwise(days):
        if later * pillars[later][0] < earlier * pillars[earlier][0]:
            raise ValueError(f"the forward spread from {pillars[earlier][1]} to {pillars[later][1]} would be negative")
    return TermSpread(tuple(days), tuple(pillars[day][0] for day in days))
