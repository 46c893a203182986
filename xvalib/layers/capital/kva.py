"""Economic capital at its sampled nodes, and what follows from it: its profile, and the KVA that pays for it."""

import math
from dataclasses import dataclass

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.estimators.means import Estimates, mean_of
from xvalib.market.curves import DAYS_PER_YEAR

FAN = (5, 25, 50, 75, 95)  # percentiles
TODAY_ERROR = 0.01  # that the inner paths of today's node aim for


@dataclass(frozen=True)
class CapitalToday:
    value: float
    inner_error: float
    fit_error: float  # from the outer paths, through the fitted reserves
    paths: int
    rare_default_losses: int | None  # how many paths had a default loss, if too few to trust the error

    @property
    def error(self) -> float:
        return math.hypot(self.inner_error, self.fit_error)


@dataclass(frozen=True)
class CapitalNodes:
    """At some outer paths on each grid date after today but the last, where capital is zero."""

    inner_paths: int
    days: Ints
    steps: Ints  # days since the grid date before
    first_paths: Ints  # each date's nodes are consecutive outer paths
    values: Floats  # [dates, nodes]
    on_halves: Floats  # the mean of the estimates on each half of the inner paths
    discounts: Floats

    def kva(self, hurdle_rate: float) -> Estimates:
        return self._charge(self.values, hurdle_rate)

    def kva_bias(self, hurdle_rate: float) -> Estimates:
        """What halving the inner paths does, which is the bias itself where that goes as one over their number."""
        return self._charge(self.on_halves - self.values, hurdle_rate)

    def _charge(self, capital: Floats, hurdle_rate: float) -> Estimates:
        """The dates share some outer paths, so the error comes from each path's sum over its dates."""
        nodes = capital.shape[1]
        weights = hurdle_rate * self.steps / DAYS_PER_YEAR * np.exp(-hurdle_rate * self.days / DAYS_PER_YEAR)
        parts = weights[:, None] * self.discounts * capital / nodes
        paths = self.first_paths[:, None] + np.arange(nodes)
        by_path = np.bincount(paths.ravel(), (parts - parts.mean(axis=1, keepdims=True)).ravel())
        return Estimates(parts.sum(), np.sqrt((by_path**2).sum() * (nodes / (nodes - 1) if nodes > 1 else np.nan)))


@dataclass(frozen=True)
class Capital:
    today: CapitalToday
    later: CapitalNodes

    def profiles(self, dates: int) -> dict[str, Estimates]:
        """On all the grid dates, not discounted."""

        def whole(today: float, later: Floats) -> Floats:
            return np.concatenate([[today], later, [0.0]])[:dates]

        today, mean = self.today, mean_of(self.later.values)
        profiles = {"expected_ec": Estimates(whole(today.value, mean.values), whole(today.error, mean.errors))}
        for level in FAN:
            values = whole(today.value, np.percentile(self.later.values, level, axis=1))
            profiles[f"ec_q{level:02}"] = Estimates(values, np.full(dates, np.nan))
        return profiles
