"""The exported paths: a validator rebuilds the figures from them with NumPy, and the market is in its own units."""

import json
from datetime import date

import numpy as np
import pyarrow.parquet as pq
import pytest

import flows
from benchmarks.cuda_counts import standing_in
from tests.inputs.run_folder import AMERICAN, AS_OF, CDS, TABLES, load, write_run
from tests.layers.books import CSA, MARKET, MIXED, figure, profile
from tests.tasks.test_factored import leave_all_out
from xvalib.kernels.queued.stand_in import StandIn
from xvalib.simulation.resources import ComputeResources

PATHS = 256
SETS = {
    "OPEN": {"counterparty": "ALPHA", "independent_amount": 2e4},
    "GROSS": {"counterparty": "ALPHA", "netting_enforceable": False},
    "SLOW": {"counterparty": "ALPHA", **CSA, "threshold_receive": 2e4, "mta_receive": 1e4, "csa_currency": "USD"},
    "MARGINED": {"counterparty": "BETA", **CSA, "mpor_days": 10, "im": "both", "im_confidence": 0.7},
}
CIR = {"factor": "BETA", "volatility": 0.1, "mean_reversion": 0.3, "long_run_mean": 0.03, "initial_value": 0.02}
BOOK = MARKET | {
    "trades": [
        MIXED[name] | {"id": f"{s} {name}", "netting_set": s} for s in SETS for name in ("IBOR", "FORWARD", "SHARE")
    ],
    "netting_sets": [{"netting_set": name} | terms for name, terms in SETS.items()],
    "model": [*MARKET["model"], CIR],
}
SETTINGS = {"outputs.paths": True, "simulation.paths": PATHS, "simulation.grid": "6M", "metrics": ["exposure", "cva"]}


def exported(folder, book=BOOK, **overrides):
    results = flows.run(write_run(folder, **book), out=folder / "out", overrides=SETTINGS | overrides)
    return results, {
        kind: pq.read_table(folder / f"out/paths_{kind}.parquet") for kind in ("value", "vm", "im", "market")
    }


def by_date(table, column, **labels):
    """Return each date's values on the paths, of the rows with these labels."""
    own = np.all([table[name].to_numpy() == text for name, text in labels.items()], axis=0)
    dates, values = (table[name].to_numpy()[own].reshape(-1, PATHS) for name in ("date", column))
    assert (table["path"].to_numpy()[own].reshape(-1, PATHS) == np.arange(PATHS)).all()
    return dict(zip(dates[:, 0].tolist(), values, strict=True))


def rebuilt(files, name):
    """Return a netting set's EPE and CVA."""
    value, unpaid, benefit, survival, calls = (
        by_date(files["value"], column, netting_set=name)
        for column in ("value", "unpaid", "netting_benefit", "survival", "call_date")
    )
    balance, received = (
        by_date(files["vm"], "balance", netting_set=name),
        by_date(files["im"], "received", netting_set=name),
    )
    discount = by_date(files["market"], "value", quantity="discount_factor")
    fx = by_date(files["market"], "value", quantity="fx", name=SETS[name].get("csa_currency", "EUR") + "EUR")
    calls = {day: each[0].item() for day, each in calls.items() if each[0].item()}
    exposures = []
    for day, call in calls.items():
        owed = np.maximum(value[day] + unpaid[day] - balance.get(call, 0.0) * fx.get(day, 1.0), 0.0) + benefit[day]
        exposures.append(
            discount[day] * np.maximum(owed - received.get(call, 0.0) - SETS[name].get("independent_amount", 0), 0)
        )
    defaults = -np.diff([survival[day] for day in calls], axis=0)
    return np.mean(exposures, axis=1), 0.6 * (defaults * exposures[1:]).sum(axis=0).mean()


def assert_rebuilds(results, files, with_cva=True):
    for name in SETS:
        epe, cva = rebuilt(files, name)
        assert epe == pytest.approx(profile(results, "epe", "netting_set", name)[1], rel=1e-10, abs=1e-8) and epe.any()
        assert not with_cva or cva == pytest.approx(figure(results, "cva", "netting_set", name)[0], rel=1e-10)


@pytest.mark.slow
def test_epe_and_cva_can_be_rebuilt_and_the_files_do_not_depend_on_blocks_or_cubes(tmp_path, monkeypatch):
    results, files = exported(tmp_path)
    assert_rebuilds(results, files)
    assert set(files["vm"]["netting_set"].to_pylist()) == {"SLOW", "MARGINED"}
    assert {f"paths_{kind}.parquet" for kind in files} <= json.loads((tmp_path / "out/manifest.json").read_text())[
        "outputs"
    ].keys()
    leave_all_out(monkeypatch, tmp_path / "factored")
    monkeypatch.setattr(ComputeResources, "_budget", 0)
    monkeypatch.setattr("xvalib.report.paths._ROWS", PATHS)
    again = exported(tmp_path)[1]
    for kind, table in files.items():
        for name in table.column_names:
            np.testing.assert_array_equal(again[kind][name].to_numpy(), table[name].to_numpy())


@pytest.mark.slow
def test_the_market_is_in_its_own_units(tmp_path):
    """Discounted prices are martingales, and the short rate and the intensity integrate to their factors."""
    book = BOOK | {"dividends": [{"name": "STOCK", "date": "2027-01-20", "amount": 20}]}
    book["trades"], book["spots"] = (
        BOOK["trades"][:3],
        [*TABLES["spots"][:2], TABLES["spots"][2] | {"dividend_yield": 0}],
    )
    files = exported(tmp_path, book, **{"simulation.grid": "1M", "simulation.sampler": "rqmc"})[1]
    market = load(tmp_path, **book).market

    def read(quantity, name):
        found = by_date(files["market"], "value", quantity=quantity, name=name)
        return np.array([(day - AS_OF).days for day in found]), np.array(list(found.values()))

    (days, discount), fx, stock = read("discount_factor", "EUR"), read("fx", "USDEUR")[1], read("equity", "STOCK")[1]
    dollar = market.discount_curve("USD").at
    assert (stock[0], fx[0]) == (pytest.approx(100), pytest.approx(0.86))
    assert (discount * fx).mean(axis=1) == pytest.approx(0.86 * dollar(days), rel=0.01)
    assert (discount * fx * stock).mean(axis=1) == pytest.approx(
        0.86 * (100 - 20 * dollar(370) * (days >= 370)), rel=0.02
    )
    survival = read("survival", "BETA")[1]
    assert survival.mean(axis=1) == pytest.approx(np.exp(-0.03 * days / 365), rel=1e-3)
    for rates, factors in ((read("short_rate", "EUR")[1], discount), (read("intensity", "BETA")[1], survival)):
        integrals = np.diff(days) / 365 @ (rates[1:] + rates[:-1]) / 2
        assert np.abs(integrals + np.log(factors[-1])).max() < 0.2 * integrals.std()


@pytest.mark.slow
@pytest.mark.parametrize(
    "overrides",
    [
        {"simulation.time_integration": "continuous"},
        {"layers.mtm.method": "regression", "layers.im.method": "nested", "layers.im.inner_paths": 16},
    ],
)
def test_contracts_and_other_methods_are_rebuilt_too(tmp_path, overrides):
    short = {"maturity": date(2027, 3, 20)}
    book = BOOK | {"shocks": [{"shock": "CRISIS", "names": "ALPHA|BETA", "hazard_rate": 0.01}]}
    book["trades"] = [*BOOK["trades"], CDS | short | {"netting_set": "SLOW"}, AMERICAN | {"netting_set": "OPEN"}]
    results, files = exported(tmp_path, book, **overrides, **{"early_exercise.american_steps": 4})
    on_grid = "simulation.time_integration" not in overrides
    assert_rebuilds(results, files, on_grid)
    assert any("only about its CVA" in notice for notice in results.notices) != on_grid
    defaulted = np.array(list(by_date(files["market"], "value", quantity="defaulted", name="BETA").values()))
    assert not defaulted[0].any() and (np.diff(defaulted, axis=0) >= 0).all() and 0 < defaulted[-1].mean() < 0.15


@pytest.mark.slow
def test_a_device_writes_the_same_paths_and_cash_flows(tmp_path):
    book = BOOK | {"trades": [*BOOK["trades"], CDS | {"netting_set": "SLOW", "maturity": date(2027, 3, 20)}]}
    settings = {"simulation.paths": 64, "simulation.grid": "1Y", "outputs.cashflows": True}
    cpu, expected = exported(tmp_path, book, **settings, **{"simulation.backend": "cpu"})
    with standing_in(device := StandIn(2**28)):
        results, files = exported(tmp_path, book, **settings)
    assert device.counts.launches
    files["flows"], expected["flows"] = results.tables["cashflows"], cpu.tables["cashflows"]
    for kind, table in expected.items():
        for name in (field.name for field in table.schema if field.type == "double"):
            np.testing.assert_allclose(files[kind][name].to_numpy(), table[name].to_numpy(), rtol=1e-7, atol=1e-6)
