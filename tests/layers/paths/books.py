"""Invented trades whose payoffs depend on the path, and scripts for them."""

from datetime import date

from tests.inputs.run_folder import write_run
from xvalib.inputs.run_file.reader import read_settings
from xvalib.inputs.tables.reader import read_inputs

END = date(2027, 2, 10)
DATES = f"2026-03-10|2026-06-10|2026-09-10|2026-12-10|{END}"
_SHARED = {"id": "X", "netting_set": "NS", "direction": "buy", "underlying": "USDEUR", "maturity": END}
CALL = _SHARED | {"type": "fx_option", "notional": 1e6, "strike": 0.84, "option_type": "call"}
PUT = CALL | {"type": "equity_option", "underlying": "STOCK", "notional": "", "quantity": 1e4}
PUT |= {"strike": 102, "option_type": "put"}
OUT = CALL | {"barrier": 0.97, "barrier_type": "up_out"}
DIGITAL = CALL | {"notional": "", "payoff": "digital", "payout": 1e5}
TOUCH = _SHARED | {"type": "fx_option", "payoff": "touch", "payout": 1e5, "barrier": 0.78, "barrier_type": "down_in"}
ASIAN = CALL | {"fixing_dates": DATES}
TARF = CALL | {"type": "fx_tarf", "maturity": "", "fixing_dates": DATES, "target": 0.1, "leverage": 2}
SCRIPT = _SHARED | {"type": "script", "script": "payoff"}

# The trades of the case `barriers` that have no continuous barrier, and some that only a script can be.
PAYOFFS = """
from datetime import timedelta

import numpy as np


def digital(market, trade):
    yield trade.maturity, trade.currency, trade.payout * (market.price(trade.underlying, trade.maturity) > trade.strike)


def discrete(market, trade):
    alive = True
    for date in trade.barrier_dates:
        alive = alive & (market.price(trade.underlying, date) < trade.barrier)
        market.remember(date, alive)
    price = market.price(trade.underlying, trade.maturity)
    yield trade.maturity, trade.currency, alive * trade.notional * np.maximum(price - trade.strike, 0)


def asian(market, trade):
    total = 0.0
    for date in trade.fixing_dates:
        total = total + market.price(trade.underlying, date)
        market.remember(date, total)
    yield trade.maturity, trade.currency, trade.notional * np.maximum(total / len(trade.fixing_dates) - trade.strike, 0)


def tarf(market, trade):
    left = trade.target - trade.accumulated
    for date in trade.fixing_dates:
        distance = market.price(trade.underlying, date) - trade.strike
        gain, loss = np.maximum(distance, 0), np.maximum(-distance, 0)
        yield date, trade.currency, (left > 0) * trade.notional * (np.minimum(gain, left) - trade.leverage * loss)
        left = left - gain
        market.remember(date, left)


def caplet(market, trade):
    rate = market.rate(trade.index, trade.start - timedelta(2))
    years = (trade.maturity - trade.start).days / 360
    yield trade.maturity, "EUR", trade.notional * years * np.maximum(rate - trade.strike, 0)


def two_legs(market, trade):
    yield trade.maturity, "EUR", -1000
    for date in trade.fixing_dates:
        worst = np.minimum(market.price("STOCK", date) / 100, market.price("GBPUSD", date) / 1.34)
        yield date + timedelta(45), "GBP", 1e5 * worst
    for date in trade.fixing_dates:
        yield date, "USD", -1e6 * market.rate("USD-SOFR", date)
"""


def write(folder, code=PAYOFFS, **tables):
    run_file = write_run(folder, **tables)
    (folder / "payoffs.py").write_text(code)
    run_file.write_text(run_file.read_text().replace("[inputs]\n", '[inputs]\nscripts = ["payoffs.py"]\n'))
    return run_file


def load(folder, *overrides, **tables):
    return read_inputs(read_settings(write(folder, **tables), overrides).sources)
