"""The schedule's rates, bands and net-to-gross ratio, against the rule's text."""

from datetime import date

import numpy as np
import pytest

from xvalib.regulatory.schedule import CLASSES, margin_rates, schedule_margin


@pytest.mark.parametrize(
    ("name", "percents"),
    [("rates", [1, 2, 4]), ("credit", [2, 5, 10]), ("fx", [6] * 3), ("equity", [15] * 3), ("other", [15] * 3)],
)
def test_a_trade_on_a_calendar_edge_takes_the_longer_band(name, percents):
    today = date(2027, 3, 1)  # two years on are 731 days, and five are 1,827
    ends = [date(2029, 2, 28), date(2029, 3, 1), date(2032, 2, 29), date(2032, 3, 1)]
    found = margin_rates(np.full(4, CLASSES.index(name)), today, np.array([(end - today).days for end in ends]))
    assert 100 * found == pytest.approx(np.array(percents)[[0, 1, 1, 2]])


def test_netting_lowers_three_fifths_of_the_gross_margin():
    assets, liabilities = np.array([10.0, 5.0, 10.0, 0.0, 0.0]), np.array([5.0, 10.0, 0.0, 7.0, 0.0])
    assert schedule_margin(np.full(5, 100.0), assets, liabilities) == pytest.approx([70, 40, 100, 100, 100])
