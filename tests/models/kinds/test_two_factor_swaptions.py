"""Swaptions in two rate factors: in either order, where the two nearly cancel, and where only the second moves."""

from datetime import date

import numpy as np
import pytest
import QuantLib as ql
from scipy.ndimage import gaussian_filter, map_coordinates

from tests.inputs.run_folder import AS_OF, CDS, SWAPTION, load, noticed
from tests.layers.books import CSA, profile, run, tree_of
from tests.models.kinds.book import BERMUDAN, book, model
from xvalib.simulation.dates import timeline_of

RATE, STRIKE, HALF = 0.025, 0.026, 100
DATES = [ql.TARGET().adjust(ql.Date(16, 3, year)).to_date() for year in range(2027, 2036)]
OPTION = SWAPTION | {"index": "EUR-ESTR", "fixed_day_count": "ACT/365F", "payment_lag": 0, "fixed_rate": STRIKE}
OPTION |= {"start": DATES[0], "maturity": DATES[-1], "exercise_dates": "|".join(map(str, DATES[:-1]))}


def in_euros(first, second, correlation):
    return model({"EUR": first, "EUR-2": second}, {("EUR", "EUR-2"): correlation})


def naive_bermudan(first, second, correlation):
    """Return the price of `OPTION` by a grid on each date, along the axes in which that step's noise is round."""
    times, (sigmas, speeds) = np.array([(day - AS_OF).days / 365 for day in DATES]), np.transpose([first, second])

    def duration(years, speeds=speeds):
        return -np.expm1(-speeds * years) / speeds

    def covariance(years):
        return (
            np.outer(sigmas, sigmas) * [[1, correlation], [correlation, 1]] * duration(years, speeds[:, None] + speeds)
        )

    def bond(now, end, states):  # the states have mean zero in the forward measure of their own date
        b = duration(end - now)
        return np.exp(-RATE * (end - now) - b @ covariance(now) @ b / 2 - np.tensordot(b, states, 1))

    def value(k, states):
        """Return the value of exercise from date `k` on, seen from the date before it."""
        now, before = times[k], times[k - 1] * (k > 0)
        root = np.linalg.cholesky(covariance(now - before))
        variances, turn = np.linalg.eigh(np.linalg.solve(root, np.linalg.solve(root, covariance(now)).T))
        spacing = 7 * np.sqrt(variances) / HALF
        axes = root @ turn * spacing
        grid = np.tensordot(axes, np.mgrid[-HALF : HALF + 1, -HALF : HALF + 1], 1)
        annuity = sum((times[j] - times[j - 1]) * bond(now, times[j], grid) for j in range(k + 1, len(times)))
        later = value(k + 1, grid) if k + 2 < len(times) else 0.0
        held = gaussian_filter(
            np.maximum(1 - bond(now, times[-1], grid) - STRIKE * annuity, later), 1 / spacing, truncate=6
        )
        shifted = (states.T + covariance(before) @ duration(now - before)) * np.exp(-speeds * (now - before))
        places = np.tensordot(np.linalg.inv(axes), shifted.T, 1) + HALF
        return bond(before, now, states) * map_coordinates(held, places, mode="nearest")

    return OPTION["notional"] * value(0, np.zeros((2, 1, 1))).item()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("first", "second", "correlation"),
    [
        ((0.011, 0.06), (0.012, 0.5), -0.75),
        ((0.022, 0.77), (0.0104, 0.08), -0.7),
        ((0.02, 4.0), (0.008, 0.001), 0.5),
        ((0.03, 0.1), (0.03, 0.15), -0.98),
    ],
)
def test_a_bermudan_whichever_factor_reverts_faster(tmp_path, first, second, correlation):
    tables = book({"OPTION": OPTION}) | in_euros(first, second, correlation)
    tables["curves"] = [{"curve": "EUR-ESTR", "tenor": "1Y", "zero_rate": RATE}, *tables["curves"][4:]]
    expected = naive_bermudan(first, second, correlation)
    assert tree_of(tmp_path, tables, "10Y").analytic.npv() == pytest.approx([expected], rel=2e-4)


@pytest.mark.slow
def test_initial_margin_where_the_factors_nearly_cancel(tmp_path):
    tables = book(BERMUDAN, **CSA, im="post") | in_euros((0.03, 0.1), (0.03, 0.15), -0.98)
    keys = {"metrics": ["exposure"], "simulation__grid": "10M", "simulation__paths": 32}
    nested = {"layers__im__method": "nested", "layers__im__inner_paths": 4096, "layers__im__outer_paths": 32}
    found, expected = (profile(run(tmp_path, tables, **keys, **each), "posted_im")[1] for each in ({}, nested))
    assert found == pytest.approx(expected, rel=0.03)


def test_the_days_around_an_exercise_are_simulated_for_a_second_factor_too(tmp_path):
    option = SWAPTION | {"start": date(2027, 7, 19), "maturity": date(2028, 7, 19), "exercise_dates": "2027-07-15"}
    one, two = (
        timeline_of(load(tmp_path, "simulation.grid=1Y", **book({"OPTION": option}) | each)).days.tolist()
        for each in (model({"EUR": (0.01, 0.5), "USD": (0.01, 0.1)}), in_euros((0.0, 0.03), (0.01, 0.5), 0.0))
    )
    assert one == two
    assert any(day % 365 for day in one)


def test_a_cds_notes_its_intensitys_correlation_with_a_second_factor(tmp_path):
    factors = {"EUR": (0.01, 0.03), "EUR-2": (0.01, 0.5), "BETA": (0.05, 0.5)}
    tables = book({"CDS": CDS}) | model(factors, {("EUR-2", "BETA"): 0.4})
    assert noticed(load(tmp_path, **tables), "The formula for CDS leaves out the correlation")
