"""Stopping problems on invented markets with flat curves."""

from dataclasses import replace

import numpy as np

from xvalib.market.curves import Curve, Equity, Market
from xvalib.models.credit import Obligor
from xvalib.models.factors import Dynamics, Factor, FactorKind
from xvalib.models.gaussian import GaussianModel, hull_white_b
from xvalib.pricing.exercise.risky import CleanCloseout, RiskyCloseout
from xvalib.pricing.stopping.underlyings import equity_problem, swaption_problem
from xvalib.products.book import Average, Exercisable
from xvalib.settings import EarlyExercise

METHODS = ("grid", "cos", "lsm", "sgbm_now", "sgbm_later")
SIMULATED = METHODS[2:]


def using(method, **rest):
    return EarlyExercise(method=method, **rest)


def flat(rate):
    return Curve(np.array([365]), np.array([-rate]))


def evenly(years, dates):
    return 365.0 * years * np.arange(1, dates + 1) / dates


def _factor(name, kind, volatility, reversion=0.0):
    return Factor(name, FactorKind(kind), "EUR", reversion, np.zeros(0, dtype=np.int64), np.array([volatility]))


def option(
    times, *, spots=(15.0,), vols=(0.25,), strike=15.0, sign=-1.0, rate=0.04, dividend=-0.02, rate_vol=0.0,
    reversion=0.03, between=0.5, with_rate=0.0,
):  # fmt: skip
    """Return by default the put of Arregui and others. `between` and `with_rate` are the equities' correlations."""
    names = tuple(f"S{n:02}" for n in range(len(spots)))
    equities = {name: Equity(spot, "EUR", dividend) for name, spot in zip(names, spots, strict=True)}
    factors = [_factor("EUR", "rate", rate_vol, reversion)]
    factors += [_factor(name, "equity", vol) for name, vol in zip(names, vols, strict=True)]
    correlation = np.full((len(factors), len(factors)), between)
    correlation[0] = correlation[:, 0] = with_rate
    np.fill_diagonal(correlation, 1.0)
    market = Market("EUR", {"EUR": "OIS"}, {"OIS": flat(rate)}, {"EUR": 1.0}, equities)
    exercisable = Exercisable(0, "EUR", 1.0, np.asarray(times, dtype=float), Average(names, sign, strike))
    return equity_problem(exercisable, market, GaussianModel(Dynamics(tuple(factors), correlation)))


def basket(times, **rest):
    """Return the put of Abbas-Turki, Crépey and Diallo."""
    usual = {"spots": (100.0,) * 3, "vols": (0.2,) * 3, "strike": 100.0, "rate": np.log(1.1), "dividend": 0.0}
    return option(times, **usual | rest)


def swaption(years, end, *, strike=0.03, sign=1.0, rate=0.03, vol=0.01, reversion=0.03):
    """Return the option to pay a fixed rate on 100 every 365 days until year `end`, from any of those years."""
    model = GaussianModel(Dynamics((_factor("EUR", "rate", vol, reversion),), np.eye(1)))
    market = Market("EUR", {"EUR": "OIS"}, {"OIS": flat(rate)}, {"EUR": 1.0}, {})

    def entered(day):
        days = np.arange(day, 365 * end + 1, 365)
        amounts = np.append(1.0, np.full(len(days) - 1, -strike))
        amounts[-1] -= 1
        return 100 * sign * amounts * flat(rate).at(days), -hull_white_b(model.reversions[0], days - day)

    return swaption_problem(Exercisable(0, "EUR", 1.0, 365.0 * np.asarray(years), None), 0, market, model, entered)


def closeouts(holder=(0.04, 0.3), writer=(0.04, 0.3), spread=0.028):
    """Return close-outs at the clean value and at the risky one, for parties given by hazard rate and recovery."""
    parties = [Obligor(recovery, flat(hazard)) for hazard, recovery in (holder, writer)]
    return CleanCloseout(*parties, spread), RiskyCloseout(*parties, spread)


def restarted(problem, day, drivers):
    """Return what is left of a problem after that day's decision, with those drivers, as a problem of its own."""
    days = np.arange(len(problem.daily_means) - day)
    steps = problem.steps(np.full(len(days), float(day)), day + days.astype(float))
    means = steps.matrix @ drivers + steps.shift
    rates = means[:, -1] * problem.has_rate  # the new driver is the rate less its new forward
    means, times = means - rates[:, None] * np.eye(problem.size)[-1], problem.times[problem.times > day] - day

    def intrinsic(times, index):
        return problem.intrinsic(times + day, index if problem.names else index + rates[times.astype(int), None])

    discount = Curve(days[1:], (steps.log_discount + steps.rate_weights @ drivers)[1:])
    changes = {"discount": discount, "daily_means": means, "daily_covariances": steps.covariance}
    return replace(problem, times=times, intrinsic=intrinsic, **changes)
