"""Cash dividends in the escrowed model."""

from datetime import date

import numpy as np
import pytest
import QuantLib as ql

from tests.inputs.run_folder import AMERICAN, AS_OF, EQUITY_FORWARD, TABLES, load, noticed, only_problem
from tests.layers.books import paths_of
from tests.layers.exercise.contracts import assert_no_drift, book_of, by_name, exercise_tree
from xvalib.kernels.backend import Backend
from xvalib.layers.tree.tree import Tree
from xvalib.snapshot.bumping import refit
from xvalib.snapshot.quotes import list_quotes

RATE, VOLATILITY, MATURITY = 0.04, 0.25, date(2027, 1, 15)
PAID = {date(2026, 5, 12): 3.0, date(2026, 11, 16): 4.0, date(2027, 5, 12): 5.0}
DIVIDENDS = {"dividends": [{"name": "STOCK", "date": day, "amount": amount} for day, amount in PAID.items()]}
FORWARD = EQUITY_FORWARD | {"quantity": 1e3}
CALL = FORWARD | {"type": "equity_option", "option_type": "call"}
RETURN = {"type": "equity_swap", "direction": "buy", "underlying": "STOCK", "quantity": 1e3, "index": "USD-SOFR"}
RETURN |= {"start": date(2026, 3, 3), "maturity": date(2027, 3, 3), "float_frequency": "6M", "payment_lag": 0}
TRADES = {
    "FORWARD": FORWARD,
    "LATE": FORWARD | {"maturity": date(2026, 9, 1), "payment_date": date(2026, 12, 1)},
    "CALL": CALL,
    "PUT": CALL | {"option_type": "put"},
    "LOW_CALL": CALL | {"strike": 2},
    "AMERICAN_CALL": CALL | {"exercise": "american"},
    "AMERICAN_PUT": AMERICAN | {"quantity": 1e3},
    "BERMUDAN": CALL | {"exercise": "bermudan", "exercise_dates": "2026-11-13|2026-11-16|2027-01-15"},
    "TOTAL": RETURN | {"return_type": "total"},
    "PRICE": RETURN | {"notional": 1e5},
}


def flat(rate=RATE, spot=100.0):
    """Return a market with one certain rate, in which a dollar is a euro."""
    return DIVIDENDS | {
        "curves": [{"curve": name, "tenor": "30Y", "zero_rate": rate} for name in ("EUR-ESTR", "USD-SOFR")],
        "model": [{"factor": name, "volatility": 0, "mean_reversion": 0.03} for name in ("EUR", "USD")]
        + [{"factor": "USDEUR", "volatility": 0}, {"factor": "STOCK", "volatility": VOLATILITY}],
        "spots": [{"name": "USDEUR", "value": 1}, {"name": "STOCK", "value": spot, "currency": "USD"}],
        "correlations": "factor1,factor2,correlation\n",
    }


def years(day):
    return (day - AS_OF).days / 365


def escrow(time):
    return sum(amount * np.exp(-RATE * (years(day) - time)) for day, amount in PAID.items() if years(day) > time)


def binomial(sign, steps=3650):
    step = years(MATURITY) / steps
    up = np.exp(VOLATILITY * np.sqrt(step))
    chance, value = (np.exp(RATE * step) - 1 / up) / (up - 1 / up), np.zeros(steps + 2)
    for n in range(steps, -1, -1):
        prices = (100 - escrow(0)) * up ** np.arange(-n, n + 1, 2) + escrow(n * step - 1e-9 * sign)
        held = np.exp(-RATE * step) * (chance * value[1:] + (1 - chance) * value[:-1])
        value = np.maximum(held, sign * (prices - 95))
    return value[0]


def prices(inputs):
    return dict(zip(inputs.book.ids, Tree(inputs, 5, Backend()).analytic.npv() / 1e3, strict=True))


def test_prices_against_formulas_and_a_binomial_tree(tmp_path):
    found, discount = prices(load(tmp_path, **book_of(TRADES) | flat())), np.exp(-RATE)
    lognormal = (100 - escrow(0)) / discount
    assert found["FORWARD"] == pytest.approx(discount * (lognormal + escrow(1) - 95))
    assert found["LOW_CALL"] == pytest.approx(discount * (lognormal + escrow(1) - 2))
    for name, kind, sign in (("CALL", ql.Option.Call, 1), ("PUT", ql.Option.Put, -1)):
        assert found[name] == pytest.approx(ql.blackFormula(kind, 95 - escrow(1), lognormal, VOLATILITY, discount))
        assert found[f"AMERICAN_{name}"] == pytest.approx(binomial(sign), rel=5e-4)
    assert found["CALL"] < found["BERMUDAN"] < found["AMERICAN_CALL"]
    # Shares that are bought with borrowed money, and keep their dividends, are worth nothing.
    assert found["TOTAL"] == pytest.approx(0, abs=1e-9)


def test_an_average_of_two_like_equities_is_that_equity(tmp_path):
    tables = flat()
    for table, column in (("dividends", "name"), ("spots", "name"), ("model", "factor")):
        tables[table] = [*tables[table], *(row | {column: "TWIN"} for row in tables[table] if row[column] == "STOCK")]
    tables["correlations"] += "STOCK,TWIN,1\n"
    trades = {"ONE": TRADES["BERMUDAN"], "TWO": TRADES["BERMUDAN"] | {"underlying": "STOCK|TWIN"}}
    found = prices(load(tmp_path, **book_of(trades) | tables))
    assert found["TWO"] == pytest.approx(found["ONE"], rel=3e-3)


@pytest.mark.parametrize(
    ("kind", "bump", "moved"), [("spot", 1, flat(spot=101)), ("zero_rate", 1e-3, flat(RATE + 1e-3))]
)
def test_a_bump_moves_the_escrow_as_another_market_would(tmp_path, kind, bump, moved):
    """But for the escrow in a floating notional, which keeps today's forward rates."""
    inputs = load(tmp_path, **book_of(TRADES) | flat())
    quotes = [each.bumped(bump) for each in list_quotes(inputs) if each.kind == kind and each.factor != "USDEUR"]
    found, expected = prices(refit(inputs, quotes)), prices(load(tmp_path, **book_of(TRADES) | moved))
    assert found.pop("TOTAL") == pytest.approx(expected.pop("TOTAL"), abs=3e-4)
    assert found == pytest.approx(expected, rel=1e-9)


def test_a_forward_holds_no_dividend_that_is_paid_before_its_maturity(tmp_path):
    tree = exercise_tree(tmp_path, book_of({name: TRADES[name] for name in ("FORWARD", "CALL", "PUT")}) | flat())
    block = paths_of(tree, 50)
    for index in tree.timeline.grid.tolist():
        found = by_name(tree, tree.mtm.value(block, tree.groups[0], index))
        np.testing.assert_allclose(found["CALL"] - found["PUT"], found["FORWARD"], atol=1e-6)


@pytest.mark.slow
def test_each_is_a_martingale_under_random_rates(tmp_path):
    trades = TRADES | {"BASKET": TRADES["BERMUDAN"] | {"underlying": "STOCK|OTHER", "strike": 85}}
    assert_no_drift(exercise_tree(tmp_path, book_of(trades) | DIVIDENDS, paths=4096), 40_000)


def test_past_dividends_are_left_out_with_a_notice(tmp_path):
    inputs = load(tmp_path, trades=[FORWARD], dividends=[{"name": "STOCK", "date": AS_OF, "amount": 3}])
    assert not inputs.market.equities["STOCK"].dividends
    assert noticed(inputs, "dividends.csv", "count as paid")


@pytest.mark.parametrize(
    ("column", "text", "cause"),
    [
        ("name", "STOK", 'Did you mean "STOCK"?'),
        ("date", "2026-05-12", "on the same date"),
        ("date", "", "is blank"),
        ("amount", "-1", "negative"),
        ("amount", "400", "for one share?"),
    ],
)
def test_a_bad_cell_is_one_error(tmp_path, column, text, cause):
    first, second, _ = DIVIDENDS["dividends"]
    problem = only_problem(tmp_path, **TABLES | {"trades": [FORWARD], "dividends": [first, second | {column: text}]})
    assert (problem.file, problem.row, problem.column) == ("dividends.csv", 3, column)
    assert cause in problem.cause
