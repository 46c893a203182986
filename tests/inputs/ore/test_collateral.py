"""ORE's CSAs, initial margin and balances, as rows of the netting sets table."""

import tomllib

import numpy as np
import pytest

from tests.inputs.ore import setups as ore
from tests.inputs.ore.setups import carry, netting_set, swap, table, tag
from xvalib.errors import InputError

LAGGED = {"calculationType": "Symmetric"}


def held(amount):
    return {"IndependentAmount": f"<IndependentAmountHeld>{amount}</IndependentAmountHeld>"}


def imported_set(folder, netting, **changes):
    carry(folder, swap(), netting=netting, **changes)
    return table(folder, "netting_sets")[0]


@pytest.mark.parametrize(
    ("period", "changes", "days"),
    [
        ("10D", {"xva": LAGGED}, "10"),
        (None, {"xva": LAGGED}, "14"),
        ("10D", {}, "0"),
        ("10D", {"xva": {"calculationType": "NoLag"}}, "0"),
        ("10D", {"sampling": {"CloseOutLag": "1W"}}, "7"),
    ],
)
def test_a_csa_is_active_by_default_and_keeps_its_terms(tmp_path, period, changes, days):
    terms = {"ThresholdPay": 1, "ThresholdReceive": 2, "MinimumTransferAmountPay": 3, "MinimumTransferAmountReceive": 4}
    terms |= {"CollateralCompoundingSpreadReceive": -0.001, "CollateralCompoundingSpreadPay": 0.002}
    assert imported_set(tmp_path, netting_set("SET", None, MarginPeriodOfRisk=period, **terms), **changes) == {
        "netting_set": "SET", "counterparty": "CLIENT", "csa": "bilateral", "threshold_post": "1", "mpor_days": days,
        "threshold_receive": "2", "mta_post": "3", "mta_receive": "4",
        "collateral_spread_receive": "-0.001", "collateral_spread_post": "0.002",
    }  # fmt: skip


def test_a_one_way_csa_keeps_its_side(tmp_path):
    assert imported_set(tmp_path, netting_set("SET", True, Bilateral="CallOnly"))["csa"] == "receive"


@pytest.mark.parametrize(("receive", "pay", "amount"), [(9, 4, 5), (9, 4, -4), (0, 0, 5), (0, 0, -5)])
def test_an_independent_amount_leaves_ores_balance_at_every_value(tmp_path, receive, pay, amount):
    row = imported_set(tmp_path, netting_set("SET", True, ThresholdReceive=receive, ThresholdPay=pay, **held(amount)))
    values = np.arange(-30.0, 30.0)
    theirs = np.where(values + amount >= 0, (values + amount - receive).clip(0), (values + amount + pay).clip(None, 0))
    ours = (values - float(row["threshold_receive"])).clip(0) - (-values - float(row["threshold_post"])).clip(0)
    assert (ours + float(row.get("independent_amount", 0)) == theirs).all()


def test_an_independent_amount_beyond_a_threshold_is_listed(tmp_path):
    with pytest.raises(InputError, match='setting "SET/IndependentAmountHeld"'):
        imported_set(tmp_path, netting_set("SET", True, ThresholdReceive=1, **held(5)))


def test_initial_margin_and_balances_are_carried_in_their_currencies(tmp_path):
    balance = tag("CollateralBalance", NettingSetId="SET", Currency="USD", InitialMargin=1000, VariationMargin=-500)
    xva = {
        "dim": "Y",
        "mva": "Y",
        "dimQuantile": 0.975,
        "fvaBorrowingCurve": "BORROW",
        "collateralBalancesFile": "b.xml",
    }
    netting = netting_set("SET", True, CSACurrency="USD", ApplyInitialMargin=True, InitialMarginType="PostOnly")
    row = imported_set(tmp_path, netting, xva=xva | LAGGED, files={"Input/b.xml": tag("CollateralBalances", balance)})
    assert (row["csa_currency"], row["im"], row["im_confidence"]) == ("USD", "post", "0.975")
    assert (float(row["initial_collateral"]), float(row["im_posted_today"])) == (-500, 1000 * ore.USDEUR)
    run = tomllib.loads((tmp_path / "run/run.toml").read_text())
    assert ("mva" in run["metrics"], run["bank"]) == (True, {"im_funding_spread": pytest.approx(0.007)})
    assert "USD" in run["discounting"]


@pytest.mark.parametrize(("applies", "dim"), [(True, "N"), (False, "Y")])
def test_margin_is_exchanged_only_if_the_csa_and_the_analytic_both_say_so(tmp_path, applies, dim):
    netting = netting_set("SET", True, ApplyInitialMargin=applies)
    assert "im" not in imported_set(tmp_path, netting, xva={"dim": dim} | LAGGED)


@pytest.mark.parametrize(
    ("name", "xva"),
    [
        ("dim", {"dimModel": "SimmAnalytic"}),
        ("dim", {"calculationType": "NoLag"}),
        ("dimHorizonCalendarDays", {"dimHorizonCalendarDays": 7}),
        ("mva", {"mva": "Y", "fvaBorrowingCurve": "LEND"}),
    ],
)
def test_margin_that_the_engine_cannot_follow_is_listed(tmp_path, name, xva):
    with pytest.raises(InputError) as caught:
        imported_set(tmp_path, netting_set("SET", True, ApplyInitialMargin=True), xva={"dim": "Y"} | LAGGED | xva)
    assert [problem.label for problem in caught.value.problems] == [f'setting "{name}"']
