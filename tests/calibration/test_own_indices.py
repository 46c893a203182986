"""Quotes on the user's indices: a trade with blank conventions at the quote is worth nothing."""

import math
from datetime import date

import numpy as np
import pytest
import QuantLib as ql

from tests.calibration.quoted_market import linear_npvs
from tests.inputs.run_folder import AS_OF, SWAP, SWAPTION, TABLES, XCCY, load
from tests.market.quantlib_twin import ql_date
from xvalib.kernels.backend import Backend
from xvalib.layers.tree.tree import Tree
from xvalib.market.calendars import quantlib_calendar
from xvalib.market.dates import parse_tenor
from xvalib.snapshot.bumping import refit
from xvalib.snapshot.quotes import list_quotes

CHOICES = {
    "calendar": ["TARGET", "BR", "UK|US", "MX|TARGET|JP"],
    "day_count": ["ACT/360", "ACT/365F", "BUS/252"],
    "roll": ["modified_following", "following", "preceding"],
    "end_of_month": ["true", "false"],
    "fixed_frequency": ["", "28D", "13W", "6M", "zero"],
    "fixed_day_count": ["", "30/360", "BUS/252", "ACT/ACT"],
    "fixed_compounding": ["simple", "annual"],
    "float_frequency": ["", "", "4W", "6M"],
    "payment_lag": [0, 1, 5],
}
CDI = {"index": "EUR-CDI", "tenor": "ON", "calendar": "BR", "day_count": "BUS/252", "spot_lag": 0}
CDI |= {"fixed_frequency": "zero", "float_frequency": "zero", "fixed_compounding": "annual"}
TIIE = {"index": "EUR-TIIE-28D", "tenor": "28D", "calendar": "MX", "day_count": "ACT/360", "fixing_lag": 1}
TIIE |= {"roll": "following", "spot_lag": 1, "fixed_frequency": "28D"}


def advanced(calendar, day, lag):
    return quantlib_calendar(*calendar.split("|")).advance(ql_date(day), int(lag), ql.Days).to_date()


@pytest.mark.parametrize("seed", range(24))
def test_the_quoted_swaps_of_a_random_index_are_worth_nothing_also_after_a_bump(tmp_path, seed):
    random = np.random.default_rng(seed)
    tenor = str(random.choice(["ON", "ON", "28D", "2W", "3M"]))
    lag = 0 if tenor == "ON" else random.integers(3)
    index = {"index": "EUR-OWN", "tenor": tenor, "fixing_lag": lag, "spot_lag": lag + random.integers(3)}
    index |= {column: random.choice(choices) for column, choices in CHOICES.items()}
    start = advanced(index["calendar"], AS_OF, index["spot_lag"])
    rates = dict(zip(("6M", "364D", "3Y", "10Y"), 0.08 + random.normal(0, 0.002, 4).cumsum(), strict=True))
    curves = [*TABLES["curves"], *({"curve": "EUR-OWN", "tenor": t, "par_rate": r} for t, r in rates.items())]
    overrides = ["discounting.EUR=EUR-OWN"] * (seed % 2)
    fixings = {"fixings": [{"index": "EUR-OWN", "date": AS_OF, "rate": 0.07}]} if seed % 3 == 0 else {}

    def at(shift):
        terms = SWAP | {"index": "EUR-OWN", "start": start}
        trades = [
            terms | {"id": t, "maturity": parse_tenor(t).after(start), "fixed_rate": r + shift}
            for t, r in rates.items()
        ]
        return load(tmp_path, *overrides, indices=[index], curves=curves, trades=trades, **fixings)

    above = at(1e-3)
    bumped = refit(above, [each.bumped(1e-3) for each in list_quotes(above) if each.factor == "EUR-OWN"])
    for inputs in (at(0.0), bumped):
        assert list(linear_npvs(inputs).values()) == pytest.approx([0.0] * 4, abs=1e-6)


def test_a_cdi_quote_is_the_annual_yield_over_business_days(tmp_path):
    quotes = {date(2027, 1, 4): 0.139, date(2031, 1, 2): 0.131}
    curves = [*TABLES["curves"], *({"curve": "EUR-CDI", "date": day, "par_rate": r} for day, r in quotes.items())]
    curves.append({"curve": "EUR-CDI", "instrument": "deposit", "par_rate": 0.149})
    curve = load(tmp_path, indices=[CDI], curves=curves, trades=[SWAP | {"index": "EUR-CDI"}]).market.curves["EUR-CDI"]
    for day, rate in (quotes | {date(2026, 1, 16): 0.149}).items():
        years = ql.Business252(ql.Brazil()).yearFraction(ql_date(AS_OF), ql_date(day))
        assert curve.at((day - AS_OF).days) == pytest.approx((1 + rate) ** -years, rel=1e-12)


@pytest.mark.parametrize("index", [CDI, TIIE], ids=["CDI", "TIIE"])
def test_a_swaption_at_the_money_is_worth_its_quote(tmp_path, index):
    name, expiry, end = index["index"], date(2028, 1, 17), date(2031, 3, 17)
    swap = SWAP | {"index": name, "start": advanced(index["calendar"], expiry, index["spot_lag"]), "maturity": end}
    tables = {"indices": [index], "curves": [*TABLES["curves"], {"curve": name, "tenor": "5Y", "zero_rate": 0.1}]}

    def value(rate):
        return linear_npvs(load(tmp_path, trades=[swap | {"fixed_rate": rate}], **tables))["SWP"]

    rate = 0.105
    for _ in range(3):
        annuity = (value(rate - 1e-5) - value(rate + 1e-5)) / 2e-5
        rate += value(rate) / annuity
    option = SWAPTION | swap | {"type": "swaption", "direction": "buy", "fixed_rate": rate}
    option |= {"exercise": "european", "exercise_dates": expiry}
    quote = {"factor": "EUR", "index": name, "expiry": expiry, "maturity": end, "normal_volatility": 0.012}
    model = [{"factor": "EUR", "mean_reversion": 0.05}]
    inputs = load(tmp_path, trades=[option], volatilities=[quote], model=model, **tables)
    bachelier = annuity * 0.012 * math.sqrt((expiry - AS_OF).days / 365 / (2 * math.pi))
    assert Tree(inputs, 1, Backend()).analytic.npv()[0] == pytest.approx(bachelier, rel=2e-5)


def test_a_basis_swap_follows_the_frequencies_rolls_and_lags_of_its_indices(tmp_path):
    shared = {"calendar": "US|TARGET", "day_count": "ACT/360", "spot_lag": 3, "roll": "following"}
    indices = [shared | {"index": "EUR-OWN", "tenor": "28D", "fixing_lag": 1, "payment_lag": 1}]
    indices += [shared | {"index": "USD-OWN", "tenor": "ON", "float_frequency": "6M", "payment_lag": 2}]
    start, end = advanced("US|TARGET", AS_OF, 3), date(2029, 3, 31)
    curves = [{"curve": name, "tenor": "5Y", "zero_rate": r} for name, r in (("EUR-OWN", 0.025), ("USD-OWN", 0.04))]
    curves += [{"curve": "BASIS", "date": end, "basis_spread": -0.002, "index": "EUR-OWN", "index2": "USD-OWN"}]
    trade = XCCY | {"index": "EUR-OWN", "index2": "USD-OWN", "spread": -0.002, "start": start, "maturity": end}
    trade |= {"float_frequency2": "", "calendar2": ""}

    def inputs(notional):
        tables = {"indices": indices, "curves": TABLES["curves"] + curves, "trades": [trade | {"notional2": notional}]}
        return load(tmp_path, "discounting.USD=BASIS", **tables)

    market, day = inputs(1e6).market, (start - AS_OF).days
    forward = market.fx["USD"] * market.discount_curve("USD").at(day) / market.discount_curve("EUR").at(day)
    assert linear_npvs(inputs(1e6 / forward))["SWP"] == pytest.approx(0.0, abs=1e-6)
