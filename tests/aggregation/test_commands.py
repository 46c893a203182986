"""`xva aggregate`, and the round trip through the cube that `xva run` exports."""

import json
import shutil
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest

import flows
from flows.cli import main
from tests.aggregation.cubes import aggregate, figure, noticed
from xvalib.examples import copy_example
from xvalib.inputs.cube import export

TRADES = """\
id,netting_set,type,direction,currency,notional,start,maturity,fixed_rate,index,underlying,strike,option_type,exercise,\
exercise_dates,settlement
SWAP,OPEN,swap,payer,EUR,1e7,2026-04-15,2028-04-15,0.022,EUR-EURIBOR-6M,,,,,,
SHORT,MARGINED,swap,receiver,EUR,3e7,2026-04-08,2027-04-08,0.02,EUR-EURIBOR-6M,,,,,,
FX,MARGINED,fx_forward,buy,,2e6,,2027-07-10,,,USDEUR,0.9,,,,
CALL,SLOW,fx_option,sell,,1e6,,2026-10-01,,,USDEUR,0.9,call,,,
SWAPTION,SLOW,swaption,buy,EUR,1e7,2026-10-01,2028-10-01,0.022,EUR-EURIBOR-6M,,,payer,european,2026-09-29,physical
OLD,OPEN,fx_forward,buy,,2e6,,2025-07-10,,,USDEUR,0.9,,,,
"""
SETS = """\
netting_set,counterparty,csa,threshold_receive,mta_receive,mta_post,mta_at_end,independent_amount,mpor_days
OPEN,{0},none,,,,,,
MARGINED,{0},bilateral,20000,30000,10000,waived,5000,14
SLOW,{1},post,,5000,5000,applies,,20
"""


@pytest.fixture
def book(tmp_path):
    folder = shutil.copytree(Path(__file__).parents[1] / "cases" / "collateral", tmp_path / "book")
    parties = [line.split(",")[1] for line in (folder / "netting_sets.csv").read_text().splitlines()[1:]]
    (folder / "trades.csv").write_text(TRADES)
    (folder / "netting_sets.csv").write_text(SETS.format(*parties))
    lines = (folder / "run.toml").read_text().splitlines()
    kept = [line for line in lines if not line.startswith(("grid", "metrics", "paths", "funding_spread"))]
    (folder / "run.toml").write_text("\n".join(kept))
    return folder / "run.toml"


def by_key(table, *columns):
    return {tuple(row[column] for column in ("scope", "name", "metric", *columns)): row for row in table.to_pylist()}


@pytest.mark.slow
@pytest.mark.parametrize(("name", "grid"), [("cube.arrow", []), ("cube.parquet", ["simulation.grid=3M"])])
def test_aggregating_a_runs_own_cube_gives_back_its_figures(book, name, grid, tmp_path, monkeypatch):
    monkeypatch.setattr(export, "_VALUES", 1)  # a batch for each trade
    metrics = ["exposure", "cva", "dva", *(["fva"] if grid else [])]
    keys = [f"metrics={metrics}", "bank.funding_spread=0.01", "simulation.paths=1000", "simulation.threads=2", *grid]
    run = flows.run(book, out=tmp_path / "out", overrides=[*keys, f"outputs.cube={name}"])
    again = aggregate(book, *keys, f"inputs.cube={tmp_path / 'out' / name}")
    assert not noticed(again, "Brownian") and not noticed(run, "cannot hold")

    assert again.npv["id"] == run.npv["id"]
    np.testing.assert_allclose(again.npv["npv"], run.npv["npv"], rtol=1e-9)
    for ours, theirs in (
        (by_key(again.xva), by_key(run.xva)),
        (by_key(again.profiles, "date"), by_key(run.profiles, "date")),
    ):
        exact = [key for key in theirs if key[0] != "trade" and key[2] in ("cva", "dva", "epe", "ene", "pfe")]
        assert len(exact) >= 12
        for column in ("value", "std_error"):
            found, expected = ([rows[key][column] for key in exact] for rows in (ours, theirs))
            np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-6)
    assert all(figure(run, "cva", each) > 0 for each in ("OPEN", "MARGINED", "SLOW"))
    if grid:  # the same paths and defaults, but other regressors
        assert figure(again, "fva") == pytest.approx(figure(run, "fva"), abs=figure(run, "fva", column="std_error") / 4)


def test_an_export_says_what_it_cannot_hold_or_where_it_cannot_go(tmp_path):
    copy_example("full_tree", tmp_path)
    keys = ["metrics=['cva']", "simulation.paths=64", "outputs.cube=cube.parquet"]
    assert noticed(flows.run(tmp_path / "run.toml", overrides=keys), "cube.parquet is not written")
    assert noticed(flows.run(tmp_path / "run.toml", out=tmp_path / "out", overrides=keys), "cannot hold initial margin")
    assert pq.read_schema(tmp_path / "out" / "cube.parquet").names[:5] == ["id", "netting_set", "date", "path", "value"]
    with pytest.raises(flows.InputError, match="needs whole paths"):
        flows.run(tmp_path / "run.toml", overrides=[*keys, "simulation.sampler=direct"])
    for name in ("xva.parquet", "../cube.arrow", "cube.csv"):
        with pytest.raises(flows.InputError, match="is not a file name such as"):
            flows.run(tmp_path / "run.toml", overrides=[f"outputs.cube={name}"])


def test_the_example_runs_and_only_what_changed_is_recomputed(tmp_path, capsys, monkeypatch):
    monkeypatch.setenv("XVA_HOME", str(tmp_path / "store"))
    assert main(["example", "cube", str(tmp_path)]) == 0
    assert "xva aggregate" in capsys.readouterr().out
    run_file = str(tmp_path / "run.toml")

    def computed(*options):
        assert main(["aggregate", run_file, "--json", *options]) == 0
        printed = json.loads(capsys.readouterr().out)
        return [stage["name"] for stage in printed["stages"] if stage["state"] == "computed"]

    def edit(name, old, new):
        (tmp_path / name).write_text((tmp_path / name).read_text().replace(old, new))

    assert computed("--until", "mtm", "--out", str(tmp_path / "out")) == ["inputs", "mtm"]
    assert not (tmp_path / "out").exists()
    assert computed("--out", str(tmp_path / "out")) == ["im", "cva", "fva", "report"]
    assert computed("--set", "bank.funding_spread=0.02") == ["fva", "report"]
    assert computed("--rerun", "cva") == ["cva", "fva", "report"]
    edit("credit.csv", "0.025", "0.03")
    assert computed() == ["inputs", "cva", "fva", "report"]
    edit("cube.csv", "FWD-2", "FWD-3")
    assert computed("--until", "im") == ["mtm", "im"]

    metrics = pq.read_table(tmp_path / "out" / "xva.parquet", filters=[("scope", "=", "bank")])["metric"]
    assert metrics.to_pylist() == ["cva", "dva", "peak_pfe", "eepe", "fva", "ca"]
    assert "3 trades, 100 paths" in (tmp_path / "out" / "report.html").read_text()
    assert "cube" in json.loads((tmp_path / "out" / "manifest.json").read_text())["inputs"]
    assert main(["run", run_file]) == 2
    assert "is read only by `xva aggregate`" in capsys.readouterr().err
