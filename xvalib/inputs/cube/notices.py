"""What a reader of the results must know of a cube's shape."""

from collections.abc import Sequence

import numpy as np

from xvalib.arrays import Bools
from xvalib.errors import Diagnostics, name_some
from xvalib.inputs.cube.scan import DAY_BITS, DAY_MASK, CubeScan
from xvalib.inputs.cube.weights import Weights
from xvalib.models.timeline import Timeline
from xvalib.products.agreements import NettingSet
from xvalib.simulation.groups import MporGroup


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
    """Returns where the lagged values come from, in words."""
    file, used = scan.file.name, set(scan.sets.tolist())
    lagged = [
        group.sets[row].name for group in groups if group.mpor_days for row, n in enumerate(group.members) if n in used
    ]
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
