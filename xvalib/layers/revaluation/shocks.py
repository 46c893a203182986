"""The market's moves over a margin period of risk, as vectors, and the fixed shocks on which options are revalued.

A move holds weights on independent standard normals, one for each day and factor. Dot products are covariances.
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple, Protocol

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.kernels.rays import Rays
from xvalib.models.factors import State
from xvalib.models.gaussian import GaussianModel, decay, hull_white_b, lower_root
from xvalib.simulation.block import Block

_NEW_AXIS = 0.03  # of a move's deviation: what the axes so far must miss of it for it to add one
_BEYOND = 0.01  # of the tail's probability: what lies beyond the ends of the rays
_SPREAD_RAYS, _SPREAD_STEPS = 512, 150  # the most rays that are pushed apart, and how often


class Resolution(NamedTuple):
    """How finely a margin is worked out."""

    rays: tuple[tuple[int, int], ...]  # and their segments, in 1, 2, ... dimensions; the last serves any more
    with_paths: tuple[int, int]  # the same, where each ray also stands for one path through the period
    halvings: int
    knots: float  # of the tables of European options, as a multiple of the usual number
    decisions: int  # of an early-exercise option in one period


TODAY = Resolution(((2, 2000), (256, 160), (2048, 32), (4096, 16)), (4096, 16), 18, 8.0, 32)
OUTER = Resolution(((2, 64), (20, 14), (64, 10), (128, 8), (256, 8)), (96, 12), 12, 1.0, 14)
INNER = Resolution(((2, 14), (8, 6), (20, 5), (32, 5), (48, 5)), (20, 5), 10, 0.4, 1)


class Shocks(NamedTuple):
    """Points along rays, in the span of some orthonormal moves."""

    axes: Floats  # [axes, normals]
    points: Floats  # [points, axes]
    rays: int  # the points of each are consecutive
    resolution: Resolution

    def of(self, moves: Floats) -> Floats:
        """Return the expectation of some moves, given each point. Shape `[moves, points]`."""
        return moves @ self.axes.T @ self.points.T

    def explained(self, moves: Floats) -> Floats:
        """Return the parts of some moves that lie along the axes."""
        return moves @ self.axes.T @ self.axes


class Revaluer(NamedTuple):
    """Some options' gain over the period, discounted to its start."""

    inputs: Callable[[Block], Floats]  # what it needs of the nodes, `[rows, paths]`
    gains: Callable[[Floats], Floats]  # from some columns of those, `[points, paths]`
    rows: int  # about how many numbers a path then needs


class Options(Protocol):
    """Some options of one netting set, on one date, that a few moves drive."""

    moves: Floats  # [moves, normals]; the one that matters most is first
    is_decided: bool  # whether an exercise decision falls in the period

    def needs_paths(self, resolution: Resolution) -> bool:
        """Return whether the gain needs many rays: it jumps, or depends on more of the path than `moves`."""

    def revaluer(self, shocks: Shocks) -> Revaluer: ...


class Period:
    """One margin period of risk, over which the market's factors move, and those in `credit`."""

    def __init__(self, model: GaussianModel, day: int, mpor_days: int, credit: Sequence[int] = ()) -> None:
        self.model, self.start, self.end, self.days = model, day, day + mpor_days, mpor_days
        self._factors = np.array([*range(model.market_factors), *sorted(credit)])
        self._roots = lower_root(np.diff(model.shock_covariances(day, mpor_days, self._factors), axis=0))

    def moves(self, states: Ints, days: Ints, scales: Floats) -> Floats:
        """Return the moves in the expectations of `sum(scale * state(day))`. The arguments are `[terms, moves]`."""
        factors, kinds = self.model.factor_of[states], self.model.kinds[states][..., None]
        ages = days[..., None] - (self.start + np.arange(self.days) + 0.5)
        reversions, later = self.model.reversions[factors][..., None], np.maximum(ages, 0.0)
        response = np.where(kinds == State.INTEGRAL, hull_white_b(reversions, later), decay(reversions, later))
        return self._on_normals(factors, scales[..., None] * response * (ages > 0))

    def factor_moves(self, factors: Ints, days: Ints) -> Floats:
        """Return each factor's integral of `sigma dW` over the first of the period's `days`."""
        return self._on_normals(factors[None], (np.arange(self.days) < days[None, :, None]).astype(float))

    def _on_normals(self, factors: Ints, weights: Floats) -> Floats:
        moves = np.einsum("tmd,dtmf->mdf", weights, self._roots[:, self._factors.searchsorted(factors)])
        return moves.reshape(len(moves), self.days * len(self._factors))


def orthonormal(moves: Floats, least: float = _NEW_AXIS) -> Floats:
    """Return axes that nearly span some moves, by Gram and Schmidt. They do not depend on how normals are numbered."""
    axes = moves[:0]
    for move in moves:
        new = move - axes @ move @ axes
        if (size := np.linalg.norm(new)) > least * np.linalg.norm(move):
            axes = np.vstack([axes, new / size])
    return axes


def interpolation(places: Floats, count: int, cubic: bool) -> tuple[Floats, Ints, Floats]:
    """Return at most `count` knots, and for each place the knots that it reads and their weights."""
    if len(places) <= count:
        return places, np.arange(len(places))[:, None], np.ones((len(places), 1))
    reach = np.abs(places).max() or 1.0
    position, offsets = (places / reach + 1) * (count - 1) / 2, np.arange(4 if cubic else 2)
    first = np.clip(np.floor(position).astype(np.int64) - cubic, 0, count - len(offsets))
    weights = [np.prod([(position - first - m) / (n - m) for m in offsets if m != n], axis=0) for n in offsets]
    return np.linspace(-reach, reach, count), first[:, None] + offsets, np.column_stack(weights)


def rays_of(dimensions: int, sizes: tuple[int, int], tail: float, halvings: int, seed: int) -> Rays:
    """Return that many rays and segments. `seed` turns them, so that the errors of different dates do not add up."""
    from scipy.special import chdtrc, chdtri, gammaln  # slow to import, and only initial margin needs them

    (count, segments), half = sizes, dimensions / 2
    radii = np.linspace(0.0, np.sqrt(chdtri(dimensions, _BEYOND * tail)), segments + 1)
    beyond = chdtrc(dimensions, radii**2)
    masses = -np.diff(beyond)
    moments = -np.diff(chdtrc(dimensions + 1, radii**2)) * np.sqrt(2) * np.exp(gammaln(half + 0.5) - gammaln(half))
    tilts = np.clip(3 - 6 * (moments / masses - radii[:-1]) / radii[1], -1.0, 1.0)
    masses[-1] += beyond[-1]
    turn = np.linalg.qr(np.random.default_rng(seed).standard_normal((dimensions, dimensions)))[0]
    points = (_directions(dimensions, count // 2) @ turn)[:, None, :] * radii[:, None]
    points = np.concatenate([points, -points]).reshape(-1, dimensions)
    return Rays(points, masses / count, tilts, int(np.argmax(beyond <= tail)), tail, halvings)


@cache
def _directions(dimensions: int, count: int) -> Floats:
    """Return unit vectors that, with their opposites, cover the sphere evenly."""
    from scipy.special import ndtri

    if dimensions <= 2:
        angles = np.pi * np.arange(count) / count
        return np.column_stack([np.cos(angles), np.sin(angles)]) if dimensions == 2 else np.ones((count, 1))
    # A Kronecker sequence, whose steps are the powers of the generalised golden ratio.
    ratio = 2.0
    for _ in range(40):
        ratio = (1 + ratio) ** (1 / dimensions)
    numbers = np.arange(count)[:, None] + 0.5
    uniforms = np.hstack([0.5 + numbers / (2 * count), numbers * ratio ** -np.arange(1.0, dimensions) % 1])
    directions = _unit(ndtri(uniforms))
    for _ in range(_SPREAD_STEPS if 2 * count <= _SPREAD_RAYS else 0):
        cosines = directions @ directions.T
        squares = cosines * cosines
        forces = cosines * squares * squares * squares
        directions = _unit(directions - 0.5 * forces @ directions / (forces * cosines).sum(axis=1, keepdims=True))
    return directions


def _unit(vectors: Floats) -> Floats:
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
