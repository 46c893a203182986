import math
import pickle
import subprocess
import sys
from datetime import date

import pytest

from tests.inputs.run_folder import SWAP, only_problem, problems, write_run
from xvalib.errors import InputError, Problem
from xvalib.inputs.run_file.reader import read_settings
from xvalib.inputs.tables.reader import read_inputs
from xvalib.report.summary import describe
from xvalib.settings import Bank, LayerSettings, Simulation

BANK = '[bank]\nname = "BANK"\nfunding_spread = "50bp"\nhurdle_rate = 0.1\n'


def test_values_and_overrides(tmp_path):
    overrides = ["simulation.paths=5e4", f"simulation.seed={2**64 - 1}", "simulation.memory_limit=1.5GB"]
    overrides += ["simulation.backend=cuda", "bank.hurdle_rate=12%", "layers.ec.inner_paths=64", "metrics=kva,cva"]
    settings = read_settings(write_run(tmp_path, BANK + '[layers.ec]\nmethod = "auto"\n'), overrides)
    assert settings.simulation == Simulation(50_000, 2**64 - 1, "mc", "cuda", 0, 1_500_000_000)
    assert settings.bank == Bank(0.005, 0.005, 0.12, 0.975)
    assert settings.layers.ec == LayerSettings("nested", inner_paths=64)
    assert settings.metrics == ("cva", "kva")
    assert "im_funding_spread" in settings.notices[0]


@pytest.mark.parametrize(
    ("extra", "metrics"),
    [
        ("", ("exposure", "cva", "ec")),
        ("[bank]\nim_funding_spread = 0.01", ("exposure", "cva", "mva", "ec")),
        (BANK, ("exposure", "cva", "dva", "mva", "fva", "ec", "kva")),
    ],
)
def test_default_metrics_are_all_that_the_inputs_allow(tmp_path, extra, metrics):
    assert read_settings(write_run(tmp_path, extra)).metrics == metrics


@pytest.mark.parametrize(("text", "hours"), [("0.5", 0.5), ("24", 24.0), ("1e-6", 1e-6), ("None", math.inf)])
def test_the_work_limit(tmp_path, text, hours):
    assert read_settings(write_run(tmp_path), [f"simulation.work_limit={text}"]).simulation.work_limit == hours


def test_capital_funds_margin_unless_fva_is_symmetric(tmp_path):
    path = write_run(tmp_path, BANK + "capital_funds_margin = true\n")
    assert read_settings(path).bank.capital_funds_margin is True
    assert read_settings(path, ["bank.capital_funds_margin=false"]).bank.capital_funds_margin is False
    with pytest.raises(InputError, match=r"capital_funds_margin: cannot be true .*symmetric"):
        read_settings(path, ["layers.fva.method=symmetric"])


def test_a_scheduled_date_replaces_the_files_and_fills_in_names(tmp_path):
    path = write_run(tmp_path)
    (tmp_path / "curves.csv").rename(tmp_path / "curves-2026-02-02.csv")
    sources = read_settings(path, ["inputs.curves=curves-{as_of}.csv"], date(2026, 2, 2)).sources
    assert (sources.as_of, sources.files["curves"]) == (date(2026, 2, 2), str(tmp_path / "curves-2026-02-02.csv"))


@pytest.mark.parametrize(
    ("override", "cause"),
    [
        ("metrics=dva", "dva needs bank.name"),
        ("metrics=fva", "fva needs bank.funding_spread"),
        ("metrics=mva", "mva needs bank.im_funding_spread"),
        ("metrics=kva", "kva needs bank.hurdle_rate"),
        ("metrics=exposures", 'Did you mean "exposure"?'),
        ("metrics=[]", "is empty"),
        ("paths=100", 'Did you mean "simulation.paths"?'),
        ("simulation=3", "must be a section"),
        ("simulation.paths", "not KEY=VALUE"),
        ("simulation.paths=1", "must be from 2"),
        ("simulation.paths=2.5", "not a whole number"),
        ("simulation.paths=true", "not a number"),
        ("simulation.seed=-1", "must be from 0"),
        ("simulation.memory_limit=4", "not a size"),
        ("simulation.grid=0M", "longer than zero"),
        ("simulation.grid=1M,3M", "only the last step"),
        ("simulation.sampler=sobel", "sobol"),
        ("simulation.work_limit=0", "hours above 0"),
        ("simulation.work_limit=-1", "hours above 0"),
        ("simulation.work_limit=8h", 'or "none"'),
        ("bank.capital_funds_margin=true", "needs bank.funding_spread"),
        ("bank.capital_funds_margin=yes", "not true or false"),
        ("early_exercise.method=lms", "not one of auto, grid, cos, lsm"),
        ("compression.dv01_penalty=-1", "must not be negative"),
        ("bank.hurdle_rate=10", "would be 1000%"),
        ("bank.funding_spread=nan", "not a finite number"),
        ("bank.ec_confidence=1", "below 1"),
        ("bank.name=BANC", 'Did you mean "BANK"?'),
        ("discounting.EUR=EUR-ESTER", 'Did you mean "EUR-ESTR"?'),
        ("as_of=05/01/2026", "YYYY-MM-DD"),
        ("inputs.curves=nowhere.csv", "no such file"),
    ],
)
def test_bad_settings(tmp_path, override, cause):
    assert cause in only_problem(tmp_path, override).cause


def test_errors_of_the_run_file_and_of_the_tables_come_together(tmp_path):
    found = problems(tmp_path, extra="[simulation]\npathz = 5\n", trades=[SWAP | {"index": "EUR-EURIBR-6M"}])
    assert list(map(str, found)) == [
        'run.toml, line 15, key simulation.pathz: no such key. Did you mean "simulation.paths"?',
        'trades.csv, row 2 (SWP), column index: no curve "EUR-EURIBR-6M" in curves.csv. Did you mean "EUR-EURIBOR-6M"?',
    ]


@pytest.mark.parametrize(("text", "cause"), [(None, "cannot read"), ("as_of = ", "not valid TOML"), ("", "is missing")])
def test_a_run_file_that_says_nothing(tmp_path, text, cause):
    if text is not None:
        (tmp_path / "run.toml").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_settings(tmp_path / "run.toml")


def test_an_error_survives_the_trip_between_processes():
    error = pickle.loads(pickle.dumps(InputError([Problem("a.csv", cause="empty"), Problem("b.csv", 3, "x", "bad")])))
    assert str(error) == "a.csv: empty\nb.csv, row 3, column x: bad"
    assert error.problems[1].row == 3


def test_reading_a_run_file_imports_nothing_heavy(tmp_path):
    script = (
        "import sys, xvalib.inputs.run_file.reader as module; module.read_settings(sys.argv[1]); print(*sys.modules)"
    )
    output = subprocess.check_output([sys.executable, "-c", script, write_run(tmp_path)], text=True)
    assert not {"QuantLib", "pyarrow", "numba", "scipy"} & set(output.split())


def test_the_summary_says_what_was_understood(tmp_path):
    settings = read_settings(write_run(tmp_path, BANK), ["simulation.grid=1Y"])
    lines = dict(describe(settings, read_inputs(settings.sources)))
    assert lines["Trades"] == "1: 1 swap"
    assert lines["Grid"] == "6 dates, from 2027-01-15 to 2032-01-15"
    assert lines["Model"] == "EUR (volatility 80bp, mean reversion 0.03)"
    assert "funding spread 50bp" in lines["Bank"]
