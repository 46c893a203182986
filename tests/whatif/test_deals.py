"""Amendments, novations and new terms, against full runs on files that are edited by hand."""

import csv

import pytest

import flows
from tests.inputs.run_folder import write_csv
from tests.whatif.small_bank import (
    CONTINUOUS,
    CSA,
    DOLLARS,
    PROTECTION,
    SETS,
    TRADES,
    swap,
    values,
    whatif,
    write_bank,
)
from tests.whatif.test_whatif import ALL, CVA, FVA, NEW_SET, ON_GRID, assert_difference
from xvalib.layers.engine import disk


def edited(rows, key, changes):
    new = {row[key]: row for row in changes}
    return [*(new.pop(row[key], row) for row in rows), *new.values()]


def by_hand(folder, overrides, trades=TRADES, sets=SETS, **tables):
    return flows.run(write_bank(folder, trades, sets, **tables), overrides=overrides)


def test_an_amendment_is_the_book_with_that_row_edited(tmp_path):
    amended = TRADES[0] | {"notional": 2.5e6, "fixed_rate": 0.03}
    before, after = by_hand(tmp_path / "a", [CVA]), by_hand(tmp_path / "b", [CVA], edited(TRADES, "id", [amended]))
    results = whatif(tmp_path / "a" / "run.toml", CVA, add=[amended], remove=("A",))
    assert_difference(results, before, after)
    old, new = (each.npv["npv"][0].as_py() for each in (before, after))
    assert [(row["id"], row["npv"]) for row in results.npv.to_pylist()] == [
        ("A", pytest.approx(-old)),
        ("A", pytest.approx(new)),
    ]
    assert results.tables["quote"].select(["id", "npv"]).to_pylist() == [{"id": "A", "npv": pytest.approx(new)}]


@pytest.mark.slow
def test_a_package_is_amended_and_another_novated_as_wholes(tmp_path):
    first = [swap("P1", "NS", package="P"), ON_GRID | {"id": "P2", "package": "P"}]
    second = [swap("Q1", "NS", package="Q"), swap("Q2", "NS", package="Q", **DOLLARS)]
    new = [each | {"fixed_rate": 0.032} for each in first]
    before = by_hand(tmp_path / "a", [FVA], [*TRADES, *first, *second])
    after = by_hand(tmp_path / "b", [FVA], [*TRADES, *new, *(each | {"netting_set": "IM"} for each in second)])
    results = whatif(
        tmp_path / "a" / "run.toml",
        FVA,
        'whatif.ftp=["cva","mva","fva"]',
        add=new,
        remove=("P",),
        novate=("Q",),
        to="IM",
    )
    assert_difference(results, before, after)
    assert results.npv["id"].to_pylist() == ["P", "P", "Q", "Q"]


@pytest.mark.slow
@pytest.mark.parametrize("overrides", [[ALL], [CVA, CONTINUOUS]])
def test_a_novation_changes_both_sets_and_the_bank(tmp_path, overrides):
    moved = edited(TRADES, "id", [each | {"netting_set": "CSA"} for each in (TRADES[0], TRADES[3])])
    before, after = by_hand(tmp_path / "a", overrides), by_hand(tmp_path / "b", overrides, moved)
    results = whatif(tmp_path / "a" / "run.toml", *overrides, novate=("A", "D"), to="CSA")
    assert_difference(results, before, after)
    assert set(results.xva["name"].to_pylist()) == {"total", "ALPHA", "BETA", "NS", "IM", "CSA"}
    assert results.npv["netting_set"].to_pylist() == ["NS", "CSA", "IM", "CSA"]
    assert sum(results.npv["npv"].to_pylist()) == pytest.approx(0, abs=1e-6)
    assert {stage.name: stage.state for stage in results.stages}["mtm"] == "cached"


TERMS = {
    "a first CSA": SETS[0] | CSA | {"threshold_receive": 3000, "mta_receive": 500, "mta_at_end": "waived"},
    "no CSA": {"netting_set": "CSA", "counterparty": "BETA"},
    "actual margin": SETS[1] | CSA | {"im": "both", "im_posted_today": 9e3, "independent_amount": 100},
    "another counterparty": SETS[0] | {"counterparty": "BETA"},
    "dollar collateral": SETS[2] | {"csa_currency": "USD"},
    "no netting": SETS[0] | {"netting_enforceable": "false"},
}


@pytest.mark.parametrize(
    ("cases", "overrides", "limit"),
    [
        (["a first CSA"], [CVA], None),
        pytest.param(["no CSA", "actual margin", "another counterparty"], [ALL], None, marks=pytest.mark.slow),
        pytest.param(
            ["actual margin", "dollar collateral", "no netting"], [CVA, CONTINUOUS], 0, marks=pytest.mark.slow
        ),
    ],
)
def test_new_terms_need_no_trades_and_reuse_the_paths(tmp_path, monkeypatch, cases, overrides, limit):
    for name in ("SMALL_CUBES", "LARGE_CUBES") if limit is not None else ():
        monkeypatch.setattr(disk, name, limit)
    terms = [TERMS[name] for name in cases]
    before = by_hand(tmp_path / "a", overrides)
    after = by_hand(tmp_path / "b", overrides, sets=edited(SETS, "netting_set", terms))
    results = whatif(tmp_path / "a" / "run.toml", *overrides, sets=terms)
    assert_difference(results, before, after)
    assert {stage.name: stage.state for stage in results.stages}["mtm"] == "cached"
    levels = results.tables["levels"].to_pylist()
    for side, run in (("before", before), ("after", after)):
        found = values([row | {"value": row[side]} for row in levels])
        assert found == pytest.approx({key: values(run.xva)[key] for key in found}, rel=2e-6, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("held", "terms", "overrides"),
    [
        (CSA, CSA | {"mpor_days": 30, "im": "both"}, [FVA, "layers.im.method=regression"]),
        (CSA | {"mpor_days": 30}, CSA | {"counterparty": "GAMMA", "csa_currency": "GBP"}, [CVA, CONTINUOUS]),
    ],
)
def test_terms_beyond_the_specification_recompute_both_cases(tmp_path, held, terms, overrides):
    """An empty netting set with the other case's terms gives each full run the dates and factors of both."""
    trades, (old, new) = [TRADES[0], PROTECTION], (SETS[0] | each for each in (held, terms))
    idle = [each | {"netting_set": "EMPTY"} for each in (new, old)]
    before, after = (
        by_hand(tmp_path / name, overrides, trades, [own, other])
        for name, own, other in zip("ab", (old, new), idle, strict=True)
    )
    results = whatif(write_bank(tmp_path / "book", trades, [old]), *overrides, sets=[new])
    assert any("own run lacks" in notice for notice in results.notices)
    assert not any("sets with no live trade" in notice for notice in results.notices)
    tolerance = 1e-3 if CONTINUOUS in overrides else 2e-6  # an empty set has no cuts, which add some dates
    was, now = values(before.xva), values(after.xva)
    for key, change in values(results.xva).items():
        if key[2] != "ftp":
            assert change == pytest.approx(now[key] - was[key], abs=tolerance * max(now[key], was[key])), key


def test_a_new_set_has_no_collateral_before_the_deal(tmp_path):
    posted = NEW_SET | {"independent_amount": -5000}
    results = whatif(write_bank(tmp_path, TRADES[:1], SETS[:1]), CVA, sets=[posted], novate=("A",), to="NEW")
    levels = {(row["name"], row["metric"]): row for row in results.tables["levels"].to_pylist()}
    assert levels["NEW", "dva"]["before"] == levels["NEW", "cva"]["before"] == levels["NS", "cva"]["after"] == 0
    assert levels["NEW", "cva"]["after"] > 0


@pytest.mark.slow
def test_limits_before_and_after_are_those_of_two_runs(tmp_path, xva):
    """ALPHA's PFE is of both its sets, and the trade comes to one."""
    new = swap("N", "NS", notional=2e7, fixed_rate=0.0)
    limits = [
        {"counterparty": "ALPHA", "limit": 2e5, "tenor": "1Y"},
        {"counterparty": "ALPHA", "limit": 1e7, "tenor": "5Y"},
        {"counterparty": "BETA", "limit": 1.0},
    ]
    sets, overrides = [*SETS[:3], {"netting_set": "IM", "counterparty": "ALPHA"}], [CVA, "outputs.pfe_confidence=0.9"]
    before, after = (
        by_hand(tmp_path / name, overrides, trades, sets, limits=limits).tables["limits"].to_pylist()
        for name, trades in (("a", TRADES), ("b", [*TRADES, new]))
    )
    write_csv(tmp_path / "new.csv", [new])
    options = "--add", tmp_path / "new.csv", *(f"--set={each}" for each in overrides), "--out", tmp_path / "out"
    printed = xva("whatif", tmp_path / "a" / "run.toml", *options).out
    with (tmp_path / "out" / "limits.csv").open() as file:
        rows = list(csv.DictReader(file))
    for suffix, run in (("_before", before), ("", after)):
        assert [float(row["peak_pfe" + suffix]) for row in rows] == pytest.approx([row["peak_pfe"] for row in run])
    assert [row["breach_before"] + row["breach"] for row in rows] == ["falsetrue", "falsefalse", "truetrue"]
    assert "NEW BREACH" in printed and "breached: ALPHA up to 1Y" in printed and "BETA" not in printed


def test_a_row_of_a_package_is_refused_with_the_name_of_the_package(tmp_path, xva):
    trades = [*TRADES, swap("P1", "NS", package="P"), swap("P2", "NS", package="P")]
    done = xva("whatif", write_bank(tmp_path, trades=trades), "--novate", "P1", "--to", "CSA")
    assert done.status == 2 and '--novate: "P1" is a row of the package "P"' in done.err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--novate", "A"], "--novate: needs the netting set that the trades move --to"),
        (["--to", "NS"], "--to: needs trades to --novate"),
        (["--novate", "FXG", "--to", "CSA"], '--novate: the book has no trade "FXG". Did you mean "FXF"?'),
        (["--novate", "A", "--to", "NS"], '"A" is already in "NS"'),
        (["--novate", "A", "--to", "BETA"], 'no netting set "BETA". That counterparty has CSA, OTHER'),
        (["--novate", "A", "--remove", "A", "--to", "CSA"], '"A" is also removed'),
        (
            ["--novate", "A", "--to", "CSA", "--add", "same.csv"],
            "To amend a trade of the book, give its id to --remove",
        ),
        (["--netting-sets", "new.csv"], "nothing to price"),
        (["--netting-sets", "twice.csv"], 'twice.csv, row 3 (NS), column netting_set: "NS" is already on row 2'),
        (["--netting-sets", "margin.csv"], "margin.csv, row 2 (NS), column im: initial margin covers"),
        (["--netting-sets", "proxy.csv"], 'column credit_curve: "DELTA" has the curve of "BETA", and a what-if keeps'),
    ],
)
def test_bad_deals_are_refused(tmp_path, monkeypatch, xva, options, message):
    monkeypatch.chdir(tmp_path)
    proxied = {"netting_set": "PROXY", "counterparty": "DELTA", "credit_curve": "BETA"}
    tables = {"same": TRADES[:1], "new": [NEW_SET], "twice": SETS[:1] * 2, "margin": [SETS[0] | {"im": "both"}]}
    for name, rows in (tables | {"proxy": [proxied | {"credit_curve": "GAMMA"}]}).items():
        write_csv(tmp_path / f"{name}.csv", rows)
    done = xva("whatif", write_bank(tmp_path / "book", sets=[*SETS, proxied]), *options)
    assert done.status == 2
    assert message in done.err
