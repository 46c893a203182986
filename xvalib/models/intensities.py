"""Each shock's intensity, as a shift plus a multiple of a CIR factor."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from xvalib.arrays import Floats, Ints
from xvalib.market.curves import DAYS_PER_YEAR
from xvalib.models.credit import Credit, Obligor, Shock
from xvalib.models.factors import Dynamics, Factor
from xvalib.models.sparse import SparseMatrix

_LEAST_SPEED = 1e-7  # stands for zero
_FAR = 2**20  # days: beyond any that is read on a curve


def cir_bond(factor: Factor, loading: ArrayLike, days: ArrayLike) -> tuple[Floats, Floats]:
    """Return `a` and `b` in `E exp(-loading * integral of y) = exp(a - b y)`, over some days from a level `y`."""
    return _cir_bonds(cir_parameters([factor])[:, 0], np.asarray(loading), days)


def _cir_bonds(parameters: Floats, load: Floats, days: ArrayLike) -> tuple[Floats, Floats]:
    """Return the same for `cir_parameters`, each of which is broadcast with the loadings and the days."""
    (speed, mean, _, volatility), years = parameters, np.asarray(days) / DAYS_PER_YEAR
    variance = volatility**2
    root = np.sqrt(speed**2 + 2 * variance * load)
    # In this form nothing cancels as the volatility goes to zero.
    limit, faded = 2 * load / (root + speed), -np.expm1(-root * years) / root
    share = np.maximum(variance * limit * faded / 2, 1e-300)
    integral = limit * (years + faded * np.log1p(-share) / share)
    return -speed * mean * integral, load * faded / (1 - share)


def cir_parameters(factors: Sequence[Factor]) -> Floats:
    """Return the speeds, long-run means, levels today and volatilities. Shape `[4, factors]`."""
    rows = [(max(f.mean_reversion, _LEAST_SPEED), f.long_run_mean, f.initial_value, f.volatilities[0]) for f in factors]
    return np.reshape(rows, (-1, 4)).T


def fine_moments(factors: Sequence[Factor], lengths: Ints, counts: Ints) -> Floats:
    """Return the moments for `kernels.intensity` of steps of some days, each cut into `counts` fine steps."""
    speed, mean, _, volatility = cir_parameters(factors)[:, :, None]
    years = np.maximum(lengths, 1) / counts / DAYS_PER_YEAR
    faded, weight = -np.expm1(-speed * years), np.tanh(speed * years / 2) / speed
    spread = volatility**2 * faded / speed
    moments = [mean * faded, 1 - faded, spread * mean * faded / 2, spread * (1 - faded), mean * (years - 2 * weight)]
    return np.stack([*moments, weight], axis=-1)


def integral_weights(factors: Sequence[Factor], days: Ints, lengths: Ints) -> Floats:
    """Return the integral over the first `days` of fine steps, as a constant and slopes on the levels at both ends.

    It rises with the days to the whole step's, and its mean is exact. Shape `[factors, steps, 3]`.
    """
    speed, mean, _, _ = cir_parameters(factors)[:, :, None]
    years, whole = days / DAYS_PER_YEAR, lengths / DAYS_PER_YEAR
    late = np.tanh(speed * whole / 2) / speed * (years / whole) ** 2
    early = -np.expm1(-speed * years) / speed - late * np.exp(-speed * whole)
    return np.stack([mean * (years - early - late), early, late], axis=-1)


def level_moments(parameters: Floats, days: ArrayLike) -> tuple[Floats, Floats]:
    """Return the mean and the variance of the level on some days, for `cir_parameters` that are broadcast with them."""
    speed, mean, today, volatility = parameters
    faded = -np.expm1(-speed * np.asarray(days) / DAYS_PER_YEAR)
    kept, gained = today * (1 - faded), mean * faded
    return kept + gained, volatility**2 * faded / speed * (kept + gained / 2)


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
        members = [[name] for name in self.names] + [list(shock.members) for shock in credit.shocks]
        shocks = np.repeat(np.arange(len(members)), [len(each) for each in members])
        places = [self.place[name] for each in members for name in each]
        self.members = SparseMatrix.of(shocks, places, 1.0, (len(members), len(self.names)))  # [shocks, names]
        self.shocks_of = self.members.transposed()
        numbers = {factor.name: n for n, factor in enumerate(self.factors)}
        driven = [(n, numbers[by.factor], by.loading) for n, each in enumerate(sources) if (by := each.driver)]
        rows, columns, loadings = np.reshape(driven, (-1, 3)).T
        self.loadings = SparseMatrix.of(rows, columns, loadings, (len(sources), len(numbers)))  # [shocks, factors]
        self.whole_loadings = self.shocks_of @ self.loadings  # [names, factors]

    @cached_property
    def _pillars(self) -> tuple[Floats, Floats]:
        """The days and logs of all the curves, end to end: the curve `n` starts on the day `n * _FAR`."""
        days, logs = [np.zeros(1) - 1], [np.zeros(1)]
        for n, curve in enumerate(self.curves):
            days.append(own := np.array([0.0, *curve.days, _FAR - 1]))
            logs.append(curve.log_at(own))
            own += n * _FAR
        return np.concatenate(days), np.concatenate(logs)

    def curve_logs(self, shocks: Ints, days: ArrayLike) -> Floats:
        """Return the log survival probabilities of some curves. Shape `[shocks, days]`, as `days` may have."""
        return np.interp(shocks[:, None] * _FAR + np.asarray(days), *self._pillars)

    def whole_shifts(self, names: Ints, days: ArrayLike) -> Floats:
        """Return the integral from today of the shifts of all a name's shocks. `[names, days]`, as `days` may be."""
        return self._fitted(names, self.whole_loadings.take(names), days)

    def shifts(self, days: ArrayLike) -> Floats:
        """Return each shift's integral from today, `[shocks, days]`. An own shock's makes its name's curve fit.

        That takes the factors behind any one name to be independent.
        """
        names, common = np.split(np.arange(len(self.shocks)), [len(self.names)])
        shifts = self._fitted(common, self.loadings.take(common), days)
        return np.concatenate([self.whole_shifts(names, days) - self.shocks_of.take_columns(common) @ shifts, shifts])

    def _fitted(self, curves: Ints, loadings: SparseMatrix, days: ArrayLike) -> Floats:
        logs, parameters = self.curve_logs(curves, days), self.parameters[:, loadings.columns, None]
        own_days = np.broadcast_to(days, logs.shape)[loadings.rows]
        constants, slopes = _cir_bonds(parameters, loadings.values[:, None], own_days)
        return loadings.row_sums(constants - slopes * parameters[2]) - logs
