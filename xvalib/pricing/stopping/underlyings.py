"""The stopping problems of an option on equities and of a swaption, and the distribution of their drivers."""

from collections.abc import Callable

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.market.curves import DAYS_PER_YEAR, Market
from xvalib.market.forwards import Commodity
from xvalib.models.factors import FactorKind
from xvalib.models.gaussian import GaussianModel, hull_white_b
from xvalib.pricing.stopping.problem import StoppingProblem
from xvalib.products.book import Average, Exercisable, ParYield, Swap

MARGIN_DAYS = 45  # a surface also covers a move of this many days more, as a margin period needs
_DRIVERS = FactorKind.RATE, FactorKind.SECOND_RATE, FactorKind.EQUITY, FactorKind.COMMODITY

# The flows that exercise on a day enters: their values today in its currency, and their logs' slopes in the rate.
Entered = Callable[[int], tuple[Floats, Floats]]


def driver_factors(option: Exercisable, model: GaussianModel) -> list[int]:
    """Return the factors of an option's drivers: its equities, and then its short rate unless that is certain.

    Of two rate factors, the one that reverts more slowly leads: see `two_rates`.
    """
    rate = model.number(FactorKind.RATE, option.currency)
    if not isinstance(option.underlying, Average):
        return sorted(model.rate_factors(rate), key=lambda n: model.reversions[n])
    if model.second_of[rate] >= 0:
        raise LookupError(f"an option on equities with early exercise needs one rate factor in {option.currency}")
    equities = [model.number(FactorKind.EQUITY, name) for name in option.underlying.equities]
    return [*equities, rate] if model.factors[rate].volatilities.any() else equities


def driver_states(factor: int, model: GaussianModel) -> list[int]:
    """Return the states that add up to a factor's driver, but for a constant."""
    if model.factors[factor].kind not in _DRIVERS:
        raise LookupError(f"the factor {model.factors[factor].name!r} is not a short rate, an equity or a commodity")
    return list(model.driver(factor))


def driver_covariance(one: int, other: int, model: GaussianModel, days: Ints) -> Floats:
    pairs = [(i, j) for i in driver_states(one, model) for j in driver_states(other, model)]
    return np.sum([model.daily_covariance(i, j, int(days.max()))[days] for i, j in pairs], axis=0)


def driver_means(factor: int, market: Market, model: GaussianModel, days: Ints) -> Floats:
    """Return a driver's mean on each day, under that day's forward measure in the factor's currency."""
    if factor < model.integrated:
        return np.zeros(len(days))
    if isinstance(curve := market.forwards.get(name := model.factors[factor].name), Commodity):
        return curve.log_at(days) - driver_covariance(factor, factor, model, days) / 2
    equity = market.equities[name]
    carry = -equity.dividend_yield * days / DAYS_PER_YEAR - market.discount_curve(equity.currency).log_at(days)
    return np.log(market.lognormal_spot(name)) + carry - driver_covariance(factor, factor, model, days) / 2


def daily_moments(factors: list[int], market: Market, model: GaussianModel, last: float) -> tuple[Floats, Floats]:
    days = np.arange(int(last) + MARGIN_DAYS + 2)
    covariances = np.array([[driver_covariance(one, other, model, days) for other in factors] for one in factors])
    return np.array([driver_means(each, market, model, days) for each in factors]).T, covariances.T


def escrow(option: Exercisable, market: Market, times: Floats) -> Floats:
    """Return what cash dividends add to the price that exercise pays on, at each time. They are zero for a swaption.

    On an ex-date, an American call is exercised just before the price drops, and any other option after.
    """
    if not isinstance(average := option.underlying, Average):
        return np.zeros(len(times))
    early = option.is_american and average.sign > 0
    return np.mean([market.escrow(name, times, cum_dividend=early) for name in average.equities], axis=0)


def equity_problem(option: Exercisable, market: Market, model: GaussianModel) -> StoppingProblem:
    average, factors = option.underlying, driver_factors(option, model)
    assert isinstance(average, Average)
    return StoppingProblem(
        option.times, len(average.equities), len(factors) > len(average.equities),
        float(model.reversions[model.rate_of[factors[0]]]), market.discount_curve(option.currency),
        *daily_moments(factors, market, model, option.times[-1]),
        lambda times, index: average.sign * (np.exp(index) - (average.strike - escrow(option, market, times))[:, None]),
    )  # fmt: skip


def swaption_problem(
    option: Exercisable, rate: int, market: Market, model: GaussianModel, entered: Entered
) -> StoppingProblem:
    means, covariances = daily_moments([rate], market, model, option.times[-1])
    discount, reversion = market.discount_curve(option.currency), float(model.reversions[rate])
    par_yield = option.underlying.par_yield if isinstance(option.underlying, Swap) else None

    def bonds(day: int, maturities: Ints, points: Floats) -> Floats:
        slopes = hull_white_b(reversion, maturities - day)[:, None]
        logs = discount.log_at(maturities)[:, None] - discount.log_at(day) - slopes**2 * covariances[day, 0, 0] / 2
        return np.exp(logs - slopes * points)

    def intrinsic(times: Floats, rates: Floats) -> Floats:
        out = np.empty(rates.shape)
        for row, day, points in zip(out, times.astype(np.int64).tolist(), rates, strict=True):
            values, slopes = entered(day)
            values = values * np.exp(-(slopes**2) * covariances[day, 0, 0] / 2 - discount.log_at(day))
            for start in range(0, len(row), 4096):
                row[start : start + 4096] = values @ np.exp(slopes[:, None] * points[start : start + 4096])
            if par_yield:
                row[:] = at_par_yield(
                    row, par_yield, bonds(day, np.append(par_yield.start, par_yield.payments), points)
                )
        return out

    return StoppingProblem(option.times, 0, True, reversion, discount, means, covariances, intrinsic)


def at_par_yield(values: Floats, fixed: ParYield, bonds: Floats) -> Floats:
    """Return the cash for a swap of these values. `bonds` discount from its start, and then from each fixed payment."""
    excess = values / (fixed.notional * fixed.accruals @ bonds[1:])  # of the par rate over the fixed rate
    growth = np.maximum(1.0 + (fixed.rate + excess) / fixed.per_year, 0.5)  # the bound is for a grid's far corners
    annuity = (growth ** -np.arange(1.0, len(fixed.payments) + 1)[:, None]).sum(axis=0) / fixed.per_year
    return fixed.notional * bonds[0] * annuity * excess
