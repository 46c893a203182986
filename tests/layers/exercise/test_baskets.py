"""A whole run of a European basket whose equities differ widely."""

from datetime import date
from itertools import combinations

import numpy as np
import pytest
from scipy.stats import norm, qmc

from tests.inputs.run_folder import AMERICAN
from tests.layers.books import figure, profile, run, share_book


@pytest.mark.slow
@pytest.mark.parametrize("vols", [(0.15, 0.3, 0.45), (0.15, 0.2, 0.3, 0.35, 0.45, 0.5)], ids=["three", "six"])
def test_epe_pfe_and_cva_against_nested_monte_carlo(tmp_path, vols):
    names, rate, hazard, vols = [f"S{n}" for n in range(len(vols))], 0.03, 0.02, np.array(vols)
    put = {"underlying": "|".join(names), "quantity": 1, "strike": 100, "exercise": "european"}
    book = share_book(volatility=0.2, rate=rate, hazard=hazard) | {
        "trades": [AMERICAN | put | {"maturity": date(2029, 1, 14)}],
        "spots": [{"name": name, "value": 100, "currency": "EUR"} for name in names],
        "model": [{"factor": name, "volatility": vol} for name, vol in zip(["EUR", *names], [0, *vols], strict=True)],
        "correlations": [{"factor1": a, "factor2": b, "correlation": 0.1} for a, b in combinations(names, 2)],
    }
    settings = {"simulation__grid": "1Y", "simulation__paths": 2**15, "simulation__sampler": "rqmc"}
    results = run(tmp_path, book, **settings, metrics=["exposure", "cva"])
    values, vectors = np.linalg.eigh(np.outer(vols, vols) * (0.1 + 0.9 * np.eye(len(vols))))

    def growths(years, count, seed):
        shocks = (vectors * np.sqrt(values))[:, ::-1] @ norm.ppf(qmc.Sobol(len(vols), seed=seed).random(count)).T
        return np.exp((rate - vols[:, None] ** 2 / 2) * years + np.sqrt(years) * shocks)

    def worth(prices, years, count):
        later = growths(years, count, 2) / len(vols)
        means = [np.maximum(100 - each @ later, 0).mean(axis=1) for each in np.array_split(prices.T, 64)]
        return np.exp(-rate * years) * np.concatenate(means)

    price = worth(np.full((len(vols), 1), 100.0), 3, 2**18)[0]
    assert profile(results, "epe")[1][1:3] == pytest.approx(price, rel=0.005)
    assert figure(results, "cva")[0] == pytest.approx(0.6 * -np.expm1(-2 * hazard) * price, rel=0.005)
    for year in (1, 2):
        pfe = np.quantile(worth(100 * growths(year, 2**15, 1), 3 - year, 2**10), 0.95)
        assert profile(results, "pfe")[1][year] == pytest.approx(pfe, rel=0.01)
