"""Each shock's intensity, as a shift plus a multiple of a CIR factor."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from xvalib.arrays import Floats, Ints
from xvalib.market.curves import DAYS_PER_YEAR
from xvalib.models.credit import Credit, Obligor, Shock
from xvalib.models.factors import Dynamics, Factor

_LEAST_SPEED = 1e-7  # stands for zero


def cir_bond(factor: Factor, loading: ArrayLike, days: ArrayLike) -> tuple[Floats, Floats]:
    """Return `a` and `b` in `E exp(-loading * integral of y) = exp(a - b y)`, over some days from a level `y`."""
    speed, years = max(factor.mean_reversion, _LEAST_SPEED), np.asarray(days) / DAYS_PER_YEAR
    load, variance = np.asarray(loading), float(factor.volatilities[0]) ** 2
    root = np.sqrt(speed**2 + 2 * variance * load)
    # In this form nothing cancels as the volatility goes to zero.
    limit, faded = 2 * load / (root + speed), -np.expm1(-root * years) / root
    share = np.maximum(variance * limit * faded / 2, 1e-300)
    integral = limit * (years + faded * np.log1p(-share) / share)
    return -speed * factor.long_run_mean * integral, load * faded / (1 - share)


def cir_parameters(factors: Sequence[Factor]) -> Floats:
    """Return the speeds, long-run means, levels today and volatilities. Shape `[4, factors]`."""
    rows = [(max(f.mean_reversion, _LEAST_SPEED), f.long_run_mean, f.initial_value, f.volatilities[0]) for f in factors]
    return np.reshape(rows, (-1, 4)).T


def fine_moments(factors: Sequence[Factor], lengths: Ints, counts: Ints) -> Floats:
    """Return the moments for `kernels.intensity` of steps of some days, each cut into `counts` fine steps."""
    speed, mean, _, volatility = cir_parameters(factors)
    years = (np.maximum(lengths, 1) / counts / DAYS_PER_YEAR)[:, None]
    faded, weight = -np.expm1(-speed * years), np.tanh(speed * years / 2) / speed
    spread = volatility**2 * faded / speed
    per_move = np.divide(1.0, volatility * np.sqrt(years), out=np.zeros_like(faded), where=volatility > 0)
    moments = [mean * faded, 1 - faded, spread * mean * faded / 2, spread * (1 - faded), mean * (years - 2 * weight)]
    return np.stack([*moments, weight, per_move], axis=-1)


def integral_weights(factors: Sequence[Factor], days: Ints, lengths: Ints) -> Floats:
    """Return the integral over the first `days` of fine steps, as a constant and slopes on the levels at both ends.

    It rises with the days to the whole step's, and its mean is exact. Shape `[3, steps, factors]`.
    """
    speed, mean, _, _ = cir_parameters(factors)
    years, whole = days[:, None] / DAYS_PER_YEAR, lengths[:, None] / DAYS_PER_YEAR
    late = np.tanh(speed * whole / 2) / speed * (years / whole) ** 2
    early = -np.expm1(-speed * years) / speed - late * np.exp(-speed * whole)
    return np.stack([mean * (years - early - late), early, late])


class Intensities:
    """The shocks' intensities: each obligor's own, in the order of `Credit.obligors`, and then the common ones."""

    def __init__(self, credit: Credit, dynamics: Dynamics) -> None:
        self.factors = dynamics.intensities
        self.parameters = cir_parameters(self.factors)
        obligors = credit.obligors
        self.names, self.shocks = tuple(obligors), (*obligors, *(shock.name for shock in credit.shocks))
        self.place = {name: n for n, name in enumerate(self.names)}
        sources: list[Obligor | Shock] = [*obligors.values(), *credit.shocks]
        self.curves = [each.survival for each in sources]
        self.contains = np.eye(len(self.shocks), len(self.names), dtype=bool)  # [shocks, names]
        for row, shock in zip(self.contains[len(obligors) :], credit.shocks, strict=True):
            row[[self.place[name] for name in shock.members]] = True
        self.loadings = np.zeros((len(self.shocks), len(self.factors)))
        numbers = {factor.name: n for n, factor in enumerate(self.factors)}
        for row, driver in enumerate(each.driver for each in sources):
            if driver is not None:
                self.loadings[row, numbers[driver.factor]] = driver.loading
        self.whole_loadings = self.contains.T @ self.loadings  # [names, factors]

    def log_survival(self, days: ArrayLike) -> Floats:
        """Return the log survival probabilities of the curves. Shape `[names, days]`."""
        logs = [curve.log_at(days) for curve in self.curves[: len(self.names)]]
        return np.reshape(logs, (len(logs), np.size(days)))

    def whole_shift(self, name: int, days: ArrayLike) -> Floats:
        """Return the integral from today of the shifts of all a name's shocks. Shape `[days]`."""
        return self._fitted(name, self.whole_loadings[name], days)

    def shifts(self, days: ArrayLike) -> Floats:
        """Return each shift's integral from today, `[shocks, days]`. An own shock's makes its name's curve fit.

        That takes the factors behind any one name to be independent.
        """
        names = len(self.names)
        loadings = np.concatenate([self.whole_loadings, self.loadings[names:]])
        shifts = np.reshape([self._fitted(*each, days) for each in enumerate(loadings)], (len(loadings), np.size(days)))
        shifts[:names] -= self.contains[names:].T @ shifts[names:]
        return shifts

    def _fitted(self, curve: int, loadings: Floats, days: ArrayLike) -> Floats:
        shift = -self.curves[curve].log_at(days)
        for n in np.flatnonzero(loadings):
            constant, slope = cir_bond(self.factors[n], loadings[n], days)
            shift += constant - slope * self.factors[n].initial_value
        return shift
