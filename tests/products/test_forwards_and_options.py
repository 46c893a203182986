from datetime import date
from math import exp

import pytest

from tests.inputs.run_folder import AS_OF, EQUITY_FORWARD, FX_FORWARD, load, noticed, only_problem
from tests.products.today import linear_values
from xvalib.products.book import FlowKind

EUR, USD, GBP = exp(-0.0204), exp(-0.0404), exp(-0.0374)  # the run folder's one-year discount factors
UNPAID = {"maturity": date(2026, 1, 13), "payment_date": date(2027, 1, 15)}


@pytest.mark.parametrize(
    ("trade", "value"),
    [
        (FX_FORWARD, 1e6 * (0.86 * USD - 0.85 * EUR)),
        (FX_FORWARD | {"underlying": "EURUSD", "strike": 1.2, "direction": "sell"}, -1e6 * (EUR - 1.2 * 0.86 * USD)),
        (FX_FORWARD | {"underlying": "GBPUSD", "strike": 1.3}, 1e6 * (1.15 * GBP - 1.3 * 0.86 * USD)),
        (EQUITY_FORWARD, 100 * 0.86 * (100 * exp(-0.01) - 95 * USD)),
        (EQUITY_FORWARD | UNPAID | {"maturity": AS_OF}, 100 * 0.86 * 5 * USD),
        (FX_FORWARD | {"maturity": AS_OF}, 0.0),
    ],
)
def test_forwards_have_their_closed_form(tmp_path, trade, value):
    assert linear_values(load(tmp_path, trades=[trade]))[trade["id"]] == pytest.approx(value, rel=1e-11)


def test_a_forward_that_is_paid_later_fixes_at_maturity(tmp_path):
    inputs = load(tmp_path, trades=[FX_FORWARD | {"payment_date": date(2027, 1, 25)}])
    flows, names = inputs.book.flows, inputs.book.names
    assert flows.kind.tolist() == [FlowKind.PRICE, FlowKind.FIXED]
    assert (names[flows.reference[0]], names[flows.currency[0]], flows.fixing[0]) == ("USD", "EUR", 365)
    assert (flows.amount.tolist(), flows.payment.tolist()) == ([1e6, -0.85e6], [375, 375])
    assert [factor.name for factor in inputs.dynamics.factors] == ["EUR", "USD", "USDEUR"]


@pytest.mark.parametrize(
    ("trade", "index", "fixing", "value"),
    [
        (FX_FORWARD, "USDEUR", 0.8, -0.05e6 * EUR),
        (FX_FORWARD, "EURUSD", 1.25, -0.05e6 * EUR),
        (EQUITY_FORWARD, "STOCK", 103, 800 * 0.86 * USD),
        (EQUITY_FORWARD | {"type": "equity_option", "option_type": "put"}, "STOCK", 90, 500 * 0.86 * USD),
        (EQUITY_FORWARD | {"type": "equity_option", "option_type": "put"}, "STOCK", 103, 0.0),
    ],
)
def test_a_deal_that_has_fixed_and_is_unpaid_no_longer_depends_on_the_spot(tmp_path, trade, index, fixing, value):
    inputs = load(tmp_path, trades=[trade | UNPAID], fixings=[{"index": index, "date": "2026-01-13", "rate": fixing}])
    assert inputs.book.flows.kind.tolist() == [FlowKind.FIXED]
    assert linear_values(inputs)[trade["id"]] == pytest.approx(value, rel=1e-12)
    assert not inputs.market.equities


def test_a_past_price_is_never_replaced_by_the_spot(tmp_path):
    assert "no fixing of STOCK on 2026-01-13" in only_problem(tmp_path, trades=[EQUITY_FORWARD | UNPAID]).cause


def test_options_keep_their_terms(tmp_path):
    put = FX_FORWARD | {"type": "fx_option", "option_type": "put", "direction": "sell"}
    call = EQUITY_FORWARD | {"type": "equity_option", "option_type": "Call", "payment_date": date(2027, 1, 19)}
    book = load(tmp_path, trades=[put, call]).book
    options = book.options
    assert [book.ids[number] for number in options.trade] == ["EQF", "FXF"]
    assert [book.names[number] for number in (*options.reference, *options.currency)] == ["STOCK", "USD", "USD", "EUR"]
    assert (options.quantity.tolist(), options.sign.tolist()) == ([100, -1e6], [1, -1])
    assert (options.strike.tolist(), options.fixing.tolist()) == ([95, 0.85], [365, 365])
    assert options.payment.tolist() == [369, 365]


def test_a_strike_far_from_the_spot_is_noticed(tmp_path):
    assert noticed(load(tmp_path, trades=[FX_FORWARD | {"strike": 85}]), "FXF", "EUR per USD")
