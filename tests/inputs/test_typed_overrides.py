"""An override that is a key and a Python value has the results and the errors of the same override as text."""

from datetime import UTC, date, datetime
from enum import Enum
from pathlib import Path

import numpy as np
import pytest

from xvalib import examples
from xvalib.errors import Diagnostics, InputError
from xvalib.inputs.cube.settings import read_cube_settings
from xvalib.inputs.run_file.keys import RunKeys
from xvalib.inputs.run_file.reader import read_settings, settings_of

SWAP, CUBE = (examples.folder(name) / "run.toml" for name in ("swap", "cube"))
Sampler = Enum("Sampler", {"SOBOL": "rqmc"}, type=str)

GOOD = [
    ("simulation.paths", 50_000, "50000"),
    (" Simulation.Paths ", "50,000", '"50,000"'),
    ("simulation.paths", 5e4, "50000.0"),
    ("simulation.paths", np.int64(512), "512"),
    ("simulation.sampler", Sampler.SOBOL, '"rqmc"'),
    ("simulation.seed", 2**64 - 1, "18446744073709551615"),
    ("bank.hurdle_rate", 1e-5, "1e-05"),
    ("bank.hurdle_rate", "1", '"1"'),
    ("bank.name", 'A "b" = \\ é', r'"A \"b\" = \\ é"'),
    ("checks.repair_correlations", True, "true"),
    ("as_of", date(2026, 1, 16), "2026-01-16"),
    ("as_of", datetime(2026, 1, 16), "2026-01-16"),
    ("as_of", datetime(2026, 1, 16, tzinfo=UTC), "2026-01-16"),
    ("metrics", ("exposure", "CVA"), '["exposure", "CVA"]'),
    ("simulation.grid", [date(2027, 1, 15), datetime(2028, 1, 14)], "[2027-01-15, 2028-01-14]"),
    ("simulation.grid", np.array(["2027-01-15"], "datetime64[D]"), "[2027-01-15]"),
    ("inputs.trades", Path("trades.csv"), '"trades.csv"'),
    ("layers.cva", {"method": "nested", "inner_paths": 8}, '{method = "nested", inner_paths = 8}'),
]
BAD = [
    ("simulation.paths", 1, "1"),
    ("simulation.paths", 2.5, "2.5"),
    ("simulation.paths", True, "true"),
    ("simulation.paths", [2, 3], "[2, 3]"),
    ("simulation.paths", "", '""'),
    ("simulation.path", 5, "5"),
    ("simulation", 5, "5"),
    ("", 5, "5"),
    ("bank.hurdle_rate", float("nan"), "nan"),
    ("as_of", datetime(2026, 1, 16, 17, 30), "2026-01-16T17:30:00"),
    ("metrics", [], "[]"),
    ("metrics", ["cva", 1, False], '["cva", 1, false]'),
]


def problems(read, run_file, override):
    with pytest.raises(InputError) as caught:
        read(run_file, [override])
    return caught.value.problems


@pytest.mark.parametrize(("key", "value", "text"), GOOD)
def test_a_value_gives_the_settings_of_its_text(key, value, text):
    typed, written = [(key, value)], [f"{key}={text}"]
    assert repr(RunKeys(SWAP, typed, Diagnostics()).values) == repr(RunKeys(SWAP, written, Diagnostics()).values)
    assert read_settings(SWAP, typed) == read_settings(SWAP, written) != read_settings(SWAP)


@pytest.mark.parametrize(("read", "run_file"), [(read_settings, SWAP), (read_cube_settings, CUBE)])
@pytest.mark.parametrize(("key", "value", "text"), BAD)
def test_a_value_gives_the_errors_of_its_text(read, run_file, key, value, text):
    assert problems(read, run_file, (key, value)) == problems(read, run_file, f"{key}={text}")


def test_the_last_override_wins_whatever_its_form():
    assert read_settings(SWAP, ["simulation.seed=1", ("simulation.seed", 2)]).simulation.seed == 2
    assert read_cube_settings(CUBE, [("simulation.seed", 2), "simulation.seed=1"]).simulation.seed == 1


@pytest.mark.parametrize("value", [None, [None], b"1Y", [{"a": 1}]])
def test_a_value_that_no_run_file_can_hold_is_refused_by_its_key(value):
    (problem,) = problems(read_settings, SWAP, ("simulation", {"grid": value}))
    assert str(problem).startswith("--set, key simulation.grid: a run file cannot hold")


def test_no_script_is_dropped_for_the_list_beside_it(tmp_path):
    (file := tmp_path / "run.toml").write_text('[inputs]\nscripts = ["a.py", "b.py"]\n')
    assert RunKeys.of(file, ["inputs.scripts_2=c.py"]).values == {
        "inputs.scripts_1": "a.py",
        "inputs.scripts_2": "c.py",
    }
    file.write_text(file.read_text() + 'scripts_3 = "c.py"\n')
    assert [(each.row, each.column) for each in RunKeys.of(file).diagnostics.problems] == [(3, "inputs.scripts_3")]


def test_the_run_file_that_is_kept_has_the_empty_section_that_asks_for_a_default_fund(tmp_path):
    book = examples.folder("full_tree") / "run.toml"
    (keys := RunKeys.of(book, ["clearing_house={}", "simulation={}"])).values.pop("metrics", None)
    (kept := tmp_path / "run.toml").write_text((settings := settings_of(keys)).run_text)
    assert "default_fund" in settings.metrics
    assert (read_settings(kept).metrics, read_settings(kept).simulation) == (settings.metrics, settings.simulation)
