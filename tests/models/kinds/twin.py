"""A naive twin of inflation and commodity trades, in USD under a EUR base. It shares no code with the engine.

The log of every amount is a constant plus a loading on each day's increment of each Brownian motion.
"""

from calendar import monthrange
from datetime import timedelta
from itertools import pairwise

import numpy as np
import QuantLib as ql
from scipy.optimize import fsolve

from tests.inputs.run_folder import AS_OF
from tests.models.kinds.book import CPI

DAYS = np.arange(6 * 365) + 0.5
CALENDARS = {"WEEKENDS": ql.WeekendsOnly(), "UK": ql.UnitedKingdom(), "TARGET": ql.TARGET()}
ROLLS = {"modified_following": ql.ModifiedFollowing, "following": ql.Following, "unadjusted": ql.Unadjusted}


def shifted(day, months):
    return (ql.Date.from_date(day) + ql.Period(months, ql.Months)).to_date()


def months_of(tenor):
    return int(tenor[:-1]) * {"M": 1, "Y": 12}[tenor[-1]]


def ahead(day):
    return (day - AS_OF).days


def pillar(row):
    return shifted(AS_OF, months_of(row["tenor"]))


def years(start, end):
    return ql.Thirty360(ql.Thirty360.BondBasis).yearFraction(*map(ql.Date.from_date, (start, end)))


def periods(trade, months):
    """Yield each start, end and payment that is still to come."""
    edges = [trade["maturity"]]
    while months and (day := shifted(trade["maturity"], -months * len(edges))) > trade["start"]:
        edges.insert(0, day)
    calendar, roll = CALENDARS[trade.get("calendar", "WEEKENDS")], ROLLS[trade.get("roll", "modified_following")]
    for start, end in pairwise([trade["start"], *edges]):
        paid = calendar.advance(ql.Date.from_date(end), trade.get("payment_lag", 0), ql.Days, roll).to_date()
        if paid > AS_OF:
            yield start, end, paid


class Twin:
    def __init__(self, tables):
        self.names = list(dict.fromkeys(row["factor"] for row in tables["model"]))
        self.volatilities, self.speeds = np.zeros((len(self.names), len(DAYS))), {}
        for row in reversed(tables["model"]):  # a later row holds later, and the last for ever
            until = ahead(pillar(row)) if row["factor"] in self.speeds else None
            self.volatilities[self.names.index(row["factor"]), :until] = row["volatility"]
            self.speeds[row["factor"]] = row["mean_reversion"] or 0.0
        correlation = np.eye(len(self.names))
        for row in tables["correlations"]:
            one, other = self.names.index(row["factor1"]), self.names.index(row["factor2"])
            correlation[one, other] = correlation[other, one] = row["correlation"]
        self.root = np.linalg.cholesky(correlation)
        self.rows = {
            name: [row for row in tables["curves"] if row["curve"] == name] for name in ("USD-SOFR", "OIL", CPI)
        }
        self.spots = {row["name"]: row["value"] for row in tables["spots"]}
        self.fixings = {(row["index"], row["date"]): row["rate"] for row in tables["fixings"]}
        self.seasons = {row["month"]: row["factor"] for row in tables["seasonality"]}
        self.published = max(day for name, day in self.fixings if name == CPI)
        self.knots = [self.published, *(self.month(pillar(row), row) for row in self.rows[CPI])]
        self.trend = fsolve(self._misses, np.zeros(len(self.rows[CPI])), xtol=1e-12)

    def noise(self, name, until, response=np.ones_like):
        """Return the loadings, `[days, motions]`, of the integral of `response(years left) * sigma * dW`."""
        if name not in self.names:
            return 0.0
        left, n = (ahead(until) - DAYS) / 365, self.names.index(name)
        return np.outer((left > 0) * response(np.abs(left)) * self.volatilities[n] / np.sqrt(365), self.root[n])

    def accrued(self, name, until):
        own = {each: self.speeds.get(each) or 1e-12 for each in (name, f"{name}-2")}
        return sum(self.noise(each, until, lambda t, a=a: -np.expm1(-a * t) / a) for each, a in own.items())

    def with_mean(self, mean, loading, day):
        """Return the constant and the loading of an amount with that mean in a day's forward measure."""
        return np.log(mean) - (loading * (loading / 2 - self.accrued("USD", day))).sum(), loading

    def mean(self, amount, day):
        return np.exp(amount[0] - self.with_mean(1.0, amount[1], day)[0])

    def month(self, day, terms):
        return shifted(day.replace(day=1), -months_of(terms.get("index_lag", "3M")))

    def index(self, month):
        if month <= self.published:
            return np.log(self.fixings[CPI, month]), 0 * self.noise(CPI, month)
        counts, trend = [12 * each.year + each.month for each in (*self.knots, month)], [0.0, *self.trend]
        slope = (trend[-1] - trend[-2]) / (counts[-2] - counts[-3])
        growth = np.interp(counts[-1], counts[:-1], trend) + slope * max(counts[-1] - counts[-2], 0)
        level = self.fixings[CPI, self.published] * self.seasons[month.month] / self.seasons[self.published.month]
        loading = self.noise(CPI, month) + self.accrued("USD", month) - self.accrued(f"{CPI}-REAL", month)
        return self.with_mean(level * np.exp(growth), loading, month)

    def _misses(self, trend):
        self.trend, misses = trend, []
        for row in self.rows[CPI]:
            last, first = (self.index(self.month(day, row)) for day in (pillar(row), AS_OF))
            fixed = (1 + row["inflation_rate"]) ** years(AS_OF, pillar(row))
            misses.append(self.mean((last[0] - first[0], last[1]), pillar(row)) - fixed)
        return misses

    def level(self, day, trade):
        """Return the index of a date, as the amounts that add up to it."""
        month, share = self.month(day, trade), (day.day - 1) / monthrange(day.year, day.month)[1]
        share *= trade.get("interpolation") == "linear"
        parts = [(w, *self.index(each)) for w, each in ((1 - share, month), (share, shifted(month, 1))) if w]
        return [(constant + np.log(weight), loading) for weight, constant, loading in parts]

    def price(self, day, delivery):
        if day < AS_OF:
            return np.log(self.fixings["OIL", day]), 0 * self.noise("OIL", day)
        days, prices = zip(
            (0, self.spots["OIL"]), *((ahead(pillar(r)), r["price"]) for r in self.rows["OIL"]), strict=True
        )
        forward, later = np.exp(np.interp(ahead(delivery), days, np.log(prices))), (delivery - day).days / 365
        loading = self.noise("OIL", day, lambda left: np.exp(-self.speeds["OIL"] * (left + later)))
        return self.with_mean(forward, loading, delivery)

    def payments(self, trade):
        """Yield each payment's date, its multiple and its amount."""
        one = 0.0, 0 * self.noise("OIL", AS_OF)
        if trade["type"] == "inflation_swap":
            size, yearly = trade["notional"] * (-1) ** (trade["direction"] == "payer"), "inflation_type" in trade
            for start, end, paid in periods(trade, 12 * yearly):
                t, rate = years(start, end), trade["fixed_rate"]
                yield paid, size * ((1 + rate) * t if yearly else (1 + rate) ** t), one
                if start == trade["start"] and "base_index" in trade:
                    base = [(np.log(trade["base_index"]), one[1])]
                else:
                    base = self.level(start, trade)
                assert len(base) == 1 or not base[1][1].any(), "a sum in a denominator is not lognormal"
                log = np.log(sum(np.exp(constant) for constant, _ in base))
                for constant, loading in self.level(end, trade):
                    yield paid, -size * (t if yearly else 1.0), (constant - log, loading - base[0][1])
            return
        size, maturity = trade["quantity"] * (-1) ** (trade["direction"] == "sell"), trade["maturity"]
        if trade["type"] != "commodity_swap":
            yield trade.get("payment_date", maturity), -size * trade["strike"], one
            yield trade.get("payment_date", maturity), size, self.price(maturity, trade.get("contract_date", maturity))
            return
        calendar = CALENDARS[trade.get("calendar", "WEEKENDS")]
        for start, end, paid in periods(trade, months_of(trade.get("float_frequency", "1M"))):
            days = [start + timedelta(n + 1) for n in range((end - start).days)]
            days = [day for day in days if calendar.isBusinessDay(ql.Date.from_date(day))]
            yield paid, -size * trade["strike"], one
            yield from ((paid, size / len(days), self.price(day, day)) for day in days)

    def discount(self, day):
        rows = self.rows["USD-SOFR"]
        days = np.array([0, *(ahead(pillar(row)) for row in rows)])
        return np.exp(-np.interp(ahead(day), days, days / 365 * [0, *(row["zero_rate"] for row in rows)]))

    def flows(self, trade):
        """Return the payments' days, their values in EUR, and the loadings of their discounted amounts in EUR."""
        rows = [
            (ahead(day), self.spots["USDEUR"] * self.discount(day) * size * self.mean(amount, day),
             amount[1] + self.noise("USDEUR", day) - self.accrued("USD", day))
            for day, size, amount in self.payments(trade)
        ]  # fmt: skip
        return tuple(map(np.array, zip(*rows, strict=True)))

    def npv(self, trade):
        if trade["type"] != "commodity_option":
            return self.flows(trade)[1].sum()
        (_, (strike, forward), (_, _)), (_, (_, _, (_, loading))) = self.flows(trade), self.payments(trade)
        kind = ql.Option.Call if trade["option_type"] == "call" else ql.Option.Put
        return np.sign(forward) * ql.blackFormula(kind, abs(strike), abs(forward), np.linalg.norm(loading))

    def covariance(self, trade, day):
        """Return the values of the flows paid after a day, and the covariance on it of their discounted logs."""
        days, values, loadings = self.flows(trade)
        known = loadings[days > day, :day].reshape((days > day).sum(), day * len(self.names))
        return values[days > day], known @ known.T
