"""`xva simm` and `flows.simm`, on CRIFs as users save them."""

import csv
import json
from datetime import date
from pathlib import Path

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import pytest

import flows
from tests.regulatory.simm.invented import INVENTED, invented
from xvalib.inputs.crif import columns

CASE = Path(__file__).parents[1] / "cases" / "simm"
HEADER = (
    "PortfolioID,TradeID,IMModel,ProductClass,RiskType,Qualifier,Bucket,Label1,Label2,Amount,AmountCurrency,AmountUSD"
)
SHARE = "A,T1,SIMM,Equity,Risk_Equity,ACME,1,,,800,EUR,1000.5"
BOOK = f"""ValuationDate,{HEADER},EndDate
2026-01-15,{SHARE},
2026-01-15,A,T2,SIMM,RatesFX,Risk_IRCurve,EUR,1,5y,OIS,-2500.25,USD,,
2026-01-15,A,T2,SIMM,RatesFX,Risk_IRCurve,EUR,1,5y,OIS,400,EUR,500.25,
2026-01-15,B,T3,Schedule,Rates,Notional,,,,,1000000,USD,1000000,2028-01-15
2026-01-15,B,T3,Schedule,Rates,PV,,,,,-70,USD,-70,2028-01-15
"""


def figures(results):
    return {(row["name"], row["metric"]): row["value"] for row in results.xva.to_pylist() if row["scope"] != "bank"}


def run(text, name="crif.csv", **options):
    Path(name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return flows.simm(name, calibration=INVENTED, **options)


def equity(amount):
    return amount * invented().equity.delta_weights[0]


def of_book():
    """Two product classes of one factor each, and a trade on the edge of the schedule's second band."""
    simm = equity(1000.5) + 2000 * invented().rates.delta_weights[0][7]
    expected = {("A", "simm"): simm, ("A", "simm_posted"): simm}
    return pytest.approx(expected | {("B", "schedule_im"): 20_000, ("B", "schedule_im_posted"): 20_000})


def rows_of(path):
    with open(path, newline="") as stream:
        return list(csv.DictReader(stream))


def test_the_reference_case_holds_with_its_workings(xva):
    command = "simm", CASE / "crif.csv", "--calibration", CASE / "calibration.xml", "--out", "out", "--strict"
    done = xva(*command)
    assert (
        done.status == 0
        and "ISDA's licence" in done.out
        and "which has no FX risk, is " in " ".join(done.out.split())
        and "ISDA&#39;s licence" in Path("out/report.html").read_text()
    )
    found = {(row["name"], row["metric"]): float(row["value"]) for row in rows_of("out/xva.csv")}
    expected = rows_of(CASE / "expected.csv")
    assert found == {
        (r["name"], r["metric"]): pytest.approx(float(r["value"]), abs=float(r["tolerance"])) for r in expected
    }
    found, expected = (
        {tuple(row.values())[:-1]: float(row["value"]) for row in rows_of(path)}
        for path in ("out/simm.csv", CASE / "workings.csv")
    )
    assert found == pytest.approx(expected, abs=0.01)
    again = json.loads(xva(*command, "--json").out)
    assert (again["stages"][0]["state"], again["as_of"], len(again["simm"])) == ("cached", "2026-01-15", len(expected))
    assert set(json.loads(Path("out/manifest.json").read_text())["inputs"]) == {"crif", "simm_calibration"}
    assert "`xva simm`" in xva("verify", "out").err


SAVED = {  # each with whether Arrow may read it
    "as it is": (BOOK, True),
    "tabs": (BOOK.replace(",", "\t"), True),
    "decimal commas": (BOOK.replace(",", ";").replace(".", ","), True),
    "quoted": ("\n".join('"' + line.replace(",", '","') + '"' for line in BOOK.splitlines()), True),
    "Windows": ("\ufeff" + BOOK.replace("\n", "\r\n\r\n") + "," * 13, True),
    "other spellings": (
        BOOK.replace("PortfolioID", "#portfolio_id")
        .replace("Risk_IRCurve,EUR,1,5y,OIS", "risk ircurve,eur,,5Y,ois", 1)
        .replace("ACME,1,", "ACME,1.0,#N/A"),
        True,
    ),
    "spreadsheet": (
        BOOK.replace("1000000", '"1,000,000"').replace("-70", "(70)").replace("2028-01-15", "15/01/2028"),
        True,
    ),
    "spaces": (BOOK.replace(",", ", "), True),
    "spaces and quotes": (BOOK.replace(",A,", ', "A",'), False),
    "a title": ("Risk as of today\n" + BOOK, False),
    "two files in one": (BOOK.replace("\n", "\n" + BOOK.splitlines()[0] + "\n", 2), False),
    "UTF-16": (BOOK.encode("utf-16"), False),
    "cp1252": (BOOK.replace("ACME", "Soci\xe9t\xe9").encode("cp1252"), False),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_crif_is_read_as_users_save_it(form, monkeypatch):
    text, is_regular = SAVED[form]
    if is_regular:
        monkeypatch.delattr(columns, "open_table")
    assert figures(run(text)) == of_book()


@pytest.mark.slow
def test_typed_cells_give_the_same():
    import openpyxl

    table = pyarrow.csv.read_csv(pa.BufferReader(BOOK.encode()))
    pq.write_table(table, "crif.parquet", row_group_size=2)
    workbook = openpyxl.Workbook()
    for row in (table.column_names, *(list(row.values()) for row in table.to_pylist())):
        workbook.active.append(row)
    workbook.save("crif.xlsx")
    frame = table.to_pandas().astype({"RiskType": "category"})
    for crif in ("crif.parquet", "crif.xlsx", table, frame, table.to_pylist()):
        assert figures(flows.simm(crif, calibration=INVENTED)) == of_book()


@pytest.mark.parametrize("above", ["", "A title\n"])
def test_every_fault_is_named_by_row_and_column(above):
    faults = [
        ("Risk_Equity,ACME", "Risk_Equty,ACME", "RiskType", 'Did you mean "Risk_Equity"'),
        ("SIMM", "Grid", "IMModel", "is not one of SIMM, Schedule"),
        (",Equity", ",Rates", "ProductClass", 'Did you mean "RatesFX"'),
        ("ACME,1", "ACME,13", "Bucket", '"13" is not one of 1, 2'),
        ("ACME", "", "Qualifier", "is blank"),
        ("Risk_Equity", "Risk_EquityVol", "Label1", "is blank, and Risk_EquityVol needs one of 2w"),
        ("Risk_Equity", "Risk_FX", "Qualifier", '"ACME" is not a currency'),
        ("1000.5", "", "AmountUSD", "Amount is in EUR"),
        ("1000.5", "nan", "AmountUSD", "not a finite number"),
        ("1000.5", "1o", "AmountUSD", '"1o" is not a number'),
        ("A,T1", ",T1", "PortfolioID", "is blank"),
        ("Risk_Equity,ACME", "Param_ProductClassMultiplier,Shares", "Qualifier", "is not one of RatesFX"),
    ]
    with pytest.raises(flows.InputError) as error:
        run("\n".join([above + HEADER, SHARE, "", *(SHARE.replace(old, new) for old, new, *_ in faults)]))
    problems = error.value.problems
    assert len(problems) == len(faults), str(error.value)
    for row, (problem, (*_, column, cause)) in enumerate(zip(problems, faults, strict=True), 4 + bool(above)):
        assert (problem.file, problem.row, problem.label, problem.column) == ("crif.csv", row, "T1", column)
        assert cause in problem.cause


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (BOOK.replace("15,B", "16,B", 1), "row 5 .* column ValuationDate: is 2026-01-16, but row 2 has 2026-01-15"),
        (BOOK.replace("2026-01-15", ""), "the schedule needs today's date"),
        (BOOK.replace("T3", "T4", 1), "row 5 .* has no PV row\n.*row 6 .* has no Notional row"),
        (BOOK.replace("2028", "2029", 1), "row 6 .* column EndDate: is not that of an earlier row"),
        (BOOK.replace("2028-01-15", ""), "row 5 .* column EndDate: is blank"),
        (BOOK.replace(",Rates,", ",RatesFX,"), 'row 5 .* for the schedule, "RatesFX" is not one of Rates'),
        (BOOK.replace("Label2", "Lable2"), 'row 1, column lable2: is not known. Did you mean "Label2"'),
        (BOOK.replace("Bucket", "Desk"), "row 1, column Bucket: there is no such column"),
        (BOOK[:-20], "row 6 .* cut short"),
        (BOOK.replace("T1", '"T1').replace("B,T3", 'B,T3"', 1), "row 2 has a quotation mark"),
        (BOOK.replace("1000.5", "1e300"), "overflows"),
        (
            f"{HEADER}\n{SHARE}0".replace(",", ";").replace(".50", ".500").replace("1000", "1"),
            "Set formats.crif.decimal_mark",
        ),
        (HEADER, "has no row"),
        (HEADER + f"\n{SHARE}x" * 1000, "row 21 .* at fault in 980 more rows$"),
    ],
    ids=lambda each: each[:20],
)
def test_a_crif_that_would_give_a_wrong_margin_is_refused(text, message):
    with pytest.raises(flows.InputError, match=message):
        run(text)


def test_options_say_what_the_file_does_not():
    text = "RiskType;ProductClass;Qualifier;AmountUSD\nRisk_FX;RatesFX;USD;1.500\nRisk_FX;RatesFX;EUR;7"
    options = {"overrides": {"formats.decimal_mark": "comma"}, "as_of": date(2026, 3, 2)}
    results = run(text, calculation_currency="eur", **options)
    assert (figures(results)["portfolio", "simm"], results.as_of) == (pytest.approx(9 * 1500), date(2026, 3, 2))
    assert figures(run(text, **options))["portfolio", "simm"] == pytest.approx(9 * 7)
    with pytest.raises(flows.InputError, match=r"(?s)simulation\.paths.*--calculation-currency.*--as-of"):
        run(text, calculation_currency="euro", as_of="soon", overrides=["simulation.paths=1"])


def test_each_side_takes_its_largest_regulation():
    def row(portfolio, amount, collect, post, kind="Equity,Risk_Equity,ACME"):
        return f'{portfolio},{kind},1,{amount},"{collect}","{post}"'

    rows = [
        *(row("A", 100, "[SEC, cftc]", "ESA"), row("A", -30, "SEC", "ESA,JFSA"), row("A", 5000, "", "Excluded")),
        *(row("A", 2, "SEC", "", ",Param_ProductClassMultiplier,Equity"), row("B", 10, "", "Excluded")),
    ]
    header = "PortfolioID,ProductClass,RiskType,Qualifier,Bucket,AmountUSD,CollectRegulations,post_regulations"
    results = run("\n".join([header, *rows]))
    expected = {("A", "simm"): 140, ("A", "simm_posted"): 70, ("B", "simm"): 10, ("B", "simm_posted"): 0}
    assert figures(results) == pytest.approx({key: equity(amount) for key, amount in expected.items()})
    totals = [(row["regulation"], row["simm"] / equity(1)) for row in results.tables["simm_totals"].to_pylist()]
    assert dict(totals) == pytest.approx({"CFTC": 100, "SEC": 140, "ESA": 70, "JFSA": 30, "": 10})
    assert results.tables["simm"]["value"].to_pylist() == pytest.approx([equity(70), equity(70), equity(10)])
    assert any("collect_regulations is blank" in notice and "1 row: 4" in notice for notice in results.notices)


def test_add_ons_take_absolute_notionals_and_a_parameter_once():
    rows = ["RiskType,Qualifier,Amount,AmountCurrency", "Notional,X,300,USD", "Notional,X,-200,USD", "Notional,Y,9,USD"]
    rows += ["Param_AddOnFixedAmount,,7,USD", "Param_AddOnNotionalFactor,X,10,"] * 2
    assert figures(run("\n".join(rows)))["portfolio", "simm_posted"] == pytest.approx(50 + 14)
    with pytest.raises(flows.InputError, match="row 9, column Amount: is 12, but row 6 gives this parameter as 10"):
        run("\n".join([*rows, "Param_AddOnNotionalFactor,X,12,"]))


@pytest.mark.parametrize(
    ("text", "notice"),
    [
        (f"{HEADER},Desk\n{SHARE},Rates", 'column "desk" is not known'),
        (f"{HEADER}\n{SHARE}\nA,T1,SIMM,,PV,,,,,1,USD,1", "a PV counts only"),
        (f"{HEADER}\n{SHARE}\n{SHARE.replace('SIMM', 'Schedule')}", "only Notional and PV count"),
    ],
    ids=["column", "PV", "sensitivity"],
)
def test_what_is_not_used_gets_a_notice_which_strict_refuses(text, notice):
    results = run(text)
    assert figures(results)["A", "simm"] == pytest.approx(equity(1000.5)) and notice in results.notices[0]
    with pytest.raises(flows.InputError, match=f"{notice}.*--strict"):
        run(text, strict=True)


@pytest.mark.parametrize(
    ("cells", "notice"),
    [
        ("Libor3n,CFTC", 'Label2 "Libor3n" is not known, and is a curve of its own in 1 row: 3. Did you mean "Libor'),
        (",CFTC", 'Label2 "" is not known, and is a curve of its own in 1 row: 3. The usual ones are OIS, '),
        ("OIS,SEC|CFCT", '"CFCT" is not known, and is a regulation of its own in 1 row: 3. Did you mean "CFTC"'),
    ],
)
def test_an_unknown_curve_or_regulation_gets_a_notice_which_strict_refuses(cells, notice):
    row = "RatesFX,Risk_IRCurve,EUR,5y,100"
    text = "ProductClass,RiskType,Qualifier,Label1,AmountUSD,Label2,collect_regulations\n"
    text += f"{row},libor 3M,sec-unseg|cftc\n{row},{cells}\n"
    (found,) = run(text, as_of=date(2026, 1, 15)).notices
    assert notice in found
    with pytest.raises(flows.InputError, match=f"{notice}.*--strict"):
        run(text, strict=True)


def test_names_that_look_alike_get_a_notice():
    rows = (f"A,T,SIMM,Credit,Risk_CreditNonQ,{cells},,,9" for cells in ("Pool 1,1,5y,CMBX", "POOL1,1,5y,cmbx"))
    names, labels = run("\n".join((HEADER, *rows, "")), as_of=date(2026, 1, 15)).notices
    assert '"Pool 1" and "POOL1"' in names and "under Label2" in labels and '"CMBX" and "cmbx"' in labels


@pytest.mark.parametrize("above", ["", "A title\n"])
def test_an_add_on_factor_is_in_percent_already(above):
    with pytest.raises(flows.InputError, match='column Amount: "30%" is a share'):
        run(f"{above}{HEADER}\n{SHARE}\nA,,SIMM,,Param_AddOnNotionalFactor,Cliquet,,,,30%,,\n")


def test_names_stay_text_and_no_input_is_replaced():
    run(BOOK.replace(",A,", ",=<b>,"), out="out")
    assert rows_of("out/simm.csv")[0]["portfolio"] == "'=<b>" and "=<b>" not in Path("out/report.html").read_text()
    with pytest.raises(flows.InputError, match=r"would replace simm\.csv"):
        run(BOOK, "simm.csv", out=".")
