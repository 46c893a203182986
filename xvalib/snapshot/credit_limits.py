"""Credit limits on counterparties' potential future exposure, and how much of each is used."""

from bisect import bisect_right
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from xvalib.arrays import Floats
from xvalib.columns import among, coded, taken
from xvalib.errors import name_some
from xvalib.market.dates import parse_tenor

LIMITS_SCHEMA = pa.schema(
    [
        ("counterparty", pa.string()),
        ("tenor", pa.string()),  # or the date that was given in its place; blank for a limit with no end
        ("limit", pa.float64()),
        ("peak_pfe", pa.float64()),
        ("date", pa.date32()),  # of that peak
        ("utilisation", pa.float64()),
        ("breach", pa.bool_()),
    ]
)


@dataclass(frozen=True)
class CreditLimit:
    """The most that a counterparty's PFE may be, after the end of its previous limit and up to this one's own."""

    counterparty: str
    amount: float  # in the base currency
    tenor: str = ""  # such as "5Y"
    until: date | None = None  # in place of a tenor. With neither, it has no end

    def end(self, as_of: date) -> date:
        """Return the last date on which it holds."""
        return parse_tenor(self.tenor).after(as_of) if self.tenor else self.until or date.max


def written_end(tenor: str | None, as_of: date) -> date:
    """Return the last date of a limit, from its cell `tenor` in the table of their use."""
    if tenor and tenor[-1].isdigit():
        return date.fromisoformat(tenor)
    return parse_tenor(tenor).after(as_of) if tenor else date.max


class PfeProfile(NamedTuple):
    dates: Sequence[date]  # increasing, from `as_of`
    values: Floats


class LimitUsage(NamedTuple):
    table: pa.Table  # of `LIMITS_SCHEMA`: a row for each limit, by counterparty and then by its end
    notices: list[str]


def limit_usage(limits: Iterable[CreditLimit], as_of: date, pfe: Mapping[str, PfeProfile]) -> LimitUsage:
    """Return each limit's peak PFE and utilisation, and notices of breaches and of exposure that no limit covers.

    `pfe` has the profile of each counterparty in the book. Any other counterparty has no exposure.
    """
    rows, unseen, uncovered = [], [], []
    ordered = sorted(limits, key=lambda each: (each.counterparty, each.end(as_of)))
    for name, own in groupby(ordered, key=lambda each: each.counterparty):
        dates, values = pfe.get(name, PfeProfile([], np.zeros(0)))
        start = 0
        for limit in own:
            stop = bisect_right(dates, limit.end(as_of))
            row: dict[str, Any] = {"counterparty": name, "tenor": limit.tenor or (limit.until and str(limit.until))}
            if start < stop:
                at = start + int(np.argmax(values[start:stop]))
                row |= _usage(limit.amount, float(values[at]), dates[at])
            elif start == len(dates):  # all has matured by then
                row |= _usage(limit.amount, 0.0, None)
            else:
                row |= {"limit": limit.amount}
                unseen.append(_named(row))
            rows.append(row)
            start = stop
        if values[start:].any():
            uncovered.append(f"{name} (after {limit.end(as_of)})")
    limited = {row["counterparty"] for row in rows}
    breaches = sorted((row for row in rows if row.get("breach")), key=lambda row: row["limit"] - row["peak_pfe"])
    remarks = {
        "Credit limits are breached": [
            f"{_named(row)} (a PFE of {row['peak_pfe']:,.0f} on {row['date']} against {row['limit']:,.0f})"
            for row in breaches
        ],
        "These limits are not checked, as no date of simulation.grid falls in their period": unseen,
        "These counterparties have exposure beyond their last limit, which is not checked": uncovered,
        "These counterparties have no limit, and so no row in the limits table": sorted(pfe.keys() - limited),
        "These counterparties have a limit and no netting set, so none of it is used": sorted(limited - pfe.keys()),
    }
    notices = [f"{text}: {name_some(names)}." for text, names in remarks.items() if names]
    return LimitUsage(pa.Table.from_pylist(rows, schema=LIMITS_SCHEMA), notices)


def _usage(limit: float, peak: float, day: date | None) -> dict[str, Any]:
    """Return a row's figures. Any exposure breaches a limit of zero, by no finite ratio."""
    utilisation = peak / limit if limit else None if peak else 0.0
    return {"limit": limit, "peak_pfe": peak, "date": day, "utilisation": utilisation, "breach": peak > limit}


def _named(row: Mapping[str, Any]) -> str:
    return row["counterparty"] + (f" up to {row['tenor']}" if row["tenor"] else "")


def counterparty_pfe(profiles: pa.Table) -> dict[str, PfeProfile]:
    """Return each counterparty's PFE, from a run's table of profiles."""
    rows = taken(profiles, np.flatnonzero(among(profiles["metric"], ["pfe"])))
    rows = taken(rows, np.flatnonzero(among(rows["scope"], ["counterparty"])))
    (names, places), dates = coded(rows["name"]), rows["date"].to_numpy()
    order, values = np.lexsort((dates, places)), rows["value"].to_numpy()
    parts = np.split(order, np.flatnonzero(np.diff(places[order])) + 1)
    return {name: PfeProfile(dates[own].tolist(), values[own]) for name, own in zip(names, parts, strict=False)}
