"""Today's collateral and exposure on the page, against the engine's own margin calls."""

import pytest

from tests.inputs.run_folder import SWAP
from tests.layers.books import run

TERMS = {
    "OPEN": {},
    "BOTH": {"csa": "bilateral", "threshold_receive": 1e4, "threshold_post": 2e4, "mta_receive": 1e9},
    "IN": {"csa": "receive", "rounding": 7e3},
    "OUT": {"csa": "post", "rounding": 7e3},
    "GIVEN": {"csa": "bilateral", "initial_collateral": -3e3},
    "COVERED": {"independent_amount": 5e3},
    "GROSS": {"netting_enforceable": "false"},
}


@pytest.mark.slow
def test_current_exposure_and_collateral_are_those_of_the_first_date(tmp_path):
    terms = {f"{name} {side}": own for name, own in TERMS.items() for side in ("payer", "receiver")}
    sets = [{"netting_set": name, "counterparty": "ALPHA"} | own for name, own in terms.items()]
    trades = [
        SWAP | {"id": f"{name} {rate}", "netting_set": name, "direction": name.split()[1], "fixed_rate": rate}
        for name in terms
        for rate in (0.015, 0.06)
    ]
    results = run(tmp_path, {"trades": trades, "netting_sets": sets}, metrics=["exposure"], simulation__paths=64)
    today = {(row["name"], row["metric"]): row["value"] for row in reversed(results.profiles.to_pylist())}
    rows = results.standing.to_pylist()
    for row in rows:
        assert row["current_exposure"] == pytest.approx(today[row["name"], "epe"], abs=1e-3), row["name"]
        if row["csa"] != "none":
            unsecured = today[row["name"], "epe"] - today[row["name"], "ene"]
            assert row["npv"] - row["collateral"] == pytest.approx(unsecured, abs=1e-3), row["name"]
    assert len({round(row["collateral"]) for row in rows}) > 5
