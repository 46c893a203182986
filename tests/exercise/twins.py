"""Slow and plain solutions that share no code with the pricers."""

import numpy as np
import QuantLib as ql
from scipy.special import ndtr


def black(forward, strike, variance, sign):
    """Return Black's price, not discounted."""
    above = np.log(forward / strike) / np.sqrt(variance) + np.sqrt(variance) / 2
    return sign * (forward * ndtr(sign * above) - strike * ndtr(sign * (above - np.sqrt(variance))))


def put_with_a_rate(years, rate, dividend, rate_vol, with_rate, fine=1, spot=15.0, vol=0.25, reversion=0.03):
    """Price a put struck at the spot, with yearly exercise, by explicit differences under Hull-White rates."""
    logs = np.linspace(-5, 5, 120 * fine + 1)[:, None] * vol * np.sqrt(years)
    states = np.linspace(-5, 5, 40 * fine + 1) * rate_vol * np.sqrt(years)
    across, up = logs[1, 0] - logs[0, 0], states[1] - states[0]
    count = int(1.5 * ((vol / across) ** 2 + (rate_vol / up) ** 2)) + 1
    gains = spot * (1 - np.exp(logs + across * np.linspace(-0.45, 0.45, 10)))
    values, payoff = np.maximum(gains, 0).mean(axis=1)[:, None] + 0 * states, spot * (1 - np.exp(logs))
    for step in range(years * count, 0, -1):
        time = (step - 0.5) / count
        short = rate + states + (rate_vol * np.expm1(-reversion * time) / reversion) ** 2 / 2
        v = np.pad(values, 1, "reflect", reflect_type="odd")
        change = vol**2 / 2 * (v[2:, 1:-1] - 2 * values + v[:-2, 1:-1]) / across**2 - short * values
        change += rate_vol**2 / 2 * (v[1:-1, 2:] - 2 * values + v[1:-1, :-2]) / up**2
        change += (short - dividend - vol**2 / 2) * (v[2:, 1:-1] - v[:-2, 1:-1]) / (2 * across)
        change -= reversion * states * (v[1:-1, 2:] - v[1:-1, :-2]) / (2 * up)
        change += with_rate * vol * rate_vol * (v[2:, 2:] - v[2:, :-2] - v[:-2, 2:] + v[:-2, :-2]) / (4 * across * up)
        values = values + change / count
        if step > 1 and (step - 1) % count == 0:
            values = np.maximum(values, payoff)
    return values[60 * fine, 20 * fine]


def risky_put(dates, holder, writer, spread, at_risky, substeps=8, rate=0.04, dividend=-0.02, vol=0.25):
    """Solve section 2 of Arregui and others on a fine lattice, for a year's put struck at the spot of 15.

    The integral is by trapezoids between the exercise dates, and the nonlinear equation by its fixed point.
    """
    (hazard_b, recovery_b), (hazard_c, recovery_c) = holder, writer

    def linear(v):
        above, below = np.maximum(v, 0), np.minimum(v, 0)
        return (recovery_b * hazard_b + hazard_c) * below + (recovery_c * hazard_c + hazard_b - spread) * above

    def nonlinear(w):
        above, below = np.maximum(w, 0), np.minimum(w, 0)
        return -(1 - recovery_b) * hazard_b * below - ((1 - recovery_c) * hazard_c + spread) * above

    logs, step = np.linspace(-2, 2, 4001), 1 / (dates * substeps)
    weights = np.exp(-((logs[1700:2301] - (rate - dividend - vol**2 / 2) * step) ** 2) / (2 * vol**2 * step))

    def expect(values, discounting):
        return np.exp(-discounting * step) * np.correlate(np.pad(values, 300, "edge"), weights / weights.sum())

    payoff, clean, risky = 15 * (1 - np.exp(logs)), 0 * logs, 0 * logs
    for n in range(dates * substeps):
        if n % substeps == 0:
            clean, risky = np.maximum(clean, payoff), np.maximum(risky, payoff)
        later, clean = clean, expect(clean, rate)
        if at_risky:
            known = expect(risky + nonlinear(risky) * step / 2, rate)
            for _ in range(6):
                risky = known + nonlinear(risky) * step / 2
        else:
            risky = expect(risky + linear(later) * step / 2, rate + hazard_b + hazard_c) + linear(clean) * step / 2
    return risky[2000]


def put_on_two(dates, vols, between, rate, spots=(100.0, 100.0)):
    """Price a year's put on the average, struck at 100, by dense transitions of two independent Brownian motions."""
    motion, step = np.linspace(-6, 6, 401), 1 / dates
    moves = np.exp(-((motion[:, None] - motion) ** 2) / (2 * step))
    moves /= moves.sum(axis=1, keepdims=True)
    shocks, values = (motion[:, None], between * motion[:, None] + np.sqrt(1 - between**2) * motion), 0.0
    for time in step * np.arange(dates, 0, -1):
        prices = [s * np.exp((rate - v**2 / 2) * time + v * w) for s, v, w in zip(spots, vols, shocks, strict=True)]
        values = np.exp(-rate * step) * moves @ np.maximum(values, 100 - sum(prices) / 2) @ moves.T
    return values[200, 200]


def quantlib_swaption(years, end, strike, sign, rate, vol, reversion):
    """Price the swaption of `problems.swaption`, by finite differences under Hull-White."""
    today, count, calendar = ql.Settings.instance().evaluationDate, ql.Actual365Fixed(), ql.NullCalendar()
    curve = ql.YieldTermStructureHandle(ql.FlatForward(today, rate, count))
    index = ql.IborIndex(
        "365 days", ql.Period(365, ql.Days), 0, ql.EURCurrency(), calendar, ql.Unadjusted, False, count, curve
    )
    schedule = ql.Schedule([today + 365 * year for year in range(years[0], end + 1)], calendar, ql.Unadjusted)
    side = ql.Swap.Payer if sign > 0 else ql.Swap.Receiver
    swap = ql.VanillaSwap(side, 100.0, schedule, strike, count, schedule, index, 0.0, count)
    swaption = ql.Swaption(swap, ql.BermudanExercise([today + 365 * year for year in years]))
    swaption.setPricingEngine(ql.FdHullWhiteSwaptionEngine(ql.HullWhite(curve, reversion, vol), 1000, 1000, 0, 1e-8))
    return swaption.NPV()
