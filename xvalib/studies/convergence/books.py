"""The paper's books, on an invented market: a ten-year annual payer swap in each of some currencies."""

from dataclasses import replace
from datetime import date

import numpy as np

from xvalib.market.curves import Curve, Market
from xvalib.models.credit import Credit, Obligor
from xvalib.models.factors import Dynamics, Factor, FactorKind
from xvalib.products.agreements import NettingSet
from xvalib.products.book import Book, FlowKind, Flows, Options
from xvalib.snapshot.inputs import Inputs

CURRENCIES = ("USD", "EUR", "GBP", "JPY", "CAD", "AUD", "CHF", "SEK", "NOK", "NZD", "DKK")
_RATES = (1.4, 0.4, 0.8, 0.1, 1.2, 2.0, 0.0, 0.6, 1.3, 2.3, 0.5)  # per cent, at ten years
_RATE_VOLATILITIES = (95, 70, 90, 45, 85, 80, 65, 75, 75, 80, 70)  # basis points
_FX_VOLATILITIES = (10, 11, 12, 9, 12, 10, 11, 12, 13, 10)  # per cent
_BETWEEN_RATES, _BETWEEN_FX, _RATE_WITH_OWN_FX = 0.5, 0.5, 0.1
_REVERSION, _HAZARD, _RECOVERY, _YEARS = 0.03, 0.015, 0.4, 10
_PAYMENTS = 365 * np.arange(1, _YEARS + 1)


def paper_book(currencies: int) -> Inputs:
    """Return two netting sets a currency: its swap at par, and the annuity that a higher fixed rate would pay."""
    names, none = CURRENCIES[:currencies], np.zeros(0, dtype=np.int64)
    years = _PAYMENTS / 365
    curves = {
        name: Curve(_PAYMENTS, -(rate / 100 + 0.0003 * (years - _YEARS)) * years)
        for name, rate in zip(names, _RATES, strict=False)
    }
    flows = []
    for n, curve in enumerate(curves.values()):
        par = (1 - curve.at(_PAYMENTS[-1])) / curve.at(_PAYMENTS).sum()
        for end in _PAYMENTS:
            flows += [
                (2 * n, FlowKind.TERM_RATE, n, n, 1.0, end - 365, end - 365, end, end, -1, 0),
                (2 * n, FlowKind.FIXED, n, -1, -1.0 - par, 0, 0, 0, end, -1, 0),
                (2 * n + 1, FlowKind.FIXED, n, -1, -1.0, 0, 0, 0, end, -1, 0),
            ]
    ids = tuple(f"{name} {part}" for name in names for part in ("swap", "annuity"))
    empty = np.zeros(0)
    options = Options(none, none, none, none, empty, empty, empty, none, none, none, none)
    book = Book(ids, np.arange(len(ids)), names, Flows(*map(np.array, zip(*sorted(flows), strict=True))), options)
    factors = [
        Factor(name, FactorKind.RATE, name, _REVERSION, none, np.array([volatility / 1e4]))
        for name, volatility in zip(names, _RATE_VOLATILITIES, strict=False)
    ] + [
        Factor(name + names[0], FactorKind.FX, name, 0.0, none, np.array([volatility / 100]))
        for name, volatility in zip(names[1:], _FX_VOLATILITIES, strict=False)
    ]
    correlation, foreign = np.zeros((len(factors), len(factors))), np.arange(1, currencies)
    correlation[:currencies, :currencies], correlation[currencies:, currencies:] = _BETWEEN_RATES, _BETWEEN_FX
    correlation[foreign, foreign + currencies - 1] = correlation[foreign + currencies - 1, foreign] = _RATE_WITH_OWN_FX
    np.fill_diagonal(correlation, 1.0)
    return Inputs(
        date(2016, 8, 1), np.arange(4 * _YEARS + 1) * 365 // 4, book, tuple(NettingSet(id_, "CLIENT") for id_ in ids),
        Market(names[0], {name: name for name in names}, curves, dict.fromkeys(names, 1.0), {}),
        Dynamics(tuple(factors), correlation),
        Credit({"CLIENT": Obligor(_RECOVERY, Curve(_PAYMENTS, -_HAZARD * years))}, (), None), {}, (),
    )  # fmt: skip


def with_higher_rates(inputs: Inputs, by: float) -> Inputs:
    curves = {name: Curve(each.days, each.logs - by * each.days / 365) for name, each in inputs.market.curves.items()}
    return replace(inputs, market=replace(inputs.market, curves=curves))


def with_scaled_volatilities(inputs: Inputs, kind: FactorKind, scale: float) -> Inputs:
    factors = tuple(
        replace(each, volatilities=each.volatilities * scale) if each.kind == kind else each
        for each in inputs.dynamics.factors
    )
    return replace(inputs, dynamics=replace(inputs.dynamics, factors=factors))
