"""A book of rates, FX, equities and credit, through every method, sampler and command."""

import csv
import json
import math
import re
import shutil
from pathlib import Path

import pytest

import flows
from flows.cli import main
from xvalib.examples import folder
from xvalib.inputs.run_file.document import override_texts
from xvalib.settings import METHODS

MIXED = Path(__file__).parent / "mixed"
RUN = MIXED / "run.toml"
FLOWS = {"metrics": ["cva", "dva", "mva"]}
TINY = {
    "simulation.paths": 64, "simulation.grid": "1Y", "early_exercise.paths": 256, "early_exercise.american_steps": 4,
    "layers.ec.today_paths": 256, "layers.ec.outer_paths": 8, "layers.ec.inner_paths": 64,
}  # fmt: skip
FEW = {"simulation.paths": 256, "layers.ec.today_paths": 1024}


def method(layer, name):
    keys = {"method": name}
    if layer == "ec":
        keys |= {"outer_paths": 512, "inner_paths": 9} if name in ("regression", "unconditional") else {}
    elif name in ("nested", "multilevel"):
        keys |= {"inner_paths": 256 if layer == "im" else 16, "recursive": False}
    elif layer in ("mtm", "im"):
        keys["outer_paths"] = 2048
    return {f"layers.{layer}.{key}": value for key, value in keys.items()}


def changed(folder, **edits):
    """Return a copy of the book. An edit is a function of a table's text, or a pattern and what replaces it."""
    shutil.copytree(MIXED, folder / "book")
    for table, edit in edits.items():
        old = (file := folder / "book" / f"{table}.csv").read_text()
        new = edit(old) if callable(edit) else re.sub(*edit, old, flags=re.MULTILINE)
        assert new != old, table
        file.write_text(new)
    return folder / "book" / "run.toml"


def figures(rows, scope="bank"):
    rows = rows if isinstance(rows, list) else rows.xva.to_pylist()
    return {(row["name"], row["metric"]): (row["value"], row["std_error"]) for row in rows if row["scope"] == scope}


def values(rows, scope="bank"):
    return {key: value for key, (value, _) in figures(rows, scope).items()}


@pytest.fixture
def xva(capsys):
    def command(*words, keys):
        status = main([*map(str, words), "--json", *(f"--set={each}" for each in override_texts(keys.items()))])
        out, err = capsys.readouterr()
        assert status == 0, err
        return json.loads(out, parse_constant=lambda name: pytest.fail(f"{name} in the output"))

    return command


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        *(method(layer, name) for layer, names in METHODS.items() for name in names[1:] if name != "symmetric"),
        *({"simulation.sampler": name} for name in ("antithetic", "sobol", "rqmc")),
        {"early_exercise.method": "lsm"},
    ],
    ids=lambda keys: "{}={}".format(*next(iter(keys.items()))),
)
def test_each_method_and_sampler_agrees_with_the_default_within_the_stated_errors(keys, tmp_path):
    run = changed(tmp_path, shocks=("^SECTOR.*\n", ""))  # too rare for these few paths
    base, other = flows.run(run, overrides=FEW), flows.run(run, overrides=FEW | keys)
    effects = [row for each in (base, other) for row in each.errors.to_pylist() if row["source"] != "grid"]
    found = figures(other)
    assert found.keys() == figures(base).keys()
    for key, (value, error) in figures(base).items():
        stated = sum(abs(row["effect"] or 0.0) for row in effects if row["metric"] == key[1])
        assert found[key][0] == pytest.approx(value, abs=stated + 3.5 * math.hypot(error, found[key][1] or error)), key


@pytest.mark.parametrize(
    ("keys", "name"),
    [
        ({"simulation.sampler": "direct"}, "AMERICAN"),
        ({"early_exercise.method": "grid"}, "BASKET"),
        ({"early_exercise.extinguish": False}, "BERMUDAN-CASH"),
        ({"simulation.local_models": True}, "fva"),
        ({"metrics": ["reduced_cva"]}, "IM"),
    ],
)
def test_what_cannot_be_combined_is_refused_by_name(keys, name):
    with pytest.raises(flows.InputError, match=name):
        flows.run(RUN, overrides=keys)


@pytest.mark.slow
def test_a_rare_default_of_the_reference_name_does_not_decide_the_regressed_margin(tmp_path):
    run = changed(tmp_path, trades=(r"^(?!id,|CDS-SOLD).*\n", ""))
    keys = {"metrics": ["mva"], "simulation.paths": 256}
    nested = values(flows.run(run, overrides=keys | method("im", "nested") | {"layers.im.inner_paths": 1024}))
    assert values(flows.run(run, overrides=keys | method("im", "regression"))) == pytest.approx(nested, rel=0.15)


def test_a_joint_default_that_few_paths_see_is_noticed(xva):
    enough = math.ceil(30 / (1 - math.exp(-0.005 * 704 / 365)))  # SECTOR's hazard rate, until the CDS matures

    def noticed(*words, **keys):
        return [each for each in xva(*words, keys=TINY | FLOWS | keys)["notices"] if "SECTOR" in each]

    assert f"{enough:,}" in noticed("run", RUN)[0]
    assert noticed("check", RUN) == noticed("run", RUN) == noticed("whatif", RUN, "--remove", "CAP")
    assert not noticed("check", RUN, **{"simulation.paths": enough})
    assert not noticed("check", RUN, metrics=["dva"])  # the bank is not in that shock


@pytest.mark.slow
@pytest.mark.parametrize("keys", [{}, method("im", "regression") | {"simulation.sampler": "rqmc"}])
def test_a_what_if_is_the_difference_of_two_runs(keys, xva, tmp_path):
    gone, keys = ("BREAKING", "CAP", "EUROPEAN-PHYSICAL", "AMERICAN", "CDS-SOLD"), TINY | keys
    before = values(flows.run(RUN, overrides=keys))

    def without(text):
        """Leave a speck of the physical swaption, since a what-if keeps the days that it adds to the simulation."""
        text = re.sub(r"^(EUROPEAN-PHYSICAL,.*),25000000,", r"SPECK-\1,0.001,", text, flags=re.MULTILINE)
        return re.sub(f"^({'|'.join(gone)}),.*\n", "", text, flags=re.MULTILINE)

    after = values(flows.run(changed(tmp_path, trades=without), overrides=keys))
    found = values(xva("whatif", RUN, "--remove", *gone, keys=keys)["results"])
    del after["total", "peak_pfe"], after["total", "eepe"]  # a what-if gives the affected sets' profiles instead
    assert {key: before[key] + found[key] for key in after} == pytest.approx(after, rel=1e-5)


@pytest.mark.slow
def test_a_delta_is_the_difference_of_two_runs(xva, tmp_path):
    xva("risk", RUN, "--factor", "ACME", "--risk", "equity_delta", "--out", tmp_path / "out", keys=TINY)
    with (tmp_path / "out" / "sensitivities.csv").open() as stream:
        rows = [row for row in csv.DictReader(stream) if row["scope"] == "bank"]
    run = changed(tmp_path, spots=("ACME,100,", f"ACME,{100 * (1 + float(rows[0]['bump']))},"))
    before, after = (values(flows.run(each, overrides=TINY)) for each in (RUN, run))
    changes = {row["metric"]: after["total", row["metric"]] - before["total", row["metric"]] for row in rows}
    assert {row["metric"]: float(row["value"]) for row in rows} == pytest.approx(changes, rel=1e-4, abs=1e-4)
    assert {"cva", "mva", "fva", "kva"} <= changes.keys()


@pytest.mark.slow
def test_a_compression_saves_what_a_what_if_on_its_fresh_paths_finds(xva, tmp_path):
    keys = TINY | FLOWS | {"compression": {"evaluations": 40, "population": 10, "finalists": 1, "trades": 1}}
    keys |= {"compression.maturities": ["2Y"], "compression.products": ["swap"], "compression.frontier_points": 0}
    saved = values(xva("compress", RUN, "--netting-set", "OPTIONS", "--out", tmp_path, keys=keys)["results"])
    priced = xva("whatif", RUN, "--add", tmp_path / "proposal.csv", keys=keys | {"simulation.seed": 2})
    assert saved["total", "cva"] < 0
    assert saved == pytest.approx(values(priced["results"]), rel=1e-5)


def test_the_exported_cube_aggregates_to_the_run(xva, tmp_path):
    no_credit = "^(Corp|Mill),.*\n", ""
    run = changed(
        tmp_path, trades=("^CDS.*\n", ""), netting_sets=(",both", ","), model=no_credit, correlations=no_credit
    )
    # A week after a break, an exercise and a reset, so that their flows are unpaid.
    keys = TINY | {"metrics": ["cva", "dva"], "simulation.grid": "2026-09-18,2027-02-24,2027-06-22,2028-03-20"}
    own = flows.run(run, out=tmp_path / "out", overrides=keys | {"outputs.cube": "cube.arrow"})
    again = xva("aggregate", run, keys=keys | {"inputs.cube": tmp_path / "out" / "cube.arrow"})
    assert values(again["results"], "netting_set") == pytest.approx(values(own, "netting_set"), rel=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "edits"),
    [
        ({"bank.funding_spread": ["1Y=50bp", "3Y=90bp"]}, {}),
        ({"bank.im_funding_spread": "70bp"}, {}),
        ({"bank.ec_confidence": 0.9, "bank.hurdle_rate": 0.12}, {}),
        ({}, {"credit": ("BANK,5Y,40%,1.5%", "BANK,5Y,40%,2%")}),
        ({}, {"credit": ("Mill,5Y,35%", "Mill,5Y,20%")}),
        ({}, {"shocks": ("0.5%", "2.5%")}),
        ({}, {"netting_sets": ("VM,Fund,bilateral,20000", "VM,Insurer,bilateral,90000")}),
    ],
)
def test_a_warm_store_gives_what_a_cold_one_does(keys, edits, tmp_path, monkeypatch):
    base, run = flows.run(RUN, overrides=TINY), changed(tmp_path, **edits)
    warm = flows.run(run, overrides=TINY | keys)
    monkeypatch.setenv("XVA_HOME", str(tmp_path / "store"))
    cold = flows.run(run, overrides=TINY | keys)
    assert "cached" in {stage.state for stage in warm.stages}
    assert (warm.xva, warm.profiles, warm.errors) == (cold.xva, cold.profiles, cold.errors)
    assert warm.xva != base.xva


@pytest.mark.slow
def test_empty_netting_sets_cost_nothing(xva, tmp_path):
    run = changed(tmp_path, netting_sets=lambda text: text + "BARE,Corp,,,,,,,,\nIDLE,Mill,bilateral,,,,,,5,both\n")
    found = values(xva("run", run, "--out", tmp_path / "out", keys=TINY)["results"], "netting_set")
    assert {value for (name, _), value in found.items() if name in ("BARE", "IDLE")} == {0.0}


def test_a_matured_book_costs_nothing(xva, tmp_path):
    keys = TINY | {"as_of": "2031-01-15"} | method("mtm", "nested") | method("im", "regression")
    assert set(values(xva("run", RUN, "--out", tmp_path, keys=keys)["results"]).values()) == {0.0}


def test_without_volatility_or_cds_the_adjustments_have_no_sampling_error(xva, tmp_path):
    run = changed(tmp_path, model=(r"^(\w+),[\d.]+(bp|%)?,", r"\1,0,"), trades=("^CDS.*\n", ""))
    found = figures(xva("run", run, "--out", tmp_path / "out", keys=TINY)["results"])
    assert found["total", "mva"] == pytest.approx((0, 0), abs=1e-6)
    assert all(0 <= 1e9 * found["total", metric][1] < found["total", metric][0] for metric in ("cva", "dva"))


@pytest.mark.slow
def test_a_grid_of_one_step_leaves_nothing_to_fund(xva, tmp_path):
    found = values(xva("run", RUN, "--out", tmp_path, keys=TINY | {"simulation.grid": "5Y"})["results"])
    assert [found["total", metric] for metric in ("mva", "fva", "kva")] == [0, 0, 0]


@pytest.mark.slow
def test_the_desks_export_passes_strictly_through_every_layer_and_a_what_if(xva):
    run, keys = folder("desk") / "run.toml", TINY | {"simulation.grid": "2Y"}
    whole = values(xva("run", run, "--strict", keys=keys)["results"])
    assert {metric for _, metric in whole} >= {"cva", "dva", "mva", "fva", "fca", "fba", "colva", "ec", "kva"}
    keys |= {"metrics": ["cva", "fca"]}
    gone = values(
        xva("whatif", run, "--strict", "--remove", "CCS-5004", "CDI-5001", "CDI-5002", "NDF-5003", keys=keys)["results"]
    )
    own = values(xva("run", run, keys=keys)["results"], "netting_set")
    for metric in ("cva", "fca"):
        assert gone["total", metric] == pytest.approx(-own["LATAM", metric])
