import random

import pytest

from tests.inputs.run_folder import (
    AMERICAN,
    CAP,
    CDS,
    EQUITY_FORWARD,
    FX_FORWARD,
    SWAP,
    SWAPTION,
    TABLES,
    load,
    only_problem,
    problems,
)
from xvalib.errors import InputError

OPTION = EQUITY_FORWARD | {"type": "equity_option", "option_type": "call"}
XCCY = SWAP | {"type": "xccy_swap", "index": "", "currency2": "USD", "notional2": 1e6, "index2": "USD-SOFR"}


@pytest.mark.parametrize(
    ("trade", "column", "text", "cause"),
    [
        (SWAP, "id", "", "is blank"),
        (SWAP, "netting_set", "NS1", 'no netting set "NS1" in netting_sets.csv. Did you mean "NS"?'),
        (SWAP, "type", "swp", 'Did you mean "swap"?'),
        (SWAP, "direction", "buy", "not one of payer, receiver"),
        (SWAP, "notional", "-5", "direction gives the sign"),
        (SWAP, "notional", "inf", "not a finite number"),
        (SWAP, "notional", "1,00,0", "thousands separator"),
        (SWAP, "fixed_rate", "NaN", "not a finite number"),
        (SWAP, "fixed_rate", "3.5", "would be 350%"),
        (SWAP, "start", "03/04/2026", "YYYY-MM-DD"),
        (SWAP, "maturity", "2026-01-01", "not after the start"),
        (SWAP, "maturity", "2999-01-01", "outside the years"),
        (SWAP | {"start": "2026-05-29"}, "maturity", "2026-05-31", "rolls to 2026-05-29"),
        (SWAP, "index", "USD-SOFR", "not an index of the leg's currency"),
        (SWAP, "index", "Euribor", "is not an index"),
        (SWAP, "calendar", "TARGT", 'Did you mean "TARGET"?'),
        (SWAP, "fixed_frequency", "0M", "days, weeks, months or years"),
        (SWAP, "payment_lag", "-1", "must be from 0"),
        (SWAP, "strike", "1", "does not apply to a trade of type swap"),
        (XCCY, "spread", "0.01", "does not apply to a fixed leg"),
        (XCCY, "fixed_day_count2", "30/360", "does not apply to a floating leg"),
        (XCCY, "index", "EUR-ESTR", "give only one"),
        (XCCY | {"index2": "EUR-ESTR"}, "currency2", "EUR", "both legs"),
        (FX_FORWARD, "underlying", "US/EUR", "not a currency pair"),
        (FX_FORWARD, "underlying", "JPYEUR", "no curve for JPY under [discounting]"),
        (FX_FORWARD, "payment_date", "2026-12-01", "before the maturity"),
        (OPTION, "underlying", "STOK", 'Did you mean "STOCK"?'),
        (EQUITY_FORWARD, "underlying", "STOCK|OTHER", "only an equity_option may be on an average"),
        (FX_FORWARD | {"type": "fx_option", "option_type": "put"}, "exercise", "american", "cannot be american"),
        (OPTION, "strike", "0", "must be positive"),
        (OPTION, "exercise_dates", "2026-06-15", "a european option has only its maturity"),
        (AMERICAN, "exercise_dates", "2026-06-15", "does not apply to american exercise"),
        (AMERICAN, "underlying", "STOCK|STOK", 'no equity "STOK" in spots.csv'),
        (AMERICAN, "underlying", "STOCK|STOCK", 'lists "STOCK" twice'),
        (AMERICAN, "underlying", "|", "lists no equity"),
        (AMERICAN, "payment_date", "2027-01-19", "pays on the day of exercise"),
        (AMERICAN, "exercise", "asian", "not one of european, bermudan, american"),
        (AMERICAN | {"exercise": "bermudan"}, "exercise_dates", "", "is blank"),
        (AMERICAN | {"exercise": "bermudan"}, "exercise_dates", "2027-01-16", "is after the maturity, 2027-01-15"),
        (CAP, "strike", "2.5", "would be 250%"),
        (CAP, "strike", "-250%", "lose the whole notional"),
        (CAP, "spread", "0.001", "does not apply to a trade of type cap"),
        (CAP, "direction", "payer", "not one of buy, sell"),
        (SWAPTION, "exercise_dates", "2027-03-12|2031-03-17", "2031-03-17 is after the maturity, 2031-03-16"),
        (SWAPTION, "exercise_dates", "2031-01-10", "exercise enters nothing"),
        (SWAPTION, "exercise_dates", "2027-03-12|2027-03-12", "lists 2027-03-12 twice"),
        (SWAPTION, "exercise_dates", "2027-03-12;2028-03-14", "is not a date"),
        (SWAPTION, "exercise_dates", "|", "lists no date"),
        (SWAPTION | {"exercise": ""}, "exercise_dates", "2027-03-12|2028-03-14", "a european swaption has one, not 2"),
        (SWAPTION, "exercise", "asian", "not one of european, bermudan"),
        (SWAPTION, "option_type", "call", "not one of payer, receiver"),
        (SWAPTION, "settlement", "cashh", 'Did you mean "cash"?'),
        (SWAPTION, "index", "EUR-EURIBOR-1M", 'no curve "EUR-EURIBOR-1M"'),
        (CDS, "underlying", "BETTA", 'no credit name "BETTA" in credit.csv. Did you mean "BETA"?'),
        (CDS, "fixed_rate", "-0.01", "must not be negative"),
        (CDS, "currency", "JPY", "no curve for JPY"),
        (CDS, "index", "EUR-ESTR", "does not apply to a trade of type cds"),
    ],
)
def test_a_bad_cell_of_a_trade_is_one_error(tmp_path, trade, column, text, cause):
    problem = only_problem(tmp_path, trades=[trade | {column: text}])
    assert (problem.file, problem.row, problem.column) == ("trades.csv", 2, column)
    assert cause in problem.cause


@pytest.mark.parametrize(
    ("table", "row", "column", "cause"),
    [
        ("trades", SWAP, "id", "already on row 2"),
        ("netting_sets", {"counterparty": "ALFA"}, "counterparty", 'Did you mean "ALPHA"?'),
        ("netting_sets", {"im": "both"}, "im", "without a CSA"),
        ("netting_sets", {"csa": "bilateral", "im": "both"}, "mpor_days", "must be positive"),
        ("netting_sets", {"csa": "bilateral", "threshold_post": -1}, "threshold_post", "must not be negative"),
        ("netting_sets", {"csa": "receive", "initial_collateral": -1}, "initial_collateral", "wrong sign"),
        ("curves", {"tenor": "12M", "zero_rate": 0.02}, "tenor", "already on row 2"),
        ("curves", {"date": "2026-01-14", "zero_rate": 0.02}, "date", "after as_of"),
        ("curves", {"tenor": "2Y", "par_rate": 2.0}, "par_rate", "would be 200%"),
        ("curves", {"tenor": "2Y", "discount_factor": 96}, "discount_factor", "price per 100"),
        ("curves", {"tenor": "2Y", "discount_factor": 0}, "discount_factor", "must be positive"),
        ("credit", {"tenor": "7Y", "hazard_rate": -0.01}, "hazard_rate", "must not be negative"),
        ("credit", {"tenor": "7Y", "hazard_rate": 0.01, "recovery": 0.3}, "recovery", "differs from row 2"),
        ("credit", {"tenor": "7Y", "cds_spread": 0.01}, "cds_spread", "one kind of quote"),
        ("model", {"factor": "ALPHA", "volatility": 18}, "volatility", "would be 1800%"),
        ("model", {"factor": "STOK", "volatility": 0.1}, "factor", 'Did you mean "STOCK"?'),
        ("model", {"factor": "GBPUSD", "volatility": 0.1}, "factor", "against the base currency"),
        ("model", {"factor": "JPY", "volatility": 0.75}, "volatility", "would be 75%"),
        ("model", {"factor": "JPYEUR", "volatility": 0.1, "mean_reversion": 0.1}, "mean_reversion", "does not apply"),
        ("spots", {"name": "EURUSD", "value": 1 / 0.86}, "name", "the other way round"),
        ("spots", {"name": "GBPUSD", "value": 0.75}, "value", "imply 1.33721"),
        ("spots", {"name": "USD", "value": 0.86, "currency": "EUR"}, "name", "cannot be an equity"),
        ("spots", {"name": "OTHER", "value": 5}, "currency", "an equity needs a currency"),
        ("correlations", {"factor1": "EUR", "factor2": "USDEU", "correlation": 0.1}, "factor2", '"USDEUR"?'),
        ("correlations", {"factor1": "EUR", "factor2": "USD", "correlation": 55}, "correlation", "between -1 and 1"),
        ("shocks", {"shock": "S", "names": "ALPHA|BETTA", "hazard_rate": 0.001}, "names", 'Did you mean "BETA"?'),
        ("fixings", {"index": "EUR-ESTR", "date": "2026-01-14", "rate": 1.93}, "rate", "would be 193%"),
    ],
)
def test_a_bad_row_is_one_error(tmp_path, table, row, column, cause):
    names = {
        "netting_sets": {"netting_set": "OTHER", "counterparty": "BETA"},
        "curves": {"curve": "EUR-ESTR"},
        "credit": {"name": "ALPHA"},
    }
    rows = [*TABLES.get(table, []), names.get(table, {}) | row]
    problem = only_problem(tmp_path, **{table: rows})
    assert (problem.file, problem.row, problem.column) == (f"{table}.csv", len(rows) + 1, column)
    assert cause in problem.cause


def test_two_fixings_for_one_date_must_agree(tmp_path):
    fixings = "index,date,rate\nEUR-ESTR,2026-01-14,0.02\nEUR-ESTR,2026-01-14,2%\nEUR-ESTR,2026-01-14,0.021"
    assert only_problem(tmp_path, fixings=fixings).row == 4


def test_the_bank_is_not_its_own_counterparty(tmp_path):
    assert "the bank itself" in only_problem(tmp_path, "bank.name=ALPHA").cause


def test_the_bank_is_not_a_reference_name(tmp_path):
    problem = only_problem(tmp_path, "bank.name=BETA", trades=[CDS])
    assert str(problem).startswith('trades.csv, row 2 (CDS), column underlying: "BETA" is the bank itself')


def test_an_average_has_one_currency(tmp_path):
    spots = [*TABLES["spots"], {"name": "OTHER", "value": 80, "currency": "EUR"}]
    problem = only_problem(tmp_path, trades=[AMERICAN | {"underlying": "STOCK|OTHER"}], spots=spots)
    assert problem.label == "AME"
    assert "must share a currency, but OTHER is in EUR and STOCK is in USD" in problem.cause


def test_all_errors_come_at_once(tmp_path):
    trades = [SWAP | {"notional": "x", "start": "y"}, SWAP | {"id": "OLD", "start": "2025-01-01"}, FX_FORWARD]
    credit, model = "name,tenor,recovery,hazard_rate\nALPHA,5Y,40,0.01", TABLES["model"][:3]
    found = problems(tmp_path, trades=trades, credit=credit, model=model)
    assert [(problem.file, problem.row, problem.column) for problem in found] == [
        ("credit.csv", 2, "recovery"),
        ("trades.csv", 2, "notional"),
        ("trades.csv", 2, "start"),
        ("trades.csv", 3, "index"),
        ("model.csv", None, "factor"),
    ]


@pytest.mark.slow
def test_no_cell_can_cause_a_traceback_or_a_number_that_is_not_finite(tmp_path):
    rng = random.Random(7)
    texts = [
        "",
        "0",
        "-1",
        "1e999",
        "x",
        "|",
        "%",
        "nan%",
        "2026-01-15",
        "1970-01-01",
        "2150-12-31",
        "0D",
        "EUR",
        "USD",
    ]
    tables = TABLES | {"trades": [SWAP, XCCY | {"id": "X"}, FX_FORWARD, OPTION]}
    outcomes = set()
    for _ in range(300):
        name = rng.choice(["trades", *tables])
        rows = [dict(row) for row in tables[name]]
        row = rng.choice(rows)
        row[rng.choice(list(row))] = rng.choice(texts)
        try:
            inputs = load(tmp_path, **tables | {name: rows})
        except InputError:
            outcomes.add("refused")
        else:
            outcomes.add("read")
            assert all(abs(amount) < 1e20 for amount in inputs.book.flows.amount), row
            assert "nan" not in repr((inputs.market.fx, inputs.dynamics.correlation, inputs.credit)), row
    assert outcomes == {"refused", "read"}
