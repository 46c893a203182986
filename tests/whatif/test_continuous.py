"""What-ifs in continuous time, against full runs."""

from datetime import date

import pytest

import flows
from tests.inputs.run_folder import FX_FORWARD
from tests.whatif.small_bank import (
    CONTINUOUS,
    DOLLARS,
    END,
    EVERY_SET,
    EVERY_TRADE,
    OPTION,
    PROTECTION,
    SETS,
    TRADES,
    swap,
    values,
    whatif,
    write_bank,
    write_varied_bank,
)
from tests.whatif.test_whatif import ALL, CVA, FVA, NEW_SET, NOTHING, assert_difference

CASH = OPTION | {"id": "N", "settlement": "cash", "exercise_dates": "2027-03-12"}


def full_run(folder, trades, ghosts, sets, metrics):
    """The `ghosts` that have dates of their own give the run those, and no exposure."""
    ghosts = [each for each in ghosts if each["type"] != "swap" or each["maturity"] > END]
    trades = [*trades, *(each | {"notional": NOTHING} for each in ghosts)]
    return flows.run(write_bank(folder, trades, sets), overrides=[metrics, CONTINUOUS])


def check(folder, book, add, remove=(), sets=SETS, new_sets=(), metrics=CVA):
    """Return the notices of a what-if, which must be the difference of two full runs."""
    gone, kept = ([each for each in book if (each["id"] in remove) == side] for side in (True, False))
    before = full_run(folder / "before", book, add, [*sets, *new_sets], metrics)
    after = full_run(folder / "after", kept + add, gone, [*sets, *new_sets], metrics)
    results = whatif(
        write_bank(folder / "book", book, sets), metrics, CONTINUOUS, add=add, remove=remove, sets=new_sets
    )
    assert_difference(results, before, after)
    return " ".join(results.notices)


@pytest.mark.slow
@pytest.mark.parametrize(("names", "remove"), [(("IM", "FOREIGN"), ("B", "G2")), (("CSA", "GROSS"), ("F",))])
def test_every_metric_changes_as_between_two_full_runs(tmp_path, names, remove):
    add = [swap(f"N{name}", name, direction="receiver", notional=3e6, **DOLLARS) for name in names]
    metrics = ALL if "IM" in names else 'metrics=["cva","dva","fca","fba","colva","ftd_cva"]'
    assert "own run lacks" not in check(tmp_path, EVERY_TRADE, add, remove, EVERY_SET, metrics=metrics)


@pytest.mark.slow
def test_a_trade_that_outlives_the_book_by_some_days_moves_the_horizon_of_capital(tmp_path):
    longer = swap("N", "NS", maturity=date(2029, 3, 27))
    assert "integrals up to 2029-03-27" in check(tmp_path, TRADES[:2], [longer], sets=SETS[:2], metrics=ALL)


@pytest.mark.slow
def test_a_contract_cuts_its_own_set_where_another_set_has_the_same_dates(tmp_path):
    book, sets = [*TRADES[:2], CASH | {"id": "O", "netting_set": "OTHER"}], SETS[:2]
    assert "a settlement" in check(tmp_path, book, [CASH], sets=sets)


def test_removing_a_contract_leaves_its_cuts_to_both_cases(tmp_path):
    assert "own run lacks" not in check(tmp_path, [TRADES[0], CASH], [], ("N",), SETS[:1])


@pytest.mark.slow
def test_protection_is_bought_in_a_new_set(tmp_path):
    add = [PROTECTION | {"netting_set": "NEW"}]
    assert "netting set NEW" in check(tmp_path, TRADES[:2], add, sets=SETS[:2], new_sets=[NEW_SET])


@pytest.mark.slow
def test_a_set_with_a_bermudan_is_closed_out_afresh_at_a_joint_default(tmp_path):
    add, overrides = [swap("N", "NS", direction="receiver"), swap("M", "OTHER")], [FVA, CONTINUOUS]
    book, changed = write_varied_bank(tmp_path / "before"), write_varied_bank(tmp_path / "after", add)
    before, after = (flows.run(each, overrides=overrides) for each in (book, changed))
    assert_difference(whatif(book, *overrides, add=add), before, after)


def test_a_first_trade_is_integrated_too(tmp_path):
    matured = FX_FORWARD | {"maturity": date(2025, 12, 1)}
    check(tmp_path, [matured], [swap("N", "NS", maturity=date(2029, 3, 27))], sets=SETS[:1])


@pytest.mark.slow
def test_a_contract_is_cut_in_each_set_that_it_is_ranked_in(tmp_path):
    book, names = write_bank(tmp_path, TRADES[:3], SETS[:3]), ("NS", "CSA")
    ranking = whatif(book, CVA, CONTINUOUS, add=[CASH], against=names).tables["ranking"].to_pylist()
    for name in names:
        alone = values(whatif(book, CVA, CONTINUOUS, add=[CASH | {"netting_set": name}]).xva)["bank", "total", "cva"]
        (ranked,) = (row["value"] for row in ranking if (row["netting_set"], row["metric"]) == (name, "cva"))
        assert ranked == pytest.approx(alone, rel=1e-5)
