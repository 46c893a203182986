"""Economic capital at its sampled nodes, and what follows from it: its profile, and the KVA that pays for it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.estimators.means import Batches, Estimates, fan, mean_of
from xvalib.estimators.rows import ErrorRow
from xvalib.market.curves import DAYS_PER_YEAR
from xvalib.sampling.keys import mixed
from xvalib.settings import Settings

TODAY_ERROR = 0.01  # that the inner paths of today's node aim for
_FEWEST_IN_TAIL = 10  # paths


@dataclass(frozen=True)
class CapitalToday:
    value: float
    inner_error: float
    fit_error: float  # from the outer paths, through the fitted reserves
    paths: int
    rare_default_losses: int | None  # how many paths had a default loss, if too few to trust the error
    shares: Floats  # of the counterparties: a row of values, and one of errors
    ladder: Floats  # rows of confidences, of the shortfalls at them, and of their errors
    errors: tuple[ErrorRow, ...] = ()

    @property
    def error(self) -> float:
        return math.hypot(self.inner_error, self.fit_error)


class Tail(NamedTuple):
    """Inner paths with the worst losses on one date, node after node."""

    nodes: Ints  # places among the date's
    numbers: Ints  # in their nodes
    weights: Floats  # in the nodes' scores. A multilevel correction makes some negative
    own_weights: Floats  # in the shortfall of their own node's losses

    @classmethod
    def of(cls, rows: Floats) -> "Tail":
        return cls(rows[0].astype(np.int64), rows[1].astype(np.int64), rows[2], rows[3])


@dataclass(frozen=True)
class CapitalNodes:
    """Economic capital at some outer paths, on dates between today and the end, where it is zero."""

    inner_paths: int
    days: Ints  # of today, of the nodes' dates, and of the end
    first_paths: Ints  # each date's nodes are consecutive outer paths
    scores: Floats  # [dates, nodes]: their mean is that of capital
    levels: Floats  # the capital at each node
    errors: Floats  # their mean is the method's bias
    discounts: Floats
    exceedances: float  # of a value at risk that the nodes share, over those expected
    # [dates, sets, batches of nodes]: their discounted losses in the tails, summed. Until it is shared out, the bank's
    # funding is a further row.
    parts: Floats
    continuous: bool = False  # whether KVA is the integral through those dates, and not their sum
    last_share: float = 0.5  # of the capital on the last of those dates, that is held on average until the end
    tails: tuple[Tail, ...] = ()  # by date

    def charges(self, hurdle_rate: float) -> Floats:
        """Return what a unit of discounted capital on each date of the nodes adds to KVA."""
        days = self.days
        if not self.continuous or len(days) < 3:
            return charges(days, hurdle_rate)[1:-1]
        weights, beyond = (days[2:] - days[:-2]) / 2, days[1] / (days[2] - days[1]) * (len(days) > 3)
        # Trapezoids, whose first side is in line with the next two.
        weights[:2] += (days[1] / 2 * np.array([1 + beyond, -beyond]))[: len(weights)]
        weights[-1] += (self.last_share - 0.5) * (days[-1] - days[-2])
        return hurdle_rate * weights / DAYS_PER_YEAR * np.exp(-hurdle_rate * days[1:-1] / DAYS_PER_YEAR)

    def kva(self, hurdle_rate: float) -> Estimates:
        return self.weighted(self.scores, self.charges(hurdle_rate))

    @property
    def batch_of_nodes(self) -> Ints:
        return node_batches(self.scores.shape[1], self.parts.shape[2])

    @property
    def columns(self) -> int:
        """The number of independent sums over nodes. Dates that share their outer paths share their batches."""
        return max(len(np.unique(self.first_paths)), 1) * self.parts.shape[2]

    def column_of(self, dates: Ints, nodes: Ints) -> Ints:
        turns = np.unique(self.first_paths, return_inverse=True)[1]
        return turns[dates] * self.parts.shape[2] + self.batch_of_nodes[nodes]

    def kva_shares(self, hurdle_rate: float) -> Batches:
        """Return each netting set's KVA."""
        _, sets, batches = self.parts.shape
        sums, turns = (
            np.zeros((sets, self.columns // batches, batches)),
            np.unique(self.first_paths, return_inverse=True)[1],
        )
        for turn, charge, parts in zip(turns, self.charges(hurdle_rate), self.parts, strict=True):
            sums[:, turn] += charge * parts
        return self.kva_batches(sums.reshape(sets, self.columns), hurdle_rate)

    def kva_batches(self, sums: Floats, hurdle_rate: float) -> Batches:
        """Return shares of KVA, from their `sums[rows, columns]` of the losses in the tails at the dates' charges.

        They are scaled as the netting sets' must be to add up to the bank's. Dates with other outer paths have other
        means, so each batch keeps just its gap from the mean of its own, and the mean of all is added to that.
        """
        sizes, whole = np.bincount(self.batch_of_nodes), self.charges(hurdle_rate) @ self.parts.sum(axis=(1, 2))
        scale = self.kva(hurdle_rate).values * sizes.sum() / whole if whole > 0 else 0.0
        (batches,), turns = sizes.shape, self.columns // len(sizes)
        sums = scale * sums.reshape(len(sums), turns, batches)
        if batches < 2:
            return Batches(sums.sum(axis=1), sizes)
        means = sums.sum(axis=2, keepdims=True) / sizes.sum()
        gaps = (sums - means * sizes) * math.sqrt(turns * (turns * batches - 1) / (batches - 1))
        return Batches(
            (gaps + means.sum(axis=1, keepdims=True) * sizes).reshape(len(sums), self.columns), np.tile(sizes, turns)
        )

    def kva_bias(self, hurdle_rate: float) -> Estimates:
        return self.weighted(self.errors, self.charges(hurdle_rate))

    def weighted(self, capital: Floats, weights: Floats) -> Estimates:
        """Return the weighted sum over dates of mean discounted `capital[dates, nodes]`.

        The dates share some outer paths, so the error comes from sums over dates, and over antithetic pairs.
        """
        nodes = capital.shape[1]
        parts = weights[:, None] * self.discounts * capital / nodes
        paths = self.first_paths[:, None] + np.arange(nodes)
        by_path = np.bincount(paths.ravel() // 2, (parts - parts.mean(axis=1, keepdims=True)).ravel())
        return Estimates(parts.sum(), np.sqrt((by_path**2).sum() * (nodes / (nodes - 2) if nodes > 2 else np.nan)))


def node_batches(nodes: int, batches: int) -> Ints:
    """Return each node's batch. Pairs of nodes, which may be antithetic, are dealt out in a shuffled order."""
    shuffled = np.argsort(mixed(np.arange(-(-nodes // 2), dtype=np.uint64)))
    return np.repeat(shuffled % batches, 2)[:nodes]


def charges(days: Ints, hurdle_rate: float, left: bool = False) -> Floats:
    """Return what a unit of discounted capital on each grid date adds to KVA, as a step's right or left end."""
    steps = np.diff(days, append=days[-1]) if left else np.diff(days, prepend=0)
    return hurdle_rate * steps / DAYS_PER_YEAR * np.exp(-hurdle_rate * days / DAYS_PER_YEAR)


@dataclass(frozen=True)
class Capital:
    today: CapitalToday
    later: CapitalNodes
    along_paths: Floats  # [grid dates, rows, paths]: the discount factor, the fitted capital, and the risk profile
    late_protection: Floats  # [dates, nodes]: their mean is what closing out CDS on the grid adds to capital

    def grid_gap(self, hurdle_rate: float) -> Estimates:
        """Return KVA, less the same sum on the left ends of the steps; and twice the effect of late protection."""
        gaps = charges(self.later.days, hurdle_rate) - charges(self.later.days, hurdle_rate, left=True)
        value, error = self.later.weighted(self.later.scores, gaps[1:-1])
        late = self.later.weighted(2 * self.late_protection, self.later.charges(hurdle_rate))
        errors = error, gaps[0] * self.today.error, late.errors
        return Estimates(value + gaps[0] * self.today.value + late.values, np.sqrt(np.sum(np.square(errors))))

    def profiles(self, hurdle_rate: float) -> dict[str, Estimates]:
        """Return the means and percentiles of capital and KVA on all the `days` of the nodes, not discounted."""
        dates, today, mean = len(self.later.days), self.today, mean_of(self.later.scores)
        levels = np.pad(self.later.levels, ((1, 1), (0, 0)))[:dates]
        levels[0] = today.value
        values, errors = np.r_[today.value, mean.values, 0.0][:dates], np.r_[today.error, mean.errors, 0.0][:dates]
        kva = self._kva_along_paths(hurdle_rate)
        return fan("ec", values, errors, levels) | fan("kva", kva.mean(axis=1), None, kva)

    def _kva_along_paths(self, hurdle_rate: float) -> Floats:
        """Return KVA as `[dates, paths]`, by regressing the later charges on each date's capital and risk profile."""
        days, (dates, _, paths) = self.later.days, self.along_paths.shape
        kva, later = np.zeros((dates, paths)), np.zeros(paths)
        for step in range(dates - 1, 0, -1):
            years = (days[step] - days[step - 1]) / DAYS_PER_YEAR
            discount, capital = self.along_paths[step, :2]
            later = np.exp(-hurdle_rate * years) * (later + hurdle_rate * years * discount * capital)
            discount, regressors = self.along_paths[step - 1, 0], self.along_paths[step - 1, 1:]
            scaled = regressors.T / np.maximum(np.abs(regressors).max(axis=1), 1e-300)
            kva[step - 1] = np.maximum(scaled @ np.linalg.lstsq(scaled, later / discount, rcond=1e-6)[0], 0.0)
        # The chart starts from the reported figure, whose nodes are not these paths.
        return kva * (self.later.kva(hurdle_rate).values / kva[0, 0] if kva[0, 0] > 0 else 1.0)


def capital_notices(capital: Capital, settings: Settings) -> Iterator[str]:
    """Yield a notice wherever economic capital or KVA is less sure than its error bar says."""
    today, later, beyond = capital.today, capital.later, 1 - settings.bank.ec_confidence
    inner = later.inner_paths if settings.layers.ec.branches else 0
    for key, paths in (("inner_paths", inner), ("today_paths", today.paths)):
        if 0 < paths * beyond < _FEWEST_IN_TAIL - 1e-9:
            yield (
                f"layers.ec.{key} = {paths} leaves {paths * beyond:.3g} paths in the tail of the loss, so economic "
                f"capital is biased low. Use {math.ceil(_FEWEST_IN_TAIL / beyond - 1e-6)} or more."
            )
    if later.continuous and len(later.days) < 3 and today.value > 0:
        most = settings.bank.hurdle_rate * today.value * later.days[-1] / DAYS_PER_YEAR
        yield f"The book ends before the first date of future capital, so KVA is given as 0. It is up to {most:,.2f}."
    if today.rare_default_losses is not None:
        yield (
            f"Only {today.rare_default_losses} of the {today.paths:,} paths of today's economic capital had a default "
            "loss. If such losses can occur within a year, it may be low by more than its error bar: raise "
            "layers.ec.today_paths."
        )
    elif not settings.layers.ec.today_paths and today.inner_error > TODAY_ERROR * today.value > 0:
        yield (
            f"Today's economic capital stopped at {today.paths:,} paths with an error of "
            f"{today.inner_error / today.value:.1%}. Set layers.ec.today_paths for more."
        )
