from datetime import date
from itertools import pairwise

import numpy as np
import pytest
import QuantLib as ql

from tests.market import quantlib_twin as twin
from xvalib.market.cds import UnreachableSpread, bootstrap_survival
from xvalib.market.curves import Curve
from xvalib.market.dates import add_months

AS_OF = date(2026, 1, 15)
DISCOUNT = Curve(np.array([365, 7300]), np.array([-0.02, -0.7]))


def bootstrap(months, spreads, recovery):
    days = [(add_months(AS_OF, each) - AS_OF).days for each in months]
    return bootstrap_survival(AS_OF, days, spreads, recovery, DISCOUNT)


def quantlib_survival(survival):
    hazards = (-365 * np.diff(survival.logs, prepend=0) / np.diff(survival.days, prepend=0)).tolist()
    return ql.HazardRateCurve(twin.pillars(AS_OF, survival)[0], [hazards[0], *hazards], ql.Actual365Fixed())


def quantlib_par_spread(survival, months, recovery):
    """Return the par spread from the legs' definitions, on QuantLib's schedule and curves, with four defaults a day."""
    dates = list(twin.schedule(AS_OF, add_months(AS_OF, months), 3, "TARGET", "unadjusted"))
    alive = quantlib_survival(survival)
    discount, edges = twin.discount_curve(AS_OF, DISCOUNT), [(day - dates[0]) / 365 for day in dates]
    protection = annuity = 0.0
    for start, end in pairwise(edges):
        annuity += (end - start) * 365 / 360 * alive.survivalProbability(end) * discount.discount(end)
        times = np.linspace(start, end, 361).tolist()
        for before, after in pairwise(times):
            middle = (before + after) / 2
            weight = (alive.survivalProbability(before) - alive.survivalProbability(after)) * discount.discount(middle)
            protection += (1 - recovery) * weight
            annuity += (middle - start) * 365 / 360 * weight
    return protection / annuity


@pytest.mark.parametrize(
    ("months", "spreads", "recovery"),
    [([12, 37, 60], [0.006, 0.009, 0.012], 0.4), ([6, 12, 24, 36], [0.1214, 0.1769, 0.2471, 0.2816], 0.6)],
)
def test_the_curve_reprices_its_quotes(months, spreads, recovery):
    survival = bootstrap(months, spreads, recovery)
    assert [quantlib_par_spread(survival, each, recovery) for each in months] == pytest.approx(spreads, rel=1e-5)


def test_a_distressed_name_gets_a_hazard_rate_above_one():
    survival = bootstrap([6, 12, 24, 36], [0.1214, 0.1769, 0.2471, 0.2816], 0.6)
    assert 365 * (survival.logs[-2] - survival.logs[-1]) / (survival.days[-1] - survival.days[-2]) > 1


def test_quantlibs_engine_agrees():
    survival = bootstrap([60], [0.012], 0.4)
    with twin.evaluation_date(AS_OF):
        schedule = twin.schedule(AS_OF, add_months(AS_OF, 60), 3, "TARGET", "unadjusted")
        cds = ql.CreditDefaultSwap(ql.Protection.Buyer, 1.0, 0.012, schedule, ql.Unadjusted, ql.Actual360())
        curve = quantlib_survival(survival)
        handle = ql.DefaultProbabilityTermStructureHandle(curve)
        cds.setPricingEngine(ql.MidPointCdsEngine(handle, 0.4, twin.discount_curve(AS_OF, DISCOUNT)))
        assert cds.fairSpread() == pytest.approx(0.012, rel=1e-3)  # it rebates a day of premium


@pytest.mark.parametrize(("spreads", "cause"), [([0.05, 0.005], "too low"), ([0.01, 1.5], "too high")])
def test_a_quote_that_cannot_be_reached_is_named(spreads, cause):
    with pytest.raises(UnreachableSpread, match=cause) as caught:
        bootstrap([12, 24], spreads, 0.4)
    assert caught.value.pillar == 1
