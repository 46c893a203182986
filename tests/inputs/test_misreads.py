"""Damaged or ambiguous tables are refused or noticed, in every table and file type."""

import csv
from datetime import date

import openpyxl
import pytest

from tests.inputs.formats import FULL, write_parquet, write_xlsx
from tests.inputs.run_folder import CAP, SWAP, columns_of, load, noticed, only_problem, problems, write_csv, write_run
from xvalib import limits
from xvalib.errors import InputError
from xvalib.inputs.run_file.reader import read_settings
from xvalib.inputs.text import formats, workbooks
from xvalib.inputs.text.unused import count_unused, unused_text

SETS = "netting_set,counterparty,csa,threshold_receive,mpor_days\nNS,ALPHA,bilateral,2000000,14\n"
FOUR = [SWAP | {"id": f"T{number}"} for number in range(4)]
WRITERS = {"csv": write_csv, "xlsx": write_xlsx, "parquet": write_parquet}


def counts(inputs):
    return {kind: count for kind, count in count_unused(inputs.notices).items() if count}


def lines(rows):
    return [",".join(columns_of(rows)), *(",".join(str(row.get(c, "")) for c in columns_of(rows)) for row in rows)]


def workbook(path, sheets, hidden=(), merged=()):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        sheet.sheet_state = "hidden" if title in hidden else "visible"
        for cells in (columns_of(rows), *([row.get(c) for c in columns_of(rows)] for row in rows)):
            sheet.append(cells)
        for cells in merged:
            sheet.merge_cells(cells)
    book.active = len(sheets) - 1
    book.save(path)


@pytest.mark.parametrize("table", sorted(FULL))
def test_a_file_that_ends_within_its_last_row_is_refused(tmp_path, table):
    text = "\n".join(lines(FULL[table])).rpartition(",")[0]
    found = [each for each in problems(tmp_path, **FULL | {table: text}) if "cut short" in each.cause]
    assert [(each.file, each.row) for each in found] == [(f"{table}.csv", len(FULL[table]) + 1)]


@pytest.mark.parametrize(("rest", "count"), [("B,BETA\n", 1), ("B,BETA\nC,BETA", 2)])
def test_other_short_rows_end_in_blanks(tmp_path, rest, count):
    inputs = load(tmp_path, netting_sets=SETS + rest)
    assert noticed(inputs, "netting_sets.csv", "fewer cells", "3 (B)") and counts(inputs) == {"short_rows": count}


def test_a_short_total_and_a_header_with_a_last_comma_are_no_short_rows(tmp_path):
    inputs = load(
        tmp_path, trades="\n".join([*lines(FOUR), "Total,,,,,4e6"]), netting_sets=SETS.replace("days", "days,")
    )
    assert counts(inputs) == {"totals": 1}
    assert unused_text(count_unused(inputs.notices)) == "Not used: 1 total row."


@pytest.mark.parametrize("place", [0, 4, 10])
@pytest.mark.parametrize("last", [1, 3])
def test_two_stray_quotes_are_refused_and_a_remark_is_not(tmp_path, place, last):
    def trades(*remarks):
        rows = [line.split(",") for line in lines(FOUR)]
        return "".join(
            ",".join([*row[:place], own, *row[place:]]) + "\n" for row, own in zip(rows, remarks, strict=True)
        )

    problem = only_problem(tmp_path, trades=trades("remark", *('"' * (row in (0, last)) for row in range(4))))
    assert "row 2 has a quotation mark" in problem.cause
    assert len(load(tmp_path, trades=trades("remark", '"novated, twice,\nsee a, b, c"', "", "", "")).book.ids) == 4


def test_sheets_of_other_tables_get_no_notice_and_further_ones_do(tmp_path):
    overrides = [f"inputs.{table}=all.xlsx" for table in FULL]
    workbook(tmp_path / "all.xlsx", FULL)
    assert counts(load(tmp_path, *overrides)) == {}
    workbook(tmp_path / "all.xlsx", FULL | {f"More {n}": rows for n, rows in enumerate(FULL.values())})
    assert counts(load(tmp_path, *overrides)) == {"sheets": len(FULL)}


def test_a_visible_sheet_is_read_before_a_hidden_one_with_the_tables_name(tmp_path):
    workbook(tmp_path / "t.xlsx", {"trades": FOUR[:1], "Today": FOUR}, hidden=["trades"])
    inputs = load(tmp_path, "inputs.trades=t.xlsx")
    assert len(inputs.book.ids) == 4 and noticed(inputs, 'hidden sheet "trades"')


def test_merged_cells_give_each_row_the_value(tmp_path):
    rows = [{"netting_set": name, "counterparty": "ALPHA", "csa": "bilateral"} for name in ("A", "B", "NS")]
    workbook(tmp_path / "s.xlsx", {"s": rows}, merged=["B2:B9", "C2:C3"])
    inputs = load(tmp_path, "inputs.netting_sets=s.xlsx")
    assert inputs.netting_sets == load(tmp_path, netting_sets=rows).netting_sets
    assert noticed(inputs, "merged", "B2:B9", "C2:C3")


@pytest.mark.parametrize("separator", ",;\t|")
def test_a_dotted_amount_has_a_decimal_point_and_a_notice(tmp_path, separator):
    text = SETS.replace("2000000", "500.000").replace(",", separator)
    inputs = load(tmp_path, netting_sets=text)
    assert inputs.netting_sets == load(tmp_path, netting_sets=SETS.replace("2000000", "500")).netting_sets
    assert noticed(inputs, "netting_sets.csv", "500.000")
    decided = load(tmp_path, "formats.netting_sets.decimal_mark=comma", netting_sets=text)
    assert decided.netting_sets == load(tmp_path, netting_sets=SETS.replace("2000000", "500000")).netting_sets


def test_a_dotted_count_is_refused(tmp_path):
    assert "100.000" in only_problem(tmp_path, extra="[simulation]\npaths = 100.000\n").cause
    assert only_problem(tmp_path, "layers.ec.inner_paths=2.048").file == "--set"
    for text in ("1e5", "100000.0", "100_000"):
        assert read_settings(write_run(tmp_path), [f"simulation.paths={text}"]).simulation.paths == 100_000


@pytest.mark.parametrize(
    ("start", "maturity", "is_swapped"),
    [
        (date(2026, 7, 4), "22/11/2034", True),
        (date(2026, 7, 4), "11/22/2034", True),
        (date(2026, 7, 14), "22/11/2034", False),
        (date(2026, 7, 7), "22/11/2034", False),
        (date(2026, 7, 4), "11/11/2034", False),
        (date(2026, 7, 4), "2034-11-22", False),
    ],
)
def test_half_converted_dates(tmp_path, start, maturity, is_swapped):
    write_xlsx(tmp_path / "t.xlsx", [SWAP | {"start": start, "maturity": maturity}])
    if is_swapped:
        problem = only_problem(tmp_path, "inputs.trades=t.xlsx")
        assert (problem.row, problem.column, "swapped" in problem.cause) == (2, "start", True)
    else:
        assert load(tmp_path, "inputs.trades=t.xlsx").book.ids == ("SWP",)


@pytest.mark.parametrize("suffix", WRITERS)
def test_an_unknown_column_is_counted_and_an_economic_one_refused(tmp_path, suffix):
    def written(column):
        WRITERS[suffix](
            tmp_path / f"t.{suffix}", [FOUR[0] | {"empty": None}, *(row | {column: "4%"} for row in FOUR[1:])]
        )
        return f"inputs.trades=t.{suffix}"

    inputs = load(tmp_path, written("desk"))
    assert noticed(inputs, '"desk"', "3 rows: 3 (T1), 4 (T2), 5 (T3)") and counts(inputs) == {"columns": 1}
    assert [each.row for each in problems(tmp_path, written("barrier"))] == [3, 4, 5]


@pytest.mark.parametrize(
    ("title", "text", "advice"),
    [
        *((title, "0", "under barrier") for title in ("Knock-In", "KNOCKOUT")),
        ("Barrier (%)", "0", "does not apply"),
        ("rebate2", "0", "under rebate"),
        ("QuantoCurrency", "0", "cannot value"),
        ("Inflation Index", "HICPXT", "type inflation_swap"),
        ("Base CPI", "112.5", "under base_index"),
        ("Barrier Level", "1.1", "under barrier"),
        ("barier", "1.1", "barrier"),
        ("Stub Rate", "1.1", "cannot value"),
        ("Upfront (EUR)", "5000", "under premium"),
        ("Premium Amount", "5000", "under premium"),
        ("Call Dates", "2028-03-16", "exercise_dates"),
        ("Leverage", "2", "under gearing"),
        ("Amortising", "Y", "under notional_steps"),
        ("Floor", "0", "under floor_rate"),
        ("Exchange", "both", "does not apply"),
        ("gearng", "2", 'Did you mean "gearing"'),
        ("lookback_day", "2", 'Did you mean "lookback_days"'),
    ],
)
def test_a_term_is_refused_however_its_title_is_spelt(tmp_path, title, text, advice):
    assert any(advice in each.cause for each in problems(tmp_path, trades=[SWAP | {title: text}]))
    assert counts(load(tmp_path, trades=[SWAP | {title: ""}])) == {}


def test_a_users_own_columns_near_a_term_are_only_noticed(tmp_path):
    titles = ("packages", "sub", "premiums", "exchanged", "package2", "bearing", "fixing_flag", "cap_date", "carrier")
    titles += ("exchange",)
    harmless = {"Amortising": "N", "Barrier Flag": "no", "Upfront Fee": "0.00", "Rate Multiplier": "1", "Cap": "Large"}
    trades = [SWAP | dict.fromkeys(titles, "7") | harmless, CAP | {"Cap Strike": "2.5%"}]
    assert counts(load(tmp_path, trades=trades)) == {"columns": len(titles) + len(harmless) + 1}


@pytest.mark.parametrize("value", ["[" * 5000 + "]" * 5000, "{a=" * 5000 + "1" + "}" * 5000, "[" * 200 + "]" * 200])
def test_deep_nesting_is_an_error(tmp_path, value):
    assert "nested" in only_problem(tmp_path, extra=f"x = {value}\n").cause
    assert "nested" in only_problem(tmp_path, f"metrics={value}").cause


def test_a_deep_key_and_an_endless_override_are_errors(tmp_path):
    assert "nested" in only_problem(tmp_path, extra=f"[{'a.' * 5000}a]\n").cause
    endless = {}
    endless["a"] = endless
    with pytest.raises(InputError, match="nested"):
        read_settings(write_run(tmp_path), [("bank", endless)])


@pytest.mark.parametrize("suffix", WRITERS)
def test_too_many_trades_are_refused_unparsed(tmp_path, monkeypatch, suffix):
    WRITERS[suffix](tmp_path / f"t.{suffix}", FOUR)
    monkeypatch.setattr(limits, "TRADES", 2)
    monkeypatch.setattr(workbooks, "_cell_text", pytest.fail)
    monkeypatch.setattr(formats, "text_of", pytest.fail)
    usual = csv.reader
    monkeypatch.setattr(
        csv,
        "reader",
        lambda text, **options: pytest.fail() if b"T3" in text.buffer.getvalue() else usual(text, **options),
    )
    assert "has 4 trades, and the limit is 2" in only_problem(tmp_path, f"inputs.trades=t.{suffix}").cause
