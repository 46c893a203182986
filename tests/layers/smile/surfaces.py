"""Invented smiles, and the volatilities that simulated paths give their quotes."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
from scipy.optimize import brentq
from scipy.stats import norm

from tests.inputs.run_folder import AS_OF, TABLES
from tests.layers.books import MARKET
from xvalib.kernels.backend import Backend
from xvalib.layers.tree.tree import Tree
from xvalib.sampling.streams import Stream, root_ids

LOGNORMAL = "lognormal_volatility"
SPOTS = {"USDEUR": 0.86, "STOCK": 100.0}
CARRY = {"USDEUR": -0.02, "STOCK": 0.03}


def surface(name, days, level, skew, curvature=0.9, places=(-2, -1, 0, 0.8, 1.5), growth=0.0):
    """Return rows by strike of Gatheral and Jacquier's SSVI, which has no arbitrage. `places` are in deviations."""
    rows = []
    for day in days:
        years = day / 365
        variance = (level + growth * years) ** 2 * years
        logs = np.array(places) * np.sqrt(variance)
        scaled = curvature / np.sqrt(variance * (1 + variance)) * logs
        variances = variance / 2 * (1 + skew * scaled + np.sqrt((scaled + skew) ** 2 + 1 - skew**2))
        rows += [
            {"factor": name, "expiry": AS_OF + timedelta(day), "strike": round(strike, 6), LOGNORMAL: round(quote, 8)}
            for strike, quote in zip(
                SPOTS[name] * np.exp(logs + CARRY[name] * years), np.sqrt(variances / years), strict=True
            )
        ]
    return rows


FX = surface("USDEUR", (181, 730), 0.1, 0.3, growth=0.004)
STOCK = surface("STOCK", (181, 730), 0.24, -0.6)


def smiling(volatilities=(*FX, *STOCK), model=MARKET["model"]):
    """Return the tables of a market in which those quotes replace their factors' rows of the model."""
    quoted = {name for row in volatilities for name in (row["factor"], row["factor"][3:] + row["factor"][:3])}
    model = [row for row in model if row["factor"] not in quoted]
    return MARKET | {"volatilities": list(volatilities), "model": model, "spots": TABLES["spots"]}


def black(forward, strike, deviation, sign):
    upper = np.log(forward / strike) / deviation + deviation / 2
    return sign * (forward * norm.cdf(sign * upper) - strike * norm.cdf(sign * (upper - deviation)))


def forward_and_bond(market, name, day):
    """Return a price's forward, and the value in the base currency of a unit of its quote currency on that day."""
    own = market.discount_curve("USD").at(day)
    if name == "STOCK":
        stock = market.equities[name]
        return stock.spot * np.exp(-stock.dividend_yield * day / 365) / own, own * market.fx["USD"]
    base = market.discount_curve("EUR").at(day)
    return market.fx["USD"] * own / base, base


def price_and_deflator(tree, block, name, day):
    index = int(tree.timeline.days.searchsorted(day))
    assert tree.timeline.days[index] == day
    dollar, discount = tree.observables.exchange_rates(block, index)[1], tree.scenarios.discount(block, index)
    if name != "STOCK":
        return dollar, discount
    forms = tree.observables.on_date([tree.observables.driver(tree.model.market_factors - 1)], index)
    return np.exp(tree.observables.read(forms, block, index)[0]), discount * dollar


def repriced(tree, rows, paths, chunk=20_000):
    """Return the implied volatility of each quote on the paths over the quote, less one; and the standard errors.

    The same paths under the lognormal reference are a control variate, as their options have Black's values.
    """
    inputs, days = tree.inputs, [(row["expiry"] - AS_OF).days for row in rows]
    plain = replace(inputs.dynamics, factors=tuple(replace(each, smile=None) for each in inputs.dynamics.factors))
    twin = Tree(replace(inputs, dynamics=plain), tree.seed, Backend())
    terms = [forward_and_bond(inputs.market, row["factor"], day) for row, day in zip(rows, days, strict=True)]
    sums = np.zeros((len(rows), 5, 5))
    for start in range(0, paths, chunk):
        ids = root_ids(Stream.OUTER, start, min(start + chunk, paths))
        blocks = [(each, each.from_today(ids)) for each in (tree, twin)]
        for n, (row, day, (forward, bond)) in enumerate(zip(rows, days, terms, strict=True)):
            sign, columns = np.sign(row["strike"] - forward), [np.ones(len(ids))]
            for price, deflator in (price_and_deflator(*each, row["factor"], day) for each in blocks):
                columns += [
                    np.maximum(sign * (price - row["strike"]), 0) * deflator / bond,
                    (price - forward) * deflator / bond,
                ]
            sums[n] += np.dot(columns, np.transpose(columns)) / paths
    misses, errors = [], []
    for row, day, (forward, _), moments in zip(rows, days, terms, sums, strict=True):
        strike, sign, quote = row["strike"], np.sign(row["strike"] - forward), row[LOGNORMAL] * np.sqrt(day / 365)
        weights = tree.model.driver([each.name for each in tree.model.factors].index(row["factor"]))
        pairs = ((a * b, i, j) for i, a in weights.items() for j, b in weights.items())
        reference = np.sqrt(sum(both * tree.model.covariance(i, j, 0, np.array([day]))[0] for both, i, j in pairs))
        means, covariance = moments[0, 1:], moments[1:, 1:] - np.outer(moments[0, 1:], moments[0, 1:])
        slopes = np.linalg.lstsq(covariance[1:, 1:], covariance[1:, 0])[0]
        value = means[0] - slopes @ (means[1:] - [0, black(forward, strike, reference, sign), 0])
        error = np.sqrt(max(covariance[0, 0] - slopes @ covariance[1:, 0], 0) / paths)
        implied = [
            brentq(
                lambda each, *given: black(*given[:2], each, given[2]) - given[3],
                quote / 3,
                3 * quote,
                (forward, strike, sign, wanted),
            )
            for wanted in (value, value + error)
        ]
        misses.append(implied[0] / quote - 1)
        errors.append((implied[1] - implied[0]) / quote)
    return np.array(misses), np.array(errors)
