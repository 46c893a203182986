"""The rows of the volatilities table that make a smile: by strike, or for a currency pair by delta."""

import math
from collections.abc import Callable
from datetime import date
from typing import NamedTuple

import numpy as np

from xvalib.calibration.records import FittedQuotes, SmileQuotes, SpotOptions, bucket
from xvalib.inputs.text.cells import parse_share
from xvalib.inputs.text.tables import Row
from xvalib.snapshot.market_data import VolatilityQuotes

QUOTES, DELTA_TYPES = ("atm", "rr", "bf"), ("forward", "spot", "forward_premium", "spot_premium")


class _Pillar(NamedTuple):
    """One option that is quoted, outright or through a risk reversal and a butterfly."""

    row: Row
    name: str
    volatility: float
    strike: float = math.nan
    delta: float = 0.0
    delta_type: str = ""


def read_smile(
    dated: dict[date, list[Row]], column: str, volatility: Callable[[Row], float], inverted: bool
) -> VolatilityQuotes | None:
    """Return the quotes of a price, given its rows by expiry, which are each valid alone; None if any is at fault."""
    pillars: list[tuple[date, _Pillar]] = []
    for day, rows in dated.items():
        own = _by_strike([row for row in rows if "strike" in row], volatility)
        if all(row.ok for row in rows):
            own += _by_delta([row for row in rows if "strike" not in row], column, volatility)
        pillars += [(day, each) for each in own]
    rows = [row for own in dated.values() for row in own]
    if not all(row.ok for row in rows):
        return None
    as_of, (own_rows, names, quotes, strikes, deltas, types) = (
        rows[0].table.as_of,
        zip(*(p for _, p in pillars), strict=True),
    )
    labels = tuple(f"{bucket(as_of, day)} {name}" for (day, _), name in zip(pillars, names, strict=True))
    smile = SmileQuotes(np.array(strikes), np.array(deltas), types, inverted, np.full(len(labels), np.nan))
    days, fit = (
        np.array([(day - as_of).days for day, _ in pillars]),
        FittedQuotes(labels, np.array(quotes), np.array(quotes)),
    )
    return VolatilityQuotes([(row.origin, column) for row in own_rows], SpotOptions(days, fit, smile=smile))


def _by_strike(rows: list[Row], volatility: Callable[[Row], float]) -> list[_Pillar]:
    found: dict[float, _Pillar] = {}
    for row in rows:
        row.refuse(("quote", "delta", "delta_type"), "does not apply to a quote with a strike")
        row.refuse_percent("strike")
        if not row.ok:
            continue
        strike = row.positive("strike")
        pillar = _Pillar(row, f"{strike:.10g}", volatility(row), strike)
        if row.ok and (first := found.setdefault(strike, pillar).row) is not row:
            row.fail("strike", f"row {first.number} has the same expiry and strike")
    return [found[strike] for strike in sorted(found)]


def _by_delta(rows: list[Row], column: str, volatility: Callable[[Row], float]) -> list[_Pillar]:
    """Return an expiry's puts, its option at the money and its calls, in the order of their strikes."""
    spreads = {
        (row.figure("delta", parse_share, math.nan), row.choice("quote", QUOTES)): row for row in rows if "delta" in row
    }
    if not (straddles := [row for row in rows if "delta" not in row]):
        for row in rows:
            row.fail("expiry", "has no atm quote without a strike, over which this row is a spread")
        return []
    atm, *repeats = straddles
    for row in repeats:
        row.fail("expiry", f"row {atm.number} is also at the money on that day. Give each a strike")
    typed = [row for row in rows if "delta_type" in row]
    kind, level = typed[0].choice("delta_type", DELTA_TYPES) if typed else "", volatility(atm)
    for row in (row for row in typed if row.choice("delta_type", DELTA_TYPES) != kind):
        row.fail("delta_type", f"row {typed[0].number} has {kind}. Use one type for an expiry")
    pillars = [_Pillar(atm, "ATM", level, delta_type=kind)]
    for delta in sorted({delta for delta, _ in spreads}, reverse=True):
        reversal, butterfly = spreads.get((delta, "rr")), spreads.get((delta, "bf"))
        if reversal is None or butterfly is None:
            lone = next(row for (each, _), row in spreads.items() if each == delta)
            lone.fail(
                "quote", f"needs {'a bf' if reversal else 'an rr'} row with the same expiry and delta. It may be 0"
            )
            continue
        if not kind:
            reversal.fail("delta_type", "is blank. The strike of a delta depends on it")
        put, call = (level + butterfly.rate(column) + sign * reversal.rate(column) / 2 for sign in (-1, 1))
        if atm.ok and min(put, call) <= 0:
            reversal.fail(
                column, f"with rows {atm.number} and {butterfly.number}, it gives a volatility of {min(put, call):g}"
            )
        name = f"{delta * 100:g}D"
        pillars.insert(0, _Pillar(reversal, f"{name} put", put, math.nan, -delta, kind))
        pillars.append(_Pillar(reversal, f"{name} call", call, math.nan, delta, kind))
    return pillars
