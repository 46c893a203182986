"""Write a seeded run folder for speed tests: EUR, USD and GBP; swaps, cross-currency swaps, FX forwards.

The trades and the market data are invented. Run as: python -m benchmarks.make_book DIR
"""

import argparse
import math
import random
from datetime import date, timedelta
from pathlib import Path

from benchmarks.ore_peer.run_folder import shift
from benchmarks.run_tables import Row, write_tables

TRADES, NETTING_SETS, PATHS, SEED = 1000, 20, 10_000, 1  # of the benchmark book
AS_OF = date(2026, 1, 15)
PILLARS = "1M 3M 6M 9M 1Y 18M 2Y 3Y 4Y 5Y 6Y 7Y 8Y 9Y 10Y 12Y 15Y 20Y 25Y 30Y"
CURVES = {  # short and long end of the zero curve
    "EUR-ESTR": (0.0193, 0.0335),
    "EUR-EURIBOR-6M": (0.0212, 0.0352),
    "USD-SOFR": (0.0352, 0.0435),
    "GBP-SONIA": (0.0365, 0.0470),
}
DISCOUNTING = {"EUR": "EUR-ESTR", "USD": "USD-SOFR", "GBP": "GBP-SONIA"}
CALENDARS = {"EUR": "TARGET", "USD": "US", "GBP": "UK"}
DAY_COUNTS = {"EUR-ESTR": "ACT/360", "EUR-EURIBOR-6M": "30/360", "USD-SOFR": "ACT/360", "GBP-SONIA": "ACT/365F"}
SPOTS = {"EUR": 1.0, "USD": 0.86, "GBP": 1.15}
MODEL = [("EUR", 0.0075, 0.03), ("USD", 0.0095, 0.04), ("GBP", 0.009, 0.05), ("USDEUR", 0.08, ""), ("GBPEUR", 0.06, "")]
CORRELATIONS = [
    ("EUR", "USD", 0.55), ("EUR", "GBP", 0.6), ("USD", "GBP", 0.5), ("USDEUR", "GBPEUR", 0.4),
    ("EUR", "USDEUR", -0.2), ("USD", "USDEUR", 0.25), ("EUR", "GBPEUR", -0.15), ("GBP", "GBPEUR", 0.2),
]  # fmt: skip
SEASONED_SHARE = 0.3


def zero_rate(curve: str, years: float) -> float:
    short, long = CURVES[curve]
    return long + (long - short) * math.expm1(-years / 4) / (years / 4)


def leg(currency: str, notional: float, start: date, years: int) -> Row:
    dates = {"start": start, "maturity": shift(start, "1Y", years)}
    conventions = {"calendar": CALENDARS[currency], "roll": "modified_following", "payment_lag": 0}
    return {"currency": currency, "notional": round(notional), **dates, **conventions}


def fixed_terms(rng: random.Random, index: str, years: int) -> Row:
    rate = round(zero_rate(index, years) + rng.gauss(0, 0.003), 5)
    return {"fixed_rate": rate, "fixed_frequency": "1Y", "fixed_day_count": DAY_COUNTS[index]}


def swap(rng: random.Random) -> Row:
    """Return a swap with 1 to 20 years left to run."""
    index, years = rng.choice(list(CURVES)), rng.randint(1, 19)
    start, age = AS_OF + timedelta(rng.randint(7, 90)), 0
    if rng.random() < SEASONED_SHARE:
        age = rng.randint(1, 5)
        start = shift(AS_OF + timedelta(rng.randint(7, 355)), "1Y", -age)
    return {
        "type": "swap",
        "direction": rng.choice(["payer", "receiver"]),
        **leg(index[:3], rng.randint(1, 100) * 1e6, start, years + age),
        **fixed_terms(rng, index, years),
        "index": index,
        "float_frequency": "6M" if "EURIBOR" in index else "1Y",
    }


def xccy_swap(rng: random.Random) -> Row:
    """Return a swap of fixed EUR against a foreign overnight rate."""
    currency, years, notional = rng.choice(["USD", "GBP"]), rng.randint(2, 10), rng.randint(5, 50) * 1e6
    start = AS_OF + timedelta(rng.randint(7, 90))
    second = leg(currency, notional, start, years) | {"index": DISCOUNTING[currency], "float_frequency": "3M"}
    return {
        "type": "xccy_swap",
        "direction": rng.choice(["payer", "receiver"]),
        **leg("EUR", notional * SPOTS[currency], start, years),
        **fixed_terms(rng, "EUR-ESTR", years),
        **{f"{key}2": value for key, value in second.items()},
    }


def fx_forward(rng: random.Random) -> Row:
    currency, maturity = rng.choice(["USD", "GBP"]), AS_OF + timedelta(weeks=rng.randint(4, 156))
    years = (maturity - AS_OF).days / 365
    carry = (zero_rate("EUR-ESTR", years) - zero_rate(DISCOUNTING[currency], years)) * years
    return {
        "type": "fx_forward",
        "direction": rng.choice(["buy", "sell"]),
        "underlying": f"{currency}EUR",
        "notional": rng.randint(1, 50) * 10**6,
        "strike": round(SPOTS[currency] * math.exp(carry + rng.gauss(0, 0.02)), 4),
        "maturity": maturity,
    }


def tables(
    trades: int, netting_sets: int, seed: int, margined: bool = False, im_every: int = 1
) -> dict[str, list[Row]]:
    """Return the rows. If `margined`, every third set has a CSA, and one in `im_every` of those initial margin."""

    def margin(n: int) -> Row:
        if not margined or n % 3:
            return {}
        return {"csa": "bilateral", "mpor_days": 14, "im": "none" if n % (3 * im_every) else "both"}

    rng = random.Random(seed)
    tenth = trades // 10
    makers = [xccy_swap] * tenth + [fx_forward] * tenth + [swap] * (trades - 2 * tenth)
    rng.shuffle(makers)
    book = [{"id": f"T{i:06}", "netting_set": f"NS{i % netting_sets:04}"} | make(rng) for i, make in enumerate(makers)]
    hazards = {"BANK": 0.008} | {f"CP{k:04}": rng.uniform(0.005, 0.04) for k in range(netting_sets)}
    # Every weekday of the longest coupon period; a reader ignores those that are holidays for the index.
    past = [day for back in range(380, 0, -1) if (day := AS_OF - timedelta(back)).weekday() < 5]
    return {
        "trades": book,
        "netting_sets": [
            {"netting_set": f"NS{k:04}", "counterparty": f"CP{k:04}"} | margin(k) for k in range(netting_sets)
        ],
        "curves": [
            {"curve": name, "tenor": t, "zero_rate": round(zero_rate(name, (shift(AS_OF, t) - AS_OF).days / 365), 7)}
            for name in CURVES
            for t in PILLARS.split()
        ],
        "credit": [
            {"name": name, "tenor": tenor, "recovery": 0.4, "hazard_rate": round(hazard * slope, 5)}
            for name, hazard in hazards.items()
            for tenor, slope in (("1Y", 0.7), ("5Y", 1.0), ("10Y", 1.2), ("30Y", 1.3))
        ],
        "model": [{"factor": f, "volatility": v, "mean_reversion": a} for f, v, a in MODEL],
        "spots": [{"name": f"{c}EUR", "value": value} for c, value in SPOTS.items() if c != "EUR"],
        "correlations": [{"factor1": a, "factor2": b, "correlation": rho} for a, b, rho in CORRELATIONS],
        "fixings": [
            {"index": name, "date": day, "rate": round(short + 2e-5 * (AS_OF - day).days, 5)}
            for name, (short, _) in CURVES.items()
            for day in past
        ],
    }


def write_book(
    folder: Path, trades: int, netting_sets: int, paths: int, seed: int, margined: bool = False, im_every: int = 1
) -> Path:
    """Write a run folder, and return its run file."""
    content = tables(trades, netting_sets, seed, margined, im_every)
    write_tables(folder, content)
    lines = [
        f'as_of = {AS_OF}\nbase_currency = "EUR"\nmetrics = ["exposure", "cva", "dva"]\n\n[inputs]',
        *(f'{name} = "{name}.csv"' for name in content),
        "\n[discounting]",
        *(f'{currency} = "{curve}"' for currency, curve in DISCOUNTING.items()),
        f'\n[bank]\nname = "BANK"\n\n[simulation]\npaths = {paths}\ngrid = "3M"\nseed = {seed}\n',
    ]
    (folder / "run.toml").write_text("\n".join(lines))
    return folder / "run.toml"


def write_benchmark_book(folder: Path, margined: bool = False) -> Path:
    """Write the book that the speed targets are set for, and return its run file."""
    return write_book(folder, TRADES, NETTING_SETS, PATHS, SEED, margined)


def size_parser(description: str) -> argparse.ArgumentParser:
    """Return a parser of the options that resize the benchmark book, and that repeat a timed command."""
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--trades", type=int, default=TRADES)
    parser.add_argument("--netting-sets", type=int, default=NETTING_SETS)
    parser.add_argument("--paths", type=int, default=PATHS)
    parser.add_argument("--repeats", type=int, default=3, help="the first may compile kernels")
    return parser


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, metavar="DIR")
    parser.add_argument("--trades", type=int, default=100)
    parser.add_argument("--netting-sets", type=int, default=10)
    parser.add_argument("--paths", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--margined", action="store_true", help="give every third set variation and initial margin")
    args = parser.parse_args()
    if not 0 < args.netting_sets <= args.trades or args.paths < 1:
        parser.error("need at least one path, one netting set, and one trade for each netting set")
    write_book(args.folder, args.trades, args.netting_sets, args.paths, args.seed, args.margined)


if __name__ == "__main__":
    main()
