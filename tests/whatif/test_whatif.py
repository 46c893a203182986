import csv
from datetime import date

import numpy as np
import pytest

import flows
from tests.inputs.run_folder import CAP, EQUITY_FORWARD, FX_FORWARD, write_csv
from tests.whatif.small_bank import DOLLARS, END, OPTION, PROTECTION, SETS, TRADES, swap, values, whatif, write_bank
from xvalib.layers.engine import disk

ALL = 'metrics=["cva","dva","mva","fva","ec","kva"]'
CVA = 'metrics=["cva","dva","mva"]'
FVA = 'metrics=["cva","mva","fva"]'
NOTHING = 1e-9  # a notional that gives a full run the new trade's scenario specification, and no exposure
LATE = EQUITY_FORWARD | {"maturity": date(2026, 12, 1), "payment_date": date(2027, 3, 1)}
ON_GRID = OPTION | {"exercise_dates": "2027-01-15|2028-01-15"}  # so it asks for no other date
NEW_SET = {"netting_set": "NEW", "counterparty": "GAMMA", "csa": "receive", "mpor_days": 10, "threshold_receive": 5e3}


def assert_difference(results, before, after):
    old, new, found = values(before.xva), values(after.xva), values(results.xva)
    price = found.pop(("bank", "total", "ftp"))
    assert any(found.values())
    for key, change in found.items():
        assert change == pytest.approx(new[key] - old[key], abs=2e-6 * max(new[key], old[key]) + 1e-6), key
    parts = [("bank", "total", metric) for metric in ("cva", "mva", "fva", "kva")]
    assert price == pytest.approx(sum(found.get(part, 0.0) for part in parts))


@pytest.mark.parametrize(
    ("add", "remove", "overrides"),
    [
        ([swap("N1", "NS", direction="receiver"), swap("N2", "IM", **DOLLARS)], ("C",), [ALL]),
        ([swap("N", "CSA", index="EUR-EURIBOR-3M"), ON_GRID], ("A",), [FVA, "simulation.sampler=antithetic"]),
        ([swap("N", "IM", direction="receiver", notional=4e5)], (), [CVA, "layers.im.method=regression"]),
    ],
)
def test_changes_are_the_difference_of_two_full_runs(tmp_path, add, remove, overrides):
    book = write_bank(tmp_path / "before")
    changed = write_bank(tmp_path / "after", [*(each for each in TRADES if each["id"] not in remove), *add])
    overrides = [*overrides, "layers.im.outer_paths=2000"] if "regression" in overrides[-1] else overrides
    before, after = (flows.run(each, overrides=overrides) for each in (book, changed))
    results = whatif(book, *overrides, add=add, remove=remove)
    assert_difference(results, before, after)
    assert {stage.name: stage.state for stage in results.stages}.items() >= {("mtm", "cached"), ("im", "cached")}
    assert not any("own run lacks" in notice for notice in results.notices)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("trade", "sets", "reason", "metrics"),
    [
        (swap("N", "NS", maturity=date(2031, 3, 16)), [], "dates up to 2032-01-15", CVA),
        (swap("N", "NS", currency="GBP", index="GBP-SONIA", fixed_rate=0.04), [], "factors GBP, GBPEUR", CVA),
        (swap("N", "NEW"), [NEW_SET], "name GAMMA", FVA),
        (PROTECTION, [], "reference name BETA", CVA),
        (LATE, [], "factor STOCK", CVA),
        (OPTION | {"exercise_dates": "2026-09-14|2027-09-14"}, [], "a simulated date", CVA),
    ],
)
def test_a_trade_beyond_the_specification_recomputes_both_cases(tmp_path, trade, sets, reason, metrics):
    ghost = trade | {"quantity" if "quantity" in trade else "notional": NOTHING}
    before, after = (
        flows.run(write_bank(tmp_path / name, [*TRADES, each], [*SETS, *sets]), overrides=[metrics])
        for name, each in (("before", ghost), ("after", trade))
    )
    results = whatif(write_bank(tmp_path / "book"), metrics, add=[trade], sets=sets)
    assert_difference(results, before, after)
    assert any(reason in notice for notice in results.notices)


@pytest.mark.slow
def test_a_book_with_cds_and_options_refits_only_what_it_must(tmp_path):
    book = [*TRADES, PROTECTION, *(CAP | {"id": name, "netting_set": name, "maturity": END} for name in ("CSA", "NS"))]
    add = [PROTECTION | {"id": "MORE"}, swap("N", "OTHER"), swap("M", "NS", direction="receiver", notional=3e6)]
    before, after = (
        flows.run(write_bank(tmp_path / name, each), overrides=[FVA]) for name, each in (("a", book), ("b", book + add))
    )
    assert_difference(whatif(tmp_path / "a" / "run.toml", FVA, add=add), before, after)


@pytest.mark.slow
def test_a_change_beside_a_bermudan_is_the_same_whichever_cubes_are_left_out(tmp_path, monkeypatch):
    """Each change touches one of the two sets of a group, and the first leaves the Bermudan's set alone."""
    held, changes = [*TRADES, OPTION], [[swap("N", "OTHER")], [swap("N", "NS", notional=3e6), swap("M", "IM")]]
    folders = [write_bank(tmp_path / str(n), held + add) for n, add in enumerate([[], *changes])]
    before, *afters = (flows.run(each, overrides=[FVA]) for each in folders)
    for limit in (10**9, 200_000, 0):  # of the cubes that are stored: all; only those of the touched sets; none
        monkeypatch.setenv("XVA_HOME", str(tmp_path / f"store{limit}"))
        monkeypatch.setattr(disk, "LARGE_CUBES", limit)
        for add, after in zip(changes, afters, strict=True):
            assert_difference(whatif(folders[0], FVA, add=add), before, after)
        assert any(tmp_path.glob(f"store{limit}/artifacts/mtm/*/value_0d")) == (limit == 10**9)


@pytest.mark.slow
def test_the_error_is_that_of_the_difference_over_seeds(tmp_path):
    book, found = write_bank(tmp_path, TRADES[:1], SETS[:1]), []
    for seed in range(16):
        results = whatif(book, 'metrics=["cva"]', f"simulation.seed={seed}", add=[swap("N", "NS", notional=5e4)])
        found.append([results.xva[name][0].as_py() for name in ("value", "std_error")])
    changes, errors = np.array(found).T
    assert 0.55 < changes.std(ddof=1) / errors.mean() < 1.5  # 99 % of a chi distribution with 15 degrees


def test_ranking_prices_the_trade_in_each_set(tmp_path, xva):
    book, trade = write_bank(tmp_path / "book"), swap("N", "", direction="receiver", fixed_rate=0.02)
    write_csv(tmp_path / "new.csv", [{name: cell for name, cell in trade.items() if name != "netting_set"}])
    contents = {file: file.read_bytes() for file in book.parent.iterdir()}
    options = "--against", "NS", "BETA", "--set", CVA, "--out", tmp_path / "out"
    done = xva("whatif", book, "--add", tmp_path / "new.csv", *options, "--json")
    prices = {row["netting_set"]: row["value"] for row in done.json()["ranking"] if row["metric"] == "ftp"}
    alone = {name: whatif(book, CVA, add=[trade | {"netting_set": name}]) for name in ("NS", "OTHER", "CSA")}
    assert prices == pytest.approx({name: values(each.xva)["bank", "total", "ftp"] for name, each in alone.items()})
    assert list(prices.values()) == sorted(prices.values())
    assert prices["NS"] < 0 < prices["OTHER"]  # it offsets the one's swap, and not the other's
    with (tmp_path / "out" / "xva.csv").open() as file:
        assert {row["name"] for row in csv.DictReader(file)} == {"total", "ALPHA", "NS"}
    assert "Exposure before and after" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "Cheapest first" in xva("whatif", book, "--add", tmp_path / "new.csv", *options).out
    assert contents == {file: file.read_bytes() for file in book.parent.iterdir()}


def test_removing_every_trade_of_a_set_leaves_exactly_nothing(tmp_path):
    results = whatif(write_bank(tmp_path), CVA, remove=("B",))
    levels = [row for row in results.tables["levels"].to_pylist() if row["name"] == "OTHER" and row["metric"] != "mva"]
    assert [(row["before"] > 0, row["after"]) for row in levels] == [(True, 0.0)] * 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--remove", "FXG"], '--remove: the book has no trade "FXG". Did you mean "FXF"?'),
        (["--remove", "A,B"], "Put spaces between ids"),
        (["--add", "clash.csv"], 'clash.csv, row 2 (A), column id: "A" is already on row 2 of trades.csv'),
        (["--add", "stray.csv"], 'stray.csv, row 2 (N), column netting_set: no netting set "NEW"'),
        (["--add", "stray.csv", "--against", "ALPHO"], 'counterparty "ALPHO". Did you mean "ALPHA"?'),
        (["--add", "none.csv"], "none.csv: no such file"),
        (["--add", "empty.csv"], "empty.csv: has no row under its header"),
        ([], "nothing to price"),
        (["--remove", "A", "--against", "NS"], "needs trades to --add"),
        (["--add", "proposal.csv", "--out", "."], "would replace proposal.csv"),
        (["--remove", "A", "--out", "earlier"], "holds the results of another command"),
        (["--remove", "A", "--set", "simulation.sampler=direct"], "stores no paths"),
    ],
)
def test_bad_changes_are_refused(tmp_path, monkeypatch, xva, options, message):
    monkeypatch.chdir(tmp_path)
    write_csv(tmp_path / "clash.csv", TRADES[:1])
    write_csv(tmp_path / "stray.csv", [swap("N", "NEW")])
    write_csv(tmp_path / "empty.csv", "id,type\n")
    (tmp_path / "earlier").mkdir()
    (tmp_path / "earlier" / "manifest.json").write_text("{}")
    done = xva("whatif", write_bank(tmp_path / "book"), *options)
    assert done.status == 2
    assert message in done.err


ACTUAL = SETS[3] | {"im_posted_today": 2e4, "im_received_today": 1.5e4}


def test_an_option_that_needs_revaluing_changes_a_set_as_a_full_run_does(tmp_path):
    call = FX_FORWARD | {"id": "N", "netting_set": "IM", "type": "fx_option", "option_type": "call", "notional": 5e7}
    call |= {"strike": 0.9, "maturity": date(2027, 1, 15)}
    book, changed = write_bank(tmp_path / "before"), write_bank(tmp_path / "after", [*TRADES, call])
    before, after = (flows.run(each, overrides=[CVA]) for each in (book, changed))
    assert any(notice.endswith("would miss: IM.") for notice in after.notices)
    assert_difference(whatif(book, CVA, add=[call]), before, after)


def test_actual_margins_keep_their_scale_when_a_trade_is_added(tmp_path):
    """Twice the trades need twice the margin. Another set with the same margin period is left alone."""
    sets, twice = [*SETS[:3], ACTUAL], ACTUAL | {"im_posted_today": 4e4, "im_received_today": 3e4}
    book = write_bank(tmp_path / "before", sets=sets)
    changed = write_bank(tmp_path / "after", [*TRADES, swap("N", "IM")], [*SETS[:3], twice])
    before, after = (flows.run(each, overrides=[CVA]) for each in (book, changed))
    assert_difference(whatif(book, CVA, add=[swap("N", "IM")]), before, after)


def test_actual_margins_are_those_of_the_book_even_if_a_new_trade_adds_a_simulated_date(tmp_path):
    held, late = EQUITY_FORWARD | {"netting_set": "IM"}, LATE | {"id": "N", "netting_set": "IM", "quantity": 1e4}
    ghost = write_bank(tmp_path / "ghost", [TRADES[3], held, late | {"quantity": NOTHING}], [ACTUAL])
    results = whatif(write_bank(tmp_path / "book", [TRADES[3], held], [ACTUAL]), CVA, add=[late])
    assert any("a simulated date for a fixing" in notice for notice in results.notices)
    mva = next(row for row in results.tables["levels"].to_pylist() if row["metric"] == "mva")
    assert mva["before"] == pytest.approx(values(flows.run(ghost, overrides=[CVA]).xva)["bank", "total", "mva"])
    assert mva["after"] == pytest.approx(
        mva["before"] + values(whatif(ghost, CVA, add=[late | {"id": "M"}]).xva)["bank", "total", "mva"]
    )


def test_the_greatest_benefit_ranks_first_where_there_is_no_price(tmp_path):
    results = whatif(write_bank(tmp_path), 'metrics=["dva"]', add=[swap("N", "")], against=("NS", "OTHER", "CSA"))
    benefits = results.tables["ranking"]["value"].to_pylist()
    assert benefits == sorted(set(benefits), reverse=True)
