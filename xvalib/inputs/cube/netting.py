"""The second pass over a cube: each netting set's values, written as the cubes that the layers above read."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa

from xvalib.arrays import Floats, Ints
from xvalib.errors import Diagnostics, InputError
from xvalib.inputs.cube.bridge import add_bridges
from xvalib.inputs.cube.dates import timeline_of_cube
from xvalib.inputs.cube.discounts import Discounts
from xvalib.inputs.cube.files import refusal
from xvalib.inputs.cube.notices import note_gaps, note_trades
from xvalib.inputs.cube.records import Netted
from xvalib.inputs.cube.scan import DAY_BITS, DAY_MASK, CubeScan
from xvalib.inputs.cube.settings import CubeSettings
from xvalib.inputs.cube.sources import scan_cube
from xvalib.inputs.cube.tree import write_market
from xvalib.inputs.cube.weights import Weights
from xvalib.kernels.netting import Numbers, Runs, add_runs, add_totals
from xvalib.models.timeline import Timeline
from xvalib.results import NPV_SCHEMA
from xvalib.sampling.streams import Sampler
from xvalib.simulation.groups import group_by_mpor
from xvalib.simulation.resources import ComputeResources, Progress
from xvalib.snapshot.inputs import Inputs
from xvalib.store.cubes import CubeWriter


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
    weights, discounts = Weights(scan, groups, timeline), Discounts(scan, curve, resources)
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
    """Returns each trade's value today."""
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
    runs, pooled = (
        Runs(pools, 0 * pools, 0 * pools + scan.paths, 0 * pools + 1),
        rows[weights.first_pool :].reshape(-1),
    )
    add_runs(runs, Numbers(pools * scan.paths, pooled), weights.of_pools(), 0, rows)
    today, once = totals[first] / np.maximum(scan.counts[first], 1), ~weights.scattered
    constants = weights.constants(once, today[scan.keys[once] >> DAY_BITS])
    for row in np.flatnonzero(constants):
        rows[row] += constants[row]
    if not (np.isfinite(today).all() and np.isfinite(rows[: weights.first_pool].sum(axis=1)).all()):
        raise _not_finite(scan)
    return today


def _not_finite(scan: CubeScan) -> InputError:
    """A sum keeps a NaN, so the values are looked at one by one only to find it."""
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
