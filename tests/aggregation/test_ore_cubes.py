"""Files in the layouts that ORE 1.8 writes, with invented numbers."""

import gzip
from datetime import timedelta

import numpy as np
import pytest

from tests.aggregation.cubes import AS_OF, aggregate, noticed, profile, profile_days, run_folder
from xvalib.errors import InputError

DAYS, PATHS = [0, 91, 182], 4
DATES = [AS_OF + timedelta(day) for day in DAYS]
RANDOM = np.random.default_rng(1)
NUMERAIRES = np.vstack([np.ones(PATHS), RANDOM.uniform(0.9, 1.2, (2, PATHS))])
CUBE = RANDOM.integers(-3, 4, (2, 3, PATHS, 2)) * 10.0  # [trades, dates, paths, depths]; some are zero
CUBE[:, 0, :, 0], CUBE[1, 2] = [[30.0], [0.0]], 0.0
WITH_NUMERAIRES = "inputs.scenario_data=scenariodata.csv.gz"


def entries():
    return [(*place, value) for place, value in np.ndenumerate(CUBE) if place[1] or place[2:] == (0, 0)]


def cube_text(mpor_days=""):
    head = [f"asof       : {AS_OF}", "numIds     : 2", "numDates   : 2", f"samples    : {PATHS}", "depth      : 2"]
    head += ["usesDblPrc : false", "dates      : ", *DATES[1:], "ids        : ", "Swap_1", "Swap_2"]
    head += [f"scenGenDta : <Simulation><Parameters><Grid>2,3M</Grid>{mpor_days}</Parameters></Simulation>"]
    rows = [",".join(map(str, entry)) for entry in entries() if entry[-1]]
    return "\n".join([*(f"# {line}" for line in head), "#id,date,sample,depth,value", *rows]) + "\n"


def raw_text():
    rows = [f"Swap_{t + 1},A,{d},{DATES[d]},{p + (d > 0)},{depth},{value}" for t, d, p, depth, value in entries()]
    return "\n".join(["#Id,NettingSet,DateIndex,Date,Sample,Depth,Value", *rows]) + "\n"


def ore_run(folder, text, *overrides, terms=None, trades="Swap_1,A,x\nSwap_2,A,x\n"):
    run_file = run_folder(folder, text, {"A": terms or {}}, "cube.csv")
    (folder / "trades.csv").write_text(f"id,netting_set,type\n{trades}")
    rows = [f"{d},{p},{key},{(0.5, NUMERAIRES[d, p])[key]}" for d in (1, 2) for p in range(PATHS) for key in (0, 1)]
    head = ["# dimDates   : 2", f"# dimSamples : {PATHS}", "# keys       : 2", "# 1,USD", "# 2,"]
    data = "\n".join([*head, "#date,sample,key,value", *rows])
    (folder / "scenariodata.csv.gz").write_bytes(gzip.compress(data.encode()))
    return aggregate(run_file, "inputs.trades=trades.csv", *overrides)


@pytest.mark.parametrize("text", [cube_text(), raw_text()], ids=["cube", "raw"])
def test_values_are_discounted_once(text, tmp_path):
    positive = np.maximum(CUBE[..., 0].sum(axis=0), 0.0)
    results = ore_run(tmp_path, text, WITH_NUMERAIRES)
    assert profile_days(results) == DAYS
    assert profile(results, "epe") == pytest.approx(positive.mean(axis=1))
    assert profile(results, "pfe") == pytest.approx(np.quantile(positive * NUMERAIRES, 0.95, axis=1))
    assert results.npv["npv"].to_pylist() == [30.0, 0.0]
    by_curve = ore_run(tmp_path, text)
    assert profile(by_curve, "epe") == pytest.approx(positive.mean(axis=1))
    assert noticed(by_curve, "today's curve stands in")


def test_close_out_values_serve_the_margin_period_that_they_were_made_for(tmp_path):
    text, net = cube_text("<CloseOutLag>2W</CloseOutLag>"), CUBE.sum(axis=0)[1:]
    results = ore_run(tmp_path, text, WITH_NUMERAIRES, terms={"csa": "bilateral", "mpor_days": 14})
    assert profile_days(results) == [0, 105, 196]
    assert profile(results, "epe")[1:] == pytest.approx(
        np.maximum(net[..., 1] / NUMERAIRES[1:] - net[..., 0], 0).mean(1)
    )
    assert not noticed(results, "Brownian")
    other = ore_run(tmp_path, text, WITH_NUMERAIRES, terms={"csa": "bilateral", "mpor_days": 10})
    assert noticed(other, "close-out values are not used")
    assert noticed(other, "Brownian")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (cube_text().replace(": 2026-01-15", ": 2026-01-14"), "is as of 2026-01-14, and the run is as of 2026-01-15"),
        (cube_text().replace("value\n", "value\n2,1,0,0,5\n"), "row 15, column id: must be from 0 to 1, not 2"),
        (cube_text().replace("value\n", "value\n1,2,0,1,5\n1,2,0,0,nan\n"), "row 16 (Swap_2), column value: nan"),
        (cube_text().replace("# numIds", "# count"), 'its header has no line "# numIds"'),
        (
            cube_text().replace("samples    : 4", "samples    : 5"),
            "has 2 dates and 4 samples, and cube.csv has 2 and 5",
        ),
        (cube_text().replace("Swap_2", "Swap_3"), 'no trade "Swap_3" in trades.csv'),
        (raw_text().replace("2026-01-15", "2026-01-14"), "column Date: must be as_of"),
    ],
    ids=range(7),
)
def test_faults(text, message, tmp_path):
    with pytest.raises(InputError) as caught:
        ore_run(tmp_path, text, WITH_NUMERAIRES)
    assert message in str(caught.value)
