import pytest

from tests.inputs.run_folder import (
    AMERICAN,
    CAP,
    CDS,
    SWAPTION,
    TABLES,
    TWO_STOCKS,
    load,
    noticed,
    only_problem,
    write_run,
)
from xvalib.inputs.run_file.reader import read_settings
from xvalib.inputs.tables.reader import read_inputs
from xvalib.metrics import RISKY_VALUES
from xvalib.report.summary import describe
from xvalib.settings import ClearingHouse, EarlyExercise
from xvalib.snapshot.inputs import Inputs
from xvalib.snapshot.metrics import run_metrics
from xvalib.store.keys import fingerprint
from xvalib.store.records import load_record, save_record

BASKET = AMERICAN | {"id": "BSK", "underlying": "STOCK|OTHER"}
CIR = [*TABLES["model"], {"factor": "ALPHA", "volatility": 0.05, "mean_reversion": 0.5}]
MARGINED = [{"netting_set": "NS", "counterparty": "ALPHA", "csa": "bilateral", "mpor_days": 10, "im": "receive"}]


def understand(folder, *overrides, **tables):
    settings = read_settings(write_run(folder, **tables), overrides)
    return settings, read_inputs(settings.sources)


def test_every_key_reaches_the_inputs(tmp_path):
    keys = (
        'method = "SGBM_now"\namerican_steps = 50\nextinguish = false\npaths = 4096\nbundles = 16\nclean_value = "own"'
    )
    inputs = load(tmp_path, trades=[AMERICAN], extra=f"[early_exercise]\n{keys}")
    assert inputs.early_exercise == EarlyExercise("sgbm_now", 50, False, 4096, 16, "own")


def test_keys_with_no_effect_are_noticed(tmp_path):
    settings, inputs = understand(tmp_path, "early_exercise.method=lsm", "early_exercise.bundles=8")
    assert inputs.early_exercise == EarlyExercise("lsm")
    assert noticed(settings, "early_exercise.bundles is ignored", "lsm")
    assert noticed(inputs, "[early_exercise] has no effect")


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        ("early_exercise.american_steps=0", "must be from 1"),
        ("early_exercise.steps=5", "no such key"),
        ("early_exercise.clean_value=lsm", "not one of auto, grid, cos, own"),
        ("early_exercise.bundles=9 early_exercise.paths=8", "9 is more than the 8 paths"),
        ("early_exercise.extinguish=false layers.mtm.method=regression", 'when layers.mtm.method is "regression"'),
        ("metrics=risky_value_clean_closeout", "needs bank.name"),
        ("metrics=risky_value_risky_closeout bank.name=BANK", "needs a live swaption, or an equity option"),
        ("metrics=ftd_cva", "ftd_cva needs bank.name"),
        ("metrics=ftd_dva", "ftd_dva needs bank.name"),
        ("metrics=reduced_cva", "reduced_cva needs a live cds"),
        ("metrics=reduced_fva bank.funding_spread=0.01", "reduced_fva needs a live cds"),
        ("metrics=cva_independent", "needs a credit factor with a volatility"),
        ("metrics=default_fund", "default_fund needs ec"),
        ("clearing_house.rule=cover1", 'Did you mean "cover2"?'),
        ("clearing_house.stress_confidence=99", "Write 99% or 0.99"),
    ],
)
def test_bad_settings(tmp_path, overrides, cause):
    problem = only_problem(tmp_path, *overrides.split())
    assert problem.column == overrides.partition("=")[0]
    assert cause in problem.cause


@pytest.mark.parametrize("key", ["method", "clean_value"])
@pytest.mark.parametrize(
    ("method", "trade", "cause"),
    [
        ("cos", AMERICAN, "cos cannot price AME: it takes one driver, and the USD short rate has a volatility"),
        ("cos", BASKET, "cos cannot price BSK: it takes a swaption or one equity"),
        ("grid", BASKET, "grid cannot price BSK: it takes a swaption or one equity"),
    ],
)
def test_a_method_that_cannot_price_a_trade(tmp_path, key, method, trade, cause):
    problem = only_problem(tmp_path, f"early_exercise.{key}={method}", trades=[SWAPTION, trade], **TWO_STOCKS)
    assert problem.column == f"early_exercise.{key}"
    assert cause in problem.cause


@pytest.mark.parametrize(("method", "volatility"), [("cos", 0), ("grid", 0.01)])
def test_a_method_that_can(tmp_path, method, volatility):
    model = [row | {"volatility": volatility} if row["factor"] == "USD" else row for row in TABLES["model"]]
    assert (
        len(
            load(
                tmp_path, f"early_exercise.method={method}", trades=[SWAPTION, AMERICAN], model=model
            ).book.exercisables
        )
        == 2
    )


def test_ignoring_exercise_is_refused_only_where_an_option_has_a_margin_period(tmp_path):
    sets, flag = [*MARGINED, {"netting_set": "BARE", "counterparty": "BETA"}], "early_exercise.extinguish=false"
    problem = only_problem(tmp_path, flag, trades=[AMERICAN], netting_sets=sets)
    assert problem.column == "early_exercise.extinguish"
    assert "margin period of risk" in problem.cause
    assert "AME (in NS)" in problem.cause
    assert load(tmp_path, flag, trades=[CAP, AMERICAN | {"netting_set": "BARE"}], netting_sets=sets).book.exercisables


@pytest.mark.parametrize(
    ("overrides", "tables", "metrics"),
    [
        ("bank.name=BANK", {"trades": [AMERICAN]}, ("exposure", "cva", "dva", "ec", *RISKY_VALUES)),
        ("bank.name=BANK", {"trades": [CDS]}, ("exposure", "cva", "dva", "ec")),
        ("", {"trades": [AMERICAN]}, ("exposure", "cva", "ec")),
        ("bank.name=BANK metrics=cva", {"trades": [AMERICAN]}, ("cva",)),
        (f"bank.name=BANK metrics={RISKY_VALUES[1]}", {"trades": [AMERICAN]}, RISKY_VALUES[1:]),
        ("bank.name=BANK metrics=ftd_dva,reduced_cva", {"trades": [CDS]}, ("reduced_cva", "ftd_dva")),
        ("metrics=cva", {"model": CIR}, ("cva", "cva_independent")),
        ("metrics=exposure", {"model": CIR}, ("exposure",)),
        ("", {"extra": "[clearing_house]"}, ("exposure", "cva", "ec", "default_fund")),
    ],
)
def test_the_metrics_follow_the_book(tmp_path, overrides, tables, metrics):
    assert run_metrics(*understand(tmp_path, *overrides.split(), **tables)) == metrics


def test_a_clearing_house(tmp_path):
    keys = "clearing_house.rule=cover2", "clearing_house.stress_confidence=99.7%"
    settings, inputs = understand(tmp_path, *keys, netting_sets=MARGINED)
    assert settings.clearing_house == ClearingHouse(0.997, "cover2")
    assert not noticed(inputs, "stress_confidence")
    settings, inputs = understand(tmp_path, "metrics=ec,default_fund", netting_sets=MARGINED)
    assert settings.clearing_house == ClearingHouse(0.99, "emir")
    assert noticed(inputs, "stress_confidence, 0.99, is not above the im_confidence of NS")
    settings, _ = understand(tmp_path, *keys, "metrics=ec")
    assert settings.clearing_house is None
    assert noticed(settings, "[clearing_house] is ignored")


def test_a_book_of_every_kind_is_described_and_stored(tmp_path):
    tables = TWO_STOCKS | {"trades": [CAP, SWAPTION, BASKET, CDS], "model": [*TWO_STOCKS["model"], CIR[-1]]}
    settings, inputs = understand(tmp_path, "early_exercise.paths=4096", "bank.name=BANK", **tables)
    lines = dict(describe(settings, inputs))
    assert lines["Exercise rights"] == (
        "2: BSK (put on the average of 2 equities, 200 exercise times to 2027-01-15), "
        "SWO (physical swaption, 2 exercise times to 2028-03-14)"
    )
    assert lines["Early exercise"] == "method auto, 4,096 paths"
    assert (lines["Reference names"], lines["Stochastic credit"]) == ("1: BETA", "ALPHA")
    assert "ALPHA (volatility 5%, mean reversion 0.5, CIR from 0.02 to 0.02)" in lines["Model"]
    save_record(tmp_path / "inputs.parquet", inputs)
    assert fingerprint(load_record(tmp_path / "inputs.parquet", Inputs)) == fingerprint(inputs)
