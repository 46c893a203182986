import math
from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest
import QuantLib as ql

import flows
from tests.calibration.quoted_market import (
    EUR,
    FX,
    QUOTED,
    REVERSIONS,
    STOCK,
    USD,
    changed,
    factor_of,
    market_swap,
    options,
    swaptions,
)
from tests.inputs.run_folder import (
    AS_OF,
    EQUITY_FORWARD,
    FX_FORWARD,
    SWAP,
    load,
    noticed,
    only_problem,
    problems,
    write_run,
)
from tests.market.quantlib_twin import discount_curve, evaluation_date, ql_date
from tests.products.today import forward_price
from xvalib.calibration.swaptions import fit_short_rate, reprice_swaptions
from xvalib.kernels.backend import Backend
from xvalib.layers.tree.tree import Tree
from xvalib.market.dates import parse_tenor
from xvalib.store.keys import fingerprint

ROWS = QUOTED["volatilities"]
NORMAL, LOGNORMAL = "normal_volatility", "lognormal_volatility"


def quantlib_swaption(row, curves):
    """Return the payer swaption of a row, with its price at the quoted volatility."""
    calendar = ql.TARGET() if row["factor"] == "EUR" else ql.UnitedStates(ql.UnitedStates.SOFR)
    expiry = calendar.advance(ql_date(AS_OF), ql.Period(row["expiry"]), ql.ModifiedFollowing)
    terms = row["index"], curves, row["swap_tenor"]
    start = calendar.advance(expiry, 2, ql.Days)
    swap = market_swap(*terms, row.get("strike", market_swap(*terms, 0.0, start).fairRate()), start)
    swaption, column = ql.Swaption(swap, ql.EuropeanExercise(expiry)), NORMAL if NORMAL in row else LOGNORMAL
    engine = ql.BachelierSwaptionEngine if column == NORMAL else ql.BlackSwaptionEngine
    discount = curves["EUR-ESTR" if row["factor"] == "EUR" else "USD-SOFR"]
    swaption.setPricingEngine(engine(discount, ql.QuoteHandle(ql.SimpleQuote(row[column]))))
    return swaption, swaption.NPV()


def handles(inputs):
    return {name: discount_curve(AS_OF, curve) for name, curve in inputs.market.curves.items()}


@pytest.mark.parametrize(
    "rows",
    [
        EUR,
        swaptions("EUR-EURIBOR-6M", LOGNORMAL, {2: 0.24, 7: 0.22}, strike=0.04),
        swaptions("EUR-EURIBOR-6M", NORMAL, {2: 0.007, 7: 0.008}, strike=0.02),
    ],
    ids=["at the money", "high strike", "low strike"],
)
def test_quantlibs_gaussian_model_prices_the_swaptions_at_their_quotes(tmp_path, rows):
    """It integrates on a grid, to about 1e-4."""
    inputs = load(tmp_path, curves=QUOTED["curves"], volatilities=rows, model=REVERSIONS[:1])
    factor = factor_of(inputs, "EUR")
    with evaluation_date(AS_OF):
        curves = handles(inputs)
        steps = [ql_date(AS_OF) + day for day in factor.days.tolist()]
        volatilities, reversion = (
            [ql.QuoteHandle(ql.SimpleQuote(each)) for each in values] for values in (factor.volatilities, [0.03])
        )
        model = ql.Gsr(curves["EUR-ESTR"], steps, volatilities, reversion, 11.0)
        for row in rows:
            swaption, quoted = quantlib_swaption(row, curves)
            swaption.setPricingEngine(ql.Gaussian1dSwaptionEngine(model, 256, 7.0))
            assert swaption.NPV() == pytest.approx(quoted, rel=2e-4)


@pytest.fixture(scope="module")
def quoted_swaps(tmp_path_factory):
    """Return each quote's swap as a trade; and by its id and expiry, QuantLib's price of the swaption at that quote."""
    inputs, trades, prices = load(tmp_path_factory.mktemp("quoted"), **QUOTED), [], {}
    with evaluation_date(AS_OF):
        for row in (*EUR, *USD):
            swaption, price = quantlib_swaption(row, handles(inputs))
            swap, name = swaption.underlying(), row["factor"] + row["expiry"]
            start = swap.startDate().to_date()
            terms = {"start": start, "maturity": parse_tenor(row["swap_tenor"]).after(start), "index": row["index"]}
            trades.append(SWAP | terms | {"id": name, "netting_set": name, "currency": row["factor"]})
            trades[-1]["fixed_rate"] = swap.fixedRate()
            prices[name, swaption.exercise().dates()[0].to_date()] = 1e6 * price * inputs.market.fx[row["factor"]]
    return trades, prices


def test_the_engine_values_swaptions_at_their_quotes(tmp_path, quoted_swaps):
    swaps, prices = quoted_swaps
    terms = {"type": "swaption", "direction": "buy", "option_type": "payer", "netting_set": "NS"}
    trades = [swap | terms | {"exercise_dates": expiry} for swap, (_, expiry) in zip(swaps, prices, strict=True)]
    run_file = write_run(tmp_path, '[simulation]\npaths = 16\ngrid = "2Y"\n', **QUOTED | {"trades": trades})
    values = {row["id"]: row["npv"] for row in flows.run(run_file, overrides={"metrics": ["exposure"]}).npv.to_pylist()}
    assert values == pytest.approx({name: price for (name, _), price in prices.items()}, rel=1e-5)


def test_the_simulated_exposure_of_each_swap_at_its_expiry_is_the_quoted_price(tmp_path, quoted_swaps):
    trades, prices = quoted_swaps
    sets = [{"netting_set": name, "counterparty": "ALPHA"} for name, _ in prices]
    grid = ", ".join(map(str, sorted({day for _, day in prices} | {date(2036, 6, 1)})))
    extra = f"[simulation]\npaths = 200000\ngrid = [{grid}]\n"
    run_file = write_run(tmp_path, extra, **QUOTED | {"trades": trades, "netting_sets": sets})
    profiles = flows.run(run_file, overrides={"metrics": ["exposure"]}).profiles.to_pylist()
    epe = {(row["name"], row["date"]): row for row in profiles if row["metric"] == "epe"}
    for key, price in prices.items():
        assert abs(epe[key]["value"] - price) < 4 * epe[key]["std_error"] < 0.02 * price


def test_the_engine_values_options_at_their_quoted_volatilities(tmp_path):
    market, trades, expected = load(tmp_path, **QUOTED).market, [], {}
    for row in (*FX, *STOCK):
        maturity, is_fx = parse_tenor(row["expiry"]).after(AS_OF), row["factor"] == "EURUSD"
        name, day = row["factor"] + row["expiry"], (maturity - AS_OF).days
        forward = float(forward_price(market, "EUR" if is_fx else "STOCK", "USD", day))
        terms = FX_FORWARD | {"type": "fx_option"} if is_fx else EQUITY_FORWARD | {"type": "equity_option"}
        deal = {"id": name, "underlying": row["factor"], "option_type": "call", "strike": forward, "maturity": maturity}
        trades.append(terms | deal)
        black = ql.blackFormula(ql.Option.Call, forward, forward, row[LOGNORMAL] * math.sqrt(day / 365))
        expected[name] = (1e6 if is_fx else 100) * black * market.discount_curve("USD").at(day) * market.fx["USD"]
    inputs = load(tmp_path, **QUOTED | {"trades": trades})
    values = dict(zip(inputs.book.ids, Tree(inputs, 1, Backend()).analytic.npv(), strict=True))
    assert values == pytest.approx(expected, rel=1e-9)


def test_with_certain_rates_a_volatility_is_the_forward_volatility(tmp_path):
    model = [{"factor": name, "volatility": 0} for name in ("EUR", "USD")]
    inputs = load(tmp_path, trades=[FX_FORWARD], model=model, volatilities=options("USDEUR", {"1Y": 0.1, "2Y": 0.2}))
    assert factor_of(inputs, "USDEUR").days.tolist() == [365]
    assert factor_of(inputs, "USDEUR").volatilities == pytest.approx([0.1, math.sqrt(0.07)], rel=1e-13)


def test_any_volatilities_are_recovered_from_the_quotes_that_they_imply(tmp_path):
    inputs, random = load(tmp_path, **QUOTED), np.random.default_rng(2)
    for _ in range(60):
        name = str(random.choice(["EUR", "USD"]))
        quoted, reversion = inputs.calibration.swaptions[name], float(random.choice([0, 1e-9, 0.03, 0.5]))
        count, curves = len(quoted.expiries), (inputs.market.curves[quoted.index], inputs.market.discount_curve(name))
        volatilities = random.uniform(0.003, 0.012, count) * (1 + 3 * reversion)
        factor = replace(factor_of(inputs, name), mean_reversion=reversion, volatilities=volatilities)
        quoted = replace(
            quoted, strikes=np.where(random.random(count) < 0.5, np.nan, random.uniform(0.025, 0.04, count))
        )
        implied = reprice_swaptions(factor, quoted, *curves).fit.repriced
        fitted, _ = fit_short_rate(factor, replace(quoted, fit=replace(quoted.fit, quotes=implied)), *curves)
        assert fitted.volatilities == pytest.approx(volatilities, rel=1e-8)


def test_format_and_order_change_nothing(tmp_path):
    expiry = date(2029, 1, 15)
    rows = changed(ROWS, 1, expiry=expiry, swap_tenor=None, maturity=date(2036, 1, 17))
    rows = [row | {"factor": row["factor"].replace("EURUSD", "USDEUR")} for row in rows[::-1]]
    assert fingerprint(load(tmp_path, **QUOTED | {"volatilities": rows})) == fingerprint(load(tmp_path, **QUOTED))


@pytest.mark.parametrize(
    ("at", "cells", "column", "words"),
    [
        (2, {NORMAL: 0.004}, NORMAL, "the 6Yx4Y quote cannot be fitted, as it is too low after 3Yx7Y"),
        (1, {NORMAL: "75%"}, NORMAL, "too high for any Hull-White volatility"),
        (1, {NORMAL: 75}, NORMAL, "Write 75% or 75bp"),
        (1, {NORMAL: 0}, NORMAL, "must be positive"),
        (1, {LOGNORMAL: 0.2}, LOGNORMAL, "give only one"),
        (0, {"strike": 0.2}, NORMAL, "standard deviations from the forward"),
        (5, {"strike": -0.001}, LOGNORMAL, "needs a positive forward and strike"),
        (1, {"expiry": "12M", "swap_tenor": "9Y"}, "swap_tenor", "row 2 has the same expiry and swap"),
        (9, {"expiry": "24M"}, "expiry", "row 10 also expires on 2028-01-15"),
        (1, {"expiry": AS_OF - timedelta(1)}, "expiry", "must be after as_of"),
        (1, {"expiry": "soon"}, "expiry", "is not a tenor"),
        (1, {"expiry": None}, "expiry", "is blank"),
        (1, {"swap_tenor": None}, "swap_tenor", "needs one of swap_tenor, maturity"),
        (1, {"swap_tenor": None, "maturity": date(2028, 1, 1)}, "maturity", "not after its start, 2029-01-17"),
        (1, {"index": "EUR-ESTR"}, "index", "differs from row 2"),
        (9, {LOGNORMAL: 0.03}, LOGNORMAL, "the short rates and the quotes up to 2Y already give at least"),
        (9, {LOGNORMAL: None, NORMAL: 0.08}, NORMAL, "applies only to swaptions"),
        (9, {"strike": 1.1}, "strike", "applies only to swaptions"),
        (9, {"factor": "USDEUR"}, "factor", "the other way round"),
        (9, {"factor": "GBPUSD"}, "factor", "against the base currency"),
        (11, {"factor": "STOKC"}, "factor", 'Did you mean "STOCK"?'),
    ],
)
def test_a_bad_quote_is_one_problem_on_its_row(tmp_path, at, cells, column, words):
    problem = only_problem(tmp_path, **QUOTED | {"volatilities": changed(ROWS, at, **cells)})
    assert (problem.file, problem.row, problem.column) == ("volatilities.csv", at + 2, column)
    assert words in problem.cause


@pytest.mark.parametrize(("at", "column", "unit"), [(2, NORMAL, "bp"), (5, LOGNORMAL, "%"), (10, LOGNORMAL, "%")])
def test_the_least_quote_that_a_message_states_is_the_least_that_fits(tmp_path, at, column, unit):
    def tables(quote):
        return QUOTED | {"volatilities": changed(ROWS, at, **{column: quote})}

    least = float(only_problem(tmp_path, **tables(ROWS[at][column] / 2)).cause.split()[-1].removesuffix(unit))
    assert only_problem(tmp_path, **tables(f"{least * 0.999}{unit}")).row == at + 2
    load(tmp_path, **tables(f"{least * 1.001}{unit}"))


def test_every_quote_that_cannot_be_fitted_is_named_at_once(tmp_path):
    rows = changed(changed(changed(ROWS, 1, **{NORMAL: 0.001}), 3, **{NORMAL: 0.001}), 12, **{LOGNORMAL: 0.05})
    assert [problem.row for problem in problems(tmp_path, **QUOTED | {"volatilities": rows})] == [3, 5, 14]


@pytest.mark.parametrize("factor", ["EUR", "USDEUR", "STOCK"])
def test_a_factor_cannot_have_both_quotes_and_a_volatility(tmp_path, factor):
    model = [{"factor": factor, "volatility": 0.01}, *(row for row in QUOTED["model"] if row["factor"] != factor)]
    problem = only_problem(tmp_path, **QUOTED | {"model": model})
    assert (problem.file, problem.row, problem.column) == ("model.csv", 2, "volatility")
    assert "also has quotes in volatilities.csv" in problem.cause


def test_a_short_rate_needs_its_mean_reversion_and_a_blank_volatility_needs_quotes(tmp_path):
    problem = only_problem(tmp_path, **QUOTED | {"model": QUOTED["model"][1:]})
    assert (problem.file, problem.row) == ("volatilities.csv", 2)
    assert "need a mean reversion" in problem.cause
    problem = only_problem(tmp_path, **QUOTED | {"volatilities": ROWS[len(EUR) :]})
    assert (problem.file, problem.row, problem.column) == ("model.csv", 2, "volatility")


def test_an_unreadable_table_of_quotes_is_one_problem(tmp_path):
    assert only_problem(tmp_path, **QUOTED | {"volatilities": ""}).file == "volatilities.csv"


def test_doubtful_and_idle_quotes_give_notices(tmp_path):
    assert load(tmp_path, **QUOTED).notices == ()
    rows = swaptions("USD-SOFR", LOGNORMAL, {2: 0.009}, swap_tenor=None) + changed(EUR, 3, swap_tenor="20Y") + FX
    inputs = load(
        tmp_path, **QUOTED | {"volatilities": rows, "trades": [SWAP], "correlations": QUOTED["correlations"][:1]}
    )
    assert noticed(inputs, "Is it a normal_volatility?", "row 2")
    assert noticed(inputs, "the swaptions of EUR run past the end of EUR-ESTR")
    assert noticed(inputs, "no live trade depends on", "USD, USDEUR")
