"""Economic capital at its sampled nodes, and what follows from it: its profile, and the KVA that pays for it."""

from dataclasses import dataclass

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.estimators.means import Estimates, mean_of
from xvalib.market.curves import DAYS_PER_YEAR

FAN = (5, 25, 50, 75, 95)  # percentiles


@dataclass(frozen=True)
class Capital:
    """Economic capital today, and at some outer paths' nodes on each later grid date but the last, where it is zero."""

    today: float
    today_error: float
    today_paths: int
    inner_paths: int
    days: Ints
    steps: Ints  # days since the grid date before
    first_paths: Ints  # each date's nodes are consecutive outer paths
    at_nodes: Floats  # [dates, nodes]
    discounts: Floats

    def kva(self, hurdle_rate: float) -> Estimates:
        """The dates share some outer paths, so the error comes from each path's sum over its dates."""
        nodes = self.at_nodes.shape[1]
        weights = hurdle_rate * self.steps / DAYS_PER_YEAR * np.exp(-hurdle_rate * self.days / DAYS_PER_YEAR)
        parts = weights[:, None] * self.discounts * self.at_nodes / nodes
        paths = self.first_paths[:, None] + np.arange(nodes)
        by_path = np.bincount(paths.ravel(), (parts - parts.mean(axis=1, keepdims=True)).ravel())
        return Estimates(parts.sum(), np.sqrt((by_path**2).sum() * (nodes / (nodes - 1) if nodes > 1 else np.nan)))

    def profiles(self, dates: int) -> dict[str, Estimates]:
        """On all the grid dates, not discounted."""

        def whole(today: float, later: Floats) -> Floats:
            return np.concatenate([[today], later, [0.0]])[:dates]

        mean = mean_of(self.at_nodes)
        profiles = {"expected_ec": Estimates(whole(self.today, mean.values), whole(self.today_error, mean.errors))}
        for level in FAN:
            values = whole(self.today, np.percentile(self.at_nodes, level, axis=1))
            profiles[f"ec_q{level:02}"] = Estimates(values, np.full(dates, np.nan))
        return profiles
