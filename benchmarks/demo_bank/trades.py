"""The invented trades of the demo bank."""

import random
from collections import Counter
from collections.abc import Callable
from datetime import date, timedelta

from benchmarks.demo_bank import market
from benchmarks.demo_bank.clients import ACCOUNTS, Account
from benchmarks.demo_bank.market import AS_OF
from benchmarks.run_tables import Row
from xvalib.market.dates import add_months

INDEX_WEIGHTS = {"EUR-EURIBOR-6M": 36, "EUR-EURIBOR-3M": 10, "EUR-ESTR": 20, "USD-SOFR": 22, "GBP-SONIA": 12}
TENOR_WEIGHTS = {2: 6, 3: 8, 4: 4, 5: 18, 7: 14, 10: 24, 12: 6, 15: 10, 18: 3, 20: 9}
SEASONED_SHARE, FORWARD_SHARE = 0.65, 0.15  # the rest start within days
SHORTEST_DAYS = 100  # so that the first quarterly date sees every trade


def _years(day: date) -> float:
    return (day - AS_OF).days / 365


def _weekday(days_ahead: int) -> date:
    day = AS_OF + timedelta(days_ahead)
    return day + timedelta(7 - day.weekday()) if day.weekday() > 4 else day


def _life(rng: random.Random, longest: int) -> tuple[date, date]:
    """Return the start and maturity of a live swap of a standard tenor that ends within `longest` years."""
    while True:
        [tenor] = rng.choices(list(TENOR_WEIGHTS), list(TENOR_WEIGHTS.values()))
        age = rng.random()
        if age < SEASONED_SHARE:
            start = _weekday(-rng.randint(10, 6 * 365))
        else:
            start = _weekday(rng.randint(60, 730) if age < SEASONED_SHARE + FORWARD_SHARE else rng.randint(5, 20))
        maturity = add_months(start, 12 * tenor)
        if SHORTEST_DAYS <= (maturity - AS_OF).days <= 365 * longest - 7:
            return start, maturity


def _notional(rng: random.Random, account: Account, currency: str) -> int:
    millions = account.size * 2 ** rng.uniform(-1.5, 1.5) / market.EUR_PER_UNIT[currency]
    return round(millions) * 10**6


def _fixed_rate(rng: random.Random, index: str, start: date, maturity: date) -> float:
    """Return a rate near today's par rate; the older the trade, the further the market has moved since."""
    spread = 0.0004 + 0.003 * max(-_years(start), 0) ** 0.5
    return round(market.par_rate(index, max(_years(start), 0), _years(maturity)) + rng.uniform(-spread, spread), 5)


def _swap(rng: random.Random, account: Account) -> Row:
    [index] = rng.choices(list(INDEX_WEIGHTS), list(INDEX_WEIGHTS.values()))
    start, maturity = _life(rng, account.longest)
    return {
        "type": "swap",
        "direction": "payer" if rng.random() < account.payer_share else "receiver",
        "currency": index[:3],
        "notional": _notional(rng, account, index[:3]),
        "start": start,
        "maturity": maturity,
        "fixed_rate": _fixed_rate(rng, index, start, maturity),
        "index": index,
    }


def _xccy_swap(rng: random.Random, account: Account) -> Row:
    """Return a swap of EUR, fixed or overnight, against a foreign overnight rate."""
    currency = rng.choice(["USD", "USD", "GBP"])
    start, maturity = _life(rng, min(account.longest, 10))
    notional = _notional(rng, account, currency)
    if start < AS_OF:
        exchange_rate = market.EUR_PER_UNIT[currency] * rng.uniform(0.95, 1.05)
    else:
        exchange_rate = market.fx_forward_rate(currency, _years(start))
    fixed = {"fixed_rate": _fixed_rate(rng, "EUR-ESTR", start, maturity), "fixed_frequency": "1Y"}
    floating = {"index": "EUR-ESTR", "spread": round(rng.uniform(-0.001, 0), 4), "float_frequency": "3M"}
    return {
        "type": "xccy_swap",
        "direction": rng.choice(["payer", "receiver"]),
        "currency": "EUR",
        "notional": int(round(notional * exchange_rate, -3)),
        "start": start,
        "maturity": maturity,
        **(floating if account.client.sector == "dealer" else fixed | {"fixed_day_count": "ACT/360"}),
        "currency2": currency,
        "notional2": notional,
        "start2": start,
        "maturity2": maturity,
        "index2": market.OVERNIGHT[currency],
        "float_frequency2": "3M",
    }


def _fx_forward(rng: random.Random, account: Account) -> Row:
    currency, maturity = rng.choice(["USD", "USD", "GBP"]), _weekday(rng.randint(SHORTEST_DAYS, 3 * 365))
    return {
        "type": "fx_forward",
        "direction": rng.choice(["buy", "sell"]),
        "underlying": f"{currency}EUR",
        "notional": _notional(rng, account, currency),
        "strike": round(market.fx_forward_rate(currency, _years(maturity)) * rng.uniform(0.96, 1.04), 4),
        "maturity": maturity,
    }


def _fx_option(rng: random.Random, account: Account) -> Row:
    return _fx_forward(rng, account) | {"type": "fx_option", "option_type": rng.choice(["call", "put"])}


def _equity_trade(rng: random.Random, account: Account) -> Row:
    name, maturity = rng.choice(list(market.EQUITIES)), _weekday(rng.randint(SHORTEST_DAYS, 4 * 365))
    spot, currency, _, _ = market.EQUITIES[name]
    forward = {
        "type": "equity_forward",
        "direction": rng.choice(["buy", "sell"]),
        "underlying": name,
        "quantity": int(round(_notional(rng, account, currency) / 3 / spot, -1)),
        "strike": int(round(market.equity_forward_price(name, _years(maturity)) * rng.uniform(0.92, 1.08), -1)),
        "maturity": maturity,
    }
    option = {"type": "equity_option", "option_type": rng.choice(["call", "put"]), "exercise": "european"}
    return forward | option if rng.random() < 0.6 else forward


MAKERS: dict[str, Callable[[random.Random, Account], Row]] = {
    "swap": _swap,
    "xccy": _xccy_swap,
    "fx": _fx_forward,
    "fx_option": _fx_option,
    "equity": _equity_trade,
}
PREFIXES = {
    "swap": "IRS",
    "xccy_swap": "CCS",
    "fx_forward": "FXF",
    "fx_option": "FXO",
    "equity_forward": "EQF",
    "equity_option": "EQO",
}


def trade_table(rng: random.Random) -> list[Row]:
    rows: list[Row] = []
    numbers: Counter[str] = Counter()
    for account in ACCOUNTS:
        for kind, count in account.trades.items():
            for _ in range(count):
                terms = MAKERS[kind](rng, account)
                prefix = PREFIXES[str(terms["type"])]
                numbers[prefix] += 1
                rows.append({"id": f"{prefix}-{numbers[prefix]:04}", "netting_set": account.name} | terms)
    return rows
