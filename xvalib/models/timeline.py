"""The simulated dates. An *index* is a position among them."""

from dataclasses import dataclass, replace
from datetime import date, timedelta
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from xvalib.arrays import Ints
from xvalib.market.curves import DAYS_PER_YEAR
from xvalib.market.dates import add_months
from xvalib.models import lattice

NOMINAL_DATE = date(2001, 1, 15)
_SAME_DATE = 4  # days by which a year after a date of the lattice may miss another
_CAPITAL_STEPS = 20  # over the life of a book, unless they would be longer than a quarter
_QUARTER = 85  # days, at least


class Anchors(NamedTuple):
    """The days that number the draws, from 0. Two may be equal. Those up to the last date are all simulated."""

    days: Ints
    nominal: Ints  # the same anchors from a date that does not move with `as_of`. They order the Sobol dimensions


class Period(NamedTuple):
    """The days from `first` up to but not including `last`, which are all valued in the market of one date."""

    first: int
    last: int
    middle: int  # that date's index


@dataclass(frozen=True)
class Integration:
    """What continuous time adds to a timeline."""

    profile: Ints  # indices of the run file's grid
    horizon: int  # the day of the book's last payment
    cuts: dict[str, Ints]  # by netting set: the days on which its contracts jump, and a margin period after each
    mpors: dict[str, int]  # of those sets
    pooled: bool = False  # whether capital's inner paths sample the funding of only one short step in each quarter


@dataclass(frozen=True)
class Timeline:
    """The grid, each grid date's window end, a margin period of risk from each of those, and some fixings.

    In continuous time the grid is a fixed lattice, and the middle of each of its steps is simulated too.
    """

    as_of: date
    days: Ints
    grid: Ints  # indices
    window_ends: Ints  # for each grid date, the index one calendar year on, or the last if that is sooner
    anchors: Anchors
    integration: Integration | None = None  # None: figures are sums on the grid

    @classmethod
    def build(cls, as_of: date, grid: Ints, mpors: dict[int, bool], fixings: Ints, anchors: Anchors) -> "Timeline":
        """Return the timeline of a grid. `mpors` says which margin periods have initial margin, which looks ahead.

        `fixings[2, n]` holds days to add, each if another date lies after it and before the second day.
        """
        ends = np.minimum(_year_on(as_of, grid), grid[-1])
        days = _with_fixings(_with_margin_periods(np.union1d(grid, ends), mpors, grid[-1]), fixings)
        return cls(as_of, days, np.searchsorted(days, grid), np.searchsorted(days, ends), anchors)

    @classmethod
    def continuous(
        cls, as_of: date, profile: Ints, mpors: dict[int, bool], fixings: Ints, anchors: Anchors, horizon: int,
        cuts: dict[tuple[str, int], Ints], pooled: bool,
    ) -> "Timeline":  # fmt: skip
        """Return the timeline of continuous time, for a book that ends on the day `horizon`.

        `anchors` are a lattice's, and `cuts` are by a netting set's name and margin period. The rest is as for `build`.
        """
        reach = max(horizon + max(mpors, default=0), int(profile[-1]))
        grid = anchors.days[::2][: anchors.days[::2].searchsorted(reach) + 1]
        parts = [anchors.days[anchors.days <= grid[-1]], _with_margin_periods(profile, mpors, grid[-1])]
        parts += [np.minimum(grid + days, grid[-1]) for days, ahead in mpors.items() if ahead]
        closeouts = [(days, anchors.days[1 : 2 * len(grid) - 1 : 2]) for days in mpors]
        for (_, mpor_days), own in cuts.items():
            whole = np.union1d(grid, own[own < grid[-1]])
            closeouts.append((mpor_days, lattice.centres(whole)[np.isin(whole[1:], own) | np.isin(whole[:-1], own)]))
        parts += [np.maximum(middles - lag, 0) for days, middles in closeouts for lag in lattice.lags(days)]
        days = _with_fixings(np.unique(np.concatenate(parts)), fixings)
        ends = grid[np.minimum(grid.searchsorted(_year_on(as_of, grid) - _SAME_DATE), len(grid) - 1)]
        by_name = {name: own for (name, _), own in cuts.items()}
        integration = Integration(days.searchsorted(profile), horizon, by_name, dict(cuts.keys()), pooled)
        return cls(as_of, days, days.searchsorted(grid), days.searchsorted(ends), anchors, integration)

    @property
    def last(self) -> int:
        return len(self.days) - 1

    @property
    def profile(self) -> Ints:
        """The dates of the profiles, which are those of the run file's grid."""
        return self.integration.profile if self.integration else self.grid

    @property
    def closeouts(self) -> list[int]:
        """The dates of the reserves: the grid, and the window ends that lie off it."""
        return np.union1d(self.grid, self.window_ends).tolist()

    @property
    def exposure_dates(self) -> list[int]:
        """The dates on which all the paths close out: in continuous time, only those of the profiles."""
        return self.profile.tolist() if self.integration else self.closeouts

    @property
    def capital_dates(self) -> list[int]:
        """The dates of economic capital, between today and the end of the book."""
        if not self.integration:
            return self.grid[1:-1].tolist()
        horizon, days, chosen = self.integration.horizon, self.days[self.grid], [0]
        years = np.minimum(_year_on(self.as_of, days), days[-1])
        whole = (np.abs(self.days[self.window_ends] - years) <= _SAME_DATE) | (years > horizon)
        whole &= days < horizon
        for index in self.grid[whole][1:].tolist():
            if self.days[index] - self.days[chosen[-1]] >= min(horizon / _CAPITAL_STEPS, _QUARTER):
                chosen.append(index)
        return chosen[1:]

    def on_profile(self) -> "Timeline":
        """Return the same dates, with sums on the run file's grid."""
        ends = np.full(len(self.profile), self.profile[-1])
        return replace(self, grid=self.profile, window_ends=ends, integration=None) if self.integration else self

    def date(self, index: int) -> date:
        return self.as_of + timedelta(int(self.days[index]))

    def years(self, start: int, end: int) -> float:
        return float(self.days[end] - self.days[start]) / DAYS_PER_YEAR

    def lagged(self, index: int, mpor_days: int) -> int:
        """Return the date `mpor_days` days before a close-out date, or today if that is later."""
        return int(self.days.searchsorted(self.days[index] - mpor_days))

    def closeouts_and_calls(self, mpor_days: int) -> list[int]:
        closeouts = self.exposure_dates
        return sorted({*self.closeouts, *closeouts, *(self.lagged(index, mpor_days) for index in closeouts)})

    def ahead(self, index: int, mpor_days: int) -> int:
        """Return the end of the margin period from a close-out date or its call, or the last date if that is sooner."""
        return min(int(self.days.searchsorted(self.days[index] + mpor_days)), self.last)

    def margin_dates(self, mpor_days: int) -> list[int]:
        """Return the dates of a fitted or nested initial margin: `closeouts_and_calls`, and the calls within steps."""
        calls = (self.lagged(middle, mpor_days) for middle in self._middles(mpor_days))
        return sorted({*self.closeouts_and_calls(mpor_days), *calls})

    def valuation_dates(self, mpor_days: int, with_im: bool) -> list[int]:
        """Return the dates of a fitted or nested value: all that the margins and the close-outs read."""
        dates = self.margin_dates(mpor_days)
        return sorted({*dates, *self._middles(mpor_days), *(self.ahead(n, mpor_days) for n in dates if with_im)})

    def _middles(self, mpor_days: int) -> set[int]:
        if not self.integration:
            return set()
        names = ["", *(name for name, days in self.integration.mpors.items() if days == mpor_days)]
        return {each.middle for name in names for end in self.grid[1:].tolist() for each in self.periods(end, name)}

    def calls(self, mpor_days: int) -> Ints:
        """Return the dates of a netting set's margin calls: in continuous time, those behind its profiles."""
        return np.union1d(self.profile, self.days.searchsorted(self.days[self.profile] - mpor_days))

    def on_grid(self, index: int) -> bool:
        return bool(self.grid[min(int(self.grid.searchsorted(index)), len(self.grid) - 1)] == index)

    def previous_on_grid(self, index: int) -> int:
        """Return the index of the previous grid date, or 0 for today."""
        return int(self.grid[max(int(self.grid.searchsorted(index)) - 1, 0)])

    def next_on_grid(self, index: int) -> int:
        return int(self.grid[self.grid.searchsorted(index, side="right")])

    def next_or_last(self, index: int) -> int:
        return index if index == self.last else self.next_on_grid(index)

    def window(self, index: int) -> list[int]:
        """Return the close-out dates of the capital window that opens on a grid date."""
        end = int(self.window_ends[self.grid.searchsorted(index)])
        return [*self.grid[(self.grid > index) & (self.grid < end)].tolist(), end]

    def funded_steps(self, index: int) -> dict[int, tuple[int, int]]:
        """Return the ends of the steps whose funding costs a window counts, each with the dates that it stands for.

        That is every step, unless the short ones of continuous time are pooled. Then the middle one stands for all.
        """
        closeouts, edges = [index, *self.window(index)], [index]
        pooled = self.integration and self.integration.pooled
        for end in closeouts[1:]:
            if not pooled or self.days[end] - self.days[edges[-1]] >= _QUARTER or end == closeouts[-1]:
                edges.append(end)
        middles = self.days[closeouts].searchsorted([(self.days[a] + self.days[b]) / 2 for a, b in pairwise(edges)])
        return {closeouts[middle]: dates for middle, dates in zip(middles, pairwise(edges), strict=True)}

    def periods(self, end: int, netting_set: str = "") -> tuple[Period, ...]:
        """Return the step of continuous time that ends on a grid date: whole, or as a netting set's cuts divide it."""
        assert self.integration is not None
        step = int(self.grid.searchsorted(end))
        first, last = self.days[self.grid[step - 1 : step + 1]].tolist()
        cuts = self.integration.cuts.get(netting_set, self.days[:0])
        edges = [first, *cuts[(cuts > first) & (cuts < last)].tolist(), last]
        middles = [self.anchors.days[2 * step - 1]] if len(edges) == 2 else lattice.centres(np.array(edges))
        indices = self.days.searchsorted(middles).tolist()
        return tuple(Period(*ends, index) for ends, index in zip(pairwise(edges), indices, strict=True))

    def middle(self, end: int) -> int:
        """Return the middle of the step of continuous time that ends on a grid date."""
        return int(self.days.searchsorted(self.anchors.days[2 * self.grid.searchsorted(end) - 1]))


def _year_on(as_of: date, days: Ints) -> Ints:
    return np.array([(add_months(as_of + timedelta(int(day)), 12) - as_of).days for day in days])


def _with_margin_periods(days: Ints, mpors: dict[int, bool], last: int) -> Ints:
    shifts = {0, *(-each for each in mpors), *(each for each, ahead in mpors.items() if ahead)}
    return np.unique([np.clip(days + shift, 0, last) for shift in shifts])


def _with_fixings(days: Ints, fixings: Ints) -> Ints:
    return np.union1d(days, fixings[0, days.searchsorted(fixings[0], side="right") < days.searchsorted(fixings[1])])
