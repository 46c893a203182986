"""Lognormal cash flows on one date, as linear combinations of basis functions that all netting sets share.

A shared factor is a lognormal price. A flow that loads on it, with a further slope `b` on a short rate of deviation
`s`, is `factor * sum((b s)**k / k! * He_k(z))`, where `z` is that rate, standardised under the factor's own measure.
The series holds on every path, and every basis function but the first has mean zero, so truncation moves no mean.

A flow that has not begun to fix is its currency's shared factor times `exp(b x)`. A coupon in flight also depends on
the state on its own fixing day. That is smooth between two simulated dates, so it is interpolated from a few fixing
nodes, and the number of shared factors does not grow with the book.
"""

from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple, cast

import numpy as np

from xvalib.arrays import Bools, Floats, Ints
from xvalib.kernels.crossed import Crossed
from xvalib.kernels.daily import Daily, Lives, daily
from xvalib.kernels.forward_flows import Coupons, Forward, fill_pieces, split_flows
from xvalib.kernels.linear import Sparse, sparse
from xvalib.kernels.valuation import Exchanges, Pieces, Series, add_coefficients
from xvalib.models.factors import FactorKind
from xvalib.models.forms import Forms, PathCovariance
from xvalib.models.gaussian import GaussianModel, decay, hull_white_b
from xvalib.pricing.linear import two_factors
from xvalib.pricing.linear.cash_flows import joined, price_variances
from xvalib.pricing.linear.deliveries import Deliveries, deliveries
from xvalib.pricing.linear.loadings import LognormalFlows, observed, slots_of, state_loadings
from xvalib.pricing.linear.two_factors import SecondVariable, series_lengths
from xvalib.products.book import FlowKind as Kind
from xvalib.simulation.scenarios import Scenarios

# The root mean square of what a series leaves out, as a share of a flow. A coupon in flight is interpolated anyway.
_TOLERANCE, _TOLERANCE_IN_FLIGHT = 1e-11, 1e-7
_LEAST_DEVIATION = 1e-12
SMOOTH_DAYS = 90  # in continuous time, the span over which the start of compounding is interpolated
_DAYS = 2**20  # more than any day number, for packing several in one key
_MONTHS = 2**8  # more than any term rate covers
_STEPS, _MOST_SECOND = 1000, 4.0  # of a term rate's loading on a second factor, as a share of that on the first


class OptionLeg(IntEnum):
    WHOLE = 0  # a flow, or an option's asset leg
    STRIKE = 1
    CURVATURE = 2  # no part of an option's value, but of its gamma


class Basis(NamedTuple):
    """How to compute the basis functions: those of the Hermite series, of the options, and last of the contracts."""

    logs: Sparse  # of the shared factors, in the base currency and not discounted
    series: Series
    options: Exchanges
    first_option: int
    first_contract: int
    size: int
    earliest: int  # the first date whose state it reads
    crossed: Crossed | None = None  # what second rate factors add, between the series and the options

    @property
    def is_series(self) -> bool:
        """Whether it has nothing but the Hermite series."""
        return self.crossed is None and self.size == self.first_option


class Expansion(NamedTuple):
    """Some flows in a basis. A piece is the part of a flow's value on one series, or one leg of an option."""

    basis: Basis
    pieces: Pieces
    flow: Ints  # the flow of each piece
    leg: Ints
    lives: Lives | None = None  # in continuous time, on which of the `days` each flow counts
    days: range = range(0)

    def rows_of_value(self, row_of_flow: Ints) -> Ints:
        rows = row_of_flow.take(self.flow)
        rows[self.leg == OptionLeg.CURVATURE.value] = -1
        return rows

    def coefficients(self, row_of_flow: Ints, rows: int) -> Sparse:
        """Return the value of each row's flows, as coefficients on the basis. A negative row leaves the flow out."""
        matrix = np.zeros((rows, self.basis.size))
        add_coefficients(self.pieces, self.rows_of_value(row_of_flow), matrix)
        return sparse(matrix)

    def matrix(self, row_of_flow: Ints, rows: int) -> Sparse | Daily:
        """Return the `coefficients`: in continuous time, those of each day."""
        if self.lives is None:
            return self.coefficients(row_of_flow, rows)
        lives = self.lives_of(self.flow)
        return daily(self.pieces, self.rows_of_value(row_of_flow), lives, (rows, self.basis.size), self.days)

    def lives_of(self, flows: Ints) -> Lives:
        assert self.lives is not None
        return Lives(self.lives.firsts[flows], self.lives.lasts[flows])


def expand(
    flows: LognormalFlows, variances: Floats | None, scenarios: Scenarios, index: int, paid: bool = False
) -> Expansion:
    """Return the expansion of flows paid on or after a date, or else of flows `paid` by then, with interest since.

    `variances` saves working out those of the options among them again.
    """
    path_covariance, model, day = scenarios.path_covariance, scenarios.model, int(scenarios.timeline.days[index])
    whole, (forward, others) = flows, _forward_flows(flows, model, _DAYS if paid else day)
    flows = flows.take(others)
    coupons = coupon_factors(flows.take(slice(0)) if paid else flows, path_covariance, day)
    alone = flows.sign == 0 if paid else stand_alone(flows, day)  # each with a factor of its own
    shared = None
    if not paid and model.is_kind(FactorKind.COMMODITY).any():
        shared = deliveries(flows, model, path_covariance.covariances[index], day)
        coupons, alone[shared.flows] = _with_deliveries(coupons, shared, flows, model, day), False
    prices, options = np.flatnonzero(alone), np.flatnonzero(flows.sign)
    distinct, price_factor = _distinct_prices(flows.take(prices), model, day)
    # The shared factors: of coupons, of prices, and of each option's asset and strike in turn.
    rest = flows.take(np.append(prices[distinct], np.repeat(options, 2)))
    units = joined(coupons.units, rest)
    count, first_price = len(units.kind), len(coupons.units.kind)
    assets = np.arange(first_price + len(distinct), count, 2)

    flow, shared_factor = np.append(coupons.flow, prices), np.append(coupons.shared_factor, first_price + price_factor)
    slope = np.append(coupons.slope, np.zeros(len(prices)))
    low, high = np.full(count, np.inf), np.full(count, -np.inf)
    low[: model.rates], high[: model.rates] = forward.reach
    np.minimum.at(low, shared_factor, slope)
    np.maximum.at(high, shared_factor, slope)
    used = low <= high
    low[~used] = high[~used] = 0.0
    centre, rate = (low + high) / 2, model.state_of[units.rate]
    deviation = np.sqrt(path_covariance.covariances[index, rate, rate])
    tolerance = np.where(units.kind == Kind.FIXED, _TOLERANCE, _TOLERANCE_IN_FLIGHT)
    reach, second = (high - centre) * deviation, None
    if model.has_second_rates:
        seconds = model.second_of[units.rate]
        every_factor = np.append(whole.rate[forward.flows], shared_factor)
        ahead_slopes = _slopes_ahead(whole, model, _DAYS if paid else day)
        y_slope = np.concatenate([ahead_slopes, coupons.second_slope, np.zeros(len(prices))])
        y, moments = np.where(seconds >= 0, model.state_of[seconds], rate), path_covariance.covariances[index]
        second = SecondVariable.of(rate, y, moments, every_factor, y_slope)
        reach = reach + second.reach * np.abs(second.along)
        tolerance = np.maximum(tolerance, two_factors.TOLERANCE * (seconds >= 0))
    lengths = used * series_lengths(reach, tolerance)
    starts = np.append(0, np.cumsum(lengths))

    states, days, scales = state_loadings(units, model)
    scales[np.array(slots_of(model).observation)[:, None], assets + 1] = 0.0
    forms, every = Forms(path_covariance, index, count), np.arange(count)
    forms.add(every, np.vstack([states, rate]), np.vstack([days, 0 * rate + day]), np.vstack([scales, centre]))
    if second:
        forms.add(every, second.states, day, second.centres)
    if shared:
        nodes = np.arange(first_price - len(shared.loadings), first_price)
        forms.add(nodes, model.state_of[shared.units.asset], day, shared.loadings)
    variance, covariance = forms.moments()
    forms.add(every, scenarios.accrual[:, None], day, 1.0)  # undoes the discounting
    logs = forms.matrix(-variance / 2 - scenarios.log_discount_drift(index))
    scale = np.divide(1.0, deviation, out=np.zeros(count), where=deviation > 0)
    series = Series(starts, index * model.width + rate, scale, covariance[every, rate] * scale)
    crossed, first_option = None, int(starts[-1])
    if second:
        runs = second.runs(reach, tolerance, starts)
        crossed, first_option = second.crossed(*runs, rate, scale, covariance, index * model.width), int(runs[1].sum())

    held = flows.take(options)
    exchanges = Exchanges(assets, held.sign, held.moneyness, _deviations_left(held, variances, scenarios, index))
    legs = np.stack([held.value, -held.value * np.exp(-held.moneyness), held.value * held.sign], axis=1).ravel()
    pieces = Pieces(
        np.append(flows.value[flow] * np.append(coupons.share, np.ones(len(prices))), legs),
        np.append((slope - centre[shared_factor]) * deviation[shared_factor], np.zeros(len(legs))),
        np.append(starts[shared_factor], first_option + np.arange(len(legs))),
        np.append(lengths[shared_factor], np.ones(len(legs), dtype=np.int64)),
    )
    size, ahead = first_option + len(legs), len(forward.flows)
    basis = Basis(logs, series, exchanges, first_option, size, size, forms.earliest, crossed)
    pieces = Pieces._make(_after(ahead, column) for column in pieces)
    fill_pieces(forward, whole.rate, whole.value, Pieces(centre, deviation, starts, lengths), centre, pieces)
    numbers = np.concatenate([forward.flows, others[flow], others[np.repeat(options, len(OptionLeg))]])
    leg = np.zeros(len(numbers), np.int8)
    leg[ahead + len(flow) :] = np.tile(np.arange(len(OptionLeg)), len(options))
    if second:
        more, sources = second.pieces(pieces, every_factor, y_slope, *runs)
        pieces = Pieces._make(map(np.append, pieces, more))
        numbers, leg = np.append(numbers, numbers[sources]), np.append(leg, leg[sources])
    return Expansion(basis, pieces, numbers, cast(Ints, leg))


def _slopes_ahead(flows: LognormalFlows, model: GaussianModel, day: int) -> Floats:
    """Return the slopes of the flows of `_forward_flows` in their currencies' second factors, or 0."""
    forward, _ = _forward_flows(flows._replace(sensitivity=flows.second_sensitivity), model, day, model.second_of)
    return forward.slopes * (model.second_of[flows.rate[forward.flows]] >= 0)


def _forward_flows(
    flows: LognormalFlows, model: GaussianModel, day: int, factors: Ints | None = None
) -> tuple[Forward, Ints]:
    """Return the linear flows that have not begun to fix on a day, with their `rate_slopes`; and the others.

    `factors` has, for each short rate, another factor whose mean reversion to take.
    """
    size, kinds = len(flows.kind), (int(Kind.FIXED), int(Kind.OVERNIGHT), int(Kind.PRICE))
    coupons = Coupons._make((*(getattr(flows, name) for name in Coupons._fields[: -len(kinds)]), *kinds))
    last = max(int(each.max(initial=0)) for each in (flows.fixing, flows.end, flows.payment))
    reversions = model.reversions if factors is None else model.reversions[factors]
    tables = _by_days(tuple(reversions[: model.rates].tolist()), 1 << last.bit_length())
    reach, others = np.repeat([[np.inf], [-np.inf]], model.rates, axis=1), np.empty(size, np.int64)
    count = split_flows(coupons, day, *tables, room := Forward(np.empty(size, np.int64), np.empty(size), reach), others)
    return Forward(room.flows[:count], room.slopes[:count], reach), others[: size - count]


@lru_cache(maxsize=16)
def _by_days(reversions: tuple[float, ...], days: int) -> tuple[Floats, Floats]:
    """Return `decay` and `hull_white_b`, each `[rates, days]`."""
    return decay(np.array(reversions)[:, None], np.arange(days)), hull_white_b(
        np.array(reversions)[:, None], np.arange(days)
    )


def _after(count: int, column: np.ndarray) -> np.ndarray:
    """Return the column after that many places that are yet to be filled."""
    whole = np.empty(count + len(column), column.dtype)
    whole[count:] = column
    return whole


def with_contracts(
    flows: LognormalFlows, expansion: Expansion, trades: Ints, day: int
) -> tuple[LognormalFlows, Expansion]:
    """Return them with a further flow for each of `trades`: one basis function, which reads no later state."""
    if not len(trades):
        return flows, expansion
    none, zeros, basis, places = 0 * trades, np.zeros(len(trades)), expansion.basis, np.arange(len(trades))
    added = LognormalFlows(
        trades, none, none, none, zeros, none, none, none + day, zeros, zeros, zeros, none, none, zeros
    )
    pieces = Pieces._make(map(np.append, expansion.pieces, (zeros + 1, zeros, basis.size + places, none + 1)))
    flow, leg = np.append(expansion.flow, len(flows.kind) + places), np.append(expansion.leg, none)
    days, lives = expansion.days, expansion.lives
    lives = lives and Lives(np.append(lives.firsts, none + days.start), np.append(lives.lasts, none + days.stop))
    basis = basis._replace(size=basis.size + len(trades))
    return joined(flows, added), Expansion(basis, pieces, flow, leg, lives, days)


def _distinct_prices(prices: LognormalFlows, model: GaussianModel, day: int) -> tuple[Ints, Ints]:
    """Return one price flow for each shared factor, and each flow's. Shares yet to fix and paid at once share one."""
    if not len(prices.kind):
        return prices.kind, prices.kind
    dated = ~model.is_kind(FactorKind.EQUITY)[prices.asset] | (prices.payment > prices.fixing) | (prices.fixing < day)
    keys = np.stack([prices.rate, prices.asset, dated * prices.fixing, dated * prices.payment], axis=1)
    keys = np.column_stack([keys, prices.kind, prices.end, prices.sensitivity, prices.reset, prices.second_sensitivity])
    _, distinct, shared_factor = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    return distinct, shared_factor.ravel()


def _deviations_left(options: LognormalFlows, variances: Floats | None, scenarios: Scenarios, index: int) -> Floats:
    """Return the standard deviation of each option's log underlying at its fixing, given the path so far."""
    if not len(options.kind):
        return np.zeros(0)
    known = Forms(scenarios.path_covariance, index, len(options.kind))
    known.add(np.arange(len(options.kind)), *observed(options, scenarios.model))
    whole = price_variances(options, scenarios.model) if variances is None else variances
    left = whole - known.moments()[0]
    return np.maximum(np.sqrt(np.where(left > 1e-12 * whole, left, 0.0)), _LEAST_DEVIATION)


class SharedFactors(NamedTuple):
    """Shared factors, as flows of unit value paid on the date itself, and the part of each real flow on each."""

    units: LognormalFlows
    flow: Ints
    shared_factor: Ints
    share: Floats  # of the flow's value
    slope: Floats  # on its currency's `x`
    second_slope: Floats  # on its second factor; empty if no currency has one


class CouponShares(NamedTuple):
    """The same parts, each with a key of its shared factor, which `unit_flows` reads."""

    flow: Ints
    keys: Ints
    share: Floats
    slope: Floats
    plain: int  # how many of them, the first, are on a currency's own factor


def rate_slopes(flows: LognormalFlows, model: GaussianModel, day: int | Ints) -> Floats:
    """Return the slope of each flow's log value on a day in its currency's `x`. A fixed rate counts as fixing."""
    reversion, to_fixing = model.reversions[flows.rate], np.maximum(flows.fixing - day, 0)
    slope = flows.sensitivity * decay(reversion, to_fixing) - hull_white_b(reversion, flows.payment - day)
    accruing = np.flatnonzero((flows.kind == Kind.OVERNIGHT) & (flows.end > day))
    slope[accruing] += hull_white_b(reversion[accruing], (flows.end - day)[accruing])
    slope[accruing] -= hull_white_b(reversion[accruing], to_fixing[accruing])
    return slope


def second_slopes(flows: LognormalFlows, model: GaussianModel, day: int | Ints) -> Floats:
    """Return the `rate_slopes` in each currency's second factor, or 0."""
    seconds = model.second_of[flows.rate]
    return rate_slopes(flows._replace(rate=seconds, sensitivity=flows.second_sensitivity), model, day) * (seconds >= 0)


def stand_alone(flows: LognormalFlows, day: int | Ints) -> Bools:
    """Return which flows need a factor of their own: prices, resets, and discount factors that a break has fixed."""
    unusual = (flows.sensitivity < 0) | (flows.second_sensitivity > _MOST_SECOND * flows.sensitivity)
    settled = unusual & (flows.fixing < day)
    return (flows.sign == 0) & ((flows.kind == Kind.PRICE) | (flows.reset > 0) | settled)


def coupon_factors(flows: LognormalFlows, covariance: PathCovariance, day: int) -> SharedFactors:
    """Return the shared factors of the flows that do not stand alone. The currencies' own come first."""
    (flow, keys, share, slope, plain), rates = coupon_shares(flows, covariance, day), covariance.model.rates
    keys, shared_factor = np.unique(keys[plain:], return_inverse=True)
    units = unit_flows(np.append(np.arange(rates) * 4 * _DAYS**2, keys), day)
    second = slope[:0]
    if covariance.model.has_second_rates:
        fixed = flows.second_sensitivity * (flows.fixing < day)
        second = (second_slopes(flows, covariance.model, day) - fixed)[flow]
    return SharedFactors(units, flow, np.append(flows.rate[flow[:plain]], rates + shared_factor), share, slope, second)


def _with_deliveries(
    coupons: SharedFactors, shared: Deliveries, flows: LognormalFlows, model: GaussianModel, day: int
) -> SharedFactors:
    """Return the coupons' shared factors, and then the commodities'."""
    rates, ahead = flows.rate[shared.flows], flows.payment[shared.flows] - day
    slope, second = -hull_white_b(model.reversions[rates], ahead), np.zeros(0)
    if model.has_second_rates:
        second = -hull_white_b(model.reversions[model.second_of[rates]], ahead) * (model.second_of[rates] >= 0)
    added = shared.flows, shared.nodes + len(coupons.units.kind), shared.shares, slope, second
    columns = (
        np.append(old, np.broadcast_to(new, (3, new.shape[-1]))) for old, new in zip(coupons[1:], added, strict=True)
    )
    return SharedFactors(joined(coupons.units, shared.units), *columns)


def coupon_shares(flows: LognormalFlows, covariance: PathCovariance, day: int | Ints) -> CouponShares:
    """Return the parts of the flows that do not stand alone: all on one day, or each flow on a day of its own."""
    model, linear = covariance.model, (flows.sign == 0) & ~stand_alone(flows, day)
    term_rate, slope = flows.kind == Kind.TERM_RATE, rate_slopes(flows, model, day)
    in_flight = linear & (flows.kind != Kind.FIXED) & (flows.fixing < day)
    slope[in_flight & term_rate] -= flows.sensitivity[in_flight & term_rate]

    # A fixed term rate loads on the shared factor of the nearest whole month, and the difference on the currency's own.
    flying = np.flatnonzero(in_flight)
    coupons, fixed_rate = flows.take(flying), term_rate[flying]
    months = np.maximum(np.rint(12 * coupons.sensitivity), 1).astype(np.int64)
    ratio = np.where(fixed_rate, 12 * coupons.sensitivity / months, 1.0)
    plain_share = 1.0 * linear
    plain_share[flying] = 1 - ratio
    plain = np.flatnonzero(plain_share)

    day = day[flying] if isinstance(day, np.ndarray) else day
    finished = ~fixed_rate & (coupons.end < day)
    dates = covariance.timeline.days
    later = np.maximum(dates.searchsorted(coupons.fixing), 1)
    first, last = dates[later - 1], dates[later]
    if covariance.timeline.integration:  # its steps are short, and a rate's integral is smooth across many of them
        start = coupons.fixing // SMOOTH_DAYS * SMOOTH_DAYS
        first, last = np.where(fixed_rate, [first, last], [start, np.minimum(start + SMOOTH_DAYS, day)])
    coupon, fixing_node, weight = _interpolate(coupons.fixing, fixed_rate, finished, first, last - first)
    if model.has_second_rates:  # whose share in a fixed rate is rounded
        shares = np.divide(
            coupons.second_sensitivity, coupons.sensitivity, out=0 * ratio, where=coupons.sensitivity > 0
        )
        months = months + _MONTHS * np.rint(_STEPS * shares).astype(np.int64)
    length = np.where(fixed_rate, months, np.minimum(coupons.end, day))[coupon]
    keys = ((coupons.rate[coupon] * 4 + coupons.kind[coupon]) * _DAYS + fixing_node) * _DAYS + length
    flow, share = np.append(plain, flying[coupon]), np.append(plain_share[plain], weight * ratio[coupon])
    return CouponShares(flow, np.append(flows.rate[plain] * 4 * _DAYS**2, keys), share, slope[flow], len(plain))


def _interpolate(days: Ints, term_rate: Bools, exact: Bools, start: Ints, length: Ints) -> tuple[Ints, Ints, Floats]:
    """Return Lagrange weights on evenly spaced nodes within each day's step: which day, its node, its weight."""
    # The bridge of `x` is nearly a parabola, and that of its integral is nearly a line over a short step.
    degrees = np.where(length > 100, 3 + length // 730, 1 + (term_rate | (length > 20)))
    degrees = np.where(exact, 0, np.minimum(degrees, length))
    found = [(np.flatnonzero(exact), days[exact], np.ones(exact.sum()))]
    for degree in np.unique(degrees[~exact]):
        chosen = np.flatnonzero(degrees == degree)
        fixing_nodes = start[chosen] + np.arange(degree + 1)[:, None] * length[chosen] // degree
        for n, fixing_node in enumerate(fixing_nodes):
            others = np.delete(fixing_nodes, n, axis=0)
            weight = ((days[chosen] - others) / (fixing_node - others)).prod(axis=0)
            found.append((chosen[weight != 0], fixing_node[weight != 0], weight[weight != 0]))
    which, fixing_nodes, weights = zip(*found, strict=True)
    return np.concatenate(which), np.concatenate(fixing_nodes), np.concatenate(weights)


def unit_flows(keys: Ints, day: int | Ints) -> LognormalFlows:
    """Return the shared factors with these keys, as flows of unit value that are paid on that day."""
    rate, kind, node, length = keys // _DAYS**2 // 4, keys // _DAYS**2 % 4, keys // _DAYS % _DAYS, keys % _DAYS
    none, zeros, slope = np.zeros_like(keys), np.zeros(len(keys)), length % _MONTHS / 12 * (kind == Kind.TERM_RATE)
    return LognormalFlows(
        none, kind, rate, none, zeros + 1, node, length, none + day, slope, zeros, zeros, none, none,
        slope * (length // _MONTHS) / _STEPS,
    )  # fmt: skip
