"""Sensitivities of small invented books."""

from datetime import date

import numpy as np
from scipy.special import ndtr

from flows.api import launch
from flows.xva import RunRequest
from tests.inputs.run_folder import AS_OF, write_run
from xvalib.studies.risk.choices import RiskChoices

SETTINGS = {"bank.name": "BANK", "metrics": "cva,dva", "simulation.grid": "6M", "simulation.paths": 1024}


def risk_of(run_file, settings=None, **choices):
    overrides = tuple(f"{key}={value}" for key, value in (SETTINGS | (settings or {})).items())
    return launch(RunRequest(str(run_file), overrides=overrides, risk=RiskChoices(**choices)))


def ladder(results):
    """Return values and standard errors by name, metric, risk, factor and bucket."""
    keys = "name", "metric", "risk", "factor", "bucket"
    rows = results.tables["sensitivities"].to_pylist()
    return {tuple(row[key] for key in keys): (row["value"], row["std_error"]) for row in rows}


def own_counterparties(folder, trades, agreements, **tables):
    """Return the same trades under each agreement, with a counterparty of its name."""
    credit = [{"name": name, "tenor": "5Y", "recovery": 0.4, "hazard_rate": 0.02} for name in (*agreements, "BANK")]
    return write_run(
        folder,
        trades=[t | {"id": f"{s}-{name}", "netting_set": s} for s in agreements for name, t in trades.items()],
        netting_sets=[{"netting_set": name, "counterparty": name} | terms for name, terms in agreements.items()],
        **{"credit": credit} | tables,
    )


def black_cva(grid, volatility, spot=100.0, rate=0.02, hazard=0.02):
    """Return the CVA of `share_book`: on each date before its forward pays, the discounted exposure is a call."""
    years, maturity = grid / 365, (date(2029, 1, 20) - AS_OF).days / 365
    strike, spread = 95 * np.exp(-rate * maturity), volatility * np.sqrt(years[1:])
    above = np.log(spot / strike) / spread + spread / 2
    calls = (spot * ndtr(above) - strike * ndtr(above - spread)) * (years[1:] < maturity)
    return 0.6 * 1e4 * calls @ -np.diff(np.exp(-hazard * years))
