"""Against Brownian motions, whose move over 14 days has a known exposure."""

from math import pi, sqrt

import numpy as np
import pytest

from tests.aggregation.cubes import QUARTERS, RATE, aggregate, brownian, listed_table, noticed, profile, run_folder

PATHS = 20_000
SETS = {"A": {"csa": "bilateral", "mpor_days": 14}}
EXPOSURE = sqrt(14 / (2 * pi))
ERROR = 4 * sqrt((pi - 1 + pi / 2 - 1) / PATHS)  # of a mean positive part, and of a volatility from absolute values


def exposures(folder, trades, *overrides, sets=SETS):
    results = aggregate(run_folder(folder, listed_table(trades), sets), *overrides)
    dates = profile(results, "epe", column="date")
    years = np.array([(day - dates[0]).days for day in dates]) / 365
    return (profile(results, "epe") * np.exp(RATE * years))[1:], results


def test_the_bridge_restores_the_move_that_interpolation_shrinks_to_039(tmp_path):
    trades = {"T": ("A", QUARTERS, brownian(QUARTERS, PATHS, 1))}
    bridged, results = exposures(tmp_path, trades)
    assert bridged == pytest.approx(EXPOSURE, rel=ERROR)
    assert noticed(results, "4 close-outs of A", "Brownian bridge")
    plain, results = exposures(tmp_path, trades, "aggregate.lagged_values=linear")
    assert plain == pytest.approx(sqrt(14 / 91) * EXPOSURE, rel=ERROR)
    assert noticed(results, "0.39 of its size")


@pytest.mark.parametrize("grid", ["2W", "10D", "30D"])
def test_a_grid_finer_than_the_cubes_has_the_whole_move_too(grid, tmp_path):
    days = np.array([0, 30, 60, 90]) if grid != "2W" else np.array([0, 42, 84])
    found, _ = exposures(tmp_path, {"T": ("A", days, brownian(days, PATHS, 2))}, f"simulation.grid={grid}")
    first = sqrt(10 / 14) if grid == "10D" else 1.0  # that margin period starts today
    assert found == pytest.approx(EXPOSURE * np.array([first] + [1.0] * (len(found) - 1)), rel=ERROR)


def test_trades_on_different_grids_still_offset(tmp_path):
    days = np.arange(7) * 30
    shared, own = brownian(days, PATHS, 3, motions=2)
    trades = {"T": ("A", days, 2 * shared + own), "U": ("A", days[::2], -shared[::2])}
    found, _ = exposures(tmp_path, trades, "simulation.grid=60D")
    assert found == pytest.approx(sqrt(2) * EXPOSURE, rel=ERROR)


def test_a_trade_that_ends_is_no_volatility(tmp_path):
    time_weighted, ending = brownian(QUARTERS, PATHS, 4, motions=2)
    trades = {"T": ("A", QUARTERS, time_weighted), "U": ("A", QUARTERS[:3], 5 * ending[:3])}
    found, _ = exposures(tmp_path, trades)
    assert found == pytest.approx(EXPOSURE * np.sqrt([26, 26, 1, 1]), rel=ERROR)


def test_under_a_threshold_a_lognormal_value_matches_its_own_lagged_dates(tmp_path):
    days = np.union1d(QUARTERS, QUARTERS[1:] - 14)
    values, kept = 100 * np.exp(0.01 * brownian(days, PATHS, 5) - 0.5e-4 * days[:, None]) - 100, np.isin(days, QUARTERS)
    sets = {"A": SETS["A"] | {"threshold_receive": 3, "threshold_post": 10}}
    exact, _ = exposures(tmp_path, {"T": ("A", days, values)}, sets=sets)
    bridged, _ = exposures(tmp_path, {"T": ("A", QUARTERS, values[kept])}, sets=sets)
    assert bridged == pytest.approx(exact, rel=ERROR)


def test_a_sets_draws_depend_on_the_seed_and_not_on_the_other_sets(tmp_path):
    trades = {name: (name, QUARTERS, brownian(QUARTERS, 101, n)) for n, name in enumerate("AB")}

    def epe(names, *overrides):
        chosen, sets = {name: trades[name] for name in names}, dict.fromkeys(names, SETS["A"])
        return profile(exposures(tmp_path, chosen, *overrides, sets=sets)[1], "epe", "B").tolist()

    assert epe("AB") == epe("B") != epe("B", "simulation.seed=2")
