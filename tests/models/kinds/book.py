"""An invented book on inflation and a commodity, both in a foreign currency, with two rate factors in EUR and USD."""

from datetime import date

from tests.inputs.run_folder import CAP, SWAPTION, TABLES, daily_fixings
from tests.layers.books import MIXED

CPI = "USD-CPI"
ZERO_COUPON = {
    "type": "inflation_swap", "direction": "payer", "currency": "USD", "notional": 3e6, "index": CPI,
    "start": date(2025, 9, 10), "maturity": date(2028, 9, 10), "fixed_rate": 0.024,
}  # fmt: skip
FORWARD = {
    "type": "commodity_forward", "direction": "buy", "underlying": "OIL", "quantity": 1e4, "strike": 70,
    "maturity": date(2027, 9, 15),
}  # fmt: skip
INFLATION = {
    "ZERO_COUPON": ZERO_COUPON,
    "INTERPOLATED": ZERO_COUPON | {"interpolation": "linear", "index_lag": "2M", "start": date(2026, 7, 20)},
    "YEARLY": ZERO_COUPON | {"inflation_type": "year_on_year", "direction": "receiver"},
}
COMMODITY = {
    "OIL_FORWARD": FORWARD,
    "OIL_DEFERRED": FORWARD | {"maturity": date(2026, 11, 2), "contract_date": date(2027, 8, 2), "direction": "sell"}
    | {"payment_date": date(2028, 3, 1)},
    "OIL_PUT": FORWARD | {"type": "commodity_option", "option_type": "put", "contract_date": date(2027, 12, 15)},
    "OIL_SWAP": FORWARD | {"type": "commodity_swap", "quantity": 2e3, "start": date(2026, 9, 30)}
    | {"maturity": date(2027, 3, 31), "float_frequency": "3M", "payment_lag": 5},
}  # fmt: skip
SHORT = {"maturity": date(2029, 3, 16), "notional": 4e6}
RATES = {name: MIXED[name] for name in ("IBOR", "SOFR", "FX_CALL", "SHARE_LATE")} | {"CAP": CAP | SHORT}
BERMUDAN = {"BERMUDAN": SWAPTION | SHORT}
LINEAR_AND_EUROPEAN = INFLATION | COMMODITY | RATES

FACTORS = {  # a volatility and a mean reversion
    "EUR": (0.012, 0.03), "EUR-2": (0.014, 0.6), "USD": (0.016, 0.1), "USD-2": (0.012, 0.9), "USDEUR": (0.15, None),
    "STOCK": (0.25, None), "OIL": (0.4, 0.5), CPI: (0.04, None), f"{CPI}-REAL": (0.02, 0.08),
}  # fmt: skip
CORRELATIONS = {
    ("EUR", "EUR-2"): -0.5, ("USD", "USD-2"): -0.3, ("EUR", "USD"): 0.3, ("USD", "USDEUR"): 0.3, ("USD", "OIL"): 0.4,
    ("USD-2", "USDEUR"): 0.3, ("OIL", "USDEUR"): 0.5, (CPI, "USDEUR"): -0.4, (f"{CPI}-REAL", "USD"): 0.4,
    (f"{CPI}-REAL", CPI): -0.3, ("USD-2", "STOCK"): 0.3, ("EUR-2", CPI): 0.2,
}  # fmt: skip
PRICES, INFLATION_RATES = {"1Y": 69.0, "2Y": 66.0}, {"1Y": 0.026, "2Y": 0.025, "5Y": 0.023}


def model(factors=FACTORS, correlations=CORRELATIONS):
    pairs = [(*pair, rho) for pair, rho in correlations.items() if factors.keys() >= {*pair}]
    return {
        "model": [{"factor": name, "volatility": v, "mean_reversion": a} for name, (v, a) in factors.items()],
        "correlations": [{"factor1": a, "factor2": b, "correlation": rho} for a, b, rho in pairs],
    }


def market(oil=1.0, inflation=0.0):
    """Return the tables, with the prices of oil multiplied and an amount added to the inflation rates."""
    prices = [{"curve": "OIL", "tenor": tenor, "price": oil * price} for tenor, price in PRICES.items()]
    rates = [{"curve": CPI, "tenor": tenor, "inflation_rate": r + inflation} for tenor, r in INFLATION_RATES.items()]
    published = [{"index": CPI, "date": date(2025, month, 1), "rate": 310 + 0.7 * month} for month in range(1, 12)]
    return model() | {
        "curves": TABLES["curves"] + prices + rates,
        "spots": [*TABLES["spots"], {"name": "OIL", "value": oil * 72, "currency": "USD"}],
        "fixings": [*published, *daily_fixings("EUR-EURIBOR-6M"), *daily_fixings("USD-SOFR")],
        "seasonality": [{"index": CPI, "month": n, "factor": 1 + 0.002 * (n * 5 % 7 - 3)} for n in range(1, 13)],
    }


ONE_FACTOR = model({name: each for name, each in FACTORS.items() if not name.endswith("-2")})


def book(trades, **terms):
    """Return the tables with a netting set for each trade."""
    return market() | {
        "trades": [trade | {"id": name, "netting_set": name} for name, trade in trades.items()],
        "netting_sets": [{"netting_set": name, "counterparty": "ALPHA", **terms} for name in trades],
    }
