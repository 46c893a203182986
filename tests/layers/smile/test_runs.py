"""Whole runs and studies under a smile."""

from datetime import timedelta

import pytest

import flows
from tests.inputs.run_folder import AS_OF, write_csv, write_run
from tests.layers.books import MIXED, figure, one_set_each
from tests.layers.smile.surfaces import LOGNORMAL, STOCK, smiling
from xvalib import examples

pytestmark = pytest.mark.slow

REGULATORY = examples.folder("regulatory") / "run.toml"
SMALL = {
    "simulation.paths": 64,
    "simulation.grid": "1Y",
    "simulation.time_integration": "grid",
    "simulation.threads": 1,
}
PUT = MIXED["SHARE_PUT"] | {"direction": "buy", "strike": STOCK[6]["strike"], "maturity": AS_OF + timedelta(730)}
PUT |= {"payment_date": None}


def by_name(results):
    return {(row["scope"], row["name"], row["metric"]): row["value"] for row in results.xva.to_pylist()}


def test_a_flat_smile_leaves_margin_by_every_rule_and_regulatory_capital_as_they_were(tmp_path):
    rates = [{"factor": name, "volatility": 1e-4, "mean_reversion": 0.03} for name in ("EUR", "USD")]
    write_csv(model := tmp_path / "model.csv", rates)
    found, metrics = [], ["cva", "mva", "simm", "schedule_im", "saccr_ead", "regulatory_kva"]
    for multiples in ((0.8, 1.0, 1.25), (None,)):
        rows = [
            {"factor": name, "expiry": "3Y", "strike": each and each * spot, LOGNORMAL: level}
            for name, spot, level in (("USDEUR", 0.86, 0.08), ("ALDER", 82, 0.26))
            for each in multiples
        ]
        write_csv(quotes := tmp_path / f"{len(multiples)}.csv", rows)
        tables = {"inputs.model": str(model), "inputs.volatilities": str(quotes)}
        settings = {"metrics": metrics, "layers.im.method": "analytic"}
        found.append(by_name(flows.run(REGULATORY, overrides=SMALL | tables | settings)))
    assert {metric for _, _, metric in found[0]} >= set(metrics)
    assert found[0] == pytest.approx(found[1], rel=1e-3, abs=0.01)


@pytest.fixture
def portfolio(tmp_path):
    run_file = write_run(tmp_path, **one_set_each({"PUT": PUT}) | smiling(STOCK))
    return flows.Portfolio.read(run_file, overrides=SMALL | {"metrics": ["cva"], "simulation.paths": 8192})


def test_an_options_vega_lies_on_its_own_quote(portfolio):
    rows = portfolio.sensitivities(risks=["equity_vega"]).frame("sensitivities")
    vegas = rows[rows.scope == "bank"].set_index("bucket")
    own, others = vegas.loc[bucket := f"2Y {PUT['strike']:.10g}"], vegas.drop(["all", bucket])
    assert own.value == pytest.approx(vegas.value["all"], abs=4 * own.std_error) and own.value > 20 * own.std_error
    assert len(others) == len(STOCK) - 1 and (others.value.abs() < 4 * others.std_error + 0.002 * own.value).all()


def test_a_crash_takes_the_smile_along(portfolio, tmp_path):
    """So a put is worth 0.4 of one whose strike is as far from the old spot."""
    stressed = portfolio.stress({"crash": flows.Shift("STOCK", relative=-0.6)}).frame("stress")
    twin = write_run(tmp_path / "twin", **one_set_each({"PUT": PUT | {"strike": PUT["strike"] / 0.4}}) | smiling(STOCK))
    wanted, _ = figure(flows.run(twin, overrides=SMALL | {"metrics": ["cva"], "simulation.paths": 8192}), "cva")
    assert stressed.query("scope == 'bank' and metric == 'cva'").value.item() == pytest.approx(0.4 * wanted, rel=1e-6)
