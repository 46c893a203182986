"""Books of every product, with all the rates' volatility moved to second factors: what reads only the first shows."""

import math
import re
import shutil

import pytest

import flows
from tests.cases.test_seams import MIXED
from xvalib.examples import folder

pytestmark = pytest.mark.slow

RATE = r"\b(EUR|USD|BRL)(?=,)"
KEYS = {"simulation.paths": 512, "simulation.grid": "1Y", "layers.im.method": "analytic"}
KEYS |= {"metrics": ["exposure", "cva", "dva", "mva", "fva", "colva"]}
GRIDS = 2e-4  # between the values of a swaption on grids in one and in two dimensions


def figures(source, target, second):
    def edit(table, pattern, new):
        if (file := target / f"{table}.csv").exists():
            file.write_text(re.sub(pattern, new, file.read_text(), flags=re.MULTILINE))

    shutil.copytree(source, target)
    edit("trades", r"^(AMERICAN|BASKET|EQO-2003),.*\n", "")  # which two factors refuse
    edit("volatilities", r"^EUR,.*\n", "")
    edit("model", r"^EUR,,", "EUR,70bp,")
    if second:
        edit("model", f"^{RATE}", r"\1,0,0.3\n\1-2")
        edit("correlations", RATE, r"\1-2")
    results = flows.run(target / "run.toml", overrides=KEYS)
    rows = {(row["scope"], row["name"], row["metric"]): row for row in results.xva.to_pylist()}
    return results.npv["npv"].to_pylist(), {key: row for key, row in rows.items() if key[0] in ("bank", "netting_set")}


@pytest.mark.parametrize("source", [MIXED, folder("desk")], ids=["mixed", "desk"])
def test_a_second_factor_alone_gives_the_figures_of_a_first(tmp_path, source):
    (npv, found), (wanted, expected) = (figures(source, tmp_path / str(each), each) for each in (True, False))
    assert npv == pytest.approx(wanted, rel=GRIDS)
    for key, row in expected.items():
        errors = math.hypot(row["std_error"], found[key]["std_error"])  # 0 for a peak that is today's value
        assert found[key]["value"] == pytest.approx(row["value"], abs=4 * errors, rel=GRIDS), key
