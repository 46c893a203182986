"""Which CIR factor drives each credit name and shock."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from xvalib.inputs.tables.pillars import shared_value
from xvalib.inputs.text.catalogue import Catalogue
from xvalib.inputs.text.tables import Row
from xvalib.market.curves import DAYS_PER_YEAR, Curve
from xvalib.models.credit import Driver
from xvalib.models.factors import Factor

DRIVER_COLUMNS = ("factor", "loading")


@dataclass(frozen=True)
class Link:
    """What a name's or a shock's rows say of its factor."""

    row: Row
    factor: str  # empty if they name none
    loading: float


def read_link(rows: Sequence[Row]) -> Link:
    factor = shared_value(rows, "factor", lambda row: row.cells.get("factor", ""))
    loading = shared_value(rows, "loading", lambda row: row.not_negative("loading", 1.0))
    for row in () if factor else rows:
        row.refuse(["loading"], "has no effect without a factor")
    return Link(next((row for row in rows if "factor" in row), rows[0]), factor, loading)


def find_drivers(links: Mapping[str, Link], factors: Catalogue[Factor]) -> dict[str, Driver]:
    """Of the names, or the shocks, that have one."""
    drivers = {}
    for name, link in links.items():
        has_row = name in factors.values and factors.values[name].kind.is_intensity
        if not link.factor:
            if has_row:
                drivers[name] = Driver(name)
        elif has_row and link.factor != name:
            link.row.fail("factor", f"{name} also has a row of its own in {factors.table.file}. Remove one of the two")
        elif (factor := factors.find(link.factor, link.row, "factor")) is None:
            continue
        elif not factor.kind.is_intensity:
            cause = f'"{factor.name}" is a market factor. Name a CIR factor, and correlate it with "{factor.name}"'
            link.row.fail("factor", cause)
        elif link.loading > 0.0:
            drivers[name] = Driver(factor.name, link.loading)
    return drivers


def with_default_levels(factor: Factor, curve_of: Callable[[str], Curve | None]) -> Factor:
    """A blank level is NaN until now. Only a factor that is called after a name or a shock may have one."""
    levels = np.array([factor.initial_value, factor.long_run_mean])
    if not math.isnan(levels.sum()) or (curve := curve_of(factor.name)) is None:
        return factor
    hazards = -np.diff(curve.logs, prepend=0.0) / np.diff(curve.days, prepend=0) * DAYS_PER_YEAR
    first, last = np.where(np.isnan(levels), np.abs(hazards[[0, -1]]), levels).tolist()
    return replace(factor, initial_value=first, long_run_mean=last)
