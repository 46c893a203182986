"""Expected exposure, PFE at any level, its peak, and effective EPE."""

from datetime import date

import numpy as np
import pytest
from scipy.stats import norm

from tests.layers.books import MATURITY, computed, figure, profile, run, share_book
from tests.layers.credit.books import certain_market, name, receivable


def test_the_profiles_of_a_forward_are_lognormal(tmp_path):
    settings = {"metrics": ["eepe"], "simulation__grid": "1Y", "simulation__paths": 20_000}
    book = share_book(volatility=0.3, rate=0.05, quantity=1, strike=1)
    run(tmp_path, book, **settings)
    results = run(tmp_path, book, outputs__pfe_confidence="99%", **settings)
    assert computed(results) == ["cva"]
    for metric, deviations in (("ee", None), ("pfe", norm.ppf(0.99))):
        years, values, errors = (each[1:-1] for each in profile(results, metric))
        spread = 1 if deviations is None else np.exp(0.3 * np.sqrt(years) * deviations - 0.045 * years)
        expected = 100 * np.exp(0.05 * years) * spread - np.exp(-0.05 * (MATURITY - years))
        assert (np.abs(values - expected) < 4 * errors).all()
    assert figure(results, "peak_pfe") == (values[-1], errors[-1])


def test_effective_epe_holds_its_maximum_for_a_year_or_the_sets_life(tmp_path):
    """One set is owed 2 until a payable of 3 ends in June, and 5 after it. The other is owed 4, and 1 from March."""
    flows = [("LONG", 5, 2029, 1), ("LONG", -3, 2026, 6), ("SHORT", 3, 2026, 3), ("SHORT", 1, 2026, 8)]
    trades = [
        receivable(own, abs(amount), date(year, month, 1))
        | {"id": f"T{n}", "direction": "buy" if amount > 0 else "sell"}
        for n, (own, amount, year, month) in enumerate(flows)
    ]
    sets = [{"netting_set": each, "counterparty": "ALPHA"} for each in ("LONG", "SHORT")]
    book = certain_market(trades, [name("ALPHA", 0.01), name("BANK", 0.01)], sets=sets)
    results = run(tmp_path, book, metrics=["exposure"], simulation__paths=8, simulation__grid="3M")
    assert figure(results, "eepe", "netting_set", "LONG")[0] == pytest.approx((2 * 90 + 5 * 275) / 365)
    assert figure(results, "eepe", "netting_set", "SHORT")[0] == pytest.approx(4)
    assert figure(results, "eepe", "counterparty", "ALPHA")[0] == pytest.approx(6)
    assert figure(results, "peak_pfe", "netting_set", "LONG")[0] == pytest.approx(5)
