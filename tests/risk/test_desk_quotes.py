"""Sensitivities to futures, a swaption matrix and a cross, by both routes."""

import pytest

from tests.calibration.test_money_market import FITTED, MATRIX, NAME
from tests.calibration.test_surfaces import CROSS, RATES
from tests.inputs.run_folder import write_run
from tests.risk.ladders import ladder
from tests.risk.test_pathwise import assert_agree, own_store, tiny_bumps  # noqa: F401


@pytest.mark.slow
@pytest.mark.usefixtures("tiny_bumps")
@pytest.mark.parametrize("discounting", ["EUR-ESTR", NAME])
def test_the_pathwise_route_agrees_with_revaluation(tmp_path, discounting):
    tables = CROSS | FITTED | {"model": [*FITTED["model"], *RATES[1:]], "trades": FITTED["trades"] + CROSS["trades"]}
    run_file = write_run(tmp_path / "run", **tables | {"volatilities": MATRIX + CROSS["volatilities"]})
    settings = {"simulation.paths": 256, "simulation.grid": "1Y", "discounting.EUR": discounting}
    found = ladder(assert_agree(run_file, settings, factors=("EUR", NAME, "GBPUSD")))
    moved = {key[3:] for key, (value, _) in found.items() if value}
    assert moved >= {(NAME, "future 2027-12-15"), (NAME, "fra 3M"), ("EUR", "3Yx1Y"), ("GBPUSD", "1Y")}
