"""The second pass over a cube: each netting set's values, written as the cubes that the layers above read.

Each path's discount factors are the cube's own, or else those of today's curve.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pyarrow as pa

from xvalib.arrays import Bools, Floats, Ints
from xvalib.errors import Diagnostics, InputError, name_some
from xvalib.estimators.means import mean_of
from xvalib.inputs.cube.files import GRID_KEY, refusal
from xvalib.inputs.cube.records import Netted
from xvalib.inputs.cube.scan import DAY_BITS, DAY_MASK, CubePiece, CubeScan, scan_cube
from xvalib.inputs.cube.settings import CubeSettings
from xvalib.inputs.cube.tree import write_market
from xvalib.inputs.cube.weights import Weights, add_bridges
from xvalib.inputs.text.cells import parse_date
from xvalib.kernels.netting import Numbers, Runs, add_runs, add_totals, note_discounts
from xvalib.layers.collateral import gross
from xvalib.market.curves import Curve
from xvalib.models.timeline import Anchors, Timeline
from xvalib.products.agreements import NettingSet
from xvalib.results import NPV_SCHEMA
from xvalib.sampling.streams import Sampler
from xvalib.settings import Sources
from xvalib.simulation.groups import MporGroup, group_by_mpor
from xvalib.simulation.resources import ComputeResources, Progress
from xvalib.snapshot.grid import build_grid
from xvalib.snapshot.inputs import Inputs
from xvalib.store.cubes import CubeWriter

_COLUMN = "discount_factor"
_FAR, _DEVIATIONS = 0.02, 5.0  # the gap to today's curve that gets a notice: a share, and standard errors
_MOST_DATES = 2000  # in a grid that is taken from the cube's own dates


class Discounts:
    def __init__(self, scan: CubeScan, curve: Curve | None, resources: ComputeResources) -> None:
        self._scan, self._curve = scan, curve
        self._days, self._factors = scan.file.discounts or (np.zeros(1, dtype=np.int64), np.ones((1, scan.paths)))
        if _COLUMN in scan.places:
            self._days, self._rows = np.unique(scan.keys & DAY_MASK, return_inverse=True)
            self._factors = resources.columns(len(self._days), scan.paths)
            self._factors[0] = 1.0
        self._given = np.zeros(1, dtype=np.int64)  # the rows that are filled

    def note(self, piece: CubePiece) -> None:
        if _COLUMN not in piece.columns:
            return
        factors, _ = piece.columns.numbers(_COLUMN, piece.places, piece.runs.counts)
        run, place = note_discounts(piece.runs, factors, self._rows, self._scan.first_path, self._factors)
        if run >= 0:
            row, path = self._rows[piece.runs.cells[run]], piece.runs.paths[run] + place
            place *= piece.runs.strides[run]
            factor, known = factors.data[factors.starts[run] + place], self._factors[row, path - self._scan.first_path]
            if not 0 < factor < np.inf:
                cause = f"must be positive and finite, not {factor:g}"
            elif row:
                cause = f"is {factor:.9g}, and an earlier row has {known:.9g} for path {path} on the same date"
            else:
                cause = f"must be 1 on as_of, not {factor:g}"
            raise piece.columns.refusal(piece.places[run] + place * (not piece.columns.listed), _COLUMN, cause)

    def finish(self, diagnostics: Diagnostics) -> bool:
        """Check the factors that were noted, and return whether the paths have their own."""
        scan, filled = self._scan, np.array([np.count_nonzero(row) for row in self._factors])
        if len(partly := np.flatnonzero((filled > 0) & (filled < scan.paths))):
            row = partly[0]
            cause = f"is given for {filled[row]:,} of the {scan.paths:,} paths on {scan.date(self._days[row])}"
            raise refusal(scan.file.name, cause, column=_COLUMN)
        self._given = np.flatnonzero(filled)
        last = self._days[self._given[-1]]
        if self._curve is None:
            if last < (scan.keys & DAY_MASK).max():
                cause = f"has no {_COLUMN} after {scan.date(last)}. Add them, or name inputs.curves and [discounting]"
                raise refusal(scan.file.name, cause)
        elif last:
            (mean, error), today = mean_of(self._factors[self._given[-1]]), float(self._curve.at(last))
            if abs(mean - today) > _FAR * today + _DEVIATIONS * np.nan_to_num(error):
                diagnostics.notice(
                    f"{scan.file.name}: the discount factors of {scan.date(last)} average {mean:.4f}, and today's "
                    f"curve has {today:.4f}. The cube's are used. Are they numeraires, or from another curve?"
                )
        return bool(last)

    def on(self, days: Ints) -> Iterator[Floats]:
        """Yield each day's factors, `[paths]`: log-linear between the cube's dates, then on today's forward rates."""
        known = self._days[self._given]
        for day in days.tolist():
            place = int(known.searchsorted(day, side="right")) - 1
            start, factors = known[place], self._factors[self._given[place]]
            if start == day:
                yield factors
            elif place + 1 < len(known):
                share = (day - start) / (known[place + 1] - start)
                yield factors ** (1 - share) * self._factors[self._given[place + 1]] ** share
            else:  # without a curve, this is a grid date after the cube's end
                yield factors * (self._curve.at(day) / self._curve.at(start) if self._curve else 1.0)


@dataclass(frozen=True)
class Netting:
    netted: Netted
    npv: pa.Table
    notices: tuple[str, ...]


def net_cube(
    settings: CubeSettings, inputs: Inputs, resources: ComputeResources, folder: Path, progress: Progress
) -> Netting:
    diagnostics, groups, market = Diagnostics(), group_by_mpor(inputs.netting_sets), inputs.market
    curve = market.discount_curve(market.base_currency) if "curves" in settings.sources.files else None
    scan = scan_cube(settings.sources, inputs.netting_sets, curve, diagnostics)
    timeline = timeline_of_cube(scan, groups, settings.sources, diagnostics)
    weights, discounts = Weights(scan, scan.sets, groups, timeline), Discounts(scan, curve, resources)
    rows = resources.columns(weights.size, scan.paths)
    today = _add_all(scan, weights, discounts, rows, progress)
    own_discounts = discounts.finish(diagnostics)

    sampler = Sampler(settings.simulation.seed, resources.backend)
    for group, places in zip(groups, weights.groups, strict=True):
        if len(places.gaps.steps) and settings.lagged_values == "bridge":
            add_bridges(rows, places, group, timeline, sampler)
        names, dates = [each.name for each in group.sets], timeline.closeouts_and_calls(group.mpor_days)
        _write(folder / group.label("value"), names, timeline, dates, rows, places.values)
        if group.mpor_days:
            _write(folder / group.label("unpaid"), names, timeline, timeline.closeouts, rows, places.unpaid)
        if group.has_gross:
            closeouts = {index: int(timeline.days[index]) for index in timeline.closeouts}
            with CubeWriter(folder / group.label(gross.LABEL), names, closeouts, 0, scan.paths) as writer:
                for benefits in _netting_benefits(scan, group, timeline, discounts, resources, progress):
                    writer.append(benefits)
    write_market(folder, timeline, scan.paths, discounts.on(timeline.days[timeline.grid]))

    note_trades(scan, inputs.netting_sets, timeline, diagnostics)
    lagged = note_gaps(scan, groups, weights, settings.lagged_values, diagnostics)
    ids, days = scan.ids, np.count_nonzero(np.bincount(scan.keys & DAY_MASK))
    lines = {
        "Cube": f"{scan.file.name} ({scan.file.kind}): {len(ids):,} trades, {scan.paths:,} paths, {days:,} dates",
        "Grid": f"{len(timeline.grid) - 1:,} dates, from {timeline.date(timeline.grid[1])} to {timeline.date(-1)}",
        "Discounting": "each path's own factors" if own_discounts else "today's curve",
        "Lagged values": lagged,
    }
    netted = Netted(timeline, scan.paths, weights.last_payments(len(inputs.netting_sets)), lines)
    npv = pa.table([ids, [inputs.netting_sets[n].name for n in scan.sets], today], schema=NPV_SCHEMA)
    return Netting(netted, npv.sort_by("id"), diagnostics.notices)


def _add_all(scan: CubeScan, weights: Weights, discounts: Discounts, rows: Floats, progress: Progress) -> Floats:
    """Add the cube's values and unpaid flows into `rows`, and return each trade's value today."""
    of_values, of_unpaid, first = weights.of_values(), weights.of_unpaid(), weights.first_cells
    wanted, totals = np.zeros(len(scan.keys), dtype=bool), np.zeros(len(scan.keys))
    wanted[first], done, total = True, 0, int(scan.counts.sum())
    for piece in scan.pieces():
        add_runs(piece.runs, piece.values, of_values, scan.first_path, rows)
        add_totals(piece.runs, piece.values, wanted, totals)
        if "unpaid" in piece.columns:
            unpaid, _ = piece.columns.numbers("unpaid", piece.places, piece.runs.counts)
            add_runs(piece.runs, unpaid, of_unpaid, scan.first_path, rows)
        discounts.note(piece)
        progress(done := done + int(piece.runs.counts.sum()), total)
    if done != total:
        raise scan.changed()

    pools = np.arange(weights.size - weights.first_pool)
    runs = Runs(pools, 0 * pools, 0 * pools + scan.paths, 0 * pools + 1)
    pooled = rows[weights.first_pool :].reshape(-1)
    add_runs(runs, Numbers(pools * scan.paths, pooled), weights.of_pools(), 0, rows)
    today, once = totals[first] / np.maximum(scan.counts[first], 1), ~weights.scattered
    constants = weights.constants(once, today[scan.keys[once] >> DAY_BITS])
    for row in np.flatnonzero(constants):
        rows[row] += constants[row]
    if not (np.isfinite(today).all() and np.isfinite(rows[: weights.first_pool].sum(axis=1)).all()):
        raise _not_finite(scan)
    return today


def _netting_benefits(
    scan: CubeScan, group: MporGroup, timeline: Timeline, discounts: Discounts, resources: ComputeResources,
    progress: Progress,
) -> Iterator[Floats]:  # fmt: skip
    """Yield what each grid date's close-out loses for lack of netting. Shape `[sets, paths]`.

    It takes a further pass over the cube, in which each trade of such a set is a set of its own.
    """
    set_rows = group.row_of[scan.sets]
    trades = np.flatnonzero((set_rows >= 0) & group.is_gross[set_rows])
    if not len(trades):
        yield from (np.zeros((len(group.sets), scan.paths)) for _ in timeline.closeouts)
        return
    apart, numbers = np.full_like(scan.sets, len(trades)), np.arange(len(trades))
    apart[trades] = numbers
    singles = replace(group, members=numbers, sets=tuple(group.sets[row] for row in set_rows[trades]))
    weights = Weights(scan, apart, [singles], timeline)
    _add_all(scan, weights, discounts, rows := resources.columns(weights.size, scan.paths), progress)
    for of_date in weights.groups[0].values:
        assets, liabilities = np.zeros((2, len(group.sets), scan.paths))
        for row, set_row in zip(of_date, set_rows[trades], strict=True):
            assets[set_row] += np.maximum(rows[row], 0.0)
            liabilities[set_row] += np.maximum(-rows[row], 0.0)
        yield np.minimum(assets, liabilities)


def _not_finite(scan: CubeScan) -> InputError:
    """Return the error for the first value that is not finite. A sum keeps a NaN, so only now is each looked at."""
    for piece in scan.pieces():
        for column in (each for each in ("value", "unpaid") if each in piece.columns):
            (starts, data), _ = piece.columns.numbers(column, piece.places, piece.runs.counts)
            if len(bad := np.flatnonzero(~np.isfinite(data))):
                place = np.flatnonzero((starts >= 0) & (starts <= bad[0]))[-1] if piece.columns.listed else bad[0]
                return piece.columns.refusal(place, column, f"{data[bad[0]]} is not a finite number")
    return refusal(scan.file.name, "its values are too large to add up", column="value")


def _write(
    folder: Path, names: Sequence[str], timeline: Timeline, dates: Iterable[int], rows: Floats, places: Ints
) -> None:
    days = {index: int(timeline.days[index]) for index in dates}
    with CubeWriter(folder, names, days, 0, rows.shape[1]) as writer:
        for of_date in places:
            writer.append(rows[of_date[0] : of_date[-1] + 1])


def timeline_of_cube(
    scan: CubeScan, groups: Sequence[MporGroup], sources: Sources, diagnostics: Diagnostics
) -> Timeline:
    """Return the dates to net on: a grid, and a margin period of risk before each of its dates."""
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
    return Timeline(
        sources.as_of, days, days.searchsorted(grid), np.full(len(grid), len(days) - 1), Anchors(grid, grid)
    )


def _declared_grid(scan: CubeScan, last_day: int) -> Ints:
    texts = scan.file.metadata[GRID_KEY].split(",")
    try:
        days = np.array([(parse_date(text.strip()) - scan.as_of).days for text in texts], dtype=np.int64)
    except ValueError as error:
        raise refusal(scan.file.name, f"the grid in its metadata: {error}") from None
    return np.unique([0, *days[(days > 0) & (days < last_day)], last_day])


def _lagged_only(scan: CubeScan, groups: Sequence[MporGroup], days: Ints) -> Ints:
    """Return the days that are another's lagged date and have none of their own, as those of a weekly grid do."""
    sets = scan.sets[scan.keys >> DAY_BITS]
    serving, served = np.zeros(len(days), dtype=bool), np.ones(len(days), dtype=bool)
    for group in groups:
        own = np.flatnonzero(np.bincount(scan.keys[group.row_of[sets] >= 0] & DAY_MASK))
        if group.mpor_days and len(own):
            serving |= np.isin(days, own) & np.isin(days + group.mpor_days, own)
            served &= np.isin(np.maximum(days - group.mpor_days, 0), own)
    return days[serving & ~served]


def note_trades(
    scan: CubeScan, netting_sets: Sequence[NettingSet], timeline: Timeline, diagnostics: Diagnostics
) -> None:
    ids, trades, days = scan.ids, scan.keys >> DAY_BITS, scan.keys & DAY_MASK

    def note(chosen: Bools, text: str) -> None:
        if names := sorted(ids[trade] for trade in np.unique(trades[chosen])):
            diagnostics.notice(f"{scan.file.name}: {text}: {name_some(names)}.")

    if scan.file.layout is None:
        text = "these trades have no row for as_of, so today's value is taken to be their mean on their first date"
        note((days == 0) & (scan.counts == 0), text)
    text = f"the cube ends on {scan.date(days.max())}, and no later exposure counts for trades that still have a value"
    note((scan.last_days == days.max())[trades], text)
    last, valued = np.zeros(len(ids), dtype=np.int64), scan.last_days >= 0
    np.maximum.at(last, trades, days)
    text = "no grid date after today sees these trades, as their dates end before the first one"
    note((valued & (last < timeline.days[timeline.grid[1]]))[trades], text)
    grid = timeline.days[timeline.grid[1:]]
    own = np.bincount(trades, np.isin(days, grid))
    text = "these trades lack some grid dates, where they are interpolated linearly, which smooths their exposure"
    note((valued & (own < grid.searchsorted(last, side="right")))[trades], text)
    used = set(scan.sets.tolist())
    if empty := [each.name for number, each in enumerate(netting_sets) if number not in used]:
        diagnostics.notice(f"Netting sets with no trade in the cube: {name_some(empty)}.")


def note_gaps(
    scan: CubeScan, groups: Sequence[MporGroup], weights: Weights, method: str, diagnostics: Diagnostics
) -> str:
    """Add notices of missing lagged values and unpaid flows, and return where lagged values come from, in words."""
    file, used = scan.file.name, set(scan.sets.tolist())
    margined = [group for group in groups if group.mpor_days]
    lagged = [group.sets[row].name for group in margined for row, n in enumerate(group.members) if n in used]
    gaps = [(group, rows.gaps) for group, rows in zip(groups, weights.groups, strict=True)]
    names = sorted(group.sets[row].name for group, each in gaps for row in np.unique(each.sets))
    if lagged and "unpaid" not in scan.places:
        diagnostics.notice(
            f"{file} gives no unpaid flows, so a flow inside a margin period of risk counts as paid, and the drop in "
            f"value as exposure: {name_some(sorted(lagged))}."
        )
    if not names:
        return "the cube's own" if lagged else ""
    shares = np.concatenate([each.shares for _, each in gaps])
    lack = f"{file} lacks a grid date or its lagged date for {len(shares):,} close-outs of {name_some(names)}."
    if method == "bridge":
        diagnostics.notice(
            f"{lack} Their values are interpolated, and the variance of a Brownian bridge is added, with a volatility "
            "estimated from the cube. Values a margin period of risk before each date would make this exact."
        )
        return "interpolated where the cube has none, with a Brownian bridge's variance"
    diagnostics.notice(
        f'{lack} With aggregate.lagged_values = "linear" they are only interpolated, which shrinks a typical move over '
        f"the margin period to {np.sqrt(np.median(shares)):.2f} of its size, and understates exposure and CVA."
    )
    return "interpolated linearly where the cube has none"
