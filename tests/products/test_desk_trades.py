"""The trades of a desk's export, each against the simpler trades or the closed form that it comes to."""

import math
from datetime import date

import numpy as np
import pytest

from tests.inputs.run_folder import (
    AS_OF,
    CAP,
    CDS,
    EQUITY_FORWARD,
    FX_FORWARD,
    SWAP,
    TABLES,
    load,
    noticed,
    only_problem,
)
from tests.layers.books import one_set_each, run, tree_of
from tests.products.today import linear_values

LEG = SWAP | {"id": "LEG", "type": "leg", "direction": "receiver", "index": ""}
FLOATER = LEG | {"fixed_rate": "", "index": "EUR-EURIBOR-6M"}
FEE = {"id": "FEE", "netting_set": "NS", "type": "cashflow", "direction": "payer", "currency": "USD", "notional": 5e4}
FEE |= {"payment_date": date(2027, 6, 1)}
SHARES = FLOATER | {"id": "EQS", "type": "equity_swap", "underlying": "STOCK", "quantity": 1e4, "index": "USD-SOFR"}
SHARES |= {"currency": "", "notional": "", "payment_lag": 0, "maturity": date(2028, 3, 16)}
SOLD = {"direction": "sell"}


def days(day):
    return (day - AS_OF).days


@pytest.mark.parametrize(
    ("whole", "parts"),
    [
        (SWAP, [LEG | {"direction": "payer"}, FLOATER]),
        (
            FLOATER | {"type": "basis_swap", "index2": "EUR-ESTR", "spread2": 0.001, "roll": "following"},
            [FLOATER | {"roll": "following"},
             FLOATER | SOLD | {"index": "EUR-ESTR", "spread": 0.001, "roll": "following"}],
        ),
        (
            FX_FORWARD | {"type": "fx_swap", "start": date(2026, 4, 15), "near_strike": 0.87},
            [FX_FORWARD, FX_FORWARD | SOLD | {"maturity": date(2026, 4, 15), "strike": 0.87}],
        ),
        (FX_FORWARD | {"type": "fx_swap", "start": AS_OF, "near_strike": 0.87}, [FX_FORWARD]),
        (FX_FORWARD | {"type": "ndf"}, [FX_FORWARD]),
        (CAP | {"type": "collar", "strike2": 0.02}, [CAP, CAP | SOLD | {"type": "floor", "strike": 0.02}]),
        (
            SWAP | {"spread": 0.003, "cap_rate": 0.03, "floor_rate": 0.02},
            [SWAP | {"spread": 0.003}, CAP | SOLD | {"strike": 0.027}, CAP | {"type": "floor", "strike": 0.017}],
        ),
        (
            FLOATER | {"gearing": -1, "spread": 0.05, "floor_rate": 0.02},
            [FLOATER | SOLD | {"spread": -0.05}, CAP | {"strike": 0.03}],
        ),
        (SWAP | {"premium": 5e4, "premium_date": date(2027, 6, 1), "premium_currency": "USD"}, [SWAP, FEE]),
        (CDS | SOLD | {"premium": 5e4, "premium_date": date(2027, 6, 1)}, [CDS | SOLD, FEE | {"currency": "EUR"}]),
        (SWAP | {"premium": 5e4, "premium_date": AS_OF}, [SWAP]),
        (
            LEG | {"type": "bond", "direction": "buy"},
            [LEG, FEE | {"direction": "buy", "currency": "EUR", "notional": 1e6, "payment_date": date(2031, 3, 17)}],
        ),
    ],
)  # fmt: skip
def test_a_trade_is_worth_the_sum_of_its_parts(tmp_path, whole, parts):
    tree = tree_of(tmp_path, one_set_each({"WHOLE": whole} | {f"PART{n}": each for n, each in enumerate(parts)}), "5Y")
    *values, value = tree.analytic.npv()
    assert value == pytest.approx(sum(values), abs=1e-6) and abs(value) > 100


def test_a_bond_is_its_flows_weighted_by_survival_and_its_recoveries(tmp_path):
    bond = LEG | {"type": "bond", "underlying": "BETA", "start": date(2025, 3, 16), "maturity": date(2027, 3, 16)}
    inputs = load(tmp_path, trades=[bond | {"roll": "unadjusted"}])
    discount, (first, last) = inputs.market.curves["EUR-ESTR"].at, (days(date(year, 3, 16)) for year in (2026, 2027))
    alive = np.exp(-0.03 * np.array([0, first, last]) / 365)
    paid = 0.026 * alive[1] * discount(first) + 1.026 * alive[2] * discount(last)
    recovered = 0.4 * -np.diff(alive) @ discount([first // 2, (first + last) // 2])
    assert linear_values(inputs)["LEG"] == pytest.approx(1e6 * (paid + recovered))
    assert noticed(inputs, "issuers' default risk", "LEG")


def test_a_total_return_funded_at_the_discount_rate_is_worth_nothing(tmp_path):
    price = SHARES | {"id": "PRICE", "maturity": date(2027, 3, 16)}
    tables = one_set_each({"TOTAL": SHARES | {"return_type": "total"}, "PRICE": price})
    lost, total = tree_of(tmp_path, tables, "5Y").analytic.npv()
    assert total == pytest.approx(0.0, abs=1e-6)
    # A price return goes without the period's dividends.
    assert lost == pytest.approx(1e6 * 0.86 * (math.exp(-0.01 * 425 / 365) - math.exp(-0.01 * 60 / 365)))


def test_an_ndf_that_has_fixed_pays_its_first_currency(tmp_path):
    ndf = FX_FORWARD | {"type": "ndf", "maturity": date(2026, 1, 14), "payment_date": date(2026, 1, 16)}
    book = load(tmp_path, trades=[ndf], fixings=[{"index": "USDEUR", "date": date(2026, 1, 14), "rate": 0.8}]).book
    assert (book.names[book.flows.currency[0]], *book.flows.amount) == ("USD", pytest.approx(1e6 * (1 - 0.85 / 0.8)))


def test_the_last_day_of_a_cds_lengthens_its_last_premium_alone(tmp_path):
    plain, longer = load(tmp_path, trades=[CDS, CDS | {"id": "LONGER", "include_last_day": True}]).book.cds
    assert longer.premiums - plain.premiums == pytest.approx([0] * (len(plain.ends) - 1) + [0.01 / 360])
    assert np.array_equal(longer.ends, plain.ends) and np.array_equal(longer.payments, plain.payments)


@pytest.mark.parametrize(("setting", "like"), [("ignored", {}), ("exercised", {"break_date": date(2028, 1, 17)})])
def test_an_optional_break_is_no_break_or_a_mandatory_one(tmp_path, setting, like):
    optional = SWAP | {"break_date": date(2028, 1, 17), "break_type": "optional"}
    inputs = load(tmp_path, f"conventions.optional_breaks={setting}", trades=[optional])
    for name, column in vars(load(tmp_path, trades=[SWAP | like]).book.flows).items():
        assert np.array_equal(getattr(inputs.book.flows, name), column)
    assert noticed(inputs, "optional breaks are ignored", "SWP") == (setting == "ignored")


def test_a_package_is_one_trade_whose_rows_keep_their_own_breaks(tmp_path):
    rows = [SWAP | {"break_date": date(2027, 1, 18), "front_office_value": 10}, FEE | {"front_office_value": -4}, CDS]
    keys = {"metrics": ["exposure", "cva"], "simulation.paths": 64}
    apart = run(tmp_path / "apart", {"trades": [*rows, FX_FORWARD]}, **keys)
    packed = [row | {"package": "DEAL"} for row in rows]
    together = run(tmp_path / "together", {"trades": [*packed, FX_FORWARD]}, **keys)
    values = dict(zip(apart.npv["id"].to_pylist(), apart.npv["npv"].to_pylist(), strict=True))
    assert together.npv["id"].to_pylist() == ["DEAL", "FXF"]
    assert together.npv["npv"].to_pylist() == pytest.approx([sum(values.values()) - values["FXF"], values["FXF"]])
    assert together.profiles["value"].to_pylist() == pytest.approx(apart.profiles["value"].to_pylist())
    assert load(tmp_path, trades=packed).marks["DEAL"].value == 6


@pytest.mark.parametrize(
    ("rows", "column", "words"),
    [
        ([SWAP | {"package": "P"}, FEE | {"package": "P", "netting_set": "OTHER"}], "netting_set", "same package"),
        ([SWAP, FEE | {"package": "SWP"}], "package", "also the id of a trade outside it"),
        ([SWAP | {"premium": 100, "premium_date": ""}], "premium_date", "is blank"),
        ([SWAP | {"premium_date": date(2027, 1, 1)}], "premium_date", "without a premium"),
        ([SWAP | {"premium": 1, "premium_date": "2027-01-01", "premium_currency": "JPY"}], "premium_currency", "JPY"),
        ([SWAP | {"premium": "0.85%", "premium_date": date(2027, 1, 1)}], "premium", "Give the amount"),
        ([SHARES | {"strike": "100%"}], "strike", "is a share of something"),
        ([EQUITY_FORWARD | {"strike": "100%"}], "strike", "is a share of something"),
        ([SWAP | {"package": "Y"}], "package", "is a flag"),
        ([SWAP | {"break_type": "optional"}], "break_type", "without a break_date"),
        ([LEG | {"index": "EUR-ESTR"}], "index", "only one of"),
        ([LEG | {"cap_rate": 0.05}], "cap_rate", "does not apply to a fixed leg"),
        ([LEG | {"type": "bond", "underlying": "GAMMA"}], "underlying", "no credit name"),
        ([LEG | {"type": "bond", "exchange": "both"}], "exchange", "not one of end"),
        ([FLOATER | {"type": "basis_swap", "index2": "USD-SOFR"}], "index2", "leg's currency"),
        ([FX_FORWARD | {"type": "fx_swap", "start": date(2028, 1, 1), "near_strike": 1}], "maturity", "not after"),
        ([SHARES | {"index": "EUR-ESTR"}], "index", "STOCK is priced in USD"),
        ([SHARES | {"floor_rate": 0}], "floor_rate", "needs a notional"),
    ],
)  # fmt: skip
def test_terms_that_cannot_hold_are_refused(tmp_path, rows, column, words):
    sets = [*TABLES["netting_sets"], {"netting_set": "OTHER", "counterparty": "BETA"}]
    problem = only_problem(tmp_path, trades=rows, netting_sets=sets)
    assert problem.column == column and words in problem.cause


def test_an_exports_fillers_are_blanks_on_any_type(tmp_path):
    fillers = {"package": "N", "callable": "No", "in_arrears": "N", "lookback_days": 0, "gearing": 1}
    inputs = load(tmp_path, trades=[SWAP | fillers, FX_FORWARD | fillers])
    assert linear_values(inputs) == linear_values(load(tmp_path, trades=[SWAP, FX_FORWARD]))


@pytest.mark.parametrize(
    ("row", "words"),
    [
        (CAP | SOLD | {"premium": 5e3, "premium_date": date(2027, 1, 1)}, "the option's seller who pays"),
        (CDS | {"premium": 0.85, "premium_date": date(2027, 1, 1)}, "a price in points"),
        (SWAP | {"cap_rate": 0}, "leaves no positive coupon"),
        (LEG | {"type": "bond"}, "free of default risk"),
    ],
)
def test_a_likely_slip_is_noticed(tmp_path, row, words):
    assert noticed(load(tmp_path, trades=[row]), words, row["id"])
