from datetime import timedelta

import pytest

from tests.inputs.run_folder import FX_FORWARD, load, noticed


def grid_dates(inputs):
    return " ".join(f"{inputs.as_of + timedelta(day):%y%m%d}" for day in inputs.grid.tolist())


@pytest.mark.parametrize(
    ("grid", "dates", "is_extended"),
    [
        ("6M", "260115 260715 270115", False),
        ("5M", "260115 260615 261115 270415", False),
        ("2x1M,1x3M,1Y", "260115 260215 260315 260615 270615", False),
        ("1x1W,2x4M", "260115 260122 260522 260922 270122", True),
        ("[2026-09-01, 2026-03-01, 2025-01-01]", "260115 260301 260901 261201 270301", True),
        ("[2026-09-01, 2027-01-15, 2030-01-01]", "260115 260901 270115", False),
    ],
)
def test_a_grid_ends_on_its_first_date_on_or_after_the_last_payment(tmp_path, grid, dates, is_extended):
    inputs = load(tmp_path, f"simulation.grid={grid}", trades=[FX_FORWARD])
    assert grid_dates(inputs) == dates
    assert noticed(inputs, "extended") == is_extended


def test_the_default_grid(tmp_path):
    months = " ".join(f"26{month:02}15" for month in range(2, 13))
    inputs = load(tmp_path, trades=[FX_FORWARD | {"maturity": "2027-05-01"}])
    assert grid_dates(inputs) == f"260115 260122 260129 260205 260212 {months} 270115 270415 270715"


def test_a_month_end_does_not_drift(tmp_path):
    inputs = load(tmp_path, "as_of=2026-10-31", "simulation.grid=1M", trades=[FX_FORWARD])
    assert grid_dates(inputs) == "261031 261130 261231 270131"


def test_trades_that_no_date_sees_are_named(tmp_path):
    trades = [FX_FORWARD, FX_FORWARD | {"id": "LATER", "maturity": "2027-01-16"}]
    assert noticed(load(tmp_path, "simulation.grid=1Y", trades=trades), "No grid date", ": FXF.")


def test_an_empty_book_has_only_today(tmp_path):
    inputs = load(tmp_path, trades="id,netting_set,type,direction\n")
    assert (inputs.grid.tolist(), inputs.book.ids, len(inputs.book.flows.amount)) == ([0], (), 0)
    assert [factor.name for factor in inputs.dynamics.factors] == ["EUR"]
    assert noticed(inputs, "The book has no live trade")
    assert noticed(inputs, "Netting sets with no live trade: NS")
