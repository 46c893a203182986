"""SA-CCR and BA-CVA as the rules are written: one trade and one path at a time, from the rows of the tables."""

from collections import defaultdict
from datetime import date, timedelta
from itertools import chain, pairwise
from math import exp, log, sqrt
from statistics import NormalDist
from typing import NamedTuple

from tests.inputs.run_folder import AS_OF
from xvalib.market.dates import add_months

FACTORS = {"A": 0.0042, "BBB": 0.0054, "BB": 0.0106}
WEIGHTS = {"ALPHA": 0.05, "BETA": 0.085, "GAMMA": 0.02, "INDEX": 0.07}
CORRELATIONS = {"direct": 1.0, "related": 0.8, "sector": 0.5}


class Item(NamedTuple):
    kind: str
    group: str  # a currency, a pair or an entity
    delta: float
    notional: float
    last: date
    start: date | None = None
    end: date | None = None


class Node:
    """One path on one date. `exercised` and `defaulted` hold the ids and names to which that has happened."""

    def __init__(self, textbook, path, today, exercised, defaulted, rate_shift):
        self.textbook, self.path, self.today, self.day = textbook, path, today, (today - AS_OF).days
        self.exercised, self.defaulted, self.rate_shift = exercised, defaulted, rate_shift

    def years(self, day):
        return max((day - self.today).days, 0) / 365

    def spot(self, name):
        return 1.0 if name == "EUR" else self.textbook.spot(name, self.day)[self.path]

    def growth(self, index, start, end, fixing=None):
        """Return the growth of a euro index over a period, as it is expected or has fixed."""
        book, curve = self.textbook, self.textbook.market.curves[index]
        days = [(each - AS_OF).days for each in (start, end)]
        if fixing:
            first, last = (book.bond("EUR", min(self.day, (fixing - AS_OF).days), day, curve) for day in days)
        else:
            seen = [min(self.day, day) for day in days]
            first, last = (
                book.bond("EUR", s, d, curve) / book.account("EUR", s, curve) for s, d in zip(seen, days, strict=True)
            )
        return (first / last)[self.path]

    def delta(self, is_call, forward, strike, volatility, expiry, is_rate=False):
        shift = max(self.rate_shift, 0.001 - min(forward, strike)) if is_rate else 0.0
        if deviation := volatility * sqrt(self.years(expiry)):
            call = NormalDist().cdf(log((forward + shift) / (strike + shift)) / deviation + deviation / 2)
        else:
            call = float(forward > strike)
        return call if is_call else call - 1

    def mean_notional(self, trade):
        steps = [step.split("=") for step in trade.get("notional_steps", "").split("|") if step]
        first, sizes = max(self.today, trade["start"]), []
        for day in (first + timedelta(n) for n in range((trade["maturity"] - first).days)):
            sizes.append(next((float(size) for at, size in reversed(steps) if at <= str(day)), trade["notional"]))
        return sum(sizes) / len(sizes)

    def items(self, trade):
        """Return what a live trade adds to hedging sets, and the notional and last day that weigh its maturity."""
        kind, maturity = trade["type"], trade["maturity"]
        sign = 1 if trade["direction"] in ("buy", "payer") else -1
        if self.today >= (trade["start"] if kind == "fra" else maturity):
            return [], []
        if kind in ("cap", "floor"):
            return list(self._caplets(trade, sign)), [Item("rates", "EUR", 0, trade["notional"], maturity)]
        found = list(self._swaption(trade, sign) if kind == "swaption" else self._plain(trade, sign))
        return found, found

    def _plain(self, trade, sign):
        kind, maturity, name = trade["type"], trade["maturity"], trade.get("underlying")
        if kind in ("swap", "fra"):
            size = self.mean_notional(trade) if "notional_steps" in trade else trade["notional"]
            last, currency = trade["start"] if kind == "fra" else maturity, trade["currency"]
            yield Item("rates", currency, sign, size * self.spot(currency), last, trade["start"], maturity)
        elif kind == "cds" and name not in self.defaulted:
            size = trade["notional"] * self.spot(trade["currency"])
            yield Item("credit", name, sign, size, maturity, trade["start"], maturity)
        elif kind == "xccy_swap":  # whose payer of euros receives dollars
            yield Item("fx", "USDEUR", sign, trade["notional2"] * self.spot("USD"), maturity)
        elif name == "USDGBP":
            legs = trade["notional"] * self.spot("USD"), trade["notional"] * trade["strike"] * self.spot("GBP")
            yield Item("fx", "GBPUSD", -sign, max(legs), maturity)
        elif kind == "fx_forward":
            yield Item("fx", name, sign, trade["notional"] * self.spot("USD"), maturity)
        elif kind == "fx_option":  # on EURUSD
            days, strike = (maturity - AS_OF).days, trade["strike"]
            forward = self.textbook.price("USD", "EUR", self.day, days, days)[0][self.path]
            delta = self.delta(trade["option_type"] == "put", forward, 1 / strike, 0.15, maturity)
            yield Item("fx", "USDEUR", sign * delta, trade["notional"] * strike * self.spot("USD"), maturity)
        elif kind in ("equity_forward", "equity_option"):
            if kind == "equity_option":
                days = (maturity - AS_OF).days
                forward = self.textbook.price(name, "USD", self.day, days, days)[0][self.path]
                sign *= self.delta(trade["option_type"] == "call", forward, trade["strike"], 1.2, maturity)
            yield Item("equity", name, sign, trade["quantity"] * self.spot(name), maturity)

    def _caplets(self, trade, sign):
        months, dates = 12 if trade["float_frequency"] == "1Y" else 6, [trade["start"]]
        while dates[-1] < trade["maturity"]:
            dates.append(add_months(dates[-1], months))
        for start, end in pairwise(dates):
            if self.today < end:
                fixing = start - timedelta(4 if start.weekday() < 2 else 2) if months == 6 else None
                forward = (self.growth(trade["index"], start, end, fixing) - 1) * 360 / (end - start).days
                delta = self.delta(trade["type"] == "cap", forward, trade["strike"], 0.5, start, True)
                yield Item("rates", "EUR", sign * delta, trade["notional"], end, start, end)

    def _swaption(self, trade, sign):
        exercises = [date.fromisoformat(each) for each in trade["exercise_dates"].split("|")]
        start, maturity, is_payer = trade["start"], trade["maturity"], trade["option_type"] == "payer"
        if trade["id"] in self.exercised:
            if trade["settlement"] == "physical":
                yield Item("rates", "EUR", sign if is_payer else -sign, trade["notional"], maturity, start, maturity)
        elif ahead := [day for day in exercises if day > self.today]:
            dates = [day for n in range(9) if ahead[0] <= (day := add_months(start, 12 * n)) <= maturity]
            bonds = [self.textbook.bond("EUR", self.day, (day - AS_OF).days)[self.path] for day in dates]
            annuity = sum((b - a).days / 360 * bond for (a, b), bond in zip(pairwise(dates), bonds[1:], strict=True))
            delta = self.delta(is_payer, (bonds[0] - bonds[-1]) / annuity, trade["fixed_rate"], 0.5, ahead[-1], True)
            last, first = maturity if trade["settlement"] == "physical" else ahead[-1], ahead[0]
            yield Item(
                "rates", "EUR", sign * delta, trade["notional"], last, first if exercises[1:] else start, maturity
            )

    def add_on(self, items, ratings, mpor_days=None):
        sums = defaultdict(lambda: defaultdict(float))
        for each in items:
            amount = each.delta * each.notional
            if each.start:
                amount *= max((exp(-0.05 * self.years(each.start)) - exp(-0.05 * self.years(each.end))) / 0.05, 0.04)
            if mpor_days is None:
                amount *= sqrt(min(max(self.years(each.last), 0.04), 1))
            else:
                amount *= 1.5 * sqrt(max(5 / 7 * mpor_days, 10) / 250)
            if each.kind == "rates":
                bucket = (each.end >= add_months(self.today, 12)) + (each.end > add_months(self.today, 60))
                sums["rates", each.group][bucket] += amount
            else:
                sums[each.kind, each.group if each.kind == "fx" else ""][each.group] += amount
        total = 0.0
        for (kind, group), d in sums.items():
            if kind == "rates":
                cross = 1.4 * d[0] * d[1] + 1.4 * d[1] * d[2] + 0.6 * d[0] * d[2]
                total += 0.005 * sqrt(d[0] ** 2 + d[1] ** 2 + d[2] ** 2 + cross)
            elif kind == "fx":
                total += 0.04 * abs(d[group])
            else:
                own = [(0.32 if kind == "equity" else FACTORS[ratings[name]]) * amount for name, amount in d.items()]
                total += sqrt((0.5 * sum(own)) ** 2 + 0.75 * sum(each**2 for each in own))
        return total

    def exposure(self, trades, terms, value, received, ratings):
        """Return the EAD of trades that net, and that times their discounted maturity. There is no minimum transfer."""
        items, weights = ([*chain(*each)] for each in zip(*map(self.items, trades), strict=True))
        if not weights:
            return 0.0, 0.0
        csa, spot = terms.get("csa", "none"), self.spot(terms.get("csa_currency", "EUR"))
        above, below = (terms.get(name, 0) * spot for name in ("threshold_receive", "threshold_post"))
        balance = max(value - above, 0) * (csa in ("bilateral", "receive"))
        balance -= max(-value - below, 0) * (csa in ("bilateral", "post"))
        nica = received + max(terms.get("independent_amount", 0), 0)
        net = value - balance - nica

        def ead(cost, add_on):
            return 1.4 * (cost + (add_on and add_on * min(1, 0.05 + 0.95 * exp(min(net / (1.9 * add_on), 1)))))

        found = ead(max(net, 0), self.add_on(items, ratings))
        if csa in ("bilateral", "receive"):
            found = min(found, ead(max(net, above - nica, 0), self.add_on(items, ratings, terms["mpor_days"])))
        years = sum(each.notional * self.years(each.last) for each in weights) / sum(each.notional for each in weights)
        return found, found * _discounted(max(years, 1))

    def basic_cva(self, discounted, hedges):
        """Return BA-CVA, from each counterparty's sum of EAD times discounted maturity."""
        alone = {name: WEIGHTS[name] / 1.4 * each for name, each in discounted.items() if name not in self.defaulted}
        net, indices, mismatch = dict(alone), 0.0, 0.0
        for hedge in hedges:
            size = WEIGHTS[hedge["name"]] * hedge["notional"] * _discounted(self.years(hedge["maturity"]))
            if hedge["relation"] == "index":
                indices += 0.7 * size
            elif hedge["counterparty"] in net:
                net[hedge["counterparty"]] -= CORRELATIONS[hedge["relation"]] * size
                mismatch += (1 - CORRELATIONS[hedge["relation"]] ** 2) * size**2
        reduced = sqrt((0.5 * sum(alone.values())) ** 2 + 0.75 * sum(each**2 for each in alone.values()))
        hedged = sqrt((0.5 * sum(net.values()) - indices) ** 2 + 0.75 * sum(e**2 for e in net.values()) + mismatch)
        return 0.65 * (0.25 * reduced + 0.75 * hedged)


def _discounted(years):
    return (1 - exp(-0.05 * years)) / 0.05
