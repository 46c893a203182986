"""SIMM's tenors, and today's Jacobians, which turn a delta to a zero rate into a delta to a par quote."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date

import numpy as np
from numpy.typing import ArrayLike

from xvalib.arrays import Floats, Ints
from xvalib.market.cds import buyer_weights
from xvalib.market.curves import DAYS_PER_YEAR, Curve
from xvalib.market.forwards import InflationIndex
from xvalib.models.credit import Obligor
from xvalib.products.trade import Issuer
from xvalib.snapshot.simm import SubCurve

BASIS_POINT, POINT = 1e-4, 1e-2
TENOR_DAYS = np.append(14.0, np.array([1, 3, 6, 12, 24, 36, 60, 120, 180, 240, 360]) * DAYS_PER_YEAR / 12)
CREDIT_DAYS = np.array([1, 2, 3, 5, 10]) * int(DAYS_PER_YEAR)
_INDEX_MONTHS = 12 * 200  # more than any trade lives


def around(days: ArrayLike) -> tuple[Ints, Floats]:
    """Return the tenor at or before each of some days ahead, and the next one's share. Beyond the ends it is flat."""
    places = np.interp(np.asarray(days), TENOR_DAYS, np.arange(len(TENOR_DAYS)))
    before = np.minimum(places.astype(np.int64), len(TENOR_DAYS) - 2)
    return before, places - before


def bond_shifts(days: Floats | Ints) -> Floats:
    """Return the change in the log of each day's discount factor for 1bp on each zero rate. Shape `[tenors, days]`."""
    (before, share), shares, each = around(days), np.zeros((len(TENOR_DAYS), len(days))), np.arange(len(days))
    shares[before, each], shares[before + 1, each] = 1 - share, share
    return shares * (days * (-BASIS_POINT / DAYS_PER_YEAR))


def zero_rates_by_par_rate(curves: Sequence[Curve], swaps: Sequence[SubCurve]) -> Floats:
    """Return the derivative of each zero rate of one currency to each par rate. Shape `[curves * tenors] * 2`.

    The first curve discounts. A par rate is that of a spot swap with even periods and no holidays, or of a deposit.
    """
    tenors, discount = len(TENOR_DAYS), curves[0]
    jacobian = np.zeros((len(curves), tenors, len(curves), tenors))
    for n, (curve, swap) in enumerate(zip(curves, swaps, strict=True)):
        for tenor, maturity in enumerate(TENOR_DAYS):
            floating, fixed = (_periods(maturity, each) for each in (swap.floating_days, swap.fixed_days))
            growths, bonds = np.exp(-np.diff(curve.log_at(floating))), discount.at(floating[1:])
            annuities = np.diff(fixed) / swap.days_a_year * discount.at(fixed[1:])
            annuity, shifts = annuities.sum(), bond_shifts(floating) / BASIS_POINT
            coupons = (growths - 1) * bonds
            jacobian[n, tenor, n] -= np.diff(shifts) @ (growths * bonds) / annuity
            fixed_leg = bond_shifts(fixed[1:]) / BASIS_POINT @ annuities * coupons.sum() / annuity
            jacobian[n, tenor, 0] += (shifts[:, 1:] @ coupons - fixed_leg) / annuity
    inverse = np.linalg.inv(jacobian.reshape(len(curves) * tenors, -1))
    return np.where(np.abs(inverse) > 1e-13, inverse, 0.0)  # rounding must not give a delta beyond a maturity


def _periods(maturity: float, length: float) -> Floats:
    return np.linspace(0.0, maturity, max(round(maturity / length), 1) + 1)


def index_shifts(index: InflationIndex) -> tuple[Ints, Floats]:
    """Return the first day of each month from the last published one, and what 1bp on all quotes does to its log."""
    months = index.last_month + np.arange(_INDEX_MONTHS)
    up, down = (replace(index, quotes=index.quotes + each).log_forwards(months) for each in (BASIS_POINT, -BASIS_POINT))
    return index.first_days(months), (up - down) / 2


def _survival_shapes(days: Ints) -> Floats:
    """Return the change in the log of survival for a unit at each tenor, with flat hazard rates between and beyond."""
    return np.array([Curve(CREDIT_DAYS, unit).log_at(days) for unit in np.eye(len(CREDIT_DAYS))])


class SpreadShifts:
    """What 1bp on a name's par CDS spread at each tenor does to its survival, by today's Jacobian."""

    def __init__(self, as_of: date, name: Obligor | Issuer, discount: Curve) -> None:
        jacobian = np.empty((len(CREDIT_DAYS), len(CREDIT_DAYS)))
        for row, maturity in zip(jacobian, CREDIT_DAYS.tolist(), strict=True):
            days = np.arange(maturity + 1)
            protection, unit = (buyer_weights(as_of, maturity, each, name.recovery, discount) for each in (0.0, 1.0))
            survival, annuity = name.survival.at(days), protection - unit
            spread = protection @ survival / (annuity @ survival)
            row[:] = _survival_shapes(days) @ ((protection - spread * annuity) * survival) / (annuity @ survival)
        self._logs = np.tril(np.linalg.inv(jacobian)).T * BASIS_POINT

    def at(self, days: Ints) -> Floats:
        """Return the change in the log of survival over some days. Shape `[credit tenors, days]`."""
        return self._logs @ _survival_shapes(days)
