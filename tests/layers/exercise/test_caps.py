"""Caps and floors on the paths, against QuantLib's options on Hull-White bonds."""

import numpy as np
import pytest
import QuantLib as ql

from tests.inputs.run_folder import AS_OF, SWAP, daily_fixings
from tests.layers.books import CSA, NOTIONAL, REVERSIONS, VOLATILITIES, one_set_each, tree_of
from tests.layers.exercise.contracts import CAPS, SEASONED, SOFR_CAP, TERM_CAP, assert_no_drift, by_name
from tests.market import quantlib_twin as twin
from xvalib.sampling.streams import Stream, root_ids

_INDICES = {"EUR-EURIBOR-6M": ql.Euribor6M, "EUR-EURIBOR-3M": ql.Euribor3M, "EUR-ESTR": ql.Estr, "USD-SOFR": ql.Sofr}
_CALENDARS = {"EUR": "TARGET", "USD": "US"}


def quantlib_value(trade, market):
    """Value a cap by QuantLib's forwards. Its bond option gives the deviation of the growth up to each fixing."""
    currency, name = trade["currency"], trade["index"]
    reversion, volatility = REVERSIONS[currency], VOLATILITIES[currency]
    discount = twin.discount_curve(AS_OF, market.discount_curve(currency))
    index = _INDICES[name](twin.discount_curve(AS_OF, market.curves[name]))
    model = ql.HullWhite(discount, reversion, volatility)
    for row in daily_fixings(name) if name in ("EUR-EURIBOR-6M", "USD-SOFR") else ():
        if index.isValidFixingDate(day := twin.ql_date(row["date"])):
            index.addFixing(day, row["rate"], True)
    months, overnight = int(trade.get("float_frequency", name[-2:]).replace("1Y", "12M")[:-1]), "EURIBOR" not in name
    schedule = twin.schedule(trade["start"], trade["maturity"], months, _CALENDARS[currency], "modified_following")
    terms = [NOTIONAL], schedule, index, index.dayCounter()
    leg = ql.OvernightLeg(*terms) if overnight else ql.IborLeg(*terms, withIndexedCoupons=True)
    kind, total = ql.Option.Call if trade["type"] == "cap" else ql.Option.Put, 0.0

    def years(day):
        return (day - twin.ql_date(AS_OF)) / 365

    for coupon in map(ql.as_floating_rate_coupon, leg):
        start, end, accrual = coupon.accrualStartDate(), coupon.accrualEndDate(), coupon.accrualPeriod()
        fixing, length, variance = start, accrual, 0.0
        if not overnight:
            fixing, end = coupon.fixingDate(), index.maturityDate(index.valueDate(coupon.fixingDate()))
            length = index.dayCounter().yearFraction(start, end)
        if years(fixing) > 0:
            at_start = discount.discount(start)
            forward = discount.discount(end) / at_start
            option = model.discountBondOption(ql.Option.Call, forward, years(start), years(end)) / at_start
            variance = (2 * ql.InverseCumulativeNormal()(0.5 + option / forward / 2)) ** 2
            early = 2 * reversion * years(fixing), 2 * reversion * years(start)
            variance *= np.expm1(early[0]) / np.expm1(early[1])  # a term rate fixes before its period starts
        if overnight:  # the rate goes on moving while it compounds
            left = np.linspace(0, years(end) - max(years(start), 0), 2001)
            variance += np.trapezoid((volatility * np.expm1(-reversion * left) / reversion) ** 2, left)
        growth, strike = 1 + length * coupon.rate(), 1 + length * trade["strike"]
        paid = NOTIONAL * accrual / length * discount.discount(coupon.date())
        total += paid * ql.blackFormula(kind, strike, growth, np.sqrt(variance))
    index.clearFixings()
    return total * market.fx[currency] * (1 if trade["direction"] == "buy" else -1)


@pytest.fixture(scope="module")
def tree(tmp_path_factory):
    return tree_of(tmp_path_factory.mktemp("caps"), one_set_each(CAPS), "5M")


@pytest.mark.parametrize("name", CAPS)
def test_todays_value_is_quantlibs(tree, name):
    with twin.evaluation_date(AS_OF):
        expected = quantlib_value(CAPS[name], tree.inputs.market)
    assert abs(expected) > 1000
    assert tree.analytic.npv()[tree.inputs.book.ids.index(name)] == pytest.approx(expected, rel=1e-6)


def test_a_cap_on_the_discount_curve_is_that_of_quantlibs_engine(tmp_path):
    book = one_set_each({"CAP": TERM_CAP})
    book["curves"] = [
        {"curve": name, "tenor": "5Y", "zero_rate": 0.024}
        for name in ("EUR-ESTR", "EUR-EURIBOR-6M", "USD-SOFR", "GBP-SONIA")
    ]
    tree = tree_of(tmp_path, book)
    with twin.evaluation_date(AS_OF):
        curve = twin.discount_curve(AS_OF, tree.inputs.market.discount_curve("EUR"))
        schedule = twin.schedule(TERM_CAP["start"], TERM_CAP["maturity"], 6, "TARGET", "modified_following")
        cap = ql.Cap(ql.IborLeg([NOTIONAL], schedule, ql.Euribor6M(curve)), [TERM_CAP["strike"]])
        # Its analytic engine would let each caplet run on from its fixing to the start of its period.
        volatility, reversion = ([ql.makeQuoteHandle(each["EUR"])] for each in (VOLATILITIES, REVERSIONS))
        cap.setPricingEngine(ql.Gaussian1dCapFloorEngine(ql.Gsr(curve, [], volatility, reversion), 256))
        assert tree.analytic.npv()[0] == pytest.approx(cap.NPV(), rel=1e-4)


def test_values_and_flows_are_martingales(tree):
    assert_no_drift(tree, 60_000)


@pytest.mark.parametrize("cap", [CAPS["TERM_IN_FLIGHT"], SOFR_CAP | SEASONED], ids=["term", "overnight"])
def test_a_cap_less_a_floor_is_a_swap_on_every_path(tmp_path, cap):
    swap = SWAP | cap | {"type": "swap", "direction": "payer", "strike": "", "fixed_rate": cap["strike"]}
    swap |= {"fixed_frequency": "6M", "fixed_day_count": "ACT/360"}
    trades = {"CAP": cap, "FLOOR": cap | {"type": "floor"}, "SWAP": swap}
    tree = tree_of(tmp_path, one_set_each(trades, **CSA), "1D")  # a swap interpolates a fixing between dates
    block, (group,) = tree.from_today(root_ids(Stream.OUTER, 800, 1000)), tree.groups
    for index in (0, 40, 84, 200, 268, 450, 630):
        for layer in (tree.mtm.value, tree.analytic.unpaid):
            found = by_name(tree, layer(block, group, index))
            np.testing.assert_allclose(found["CAP"] - found["FLOOR"], found["SWAP"], atol=1e-6 * NOTIONAL, rtol=0)
