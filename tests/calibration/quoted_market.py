"""Invented quotes, and a book that depends on all of them."""

from datetime import date

import QuantLib as ql

from tests.inputs.run_folder import EQUITY_FORWARD, FX_FORWARD, SWAP
from xvalib.models.gaussian import GaussianModel
from xvalib.pricing.linear.cash_flows import lognormal_flows

PAR_RATES = {
    "EUR-ESTR": {"1W": 0.0193, "3M": 0.019, "1Y": 0.0192, "18M": 0.0197, "5Y": 0.0233, "12Y": 0.028},
    "EUR-EURIBOR-6M": {"1Y": 0.0217, "2Y": 0.0227, "5Y": 0.0257, "12Y": 0.03},
    "USD-SOFR": {"1M": 0.0368, "1Y": 0.0348, "5Y": 0.0352, "12Y": 0.039},
    "GBP-SONIA": {"6M": 0.036, "2Y": 0.035, "12Y": 0.04},
}
CURVES = [{"curve": name, "tenor": t, "par_rate": r} for name, rates in PAR_RATES.items() for t, r in rates.items()]


def swaptions(index, column, quotes, **more):
    """Return swaption quotes that are co-terminal in ten years, by years to expiry."""
    terms = {"factor": index[:3], "index": index, **more}
    return [terms | {"expiry": f"{n}Y", "swap_tenor": f"{10 - n}Y", column: quote} for n, quote in quotes.items()]


def options(factor, quotes):
    return [{"factor": factor, "expiry": expiry, "lognormal_volatility": quote} for expiry, quote in quotes.items()]


EUR = swaptions("EUR-EURIBOR-6M", "normal_volatility", {1: 0.0062, 3: 0.0075, 6: 0.007, 9: 0.0072})
USD = swaptions("USD-SOFR", "lognormal_volatility", {2: 0.22, 5: 0.21, 8: 0.2})
FX = options("EURUSD", {"6M": 0.066, "2Y": 0.072, "5Y": 0.08, "10Y": 0.095})
STOCK = options("STOCK", {"1Y": 0.22, "4Y": 0.2})
REVERSIONS = [{"factor": "EUR", "mean_reversion": 0.03}, {"factor": "USD", "mean_reversion": 0.1}]
CORRELATIONS = {("EUR", "USD"): 0.5, ("EUR", "USDEUR"): -0.3, ("USD", "USDEUR"): 0.25, ("STOCK", "USD"): 0.4}
QUOTED = {
    "trades": [
        SWAP,
        FX_FORWARD,
        EQUITY_FORWARD,
        SWAP | {"id": "GBP", "currency": "GBP", "index": "GBP-SONIA", "maturity": date(2028, 3, 16)},
    ],
    "curves": CURVES,
    "volatilities": [*EUR, *USD, *FX, *STOCK, *options("GBPEUR", {"1Y": 0.06, "5Y": 0.07})],
    "model": [
        *REVERSIONS,
        {"factor": "GBP", "tenor": "2Y", "volatility": 0.008},
        {"factor": "GBP", "tenor": "9Y", "volatility": 0.009},
    ],
    "correlations": [{"factor1": a, "factor2": b, "correlation": rho} for (a, b), rho in CORRELATIONS.items()],
}


def changed(rows, at, **cells):
    return [row | cells if n == at else row for n, row in enumerate(rows)]


def factor_of(inputs, name):
    return next(factor for factor in inputs.dynamics.factors if factor.name == name)


def linear_npvs(inputs):
    """Return each trade's value today, as the mtm layer values flows."""
    terms = lognormal_flows(inputs.book, inputs.market, GaussianModel(inputs.dynamics))
    return {name: terms.value[terms.trade == n].sum() for n, name in enumerate(inputs.book.ids)}


def market_swap(index, curves, tenor, rate, start=None):
    """Return QuantLib's own index and standard swap. `curves` are handles, by name."""
    terms = {"effectiveDate": start} if start else {}
    if index == "EUR-EURIBOR-6M":
        engine, twin = ql.DiscountingSwapEngine(curves["EUR-ESTR"]), ql.Euribor6M(curves[index])
        return ql.MakeVanillaSwap(ql.Period(tenor), twin, rate, pricingEngine=engine, withIndexedCoupons=True, **terms)
    kind, lag, spot = {"EUR-ESTR": (ql.Estr, 1, 2), "USD-SOFR": (ql.Sofr, 2, 2), "GBP-SONIA": (ql.Sonia, 0, 0)}[index]
    return ql.MakeOIS(
        ql.Period(tenor), kind(curves[index]), rate, paymentLag=lag, **(terms or {"settlementDays": spot})
    )
