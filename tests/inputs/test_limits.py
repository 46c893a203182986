import pytest

from tests.inputs.formats import write_parquet, write_xlsx
from tests.inputs.run_folder import SWAP, load, only_problem, problems
from xvalib import limits

MANY = [SWAP | {"id": f"T{number}"} for number in range(30)]


def test_a_huge_file_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(limits.FILE_BYTES + 1)
    assert "limit is 500,000,000" in only_problem(tmp_path, "inputs.trades=huge.csv").cause


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet"])
@pytest.mark.parametrize(("limit", "size"), [("ROWS", 30), ("COLUMNS", 10), ("TRADES", 30)])
def test_a_table_may_reach_its_limit_and_not_pass_it(tmp_path, monkeypatch, suffix, limit, size):
    write_xlsx(tmp_path / "trades.xlsx", MANY)
    write_parquet(tmp_path / "trades.parquet", MANY)
    monkeypatch.setattr(limits, limit, size)
    assert len(load(tmp_path, f"inputs.trades=trades.{suffix}", trades=MANY).book.ids) == 30
    monkeypatch.setattr(limits, limit, size - 1)
    assert limit.lower() in only_problem(tmp_path, f"inputs.trades=trades.{suffix}", trades=MANY).cause


@pytest.mark.parametrize(("suffix", "write"), [("xlsx", write_xlsx), ("parquet", write_parquet)])
def test_a_packed_file_is_measured_unpacked(tmp_path, monkeypatch, suffix, write):
    write(tmp_path / f"trades.{suffix}", MANY)
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 100)
    assert "unpacked" in only_problem(tmp_path, f"inputs.trades=trades.{suffix}").cause


def test_dates_factors_and_paths(tmp_path):
    problem = only_problem(tmp_path, "simulation.grid=1D", trades=[SWAP | {"maturity": "2060-03-16"}])
    assert (problem.column, "limit is 10,000" in problem.cause) == ("simulation.grid", True)
    model = [{"factor": f"F{number}", "volatility": 0.1} for number in range(limits.FACTORS + 1)]
    assert "10,001 factors" in only_problem(tmp_path, model=model).cause
    keys = ["simulation.paths", "layers.ec.inner_paths"]
    assert [each.column for each in problems(tmp_path, *(f"{key}={limits.PATHS + 1}" for key in keys))] == keys
