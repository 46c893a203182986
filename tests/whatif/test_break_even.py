"""The quote's solver, on values and prices whose solutions are known in closed form."""

import numpy as np
import pytest

from xvalib.layers.evaluation.figures import Batches
from xvalib.products.agreements import NettingSet
from xvalib.products.fra import Fra
from xvalib.sampling.scheme import SamplingScheme
from xvalib.studies.whatif.break_even import MOST_TRIALS, Deal, quote_table

SETS = [NettingSet(name, "CLIENT") for name in "AB"]
SIZES = np.array([1, 1])


def quoted(value_of, price_of, sets="A"):
    """Quote trades at 3 %, the n-th worth `value_of(n, rate)`. Each set's price is `price_of` its value."""
    trials = []

    def values(trades):
        return {each.id: value_of(int(each.id), each.fixed_rate) for each in trades}

    def changes(trades):
        trials.append(trades)
        totals = [sum(values([each for each in trades if each.netting_set == own.name]).values()) for own in SETS]
        prices = [price_of(total) * (own.name in sets) for total, own in zip(totals, SETS, strict=True)]
        return {"cva": Batches(np.outer(prices, [0.99, 1.01]), SIZES)}

    trades = [Fra((), 0.03, id=f"{n:03}", netting_set=name) for n, name in enumerate(sets)]
    table, notices = quote_table(Deal(trades, values, changes, changes(trades)), ["cva"], SETS, SamplingScheme())
    return table.to_pylist(), notices, len(trials) - 1


@pytest.mark.parametrize("side", [1, -1])
def test_a_price_that_is_linear_in_the_value_is_solved_exactly(side):
    (row,), notices, trials = quoted(lambda n, rate: side * 1e8 * (rate - 0.025), lambda value: 3e4 + 0.25 * value)
    assert (row["annuity"], row["par_rate"]) == pytest.approx((1e4, 0.025))
    assert row["running_bp"] == pytest.approx(3 + side * 12.5)
    assert row["break_even_rate"] == pytest.approx(0.025 + side * 4e-4, abs=1e-10)  # a value of 3e4 / (1 - 0.25)
    assert row["break_even_std_error"] == pytest.approx(400 / 1e8 / 0.75)
    assert (notices, trials) == ([], 2)


def test_hundreds_of_trades_take_no_more_trials_than_one():
    sizes = np.random.default_rng(1).uniform(-1e8, 1e8, 300)
    rows, _, trials = quoted(lambda n, rate: sizes[n] * (rate - 0.03), lambda value: 1e6 + 0.1 * value, "AB" * 150)
    values = sizes * (np.array([row["break_even_rate"] for row in rows]) - 0.03)
    assert (values[::2].sum(), values[1::2].sum()) == pytest.approx([1e6 / 0.9] * 2)
    assert sum(row["ftp"] for row in rows) == pytest.approx(2e6)
    assert trials == 2


def test_an_option_far_out_of_the_money_is_solved_without_overshooting():
    def call(n, rate):
        return 1e5 * np.logaddexp(0.0, (0.0 - rate) / 0.003) - 2e5

    (row,), _, _ = quoted(call, lambda value: 1e4)
    assert row["break_even_rate"] == pytest.approx(-0.003 * np.log(np.expm1(2.1)), abs=1e-9)


def test_trades_with_no_solution_are_named_and_leave_the_others_right():
    shapes = (lambda rate: 5.0), (lambda rate: 1e5 * np.exp(-rate / 0.01)), (lambda rate: 1e8 * (rate - 0.03))
    rows, notices, _ = quoted(lambda n, rate: shapes[n](rate), lambda value: 1e4, "AAB")
    assert [row["break_even_rate"] for row in rows] == [None, None, pytest.approx(0.0301)]
    assert [row["ftp"] for row in rows] == pytest.approx([0, 1e4, 1e4])
    assert rows[0]["running_bp"] is None
    assert [notice[-4:] for notice in notices] == ["000.", "001."]


def test_a_price_that_outruns_the_value_has_no_break_even():
    (row,), (notice,), trials = quoted(lambda n, rate: 1e8 * (rate - 0.03), lambda value: 1e4 + 1.1 * abs(value))
    assert row["break_even_rate"] is None
    assert notice.startswith("No rate was found") and trials <= MOST_TRIALS
