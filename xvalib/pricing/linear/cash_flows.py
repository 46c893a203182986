"""The book's flows and options as lognormal cash flows: a value today, and the loadings on the state that move it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xvalib.arrays import Bools, Floats, Ints
from xvalib.market.curves import DAYS_PER_YEAR, Market
from xvalib.models.factors import FactorKind, State
from xvalib.models.gaussian import GaussianModel, decay, hull_white_b
from xvalib.products.book import Book, Flows, Options
from xvalib.products.book import FlowKind as Kind


class LognormalFlows(NamedTuple):
    """Columns of cash flows and European options whose discounted amounts are lognormal. Dates are days."""

    trade: Ints
    kind: Ints  # of an option, that of its underlying
    rate: Ints  # the factor of its currency's short rate
    asset: Ints  # of a price, the equity's factor or the short rate of the currency priced or reset to; else 0
    value: Floats  # today, in the base currency; of an option, that of its asset leg if surely exercised
    fixing: Ints  # or the start of compounding
    end: Ints  # of compounding
    payment: Ints
    sensitivity: Floats  # of the log of a term rate's growth to the short rate at its fixing
    sign: Floats  # 1 for a call, -1 for a put, 0 for a flow
    moneyness: Floats  # of an option: the log of its asset leg's value over its strike leg's
    entry: (
        Ints  # of a flow that exercise enters, a positive key for the option and the last day on which it does; else 0
    )
    reset: Ints  # of a growth on a notional yet to reset, the day on which the price of `asset` sets that; else 0

    def take(self, chosen: Bools | Ints | slice) -> "LognormalFlows":
        return LognormalFlows._make(column[chosen] for column in self)


class Growths(NamedTuple):
    """What only deltas by tenor need to know of some `LognormalFlows`: columns of the book's `Flows`."""

    references: Ints
    starts: Ints


def growths_of(parts: Sequence[Flows | Options]) -> Growths:
    none = [np.zeros(0, dtype=np.int64)]
    return Growths(*(np.concatenate(none + [getattr(part, name) for part in parts]) for name in ("reference", "start")))


class StateLoadings(NamedTuple):
    """A flow's log discounted payoff is a constant plus the sum of `scale * state(day)`. Shape `[slots, flows]`."""

    states: Ints
    days: Ints
    scales: Floats

    def observed(self) -> "StateLoadings":
        return StateLoadings._make(array[OBSERVATION] for array in self)


PAYMENT, OBSERVATION = slice(0, 2), slice(2, 8)  # the slots that discount and convert, and those that set the amount
SLOTS_BY_FACTOR = ((0, 2, 3, 7), (1, 5), (4,), (6,))  # its own short rate and FX rate; the asset, and its short rate


def state_loadings(flows: LognormalFlows, model: GaussianModel) -> StateLoadings:
    rate, fx = model.state_of[flows.rate], model.fx_of[flows.rate]
    term_rate, overnight, priced = flows.kind == Kind.TERM_RATE, flows.kind == Kind.OVERNIGHT, flows.kind == Kind.PRICE
    resets = flows.reset > 0
    exchange, quoted = (priced | resets) & (flows.asset < model.rates), np.where(resets, flows.reset, flows.fixing)
    spot = np.where(exchange, model.fx_of[flows.asset], flows.asset)
    # The base currency has no FX factor. Its empty slots must still name a state of the market, and not the last one.
    fx_state, spot_state = (model.state_of[np.maximum(each, 0)] for each in (fx, spot))
    slots = [
        (rate + 1, flows.payment, np.full(len(rate), -1.0)),
        (fx_state, flows.payment, 1.0 * (fx >= 0)),
        (rate + ~term_rate, flows.fixing, flows.sensitivity - overnight + priced),
        (rate + 1, flows.end, 1.0 * overnight),
        (spot_state, quoted, 1.0 * ((priced | resets) & (spot >= 0))),
        (fx_state, quoted, -1.0 * (exchange & (fx >= 0))),
        (model.state_of[flows.asset] + exchange, quoted, -1.0 * exchange),
        (rate + 1, quoted, 1.0 * resets),
    ]
    states, days, scales = zip(*slots, strict=True)
    return StateLoadings(np.array(states), np.array(days), np.array(scales))


def joined(*parts: LognormalFlows) -> LognormalFlows:
    return LognormalFlows._make(map(np.concatenate, zip(*parts, strict=True)))


def lognormal_flows(
    book: Book, market: Market, model: GaussianModel, only: Sequence[Flows] | None = None
) -> LognormalFlows:
    """Return the book's flows and then its options, or else `only` those flows. A name with no factor raises."""
    options, names = book.options, book.names
    parts, held = ([book.flows], slice(None)) if only is None else ([*only], slice(0))
    trade, kind, currency, reference, fixing, start, end, payment, in_arrears = (
        np.concatenate([*(getattr(part, name) for part in parts), getattr(options, name)[held]])
        for name in ("trade", "kind", "currency", "reference", "fixing", "start", "end", "payment", "in_arrears")
    )
    sign, fixing = options.sign[held], np.where(kind == Kind.OVERNIGHT, start, fixing)
    zeros = np.zeros(len(kind) - len(sign))
    none = np.zeros(len(sign), dtype=np.int64)
    unit, reset = (np.concatenate([*(getattr(part, name) for part in parts), none]) for name in ("unit", "reset"))

    priced = kind == Kind.PRICE
    quoted, quote_day = priced | (reset > 0), np.where(priced, fixing, reset)
    rate, asset = _factors(currency, names, model, FactorKind.RATE), np.zeros(len(kind), dtype=np.int64)
    priced_names = np.where(priced, reference, unit)[quoted]
    asset[quoted] = _factors(priced_names, names, model, FactorKind.RATE, FactorKind.EQUITY)
    forward = np.ones(len(kind))
    for curve in np.unique(reference[(kind == Kind.TERM_RATE) | (kind == Kind.OVERNIGHT)]):
        chosen, projection = (reference == curve) & ~priced & (kind != Kind.FIXED), market.curves[names[curve]]
        forward[chosen] = np.exp(projection.log_at(start[chosen]) - projection.log_at(end[chosen]))
    forward[quoted] *= _delivered(asset[quoted], quote_day[quoted], market, model)
    forward[quoted] /= _delivered(rate[quoted], quote_day[quoted], market, model)

    to_start, to_end = (hull_white_b(model.reversions[rate], np.maximum(day - fixing, 0)) for day in (start, end))
    value = np.concatenate([*(part.amount for part in parts), options.quantity[held] * sign]) * forward
    moneyness = np.append(zeros, np.log(forward[len(zeros) :] / _strikes(book, market)[held]))
    flows = LognormalFlows(
        trade, kind, rate, asset, value * _delivered(rate, payment, market, model), fixing, end, payment,
        (to_end - to_start) * (kind == Kind.TERM_RATE), np.append(zeros, sign), moneyness, np.zeros_like(kind), reset,
    )  # fmt: skip
    # A forward price is that for payment at the fixing. A projection curve is taken to hold the convexity of
    # coupons that fix in advance.
    convexity = np.zeros(len(kind))
    convexity[priced] = _delay_convexity(flows.take(priced), fixing[priced], payment[priced], model)
    if reset.any():
        convexity[reset > 0] = _reset_convexity(flows.take(reset > 0), model)
    if in_arrears.any():
        convexity[in_arrears > 0] += _arrears_convexity(flows.take(in_arrears > 0), model)
    return flows._replace(value=flows.value * np.exp(convexity), moneyness=moneyness + convexity)


def _strikes(book: Book, market: Market) -> Floats:
    """Return the options' strikes on their lognormal underlyings: an equity's is lower by its escrow at the fixing."""
    options, strikes = book.options, book.options.strike.copy()
    for name in (name for name, equity in market.equities.items() if equity.dividends and name in book.names):
        on = (options.kind == Kind.PRICE) & (options.reference == book.names.index(name))
        # At the bound, a call is a forward and a put is worthless. Only a bump takes a booked option that far.
        strikes[on] = np.maximum(strikes[on] - market.escrow(name, options.fixing[on]), 1e-12 * strikes[on])
    return strikes


def _factors(numbers: Ints, names: tuple[str, ...], model: GaussianModel, *kinds: FactorKind) -> Ints:
    """Return the factor, of one of these kinds, for each of some numbers of `names`."""
    named = {factor.name: n for n, factor in enumerate(model.factors) if factor.kind in kinds}
    factors = np.array([named.get(name, -1) for name in names], dtype=np.int64)[numbers]
    if len(unknown := numbers[factors < 0]):
        raise LookupError(f"the model has no {' or '.join(k.value for k in kinds)} factor {names[unknown[0]]!r}")
    return factors


def paid_late(flows: LognormalFlows, day: int | Ints, market: Market, model: GaussianModel) -> LognormalFlows:
    """Return the same amounts, paid on a later day with no interest."""
    late = np.full_like(flows.payment, day)
    convexity = _delay_convexity(flows, flows.payment, late, model)
    carry = _delivered(flows.rate, late, market, model) / _delivered(flows.rate, flows.payment, market, model)
    value = flows.value * carry * np.exp(convexity)
    return flows._replace(value=value, payment=late, moneyness=flows.moneyness + convexity)


def price_variances(flows: LognormalFlows, model: GaussianModel) -> Floats:
    """Return the variance, seen from today, of the log of each option's underlying once it is fixed."""
    states, _, scales = state_loadings(flows, model).observed()
    variances, overnight = np.zeros(len(flows.kind)), flows.kind == Kind.OVERNIGHT
    for rate in np.unique(flows.rate[overnight]):
        chosen, x = overnight & (flows.rate == rate), int(model.state_of[rate])
        start, end = flows.fixing[chosen], flows.end[chosen]
        variances[chosen] = model.covariance(x + 1, x + 1, start, end)
        variances[chosen] += hull_white_b(model.reversions[rate], end - start) ** 2 * model.covariance(x, x, 0, start)
    scales[:, overnight] = 0.0
    products = scales[:, None] * scales[None, :]
    first, second, flow = np.nonzero(products)
    covariances = model.paired_covariances(states[first, flow], states[second, flow], flows.fixing[flow])
    return variances + np.bincount(flow, products[first, second, flow] * covariances, len(flows.kind))


def _delivered(factors: Ints, days: Ints, market: Market, model: GaussianModel) -> Floats:
    """Return today's value, in the base currency, of a unit of a currency, or a share less its escrow, on a day."""
    values = np.empty(len(days))
    for n in np.unique(factors):
        factor, chosen = model.factors[n], factors == n
        if factor.kind.is_short_rate:
            own = market.discount_curve(factor.currency).at(days[chosen])
        else:
            equity = market.equities[factor.name]
            own = market.lognormal_spot(factor.name) * np.exp(-equity.dividend_yield * days[chosen] / DAYS_PER_YEAR)
        values[chosen] = market.fx[factor.currency] * own
    return values


def _delay_convexity(flows: LognormalFlows, due: Ints, paid: Ints, model: GaussianModel) -> Floats:
    """Return the log convexity adjustment for a delayed payment, whose amount moves with the short rate."""
    states, days, scales = state_loadings(flows, model).observed()
    slot, flow = np.nonzero(scales * (paid > due))
    read, reversion = np.minimum(days[slot, flow], due[flow]), model.reversions[flows.rate[flow]]
    with_rate = model.paired_covariances(states[slot, flow], model.state_of[flows.rate[flow]], read)
    parts = scales[slot, flow] * with_rate * decay(reversion, due[flow] - read)
    parts *= hull_white_b(reversion, (paid - due)[flow])
    return -np.bincount(flow, parts, len(due)).astype(float)


def _arrears_convexity(flows: LognormalFlows, model: GaussianModel) -> Floats:
    """Return the log convexity adjustment of a term rate that is paid on another day than its deposit's end."""
    rate, reversion = model.state_of[flows.rate], model.reversions[flows.rate]
    to_end, to_payment = (hull_white_b(reversion, day - flows.fixing) for day in (flows.end, flows.payment))
    return flows.sensitivity * model.paired_covariances(rate, rate, flows.fixing) * (to_end - to_payment)


def _reset_convexity(flows: LognormalFlows, model: GaussianModel) -> Floats:
    """Return the log convexity adjustment of a price times a growth: the price's delay, and their covariance."""
    none = np.zeros_like(flows.kind)
    prices = flows._replace(kind=none + Kind.PRICE, fixing=flows.reset, sensitivity=np.zeros(len(none)), reset=none)
    states, _, scales = state_loadings(prices, model).observed()
    slot, flow = np.nonzero(scales)
    state, own, both = states[slot, flow], flows.take(flow), np.minimum(flows.reset, flows.fixing)[flow]
    rate, reversion = model.state_of[own.rate], model.reversions[own.rate]
    with_rate = model.paired_covariances(state, rate, both)
    later = (model.kinds[state] == State.INTEGRAL) & (own.reset > both)  # it still gathers its own short rate
    gathered = hull_white_b(model.reversions[model.factor_of[state]], own.reset - both)[later]
    with_rate[later] += gathered * model.paired_covariances(state[later] - 1, rate[later], both[later])
    slope = np.where(own.kind == Kind.OVERNIGHT, hull_white_b(reversion, own.end - own.fixing), own.sensitivity)
    parts = scales[slot, flow] * with_rate * decay(reversion, own.fixing - both) * slope
    return np.bincount(flow, parts, len(none)) + _delay_convexity(prices, flows.reset, flows.payment, model)
