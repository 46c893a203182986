"""Every table, and the run file, as people and spreadsheets save them."""

import csv
import io
import random
from dataclasses import asdict
from datetime import date, timedelta

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.inputs.formats import FULL, write_xlsx
from tests.inputs.run_folder import SWAP, SWAPTION, TABLES, columns_of, load, noticed, only_problem, write_run
from xvalib.errors import InputError
from xvalib.inputs.run_file.reader import read_settings
from xvalib.inputs.tables.reader import read_inputs
from xvalib.inputs.text.dates import DateParser
from xvalib.inputs.text.numbers import NumberParser

CLIENT = "Société Œuf"
EVERY = FULL | {
    "trades": [*FULL["trades"], SWAPTION | {"exercise_dates": [date(2027, 3, 12), date(2028, 3, 14)]}],
    "netting_sets": [
        *FULL["netting_sets"],
        {"netting_set": "FAR", "counterparty": CLIENT, "independent_amount": -1234567.5},
    ],
    "credit": [*FULL["credit"], {"name": CLIENT, "date": date(2031, 3, 20), "recovery": 0.4, "cds_spread": 0.0125}],
    "model": [row for row in FULL["model"] if row["factor"] != "USDEUR"],
    "volatilities": [
        {"factor": "USDEUR", "expiry": date(2027 + n, 3, 4 + 10 * n), "lognormal_volatility": 0.105} for n in range(2)
    ],
}
FORMS = {
    "excel in germany": {"separator": ";", "marks": ".,", "dates": "%d.%m.%Y", "encoding": "cp1252"},
    "excel in the us": {"marks": ",.", "dates": "%m/%d/%y", "encoding": "utf-8-sig", "title": str.upper},
    "unicode text": {"separator": "\t", "marks": "\u00a0,", "dates": "%d/%m/%Y", "encoding": "utf-16"},
    "no byte-order mark": {"separator": "|", "marks": "'.", "dates": "%d-%b-%Y", "encoding": "utf-16-le"},
    "a report": {"above": [["End of day"], ["Currency", "EUR"], []], "dates": "%B %d, %Y", "title": str.title},
    "a database": {"dates": "%Y-%m-%d 00:00:00.000", "title": lambda title: title.title().replace(" ", "")},
    "a separator line": {"separator": ";", "above": [["sep=", ""]], "dates": "%Y%m%d"},
}


def saved(rows, separator=",", marks=None, dates="%Y-%m-%d", encoding="utf-8", above=(), title=str):
    def cell(value):
        if isinstance(value, list):
            return "|".join(map(cell, value))
        if isinstance(value, date):
            return value.strftime(dates)
        if marks and isinstance(value, int | float):
            return f"{value:,}".translate(str.maketrans(",.", marks))
        return value

    stream, columns = io.StringIO(), columns_of(rows)
    lines = [[cell(row.get(column, "")) for column in columns] for row in rows]
    header = [title(column.replace("_", " ")) for column in columns]
    csv.writer(stream, delimiter=separator).writerows([*above, header, lines[0], [], *lines[1:], [""] * len(columns)])
    return stream.getvalue().encode(encoding)


def read_saved(folder, *overrides, **form):
    run_file = write_run(folder, **EVERY)
    for name, rows in EVERY.items():
        (folder / f"{name}.csv").write_bytes(saved(rows, **form))
    return read_inputs(read_settings(run_file, overrides).sources)


def assert_same(first, second):
    np.testing.assert_equal(asdict(first) | {"notices": ()}, asdict(second) | {"notices": ()})


@pytest.mark.parametrize("form", FORMS)
def test_every_table_in_every_form(tmp_path, form):
    assert_same(read_saved(tmp_path, **FORMS[form]), read_saved(tmp_path))


def test_another_code_page_is_named_by_a_key(tmp_path):
    assert noticed(read_saved(tmp_path, encoding="cp1252"), "credit.csv", "cp1252", "formats.credit.encoding")
    assert_same(read_saved(tmp_path, "formats.encoding=mac_roman", encoding="mac_roman"), read_saved(tmp_path))


def test_a_workbook_with_a_cover_sheet_a_title_and_percentages(tmp_path):
    workbook = openpyxl.Workbook()
    workbook.active.append(["Prepared by the desk"])
    sheet = workbook.create_sheet("Export")
    trade = SWAP | {"start": 46097, "notional": "1.000.000,00", "direction": "Pay"}
    for row in (["Book"], [], [title.replace("fixed_rate", "Fixed Rate (%)") for title in trade], [*trade.values()]):
        sheet.append(row)
    sheet.cell(4, list(trade).index("fixed_rate") + 1).number_format = "0.00%"
    sheet.append(["Total", None, None, None, None, 1e6])
    workbook.save(tmp_path / "book.xlsx")
    inputs = load(tmp_path, "inputs.trades=book.xlsx")
    assert_same(inputs, load(tmp_path))
    assert all(noticed(inputs, words) for words in ('"Export"', "header is on row 3", "row 5 is a total", "46023"))


def test_a_number_cell_is_never_taken_for_formatted_text(tmp_path):
    spots = [row | {"value": {"USDEUR": "0,86", "GBPEUR": 1.125}.get(row["name"], 100)} for row in TABLES["spots"]]
    write_xlsx(tmp_path / "spots.xlsx", spots)
    assert load(tmp_path, "inputs.spots=spots.xlsx", **FULL).market.fx == {"EUR": 1.0, "GBP": 1.125, "USD": 0.86}


def test_parquet_of_narrow_floats(tmp_path):
    columns = {
        name: pa.array([value], pa.float32() if isinstance(value, float) else None) for name, value in SWAP.items()
    }
    pq.write_table(pa.table(columns), tmp_path / "trades.parquet")
    assert_same(load(tmp_path, "inputs.trades=trades.parquet"), load(tmp_path))


def test_other_words(tmp_path):
    plain = SWAP | {"direction": "receiver", "fixed_frequency": "3M", "fixed_day_count": "ACT/360", "spread": 0.001}
    other = SWAP | {"type": "IRS", "direction": "REC", "currency": "eur", "roll": "Modified Following"}
    other |= {"fixed_frequency": "Quarterly", "fixed_day_count": "Actual/360", "float_frequency": "6 months"}
    spots = [row | {"name": row["name"].replace("EUR", "/EUR")} for row in TABLES["spots"]]
    assert_same(
        load(
            tmp_path, trades=[other | {"Spread [bp]": 10}, FULL["trades"][2] | {"underlying": "USD/EUR"}], spots=spots
        ),
        load(tmp_path, trades=[plain, FULL["trades"][2]]),
    )


@pytest.mark.parametrize(
    ("changes", "setting", "meant"),
    [
        ({"start": "03/04/2026"}, "date_order=dmy", {"start": "2026-04-03"}),
        ({"start": "03/04/2026"}, "date_order=mdy", {"start": "2026-03-04"}),
        ({"notional": "1,250", "fixed_rate": "260bp"}, "decimal_mark=point", {"notional": 1250}),
        ({"notional": "1,250", "fixed_rate": "260bp"}, "decimal_mark=comma", {"notional": 1.25}),
    ],
)
def test_what_is_ambiguous_names_the_key_that_decides(tmp_path, changes, setting, meant):
    trades = [SWAP | {"notional": 1000000} | changes]
    problem = only_problem(tmp_path, trades=trades)
    assert (problem.row, problem.column) == (2, next(iter(changes)))
    assert "formats.trades." + setting.partition("=")[0] in problem.cause
    for section in ("formats", "formats.trades"):
        assert_same(load(tmp_path, f"{section}.{setting}", trades=trades), load(tmp_path, trades=[SWAP | meant]))


def test_a_point_between_semicolons_is_ambiguous(tmp_path):
    assert "decimal_mark" in only_problem(tmp_path, spots="name;value;currency\nEURUSD;1.163\nSTOCK;100;USD").cause


@pytest.mark.parametrize(
    ("changes", "overrides", "cause"),
    [
        ({"start": "16/03/2026", "maturity": "03/16/2031"}, (), 'is month first, but "16/03/2026" on row 2'),
        ({"start": "03/04/2026", "maturity": "03/16/2031"}, ("formats.date_order=dmy",), "contradicts"),
        ({"spread": "0,001"}, (), "does not go with the decimal point"),
        ({"notional": "1,000"}, ("formats.decimal_mark=comma",), "contradicts"),
        ({"start": "2026-03-15T23:00:00Z"}, (), "time of day"),
        ({"start": "31/02/2026"}, (), "not a date"),
        ({"notional": "$1000"}, (), "currency sign"),
        ({"spread": "#N/A"}, (), "not a number"),
        ({"fixed_rate": "3,5", "notional": 1000}, (), "would be 350%"),
    ],
)
def test_what_cannot_be_read_safely_is_refused(tmp_path, changes, overrides, cause):
    assert cause in only_problem(tmp_path, *overrides, trades=[SWAP | changes]).cause


@pytest.mark.parametrize("seed", range(3))
def test_any_number_comes_back_from_any_format(seed):
    rng = random.Random(seed)
    for marks in (",.", ".,", " ,", "'.", "\u202f,"):
        values = [round(rng.uniform(-1, 1) * 10 ** rng.randint(0, 9), rng.randint(0, 5)) for _ in range(200)]
        texts = [f"{value:,}".removesuffix(".0").translate(str.maketrans(",.", marks)) for value in values]
        texts = [rng.choice([text, f"({text[1:]})", text[1:] + "-"]) if text[0] == "-" else text for text in texts]
        parser = NumberParser(lambda texts=texts: enumerate(texts), None, "key", ";")
        assert [float(parser.plain(text)) for text in texts] == values


@pytest.mark.parametrize(
    "form", ["%d/%m/%Y", "%m/%d/%Y", "%d-%m-%y", "%Y.%m.%d", "%d%b%Y", "%a, %d %b %Y", "%b %d %Y", "%m/%d/%Y 12:00 AM"]
)
def test_any_date_comes_back_from_any_format(form):
    days = [date(2000, 1, 1) + timedelta(day) for day in random.Random(1).sample(range(30_000), 300)]
    texts = [day.strftime(form) for day in days]
    parser = DateParser(lambda: enumerate(texts), None, "key", 2026, lambda _: None)
    assert list(map(parser.parse, texts)) == days


@pytest.mark.parametrize(("encoding", "end"), [("utf-16", "\r\n"), ("utf-8-sig", "\r"), ("cp1252", "\n")])
def test_the_run_file_as_people_save_it(tmp_path, encoding, end):
    plain = '[bank]\nname = "Bé"\nfunding_spread = 0.008\n[simulation]\npaths = 20000\ngrid = [2026-04-03]\n'
    typed = (
        '[Bank]\nName\u00a0= “Bé”\nFunding-Spread = "0,8 %"\n[SIMULATION]\npaths = "20,000"\ngrid = ["03/04/2026"]\n'
    )
    run_file = write_run(tmp_path, plain)
    expected, text = read_settings(run_file), run_file.read_text().replace(plain, typed)
    text = (
        text.replace("2026-01-15", '"15/01/2026"').replace('"trades.csv"', r"'.\trades.csv'").replace("USD =", "usd =")
    )
    run_file.write_bytes(text.replace("\n", end).encode(encoding))
    found, as_spelt = read_settings(run_file), {"notices": (), "run_text": ""}
    assert asdict(found) | as_spelt == asdict(expected) | as_spelt
    run_file.write_text(found.run_text, encoding="utf-8")  # which an output folder keeps
    assert asdict(read_settings(run_file)) | as_spelt == asdict(expected) | as_spelt


@pytest.mark.parametrize("path", [r"data\trades.csv", r"data\swaps.csv"])
def test_a_windows_path_in_double_quotes_gets_advice(tmp_path, path):
    run_file = write_run(tmp_path)
    run_file.write_text(run_file.read_text().replace("trades.csv", path))
    with pytest.raises(InputError, match="/ for each"):
        read_settings(run_file)


def test_a_name_cannot_drive_the_terminal_from_an_error(tmp_path):
    with pytest.raises(InputError) as caught:
        load(tmp_path, trades=[SWAP | {"netting_set": "\x1b[2JNS"}])
    assert '"\\x1b[2JNS"' in str(caught.value)
