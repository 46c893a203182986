"""The invented market of the demo bank."""

import math
import random
from datetime import date, timedelta

from benchmarks.run_tables import Row

AS_OF = date(2026, 1, 15)
PILLAR_MONTHS = (1, 3, 6, 9, 12, 18, 24, 36, 48, 60, 72, 84, 96, 108, 120, 144, 180, 240, 300, 360)
CURVES = {  # short and long end of the zero curve
    "EUR-ESTR": (0.0193, 0.0325),
    "EUR-EURIBOR-3M": (0.0203, 0.0335),
    "EUR-EURIBOR-6M": (0.0212, 0.0342),
    "USD-SOFR": (0.0358, 0.0430),
    "GBP-SONIA": (0.0368, 0.0465),
}
OVERNIGHT = {"EUR": "EUR-ESTR", "USD": "USD-SOFR", "GBP": "GBP-SONIA"}
EUR_PER_UNIT = {"EUR": 1.0, "USD": 0.86, "GBP": 1.15}
EQUITIES = {  # spot, currency, dividend yield, volatility
    "EQ-EUROPE": (5200.0, "EUR", 0.028, 0.18),
    "EQ-AMERICA": (6400.0, "USD", 0.013, 0.19),
}
SHORT_RATES = {  # mean reversion; volatility up to 2, 10 and 30 years
    "EUR": (0.03, (0.0065, 0.0078, 0.0072)),
    "USD": (0.04, (0.0088, 0.0098, 0.0088)),
    "GBP": (0.04, (0.0082, 0.0094, 0.0086)),
}
FX_VOLATILITIES = {"USDEUR": 0.078, "GBPEUR": 0.058}
CORRELATIONS = [
    ("EUR", "USD", 0.55), ("EUR", "GBP", 0.6), ("USD", "GBP", 0.5), ("USDEUR", "GBPEUR", 0.4),
    ("EUR", "USDEUR", -0.2), ("USD", "USDEUR", 0.25), ("EUR", "GBPEUR", -0.15), ("GBP", "GBPEUR", 0.2),
    ("EQ-EUROPE", "EQ-AMERICA", 0.7), ("EQ-EUROPE", "EUR", 0.15), ("EQ-AMERICA", "USD", 0.1),
    ("EQ-AMERICA", "USDEUR", -0.15),
]  # fmt: skip
FIXING_DAYS = 385  # an annual coupon that has ended may still await its payment


def zero_rate(curve: str, years: float) -> float:
    short, long = CURVES[curve]
    return long + (long - short) * math.expm1(-years / 4) / (years / 4)


def discount(curve: str, years: float) -> float:
    return math.exp(-zero_rate(curve, years) * years) if years > 0 else 1.0


def par_rate(index: str, start: float, end: float) -> float:
    """Return roughly the fair annual fixed rate between two times: enough to strike a trade near the money."""
    periods = max(round(end - start), 1)
    step = (end - start) / periods
    annuity = sum(step * discount(index, start + k * step) for k in range(1, periods + 1))
    act_360 = index in ("EUR-ESTR", "USD-SOFR")
    return (discount(index, start) - discount(index, end)) / annuity * (360 / 365 if act_360 else 1)


def fx_forward_rate(currency: str, years: float) -> float:
    return EUR_PER_UNIT[currency] * discount(OVERNIGHT[currency], years) / discount(OVERNIGHT["EUR"], years)


def equity_forward_price(name: str, years: float) -> float:
    spot, currency, dividend_yield, _ = EQUITIES[name]
    return spot * math.exp(-dividend_yield * years) / discount(OVERNIGHT[currency], years)


def _fixings(rng: random.Random) -> list[Row]:
    """Return a year of gently falling rates, on every weekday; the reader ignores an index's holidays."""
    days = [day for back in range(FIXING_DAYS, 0, -1) if (day := AS_OF - timedelta(back)).weekday() < 5]
    return [
        {"index": index, "date": day, "rate": round(short + 1.8e-5 * (AS_OF - day).days + rng.uniform(-1e-4, 1e-4), 5)}
        for index, (short, _) in CURVES.items()
        for day in days
    ]


def market_tables(rng: random.Random) -> dict[str, list[Row]]:
    curves: list[Row] = [
        {"curve": name, "tenor": f"{m}M" if m % 12 else f"{m // 12}Y", "zero_rate": round(zero_rate(name, m / 12), 6)}
        for name in CURVES
        for m in PILLAR_MONTHS
    ]
    spots: list[Row] = [{"name": f"{c}EUR", "value": value} for c, value in EUR_PER_UNIT.items() if c != "EUR"]
    spots += [
        {"name": name, "value": spot, "currency": currency, "dividend_yield": dividend_yield}
        for name, (spot, currency, dividend_yield, _) in EQUITIES.items()
    ]
    model: list[Row] = [
        {"factor": currency, "tenor": tenor, "volatility": volatility, "mean_reversion": reversion}
        for currency, (reversion, volatilities) in SHORT_RATES.items()
        for tenor, volatility in zip(("2Y", "10Y", "30Y"), volatilities, strict=True)
    ]
    lognormal = FX_VOLATILITIES | {name: terms[3] for name, terms in EQUITIES.items()}
    model += [{"factor": name, "volatility": volatility} for name, volatility in lognormal.items()]
    return {
        "curves": curves,
        "spots": spots,
        "model": model,
        "correlations": [{"factor1": a, "factor2": b, "correlation": rho} for a, b, rho in CORRELATIONS],
        "fixings": _fixings(rng),
    }
