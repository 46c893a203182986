"""The quote of a what-if, against second what-ifs and full runs at other rates."""

import csv
from datetime import date

import pytest

import flows
from tests.inputs.run_folder import FX_FORWARD, write_csv
from tests.whatif.small_bank import CONTINUOUS, DOLLARS, PROTECTION, SETS, TRADES, swap, values, whatif, write_bank
from tests.whatif.test_whatif import ALL, CVA, FVA, ON_GRID

ONCE = "whatif.break_even=false"
FRA = swap("FRA", "OTHER", type="fra", start=date(2027, 3, 16), maturity=date(2027, 9, 16), notional=2e7)
CROSS = swap("CROSS", "NS", type="xccy_swap", currency2="USD", notional2=1.1e6, index2="USD-SOFR", index="")
PAID = {"premium": 1e4, "premium_date": date(2026, 1, 20)}
BOND = swap("BOND", "OTHER", type="bond", direction="buy", index="") | PAID | {"premium": 1e6}
EVERY_TYPE = [
    swap("AMORTISING", "CSA", notional_steps="2027-03-16=600000|2028-03-16=300000"),
    swap("COMPOUNDING", "IM", direction="receiver", fixed_frequency="zero", fixed_compounding="annual"),
    *(FRA, CROSS, BOND, PROTECTION | {"id": "CDS"}, ON_GRID | PAID | {"id": "BERMUDAN"}),
    *(swap(f"P{n}", "OTHER", package="PACKAGE", notional=n * 1e6, maturity=date(2026 + n, 3, 16)) for n in (1, 2)),
]


def quotes(results):
    return {row["id"]: row for row in results.tables["quote"].to_pylist()}


def at_rates(trades, rates):
    return [each | {"fixed_rate": rates[each.get("package", each["id"])]} for each in trades]


def assert_breaks_even(book, overrides, trades, **more):
    """Return the first quotes. A second what-if at their rates must find each trade worth its price, to 0.01 bp."""
    first = whatif(book, *overrides, add=trades, **more)
    rows = quotes(first)
    assert sum(row["ftp"] for row in rows.values()) == pytest.approx(values(first.xva)["bank", "total", "ftp"])
    moved = at_rates(trades, {name: row["break_even_rate"] for name, row in rows.items()})
    for name, row in quotes(whatif(book, *overrides, ONCE, add=moved, **more)).items():
        assert row["npv"] == pytest.approx(row["ftp"], abs=0.01 * row["annuity"]), name
        assert row["break_even_rate"] is None
    return rows


@pytest.mark.parametrize(("direction", "side"), [("payer", -1), ("receiver", 1)])
def test_the_break_even_rate_is_on_the_banks_side_of_par(tmp_path, direction, side):
    book, trade = write_bank(tmp_path, TRADES[:1], SETS[:2]), swap("N", "OTHER", direction=direction, fixed_rate=0.04)
    row = assert_breaks_even(book, ['metrics=["cva"]'], [trade])["N"]
    assert side * (row["break_even_rate"] - row["par_rate"]) > 1e-5
    assert row["npv"] == pytest.approx(side * row["annuity"] * (0.04 - row["par_rate"]) * 1e4)
    assert row["running_bp"] == pytest.approx(row["ftp"] / row["annuity"]) and row["running_bp"] > 0


@pytest.mark.slow
@pytest.mark.parametrize("overrides", [[ALL], [FVA, CONTINUOUS, 'whatif.ftp=["cva","fva"]']])
def test_an_amendment_breaks_even_with_funding_and_capital(tmp_path, overrides):
    assert_breaks_even(
        write_bank(tmp_path, TRADES[:2], SETS[:2]), overrides, [TRADES[0] | {"notional": 5e6}], remove=("A",)
    )


@pytest.mark.slow
def test_every_type_with_a_fixed_rate_breaks_even_in_one_table(tmp_path):
    book = write_bank(tmp_path / "book")
    rows = assert_breaks_even(book, [CVA], EVERY_TYPE)
    assert len(rows) == len(EVERY_TYPE) - 1
    npv = []
    for shift in (-5e-5, 5e-5):
        trades = at_rates(EVERY_TYPE, {name: row["fixed_rate"] + shift for name, row in rows.items()})
        table = flows.run(write_bank(tmp_path / str(shift), trades), overrides=[CVA], until="mtm").npv
        npv.append({row["id"]: row["npv"] for row in table.to_pylist()})
    annuities = {name: abs(npv[1][name] - npv[0][name]) for name in rows}
    assert {name: row["annuity"] for name, row in rows.items()} == pytest.approx(annuities, rel=1e-6)


@pytest.mark.slow
def test_each_set_bears_its_own_changes_at_one_running_spread(tmp_path):
    book = write_bank(tmp_path)
    pair, other = [swap("N1", "NS"), swap("N2", "NS", notional=3e6)], swap("N3", "CSA", **DOLLARS)
    rows = quotes(whatif(book, CVA, ONCE, add=[*pair, other]))
    assert rows["N3"]["ftp"] == pytest.approx(values(whatif(book, CVA, ONCE, add=[other]).xva)["bank", "total", "ftp"])
    assert rows["N2"]["ftp"] == pytest.approx(3 * rows["N1"]["ftp"])


@pytest.mark.slow
def test_capital_follows_the_set_that_causes_it(tmp_path):
    """One trade offsets its set and the other adds to its own. Each share is near that trade's price on its own."""
    book, overrides = write_bank(tmp_path, TRADES[:2], SETS[:2]), ['metrics=["kva"]']
    add = [TRADES[0] | {"id": "N", "direction": "receiver", "notional": 3e5}, TRADES[1] | {"id": "O", "notional": 3e5}]
    shares = [row["ftp"] for row in assert_breaks_even(book, overrides, add).values()]
    alone = [values(whatif(book, *overrides, ONCE, add=[each]).xva)["bank", "total", "ftp"] for each in add]
    assert shares == pytest.approx(alone, rel=0.1) and shares[0] < 0 < shares[1]


@pytest.mark.slow
def test_trades_without_a_quote_are_named(tmp_path):
    matured = swap("OLD", "NS", start=date(2024, 1, 15), maturity=date(2025, 1, 15))
    results = whatif(write_bank(tmp_path), CVA, add=[matured, ON_GRID | {"id": "FREE"}, FX_FORWARD | {"id": "FX"}])
    rows, notices = quotes(results), " ".join(results.notices)
    assert (rows["OLD"]["annuity"], rows["OLD"]["running_bp"], rows["FREE"]["break_even_rate"]) == (0, None, None)
    assert rows.keys() == {"OLD", "FREE"}
    assert all(text in notices for text in ("break-even rate: OLD.", "its premium: FREE.", "includes that of FX."))


def test_the_listed_parts_add_up_with_benefits_negative(tmp_path, xva):
    write_csv(tmp_path / "new.csv", [swap("<b>N", "OTHER")])
    options = "--add", tmp_path / "new.csv", "--set", CVA, "--set", 'whatif.ftp=["cva","dva"]'
    done = xva("whatif", book := write_bank(tmp_path / "book"), *options, "--json", "--out", tmp_path / "out").json()
    cva, dva, ftp = (values(done["results"])["bank", "total", name] for name in ("cva", "dva", "ftp"))
    assert dva != 0 and ftp == pytest.approx(cva - dva) == done["quote"][0]["ftp"]
    assert [(row["metric"], row["value"]) for row in done["ftp"]] == [
        ("cva", pytest.approx(cva)),
        ("dva", pytest.approx(-dva)),
    ]
    with (tmp_path / "out" / "quote.csv").open() as file:
        assert next(csv.reader(file))[:6] == ["id", "npv", "ftp", "annuity", "running_bp", "break_even_rate"]
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "Break-even" in page and "<b>N" not in page
    assert "less DVA" in xva("whatif", book, *options).out


@pytest.mark.parametrize("options", [("--set", CVA), ("--set", ALL, "--until", "cva")])
def test_a_listed_part_that_is_not_priced_is_refused(tmp_path, xva, options):
    done = xva("whatif", write_bank(tmp_path), "--remove", "A", "--set", 'whatif.ftp=["cva","kva"]', *options)
    assert done.status == 2
    assert "key whatif.ftp: lists kva, and this what-if prices only cva, dva, mva" in done.err
