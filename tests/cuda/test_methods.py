"""Every method of every layer gives the CPU's numbers through the queue, with the CPU standing in for a device."""

from datetime import timedelta

import pytest

import flows
from benchmarks import option_margin
from benchmarks.cuda_counts import standing_in
from benchmarks.option_margin import AS_OF
from tests.cuda.tiny import SETTINGS, nearly, write_tiny
from tests.inputs.run_folder import write_run
from tests.layers import agreements
from tests.layers.credit.books import credit_bank, one_client
from xvalib.kernels.queued.stand_in import StandIn

pytestmark = pytest.mark.slow


def assert_same_on_a_stand_in(path, settings, twice=True):
    """The second device runs its threads in the other order, and is short of memory. It must give the same bits."""
    cpu, found = flows.run(path, overrides=settings | {"simulation.backend": "cpu"}), []
    for device in [StandIn(2**28, backward=True), *[StandIn(2**24)] * twice]:
        with standing_in(device):
            found.append(flows.run(path, overrides=settings))
        assert device.counts.launches
    for name in ("xva", "profiles"):
        first, *others = (getattr(each, name).to_pylist() for each in found)
        assert first == [nearly(row) for row in getattr(cpu, name).to_pylist()]
        assert all(first == other for other in others)


def nested(layer, inner, **more):
    return {f"layers.{layer}.{key}": value for key, value in {"method": "nested", "inner_paths": inner, **more}.items()}


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {f"layers.{layer}.method": "regression" for layer in ("mtm", "im", "ec")}
        | {"layers.mtm.outer_paths": 500, "layers.im.outer_paths": 500, "bank.capital_funds_margin": True},
        {"layers.im.method": "multilevel", "layers.im.inner_paths": 32, "layers.ec.method": "multilevel"},
        {"layers.fva.method": "symmetric", "layers.ec.method": "unconditional"},
        nested("mtm", 2, outer_paths=150) | nested("im", 4, recursive=False) | nested("cva", 2) | nested("fva", 12),
    ],
    ids=["defaults", "regression", "multilevel", "proxies", "nested"],
)
def test_a_method_gives_the_cpus_numbers(tmp_path, settings):
    assert_same_on_a_stand_in(write_tiny(tmp_path), settings, twice="layers.cva.method" not in settings)


def test_revalued_margin_gives_the_cpus_numbers(tmp_path):
    names = "call 9 % out, 25 days, and a swap", "physical swaption, 6 days", "American put 8 % out, 25 days"
    sets, grid = option_margin.netting_sets(AS_OF + timedelta(20)), [AS_OF + timedelta(days) for days in (20, 1200)]
    path = option_margin.write_run(tmp_path, {name: sets[name] for name in names}, grid)
    settings = {"metrics": ["exposure"], "simulation.paths": 40, "early_exercise.american_steps": 20}
    assert_same_on_a_stand_in(path, settings)


def test_collateral_terms_give_the_cpus_numbers(tmp_path):
    settings = agreements.KEYS | {"metrics": [*agreements.KEYS["metrics"], "fva", "ec"], "simulation.paths": 210}
    assert_same_on_a_stand_in(write_run(tmp_path, SETTINGS, **agreements.book_of()), settings)


@pytest.mark.parametrize("settings", [{}, nested("cva", 2, recursive=False) | {"layers.ec.method": "regression"}])
def test_credit_gives_the_cpus_numbers(tmp_path, settings):
    """Three counterparties as a clearing house; and one, for the reduced equation."""
    metrics = ["cva", "fva", "ec", "kva", "ftd_cva", "ftd_dva"]
    metrics += ["reduced_cva", "reduced_fva"] if settings else ["default_fund"]
    path = write_run(tmp_path, SETTINGS, **(one_client() if settings else credit_bank()))
    settings = settings | {"metrics": metrics, "simulation.grid": "18M"}
    assert_same_on_a_stand_in(path, settings)


@pytest.mark.parametrize("book", [agreements.book_of(), credit_bank()], ids=["agreements", "credit"])
def test_continuous_time_gives_the_cpus_numbers(tmp_path, book):
    soon = {"start": AS_OF + timedelta(5), "maturity": AS_OF + timedelta(100)}
    book = book | {
        "trades": [trade | {key: soon[key] for key in soon.keys() & trade.keys()} for trade in book["trades"]]
    }
    settings = {"simulation.time_integration": "continuous", "metrics": ["exposure", "cva", "dva", "fva", "ec", "kva"]}
    assert_same_on_a_stand_in(write_run(tmp_path, SETTINGS, **book), settings, twice=False)
