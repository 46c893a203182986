"""The stopping problem of a swaption."""

from collections.abc import Callable

import numpy as np

from xvalib.arrays import Floats
from xvalib.exercise.equities import daily_law
from xvalib.exercise.problem import Problem
from xvalib.market.curves import Market
from xvalib.models.gaussian import GaussianModel
from xvalib.products.book import Right

# The flows that exercise on a day enters: their values today in its currency, and their logs' slopes in the rate.
Entered = Callable[[int], tuple[Floats, Floats]]


def swaption_problem(right: Right, rate: int, market: Market, model: GaussianModel, entered: Entered) -> Problem:
    means, covariances = daily_law([rate], market, model, right.times[-1])
    discount = market.discount_curve(right.currency)

    def intrinsic(times: Floats, rates: Floats) -> Floats:
        out = np.empty(rates.shape)
        for row, day, points in zip(out, times.astype(np.int64).tolist(), rates, strict=True):
            values, slopes = entered(day)
            values = values * np.exp(-(slopes**2) * covariances[day, 0, 0] / 2 - discount.log_at(day))
            for start in range(0, len(row), 4096):
                row[start : start + 4096] = values @ np.exp(slopes[:, None] * points[start : start + 4096])
        return out

    return Problem(right.times, 0, True, float(model.reversions[rate]), discount, means, covariances, intrinsic)
