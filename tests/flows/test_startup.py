"""What the command does to start quickly changes nothing else, and stays in force."""

import collections
import csv
import dataclasses
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from flows.cli import startup
from tests.kernels.test_machine_code import is_known_release
from xvalib.examples import folder


def test_classes_from_kept_methods_behave_as_any_others(tmp_path, monkeypatch):
    def check(default):
        @dataclasses.dataclass(frozen=True)
        class Pillar:
            day: int
            rate: float = default

        assert Pillar(3) == Pillar(3, default) != Pillar(4)
        assert collections.namedtuple("Span", "start stop")(stop=2, start=1) == (1, 2)
        with pytest.raises(dataclasses.FrozenInstanceError):
            Pillar(3).day = 4

    with startup._methods_kept(tmp_path / "methods"):
        check(0.5)
    monkeypatch.setattr(startup, "compile", None, raising=False)  # a second process compiles nothing
    with startup._methods_kept(tmp_path / "methods"):
        check(0.25)
    assert "exec" not in vars(dataclasses) and "eval" not in vars(collections)


@pytest.mark.slow
def test_a_second_run_of_swaps_imports_nothing_slow(tmp_path):
    if not is_known_release():
        pytest.skip("this numba takes the ordinary route")
    code = """
import sys
from flows.cli import main
assert main() == 0
slow = {"numba", "scipy", "QuantLib", "pyarrow.compute", "importlib.metadata", "prefect", "rich", "cupy", "pandas"}
print(slow.intersection(sys.modules))
"""
    options = ["--set=simulation.paths=16", "--set=simulation.backend=cpu", '--set=metrics=["exposure", "cva"]']
    command = [sys.executable, "-c", code, "run", folder("swap") / "run.toml", "--out", tmp_path / "out", *options]
    for store in ("first", "second"):
        variables = os.environ | {"XVA_HOME": str(tmp_path / store)}
        done = subprocess.run(command, cwd=Path(__file__).parents[2], env=variables, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
    assert done.stdout.splitlines()[-1] == "set()"


@pytest.mark.slow
def test_check_escapes_a_name_that_the_output_cannot_encode(tmp_path):
    shutil.copytree(folder("swap"), book := tmp_path / "book")
    name = next(csv.DictReader((book / "netting_sets.csv").read_text().splitlines()))["counterparty"]
    for table in ("netting_sets.csv", "credit.csv"):
        (book / table).write_text((book / table).read_text().replace(name, "ŁÓDŹ"), encoding="utf-8")
    command = [sys.executable, "-c", "from flows.cli import main; exit(main())", "check", book / "run.toml"]
    variables = os.environ | {"PYTHONIOENCODING": "cp1252"}
    done = subprocess.run(command, cwd=Path(__file__).parents[2], env=variables, capture_output=True)
    assert done.returncode == 0, done.stderr
    assert r"\u0141ÓD\u0179" in done.stdout.decode("cp1252")
