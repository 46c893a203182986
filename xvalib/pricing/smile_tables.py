"""What a local volatility adds to Black's formula for a European option, as a table on each simulated date."""

from collections.abc import Iterable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.polynomial import hermite_e

from xvalib.arrays import Floats, Ints
from xvalib.kernels.smile_options import NODES, POWERS, REACH, correction
from xvalib.models.gaussian import GaussianModel
from xvalib.models.smile_grid import SmileGrid, time_value
from xvalib.simulation.block import PlanCache

_PLACES = np.linspace(-1, 1, NODES)[1:-1]
_DISTANCES, _U = REACH * _PLACES / np.sqrt(1 - _PLACES**2), hermite_e.hermegauss(POWERS)[0]


class _Solution(NamedTuple):
    """An option on each simulated date before its expiry, as `SmileOptions` takes it."""

    deviations: Floats
    means: Floats
    per_spread: Floats
    tables: Floats


class SmileTables:
    """Options on one price with the same expiry share a grid, and with the same strike a table."""

    def __init__(self, model: GaussianModel, dates: Ints) -> None:
        self._model, self._dates = model, dates
        self._grid, self._solution = PlanCache(partial(SmileGrid, model)), PlanCache(self._solve)

    def on(self, index: int, options: Iterable[tuple[int, int, float]]) -> tuple[Floats, Ints, Floats]:
        """Return the deviations, means and `per_spread` of options on a date; each one's table; and the tables.

        An option is a factor, an expiry and its strike's moneyness. One that has expired gets zeros.
        """
        tables, places, terms, which = [np.zeros((NODES, POWERS))], dict[tuple[int, int, float], int](), [], []
        for option in options:
            found = self._solution(*option) if option[1] > self._dates[index] else None
            terms.append([each[index] for each in found[:3]] if found else [0.0] * 3)
            which.append(places.setdefault(option, len(tables)) if found else 0)
            if found and which[-1] == len(tables):
                tables.append(found.tables[index])
        return np.reshape(terms, (-1, 3)).T.copy(), np.array(which, np.int64), np.array(tables)

    def _solve(self, factor: int, expiry: int, strike: float) -> _Solution:
        grid, smile, dates = self._grid(factor, expiry), self._model.factors[factor].smile, self._dates
        assert smile is not None
        days = np.union1d(dates[dates < expiry], min(1, expiry - 1))
        option, tables = grid.option(smile, strike, days), np.zeros((len(days), NODES, POWERS))
        values = option.corrections(strike + option.deviations[:, None] * _DISTANCES, _U)
        tables[:, 1:-1] = values @ np.linalg.inv(np.vander(_U)).T
        per_spread = np.divide(1.0, option.spreads, out=np.zeros(len(days)), where=option.spreads > 1e-12)
        # Today the rates have no spread, so tomorrow lends its slope in them. And the value is exactly the surface's.
        tables[0, :, :-1], per_spread[0] = tables[:2][-1, :, :-1], per_spread[:2][-1]
        black, implied = option.deviations[0], grid.implied(smile, strike) * smile.miss(expiry, strike)
        wanted = time_value(strike, implied) - time_value(strike, black)
        tables[0, :, -1] += wanted - correction(tables[0], -strike / black, 0.0)
        kept = np.isin(days, dates)
        return _Solution(option.deviations[kept], option.means[kept], per_spread[kept], tables[kept])
