"""Barriers, digitals, touches, Asians and TaRFs: today's values against QuantLib, their pasts, and bad rows."""

import math
from datetime import date
from itertools import product

import pytest
import QuantLib as ql

from tests.inputs.run_folder import AS_OF, SWAP, load, noticed, only_problem
from tests.layers.books import one_set_each
from tests.layers.paths.books import ASIAN, CALL, DATES, DIGITAL, END, OUT, PUT, TARF, TOUCH
from xvalib.kernels.backend import Backend
from xvalib.layers.tree.tree import Tree

EUR, USD, VOLATILITY, SPOT = 0.02, 0.045, 0.12, 0.86
FLAT = {
    "curves": [
        {"curve": name, "tenor": "1Y", "zero_rate": rate} for name, rate in (("EUR-ESTR", EUR), ("USD-SOFR", USD))
    ],
    "model": [{"factor": name, "volatility": VOLATILITY * (name == "USDEUR")} for name in ("EUR", "USD", "USDEUR")],
    "correlations": "factor1,factor2,correlation\n",
}
KINDS = {
    "up_out": ql.Barrier.UpOut,
    "up_in": ql.Barrier.UpIn,
    "down_out": ql.Barrier.DownOut,
    "down_in": ql.Barrier.DownIn,
}


def values(folder, trades, **tables):
    tree = Tree(
        load(folder, **one_set_each({f"{n:03}": each for n, each in enumerate(trades)}) | FLAT | tables), 1, Backend()
    )
    return tree.analytic.npv().tolist()


def day(when):
    return ql.Date(when.day, when.month, when.year)


@pytest.fixture
def process():
    with ql.SavedSettings():
        ql.Settings.instance().evaluationDate = today = day(AS_OF)
        foreign, own = (ql.YieldTermStructureHandle(ql.FlatForward(today, r, ql.Actual365Fixed())) for r in (USD, EUR))
        surface = ql.BlackConstantVol(today, ql.NullCalendar(), VOLATILITY, ql.Actual365Fixed())
        spot = ql.QuoteHandle(ql.SimpleQuote(SPOT))
        yield ql.BlackScholesMertonProcess(spot, foreign, own, ql.BlackVolTermStructureHandle(surface))


def priced(option, engine):
    option.setPricingEngine(engine)
    return option.NPV()


def test_every_barrier_digital_and_touch_is_quantlibs(tmp_path, process):
    trades, expected, expiry = [], [], ql.EuropeanExercise(day(END))
    for kind, (side, sign), strike in product(KINDS, {"call": 1, "put": -1}.items(), (0.7, 0.85, 1.0)):
        level, until = 0.95 if "up" in kind else 0.78, ql.AmericanExercise(day(AS_OF), day(END), True)
        terms, cash = {"strike": strike, "option_type": side}, ql.CashOrNothingPayoff(sign, strike, 1e5)
        barrier, always = {"barrier": level, "barrier_type": kind}, ql.CashOrNothingPayoff(1, 1e-9, 1e5)
        option = ql.BarrierOption(KINDS[kind], level, 0.0, ql.PlainVanillaPayoff(sign, strike), expiry)
        vanilla = 1e6 * priced(option, ql.AnalyticBarrierEngine(process))
        digital, touch = (
            priced(ql.BarrierOption(KINDS[kind], level, 0.0, each, until), ql.AnalyticBinaryBarrierEngine(process))
            for each in (cash, always)
        )
        rebate = 1e5 * process.riskFreeRate().discount(day(END)) - touch
        trades += [CALL | terms | barrier | {"rebate": 1e5, "direction": "sell"}, DIGITAL | terms | barrier]
        trades += [TOUCH | barrier, DIGITAL | terms]
        expected += [-vanilla - rebate, digital, touch]
        expected.append(priced(ql.VanillaOption(cash, expiry), ql.AnalyticEuropeanEngine(process)))
    assert values(tmp_path, trades) == pytest.approx(expected, rel=1e-8, abs=1e-4)


@pytest.mark.slow
def test_an_asian_with_a_past_fixing_is_quantlibs(tmp_path, process):
    dates = [day(date.fromisoformat(each)) for each in DATES.split("|")]
    payoff = ql.PlainVanillaPayoff(1, 0.84), ql.EuropeanExercise(day(END))
    option = ql.DiscreteAveragingAsianOption(ql.Average.Arithmetic, 0.8, 1, dates, *payoff)
    engine = ql.MCDiscreteArithmeticAPEngine(process, "ld", brownianBridge=True, requiredSamples=2**17 - 1)
    fixings = [{"index": "EURUSD", "date": "2025-12-10", "rate": 1.25}]
    found = values(tmp_path, [ASIAN | {"fixing_dates": f"2025-12-10|{DATES}"}], fixings=fixings)
    assert found == pytest.approx([1e6 * priced(option, engine)], rel=1e-3)


@pytest.mark.slow
def test_with_no_volatility_the_payments_are_those_worked_out_by_hand(tmp_path):
    still = {
        "curves": [row | {"zero_rate": 0} for row in FLAT["curves"]],
        "model": [row | {"volatility": 0} for row in FLAT["model"]],
    }
    tarf = TARF | {"target": 0.06, "accumulated": 0.01}  # it gains 0.02 a fixing, so the third reaches the target
    trades = [tarf | {"last_payment": rule} for rule in ("full", "exact", "none")]
    trades += [tarf | {"option_type": "put"}, tarf | {"last_payment": "exact", "fixing_dates": f"{AS_OF}|{DATES}"}]
    trades += [OUT, OUT | {"barrier_dates": DATES}, ASIAN, DIGITAL, TOUCH]
    expected = [6e4, 5e4, 4e4, -2e5, 3e4, 2e4, 2e4, 2e4, 1e5, 0.0]
    assert values(tmp_path, trades, **still) == pytest.approx(expected, rel=1e-7, abs=1e-6)


def test_a_barrier_that_has_been_touched_leaves_the_rebate_or_the_plain_option(tmp_path):
    past = {"barrier_dates": f"2026-01-05|{DATES}"}
    trades = [CALL, OUT | {"barrier": SPOT, "barrier_type": "up_in"}, OUT | past | {"barrier_type": "up_in"}]
    trades += [OUT | past | {"rebate": 7.0}, TOUCH | {"barrier": 0.9}]
    plain, *found = values(tmp_path, trades, fixings=[{"index": "USDEUR", "date": "2026-01-05", "rate": 0.97}])
    bond = math.exp(-EUR * (END - AS_OF).days / 365)
    assert found == pytest.approx([plain, plain, 7 * bond, 1e5 * bond], rel=1e-12)
    assert noticed(load(tmp_path, trades=[OUT | past]), "taken as not touched")
    assert noticed(load(tmp_path, trades=[OUT | {"maturity": "2031-01-15"}]), "over three years", "X")
    assert noticed(load(tmp_path, trades=[TARF | {"accumulated": 0.1}]), "reached their target")


def test_a_level_that_is_met_exactly_is_met_whatever_the_rounding(tmp_path):
    spot = next(each / 1000 for each in range(900, 2000) if 1 / (1 / (each / 1000)) < each / 1000)
    knocked = OUT | {"underlying": "EURUSD", "strike": 0.5, "barrier": spot, "barrier_dates": AS_OF}
    redeemed = TARF | {"strike": 0.81, "accumulated": 0.05, "fixing_dates": f"{AS_OF}|{DATES}"}  # it gains 0.05 today
    assert values(tmp_path, [knocked], spots=[{"name": "EURUSD", "value": spot}]) == [0.0]
    assert noticed(load(tmp_path, trades=[redeemed]), "reached their target")


@pytest.mark.parametrize(
    ("trade", "column", "cause"),
    [
        (OUT | {"barrier_type": "up"}, "barrier_type", "not one of up_out"),
        (OUT | {"barrier": ""}, "barrier", "is blank"),
        (OUT | {"barrier": "110%"}, "barrier", "share of something"),
        (OUT | {"barrier_dates": "2028-01-01"}, "barrier_dates", "after the maturity"),
        (OUT | {"fixing_dates": DATES}, "barrier", "List its barrier_dates"),
        (CALL | {"rebate": 5}, "rebate", "no effect without a barrier"),
        (CALL | {"payout": 5}, "payout", "no effect unless"),
        (DIGITAL | {"notional": 5}, "notional", "whose size is its payout"),
        (TOUCH | {"strike": 0.8}, "strike", "does not apply to a touch"),
        (ASIAN | {"fixing_dates": f"2025-12-10|{DATES}"}, "fixing_dates", "no fixing of USDEUR on 2025-12-10"),
        (PUT | {"fixing_dates": DATES, "exercise": "american"}, "exercise", "only european"),
        (PUT | {"fixing_dates": DATES, "underlying": "STOCK|OTHER"}, "underlying", "on one equity"),
        (TARF | {"target": 0}, "target", "must be positive"),
        (TARF | {"maturity": "2027-03-01"}, "maturity", "not the last of the fixing_dates"),
        (SWAP | {"leverage": 2}, "leverage", "under gearing"),
    ],
)
def test_a_bad_row_is_named(tmp_path, trade, column, cause):
    problem = only_problem(tmp_path, trades=[trade])
    assert (problem.file, problem.row, problem.column) == ("trades.csv", 2, column) and cause in problem.cause


def test_a_continuous_barrier_on_cash_dividends_is_refused(tmp_path):
    trade, dividends = PUT | {"barrier": 80, "barrier_type": "down_in"}, "name,date,amount\nSTOCK,2026-06-01,2\n"
    assert "cash dividends" in only_problem(tmp_path, trades=[trade], dividends=dividends).cause
