"""Coupons on a term rate: one fixing, an interpolated stub, or several resets that compound or average."""

from typing import NamedTuple

import numpy as np

from xvalib.arrays import Bools, Floats, Ints
from xvalib.market.dates import Dates
from xvalib.market.indices import Index
from xvalib.market.schedules import Periods, ScheduleRule, accruals, coupon_periods
from xvalib.products.book import FlowKind
from xvalib.products.floating import Coupons, Growths, MissingFixing, RateData
from xvalib.products.parts import CouponRule


class _Rates(NamedTuple):
    """Some fixings of one index."""

    known: Floats  # NaN where one is missing or `ahead`
    ahead: Bools
    deposits: Growths  # of all of them; the amount is 1 over the year fraction
    years: Floats  # of those deposits
    missing: list[MissingFixing]


def fixing_dates(index: Index, rule: CouponRule, periods: Periods) -> Dates:
    """Return the day on which each period's one rate fixes."""
    return index.fixing_dates(periods.end if rule.in_arrears else periods.start, rule.fixing_lag)


def term_coupons(index: Index, rule: CouponRule, periods: Periods, accrual: Floats, data: RateData) -> Coupons:
    """Return coupons of one fixing each, without their spreads."""
    fixing = fixing_dates(index, rule, periods)
    coupons = Coupons(np.zeros(len(accrual)), [], [])
    for each, chosen, weights in _index_weights(index, rule.stub_indices, periods):
        is_par = data.par_coupons and each is index and not rule.in_arrears
        rates = _rates(each, chosen, fixing[chosen], periods.end[chosen] if is_par else None, rule.fixing_lag, data)
        deposits, weighted = rates.deposits, accrual[chosen] * rule.gearing * weights
        scale = weighted / rates.years
        coupons.constant[chosen] += np.where(rates.ahead, -scale, weighted * rates.known)
        coupons.growths.append(deposits._replace(amount=scale).take(rates.ahead))
        coupons.missing.extend(rates.missing)
    return coupons


def reset_periods(index: Index, rule: ScheduleRule, bounds: tuple[Dates, Dates], coupons: Periods) -> Periods:
    """Return the parts into which the legs' schedules at the index's tenor cut their coupons.

    `bounds` is each leg's start and maturity. A part's `leg` is the number of its coupon.
    """
    stubs = rule.stubs._replace(roll_day="") if index.tenor.days else rule.stubs
    resets = coupon_periods(rule._replace(frequency=index.tenor, stubs=stubs, dates=()), *bounds)
    own, others = (each.leg << 32 | each.start.astype(np.int64) for each in (coupons, resets))
    keys = np.union1d(own, others)
    coupon, start = own.searchsorted(keys, "right") - 1, (keys & 0xFFFFFFFF).astype("datetime64[D]")
    within = (coupon >= 0) & (keys >> 32 == coupons.leg[coupon]) & (start < coupons.end[coupon])
    coupon, start = coupon[within], start[within]
    end = np.where(np.diff(coupon, append=-1) == 0, np.roll(start, -1), coupons.end[coupon])
    return Periods(coupon, start, end, coupons.payment[coupon], 0 * coupon)


def reset_coupons(
    index: Index, rule: CouponRule, schedule: tuple[str, ScheduleRule], parts: Periods, spreads: Floats,
    accrual: Floats, data: RateData,
) -> Coupons:  # fmt: skip
    """Return coupons of several resets, with their spreads. `schedule` is the leg's day count and rule."""
    coupon, count = parts.leg, len(spreads)
    weights = accruals(schedule[0], schedule[1]._replace(frequency=index.tenor), parts)
    fixing = index.fixing_dates(parts.start, rule.fixing_lag)
    rates = _rates(index, coupon, fixing, parts.end if data.par_coupons else None, rule.fixing_lag, data)
    deposits, rate = rates.deposits.take(rates.ahead), rates.known.copy()
    forwards = deposits.forwards(data)
    rate[rates.ahead] = (forwards - 1.0) * deposits.amount
    if rule.averaging:
        values, slopes = np.bincount(coupon, rate * weights, count) + spreads * accrual, weights
    else:
        growth = 1.0 + (rate + spreads[coupon] * (rule.compounding == "straight")) * weights
        whole = np.exp(np.bincount(coupon, np.log(growth), count))
        values, slopes = whole - 1.0, whole[coupon] * weights / growth
        if rule.compounding == "spread_exclusive":
            values += spreads * accrual
        elif rule.compounding == "flat":  # each part's spread compounds at the later parts' rates
            earned = spreads[coupon] * weights * whole[coupon] / np.exp(_running_sums(np.log(growth), coupon))
            values += np.bincount(coupon, earned, count)
            slopes += (_running_sums(earned, coupon) - earned) * weights / growth
    growths = [deposits._replace(amount=slopes[rates.ahead] * forwards * deposits.amount)]
    if not rule.averaging:
        growths += _cross_terms(index, parts.take(rates.ahead), whole)
    return Coupons.around(values, growths, rates.missing, data)


def _cross_terms(index: Index, parts: Periods, whole: Floats) -> list[Growths]:
    """Return the overnight growth over all of a coupon's parts less that over each, which is zero to first order.

    It stands for the interest on interest between rates that have yet to fix, and is exact until the first does.
    """
    parts = parts.take(np.bincount(parts.leg, minlength=len(whole))[parts.leg] > 1)
    each = Growths(FlowKind.OVERNIGHT, index.name, parts.leg, -whole[parts.leg], None, parts.start, parts.end)
    first, last = np.diff(parts.leg, prepend=-1) != 0, np.diff(parts.leg, append=-1) != 0
    return [each, each.take(first)._replace(amount=-each.amount[first], end=parts.end[last])]


def _running_sums(values: Floats, groups: Ints) -> Floats:
    """Return the sum of each value and those before it in its group. A missing one counts as zero."""
    sums = np.cumsum(values := np.nan_to_num(values))
    return sums - (sums - values)[groups.searchsorted(groups)]


def _index_weights(index: Index, stub_indices: tuple[Index, ...], periods: Periods) -> list[tuple[Index, Ints, Floats]]:
    """Return each index with the periods that read it, and its weight in their rates."""
    is_stub = (periods.stub != 0) & bool(stub_indices)
    regular, stubs = np.flatnonzero(~is_stub), np.flatnonzero(is_stub)
    weights = [np.ones(len(stubs))] * len(stub_indices)
    if len(stub_indices) == 2:
        short, long = (each.deposit_ends(periods.start[stubs]) for each in stub_indices)
        share = (periods.end[stubs] - short) / np.maximum(long - short, np.timedelta64(1, "D"))
        weights = [1.0 - share, share]
    read = [(each, stubs[w != 0.0], w[w != 0.0]) for each, w in zip(stub_indices, weights, strict=True)]
    return [(index, regular, np.ones(len(regular))), *read]


def _rates(
    index: Index, period: Ints, fixing: Dates, par_ends: Dates | None, lag: int | None, data: RateData
) -> _Rates:
    history, known = data.fixings.get(index.name, {}), np.full(len(fixing), np.nan)
    fixed = fixing <= data.today if data.as_of in history else fixing < data.today
    days = fixing[fixed].tolist()
    known[fixed] = [history.get(day, np.nan) for day in days]
    pairs = zip(period[fixed].tolist(), days, strict=True)
    missing = [MissingFixing(number, index.name, day) for number, day in pairs if day not in history]
    start, end = index.deposit_periods(fixing, par_ends, lag)
    years = index.year_fractions(start, end)
    deposits = Growths(FlowKind.TERM_RATE, index.name, period, 1.0 / years, fixing, start, end)
    return _Rates(index.simple_rates(known, years), ~fixed, deposits, years, missing)
