"""Input that is valid, or nearly so, and probably not what was meant."""

from datetime import date

import openpyxl
import pytest

from tests.inputs.run_folder import FX_FORWARD, SWAP, TABLES, load, noticed, only_problem, problems, write_run
from xvalib.errors import InputError
from xvalib.examples import catalogue, folder
from xvalib.inputs.run_file.reader import read_settings
from xvalib.inputs.tables.reader import read_inputs

SET = {"netting_set": "NS", "counterparty": "ALPHA"}
CSA = {"netting_set": "SHORT", "counterparty": "BETA", "csa": "bilateral", "mpor_days": 14, "mta_post": 1e5}
CREDIT = {"name": "ALPHA", "tenor": "5Y", "recovery": 0.4}
STOCK, SMILE = {"name": "STOCK", "currency": "USD"}, {"factor": "OTHER", "expiry": "1Y", "lognormal_volatility": 0.1}


@pytest.mark.parametrize(
    ("tables", "column"),
    [
        ({"trades": [SWAP | {"notional": "100%"}]}, "notional"),
        ({"trades": [SWAP | {"notional_steps": "2027-03-16=80%"}]}, "notional_steps"),
        ({"trades": [SWAP | {"front_office_value": "12bp"}]}, "front_office_value"),
        ({"netting_sets": [CSA | SET | {"independent_amount": "5%", "threshold_post": "0%"}]}, "independent_amount"),
        ({"netting_sets": [CSA | SET | {"threshold_post": "1%"}]}, "threshold_post"),
        ({"dividends": [{"name": "STOCK", "date": "2026-06-01", "amount": "2%"}]}, "amount"),
        ({"limits": [{"counterparty": "ALPHA", "limit": "80%"}]}, "limit"),
        ({"spots": [*TABLES["spots"][:2], STOCK | {"value": "98%"}]}, "value"),
        ({"fixings": [{"index": "USDEUR", "date": "2026-01-14", "rate": "86%"}]}, "rate"),
        (
            {
                "spots": [*TABLES["spots"], STOCK | {"name": "OTHER", "value": 1.1}],
                "volatilities": [SMILE | {"strike": 1.1}, SMILE | {"strike": "95%"}],
            },
            "strike",
        ),
    ],
)
def test_an_amount_or_a_price_is_never_a_share(tmp_path, tables, column):
    problem = only_problem(tmp_path, **tables)
    assert problem.column == column and "is a share of something" in problem.cause


@pytest.mark.parametrize(
    ("name", "tenor", "warned"), [("ALPAH", "7Y", True), ("ALPHA2", "5Y", False), ("OMEGA", "7Y", False)]
)
def test_a_misspelt_name_takes_a_pillar_from_its_credit_curve(tmp_path, name, tenor, warned):
    rows = [CREDIT | {"hazard_rate": 0.02}, CREDIT | {"name": name, "tenor": tenor, "hazard_rate": 0.03}]
    assert noticed(load(tmp_path, credit=rows), f'uses "{name}", on row 3. Did you mean "ALPHA"?') == warned


@pytest.mark.parametrize(
    ("terms", "year", "rule", "warned"),
    [
        ({}, 2030, "applies", True),
        ({}, 2031, "applies", False),  # it ends on the last date but one
        ({"mta_post": 0}, 2030, "applies", False),
        ({"mta_at_end": "applies"}, 2030, "applies", False),
        ({"mta_at_end": "Waived"}, 2030, "waived", False),
    ],
)
def test_a_minimum_transfer_amount_that_outlives_its_set(tmp_path, terms, year, rule, warned):
    trades = [SWAP, FX_FORWARD | {"netting_set": "SHORT", "maturity": date(year, 1, 15)}]
    inputs = load(tmp_path, "simulation.grid=1Y", trades=trades, netting_sets=[SET, CSA | terms])
    assert inputs.netting_sets[1].mta_at_end == rule
    assert noticed(inputs, ": SHORT.", "never returned", "mta_at_end = waived") == warned


@pytest.mark.parametrize(
    ("table", "row", "column"),
    [
        ("trades", SWAP, "fixed_rate"),
        ("trades", SWAP, "spread"),
        ("curves", {"curve": "EUR-EURIBOR-6M", "tenor": "2Y"}, "zero_rate"),
        ("fixings", {"index": "EUR-ESTR", "date": "2026-01-14"}, "rate"),
        ("spots", {"name": "OTHER", "value": 5, "currency": "EUR"}, "dividend_yield"),
        ("credit", CREDIT, "cds_spread"),
        ("credit", CREDIT, "hazard_rate"),
    ],
)
@pytest.mark.parametrize(("text", "warned"), [("0.9", True), ("90%", False), ("0.25", False)])
def test_a_large_rate_without_a_unit(tmp_path, table, row, column, text, warned):
    others = TABLES[table] if table in ("curves", "spots") else []
    inputs = load(tmp_path, **{table: [row | {column: text}, *others]})
    assert noticed(inputs, f"{table}.csv: {column} is beyond") == warned
    assert noticed(inputs, "0.9 is read as 90% on row 2") == warned


@pytest.mark.parametrize(
    ("override", "warned"),
    [
        ("bank.funding_spread=0.3", True),
        ("bank.funding_spread=30%", False),
        ("bank.im_funding_spread=0.3", True),
        ("bank.hurdle_rate=0.3", False),
        ("bank.hurdle_rate=0.6", True),
    ],
)
def test_a_large_cost_without_a_unit(tmp_path, override, warned):
    assert noticed(read_settings(write_run(tmp_path), [override]), override.partition("=")[0], "is read as") == warned


@pytest.mark.parametrize(
    ("spot", "strike", "year", "usd_rate", "warned"),
    [
        (0.86, 1.17, 2027, 0.04, True),
        (1.10, 1 / 1.12, 2027, 0.04, True),
        (0.86, 1.00, 2027, 0.04, False),  # far out of the money, but no nearer the inverse
        (0.98, 1.02, 2027, 0.04, False),
        (1.10, 0.91, 2046, 0.02, False),  # an ordinary distance in twenty years
        (1.20, 0.83, 2029, 0.14, False),  # the forward
        (1.20, 0.83, 2029, 0.02, True),
    ],
)
def test_an_fx_strike_of_the_inverse_pair(tmp_path, spot, strike, year, usd_rate, warned):
    inputs = load(
        tmp_path,
        trades=[FX_FORWARD | {"strike": strike, "maturity": date(year, 1, 15)}],
        spots=[{"name": "USDEUR", "value": spot}, *TABLES["spots"][1:]],
        curves=f"curve,tenor,zero_rate\nEUR-ESTR,1Y,0.02\nUSD-SOFR,1Y,{usd_rate}",
    )
    assert noticed(inputs, "inverse of the USDEUR spot", "EUR per USD", "FXF") == warned


@pytest.mark.parametrize("name", [name for name in catalogue() if name != "cube"])
def test_the_examples_give_no_notice(name):
    settings = read_settings(folder(name) / "run.toml")
    notices = [each.partition(",")[0] for each in (*settings.notices, *read_inputs(settings.sources).notices)]
    expected = {
        "ccp": ["No grid date after today sees these trades"],  # the paper's swaps pay on the first grid date
        "desk": ["trades.csv: bonds carry their issuers' default risk", "trades.csv: bonds with no issuer"],
    }.get(name, [])
    assert len(notices) == len(expected) and all(map(str.startswith, notices, expected))


@pytest.mark.parametrize(
    ("typo", "meant", "text"),
    [
        ("cssa", "csa", "bilateral"),
        ("cas", "csa", "bilateral"),
        ("mpor-dys", "mpor_days", 14),
        ("treshhold_post", "threshold_post", 5),
        ("counterpart", "counterparty", "ALPHA"),
    ],
)
def test_a_near_miss_of_an_absent_column_is_one_error(tmp_path, typo, meant, text):
    terms = SET | {"csa": "bilateral", "mpor_days": 14, "im": "both"}
    terms.pop(meant, None)
    problem = only_problem(tmp_path, netting_sets=[terms | {typo: text}])
    assert (problem.row, problem.column) == (1, typo)
    assert f'Did you mean "{meant}"?' in problem.cause


@pytest.mark.parametrize(
    ("table", "titles"),
    [
        ("netting_sets", ["id", "cva", "ccy", "rating", "counterparty_id"]),
        ("trades", ["desk", "trade_date", "notional_m", "notional_eur", "status"]),
        ("curves", ["rate", "source"]),
    ],
)
def test_foreign_columns_are_only_noticed(tmp_path, table, titles):
    inputs = load(tmp_path, **{table: [row | dict.fromkeys(titles, "x") for row in TABLES[table]]})
    assert all(noticed(inputs, f'"{title}" is not known') for title in titles)


@pytest.mark.parametrize("overrides", [[], ["simulation.paths=0"]])
def test_an_unknown_column_is_shown_with_the_errors(tmp_path, overrides):
    with pytest.raises(InputError, match=r'(?s)must be positive.*Notice: .*"mpor" .*Did you mean "mpor_days"'):
        load(tmp_path, *overrides, netting_sets=[SET | {"csa": "bilateral", "im": "both", "mpor": 14}])


def test_advice_on_a_share_can_be_followed(tmp_path):
    quote = CREDIT | {"hazard_rate": 0.01}
    assert only_problem(tmp_path, credit=[quote | {"recovery": 40}]).cause.endswith("Write 40% or 0.4")
    assert "Write" not in only_problem(tmp_path, credit=[quote | {"recovery": 400}]).cause
    assert only_problem(tmp_path, netting_sets=[SET | {"im_confidence": 99}]).cause.endswith("Write 99% or 0.99")
    assert only_problem(tmp_path, "bank.ec_confidence=97.5").cause.endswith("Write 97.5% or 0.975")


@pytest.mark.parametrize(
    ("table", "text"),
    [
        (
            "trades",
            f"{','.join(SWAP)},spread,roll\nS,NS,swap,payer,EUR,25,000,000,2026-03-16,2031-03-16,0.02,EUR-ESTR,,",
        ),
        ("netting_sets", "netting_set,counterparty,csa,mta_post,mta_receive\nNS,ALPHA,bilateral,100,000,"),
    ],
)
def test_a_shifted_row_is_one_error_even_if_it_ends_in_blanks(tmp_path, table, text):
    assert "more cells than the header" in only_problem(tmp_path, **{table: text}).cause


def test_a_formatted_blank_cell_in_a_workbook_shifts_nothing(tmp_path):
    workbook = openpyxl.Workbook()
    workbook.active.append(list(SET))
    workbook.active.append(list(SET.values()))
    workbook.active["F2"].number_format = "0.00"
    workbook.save(tmp_path / "sets.xlsx")
    assert load(tmp_path, "inputs.netting_sets=sets.xlsx").netting_sets[0].counterparty == "ALPHA"


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("as_of = 16/03/2026", "write YYYY-MM-DD"),
        ("as_of = 2026-3-16", "write YYYY-MM-DD"),
        ("spread = 80bp  # a year", 'quotation marks: "80bp"'),
        ("paths = 10,000", "in quotation marks"),
    ],
)
def test_a_value_that_is_not_toml_gets_advice(tmp_path, line, advice):
    (problem,) = problems(tmp_path, extra=f"{line}\nother = 1\n")
    assert problem.cause.endswith(advice)


def test_metrics_left_out_by_default_are_named(tmp_path):
    path = write_run(tmp_path, "[bank]\nfunding_spread = 0.01")
    assert noticed(read_settings(path), "left out: dva needs bank.name; kva needs bank.hurdle_rate.")
    assert not noticed(read_settings(path, ["metrics=cva"]), "left out")
    assert not noticed(read_settings(path, ["bank.name=BANK", "bank.hurdle_rate=0.1"]), "left out")


@pytest.mark.parametrize("name", ["alpha", "ALPHA.", "AL PHA"])
def test_a_pillar_under_another_spelling_of_its_name_is_noticed(tmp_path, name):
    pillar = {"name": "ALPHA", "tenor": "1Y", "recovery": 0.4, "hazard_rate": 0.02}
    inputs = load(tmp_path, credit=[pillar, pillar | {"name": name, "tenor": "5Y"}])
    assert noticed(inputs, "credit.csv", f'"ALPHA" (row 2) and "{name}" (row 3)')
