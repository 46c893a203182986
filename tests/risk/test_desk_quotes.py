"""Sensitivities to futures, a swaption matrix and a cross, by both routes."""

from datetime import date

import pytest

from tests.calibration.test_money_market import FITTED, MATRIX, NAME
from tests.calibration.test_surfaces import CROSS, RATES
from tests.inputs.run_folder import write_run
from tests.risk.ladders import ladder
from tests.risk.test_pathwise import assert_agree, own_store, tiny_bumps  # noqa: F401


@pytest.mark.slow
@pytest.mark.usefixtures("tiny_bumps")
def test_the_pathwise_route_agrees_with_revaluation(tmp_path):
    trades = [*FITTED["trades"], CROSS["trades"][0] | {"maturity": date(2028, 6, 15)}]
    tables = CROSS | FITTED | {"model": [*FITTED["model"], *RATES[1:]], "trades": trades}
    run_file = write_run(tmp_path / "run", **tables | {"volatilities": MATRIX + CROSS["volatilities"]})
    settings = {"simulation.paths": 256, "simulation.grid": "1Y", "discounting.EUR": NAME}
    found = ladder(assert_agree(run_file, settings, factors=("EUR", NAME, "GBPUSD")))
    moved = {key[3:] for key, (value, _) in found.items() if value}
    assert moved >= {(NAME, "future 2027-12-15"), ("EUR", "3Yx1Y"), ("GBPUSD", "1Y")}
