"""Steps in time of the pricing equation of a price with a local volatility, under random rates. Host only."""

import math
from typing import NamedTuple

from xvalib.arrays import Floats, Ints
from xvalib.kernels.jit import compiled, inline

_PEAK = 1 / math.sqrt(2 * math.pi)


class Space(NamedTuple):
    nodes: Floats  # of the spot's moneyness
    first: Floats  # [3, nodes]: the weights of a first derivative on the node below, itself and the node above
    second: Floats
    local: Floats  # [slices, nodes]: the volatility


class GridSteps(NamedTuple):
    """Each step's terms, in the order in which they are taken. `models/smile_grid.py` has the equation."""

    years: Floats
    slices: Ints
    reversion: Floats
    drift: Floats  # the part that is the same at all nodes
    with_bonds: Floats  # c
    with_foreign: Floats  # c_f
    quanto: Floats  # that part of the drift of z
    carry: Floats  # the drift for a unit of u
    per_spread: Floats  # 1 / s, or 0 under certain rates
    beta: Floats
    pull: Floats  # what `beta` takes off the reversion, and gives to the mode that is two away
    kept: Ints  # the row of the output that takes the step's result, or -1


class Source(NamedTuple):
    """Black's gamma at the middle of each step, as a bell curve in the spot and in u. Empty for a density."""

    centre: Floats
    width: Floats
    slope: Floats  # -s over the width
    variance: Floats  # that Black's value allows for, less the bonds' own


@inline
def _set_bands(space: Space, steps: GridSteps, step: int, forward: bool, bands: Floats) -> None:
    """Fill `[own mode, the one above, the one below; 3; nodes + 2]` with the step's operators, or their transposes."""
    years, carry, per_spread = steps.years[step], steps.carry[step], steps.per_spread[step]
    for i in range(1, len(space.nodes) - 1):
        sigma, tied = space.local[steps.slices[step], i], steps.beta[step] * space.nodes[i]
        drift = steps.drift[step] + tied + sigma * (steps.with_foreign[step] - steps.with_bonds[step] - 0.5 * sigma)
        cross = carry + sigma * steps.with_bonds[step] * per_spread
        quanto = (steps.quanto[step] - tied - sigma * steps.with_foreign[step]) * per_spread
        for k in range(3):
            first = years * space.first[k, i]
            band, row, swap = (2 - k, i + k, 1) if forward else (k, i + 1, 0)
            bands[0, band, row] = 0.5 * sigma * sigma * years * space.second[k, i] + drift * first
            bands[1 + swap, band, row] = cross * first + (years * quanto if k == 1 else 0.0)
            bands[2 - swap, band, row] = carry * first


@inline
def _add_coupling(bands: Floats, roots: Floats, pull: float, forward: bool, values: Floats, out: Floats) -> None:
    """Add half of what the neighbouring modes give over a step."""
    for i in range(1, values.shape[0] - 1):
        a, b, c, d, e, f = (
            bands[1, 0, i],
            bands[1, 1, i],
            bands[1, 2, i],
            bands[2, 0, i],
            bands[2, 1, i],
            bands[2, 2, i],
        )
        for n in range(values.shape[1] - 2):
            above = a * values[i - 1, n + 2] + b * values[i, n + 2] + c * values[i + 1, n + 2]
            below = d * values[i - 1, n] + e * values[i, n] + f * values[i + 1, n]
            out[i, n + 1] += 0.5 * (roots[n + 1] * above + roots[n] * below)
        for n in range(1, values.shape[1] - 3):
            source, target = (n, n + 2) if forward else (n + 2, n)
            out[i, target] += 0.5 * pull * roots[n] * roots[n + 1] * values[i, source]


@inline
def _solve(bands: Floats, pivots: Floats, sides: Floats, out: Floats) -> None:
    """Solve each mode's tridiagonal system, given the inverses of its pivots."""
    for i in range(1, out.shape[0] - 1):
        for n in range(1, out.shape[1] - 1):
            out[i, n] = (sides[i, n] + 0.5 * bands[0, 0, i] * out[i - 1, n]) * pivots[i, n]
    for i in range(out.shape[0] - 2, 0, -1):
        for n in range(1, out.shape[1] - 1):
            out[i, n] += 0.5 * bands[0, 2, i] * pivots[i, n] * out[i + 1, n]


@compiled
def march(
    space: Space, steps: GridSteps, source: Source, values: Floats, room: Floats, bands: Floats, out: Floats
) -> None:
    """Take `values[nodes + 2, modes + 2]`, which have a border of zeros, through the steps of Craig and Sneyd.

    With a source they are an option's value less Black's, going back. Without, they are a density, going forward.
    `room` is four zero arrays of their shape, and `bands` is zeros `[3, 3, nodes + 2]`.
    """
    forward, (rows, columns) = not len(source.centre), values.shape
    sides, pivots, trial, roots = room[0], room[1], room[2], room[3, 0]
    for n in range(columns):
        roots[n] = math.sqrt(n)
    for step in range(len(steps.years)):
        _set_bands(space, steps, step, forward, bands)
        years = steps.years[step]
        fading, pull = steps.reversion[step] * years, steps.pull[step] * years
        for i in range(1, rows - 1):
            a, b, c, link = bands[0, 0, i], bands[0, 1, i], bands[0, 2, i], bands[0, 0, i] * bands[0, 2, i - 1]
            for n in range(1, columns - 1):
                own = 0.5 * (b - fading * (n - 1))
                sides[i, n] = (1.0 + own) * values[i, n] + 0.5 * (a * values[i - 1, n] + c * values[i + 1, n])
                pivots[i, n] = 1.0 / (1.0 - own - 0.25 * link * pivots[i - 1, n])
                trial[i, n] = 0.0
        for i in range(0 if forward else rows - 2):
            sigma, slope = space.local[steps.slices[step], i], source.slope[step]
            excess = sigma * (sigma + 2.0 * steps.with_bonds[step]) - source.variance[step]
            distance = (space.nodes[i] - source.centre[step]) / source.width[step]
            if abs(distance) < 9.0:
                before, term = 0.0, 0.5 * years * excess * _PEAK * math.exp(-0.5 * distance**2) / source.width[step]
                for n in range(columns - 2):
                    sides[i + 1, n + 1] += term
                    before, term = term, slope * (distance * term - slope * roots[n] * before) / roots[n + 1]
        _add_coupling(bands, roots, pull, forward, values, trial)
        for i in range(1, rows - 1):
            for n in range(1, columns - 1):
                sides[i, n] += trial[i, n]
                values[i, n] = sides[i, n] + trial[i, n]
        _solve(bands, pivots, values, trial)
        _add_coupling(bands, roots, pull, forward, trial, sides)
        _solve(bands, pivots, sides, values)
        for i in range(rows * (steps.kept[step] >= 0)):
            for n in range(columns):
                out[steps.kept[step], i, n] = values[i, n]
