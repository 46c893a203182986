"""The book valued flow by flow, by the textbook formulas with their drifts, on daily paths of constant volatility."""

import numpy as np
from scipy.integrate import quad
from scipy.stats import norm

from xvalib.products.book import FlowKind


class Textbook:
    def __init__(self, tree, block):
        self.market, self.book = tree.inputs.market, tree.inputs.book
        factors = tree.inputs.dynamics.factors
        self.place = {factor.name: n for n, factor in enumerate(factors)}
        self.sigma = {factor.name: factor.volatilities[0] for factor in factors}
        self.a = {factor.name: factor.mean_reversion for factor in factors}
        self.correlation = tree.inputs.dynamics.correlation
        states = block.states.reshape(-1, block.width, block.size)
        self.state = lambda name, day, part=0: states[day, tree.model.state_of[self.place[name]] + part]

    def cross(self, one, other):
        if one not in self.place or other not in self.place:
            return 0.0
        return self.correlation[self.place[one], self.place[other]] * self.sigma[one] * self.sigma[other]

    def b(self, currency, days):
        return (1 - np.exp(-self.a[currency] * days / 365)) / self.a[currency]

    def v(self, currency, days):
        a, t = self.a[currency], days / 365
        return (self.sigma[currency] / a) ** 2 * (t + 2 / a * np.exp(-a * t) - np.exp(-2 * a * t) / (2 * a) - 1.5 / a)

    def bond(self, currency, day, maturity, curve=None):
        curve = curve or self.market.discount_curve(currency)
        x = self.state(currency, day) - self.cross(currency, f"{currency}EUR") * self.b(currency, day)
        convexity = self.v(currency, maturity - day) - self.v(currency, maturity) + self.v(currency, day)
        return curve.at(maturity) / curve.at(day) * np.exp(convexity / 2 - self.b(currency, maturity - day) * x)

    def account(self, currency, day, curve=None):
        quanto = self.cross(currency, f"{currency}EUR") * (day / 365 - self.b(currency, day)) / self.a[currency]
        growth = np.exp(self.state(currency, day, 1) - quanto + self.v(currency, day) / 2)
        return growth / (curve or self.market.discount_curve(currency)).at(day)

    def spot(self, name, day):
        """Return the spot in the base currency."""
        if name == "EUR":
            return 1.0
        if name in self.market.fx:
            carry, pair = self.account("EUR", day) / self.account(name, day), f"{name}EUR"
            return self.market.fx[name] * carry * np.exp(self.state(pair, day) - self.sigma[pair] ** 2 * day / 730)
        share = self.market.equities[name]
        drift = share.dividend_yield + self.cross(name, f"{share.currency}EUR") + self.sigma[name] ** 2 / 2
        local = share.spot * self.account(share.currency, day) * np.exp(self.state(name, day) - drift * day / 365)
        return local * self.spot(share.currency, day)

    def price(self, name, currency, day, fixing, payment):
        """Return a price's mean at its fixing, under the measure of its payment date, and the variance of its log."""
        if fixing <= day:
            return self.spot(name, fixing) / self.spot(currency, fixing), 0.0
        if name in self.market.fx:
            held = self.bond(name, day, fixing)
        else:
            held = np.exp(-self.market.equities[name].dividend_yield * (fixing - day) / 365)
        forward = self.spot(name, day) * held / (self.spot(currency, day) * self.bond(currency, day, fixing))

        def loadings(u):
            own = [(currency, self.b(currency, fixing - u))]
            if name not in self.market.fx:
                return [*own, (name, 1)]
            return [*own, (name, -self.b(name, fixing - u)), (f"{name}EUR", 1), (f"{currency}EUR", -1)]

        def covariance(other):
            def rate(u):
                return sum(x * y * self.cross(f, g) for f, x in loadings(u) for g, y in other(u))

            return quad(rate, day, fixing)[0] / 365

        delay = covariance(lambda u: [(currency, self.b(currency, fixing - u) - self.b(currency, payment - u))])
        return forward * np.exp(delay), covariance(loadings)

    def amounts(self, day):
        """Yield the trade, currency, payment day and expected amount of every flow and option."""
        names, flows, options = self.book.names, self.book.flows, self.book.options
        for n, kind in enumerate(flows.kind):
            currency, reference = names[flows.currency[n]], names[flows.reference[n]]
            curve, start, end, size = self.market.curves.get(reference), flows.start[n], flows.end[n], 1.0
            if kind == FlowKind.TERM_RATE:
                seen = min(day, flows.fixing[n])
                size = self.bond(currency, seen, start, curve) / self.bond(currency, seen, end, curve)
            elif kind == FlowKind.OVERNIGHT:
                first, last = (
                    self.bond(currency, min(day, d), d, curve) / self.account(currency, min(day, d), curve)
                    for d in (start, end)
                )
                size = first / last
            elif kind == FlowKind.PRICE:
                size = self.price(reference, currency, day, flows.fixing[n], flows.payment[n])[0]
            if flows.unit[n] >= 0:  # right only once the price or the growth is known
                size = size * self.price(names[flows.unit[n]], currency, day, flows.reset[n], flows.payment[n])[0]
            yield flows.trade[n], currency, flows.payment[n], flows.amount[n] * size
        for n, (sign, strike) in enumerate(zip(options.sign, options.strike, strict=True)):
            currency = names[options.currency[n]]
            mean, variance = self.price(
                names[options.reference[n]], currency, day, options.fixing[n], options.payment[n]
            )
            size = np.maximum(sign * (mean - strike), 0)
            if variance:
                d = np.log(mean / strike) / np.sqrt(variance) + np.sqrt(variance) / 2
                size = sign * (mean * norm.cdf(sign * d) - strike * norm.cdf(sign * (d - np.sqrt(variance))))
            yield options.trade[n], currency, options.payment[n], options.quantity[n] * size

    def values(self, day, mpor_days=0):
        """Return each trade's value, and the face value of what fell due in the last `mpor_days` days."""
        value, unpaid = np.zeros((2, len(self.book.ids), len(self.state("EUR", 0))))
        for trade, currency, payment, amount in self.amounts(day):
            if payment > day:
                value[trade] += amount * self.bond(currency, day, payment) * self.spot(currency, day)
            elif payment > day - mpor_days:
                unpaid[trade] += amount * self.spot(currency, day)
        return value, unpaid
