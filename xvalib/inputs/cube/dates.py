"""The dates on which a cube is netted: a grid, and a margin period of risk before each of its dates."""

from collections.abc import Sequence

import numpy as np

from xvalib.arrays import Ints
from xvalib.errors import Diagnostics, name_some
from xvalib.inputs.cube.files import GRID_KEY, refusal
from xvalib.inputs.cube.scan import DAY_BITS, DAY_MASK, CubeScan
from xvalib.inputs.tables.grid import build_grid
from xvalib.inputs.text.cells import parse_date
from xvalib.models.timeline import Timeline
from xvalib.settings import Sources
from xvalib.simulation.groups import MporGroup

_MOST_DATES = 2000  # that become the grid unasked


def timeline_of_cube(
    scan: CubeScan, groups: Sequence[MporGroup], sources: Sources, diagnostics: Diagnostics
) -> Timeline:
    days = scan.keys & DAY_MASK
    if sources.grid is not None:
        grid = build_grid(sources.as_of, sources.grid, int(days.max()), diagnostics)
    elif scan.file.metadata.get(GRID_KEY):
        grid = _declared_grid(scan, int(days.max()))
    else:
        grid = np.flatnonzero(np.bincount(days))
        if len(lagged := _lagged_only(scan, groups, grid)):
            diagnostics.notice(
                f"{scan.file.name}: {len(lagged):,} dates lie a margin period of risk before another, and serve only "
                f"for its margin call: {name_some((str(scan.date(day)) for day in lagged), 3)}. "
                "List the dates in simulation.grid to choose otherwise."
            )
        if len(grid := np.setdiff1d(grid, lagged)) > _MOST_DATES:
            cause = f"the trades have {len(grid):,} dates between them. Choose those to net on with simulation.grid"
            raise refusal(scan.file.name, cause, column="date")
    days = np.unique([np.maximum(grid - mpor_days, 0) for mpor_days in (0, *(group.mpor_days for group in groups))])
    return Timeline(sources.as_of, days, days.searchsorted(grid), np.full(len(grid), len(days) - 1))


def _declared_grid(scan: CubeScan, last_day: int) -> Ints:
    texts = scan.file.metadata[GRID_KEY].split(",")
    try:
        days = np.array([(parse_date(text.strip()) - scan.as_of).days for text in texts], dtype=np.int64)
    except ValueError as error:
        raise refusal(scan.file.name, f"the grid in its metadata: {error}") from None
    return np.unique([0, *days[(days > 0) & (days < last_day)], last_day])


def _lagged_only(scan: CubeScan, groups: Sequence[MporGroup], days: Ints) -> Ints:
    """A date that is another's lagged date, unless it has lagged dates of its own, as on a weekly grid."""
    sets = scan.sets[scan.keys >> DAY_BITS]
    serving, served = np.zeros(len(days), dtype=bool), np.ones(len(days), dtype=bool)
    for group in groups:
        own = np.flatnonzero(np.bincount(scan.keys[group.row_of[sets] >= 0] & DAY_MASK))
        if group.mpor_days and len(own):
            serving |= np.isin(days, own) & np.isin(days + group.mpor_days, own)
            served &= np.isin(np.maximum(days - group.mpor_days, 0), own)
    return days[serving & ~served]
