"""The book's flows and options as lognormal terms: a value today, and the readings of the state that move it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xvalib.arrays import Bools, Floats, Ints
from xvalib.market.curves import DAYS_PER_YEAR, Market
from xvalib.models.factors import FactorKind, State
from xvalib.models.gaussian import GaussianModel, decay, hull_white_b
from xvalib.products.book import Book, Flows
from xvalib.products.book import FlowKind as Kind


class LognormalFlows(NamedTuple):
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
    entry: Ints  # of a flow that a right's exercise enters, the last day on which it does; else 0
    reset: Ints  # of a growth on a notional yet to reset, the day on which the price of `asset` sets that; else 0

    def take(self, chosen: Bools | Ints | slice) -> "LognormalFlows":
        return LognormalFlows._make(column[chosen] for column in self)


class StateLoadings(NamedTuple):
    """The log of a term's discounted payoff is a constant plus the sum of `scale * state(day)`: `[slots, terms]`."""

    states: Ints
    days: Ints
    scales: Floats

    def observed(self) -> "StateLoadings":
        return StateLoadings._make(array[OBSERVATION] for array in self)


PAYMENT, OBSERVATION = slice(0, 2), slice(2, 8)  # the slots that discount and convert, and those that set the amount
SLOTS_BY_FACTOR = ((0, 2, 3, 7), (1, 5), (4,), (6,))  # its own short rate and FX rate; the asset, and its short rate


def state_loadings(terms: LognormalFlows, model: GaussianModel) -> StateLoadings:
    rate, fx = model.state_of[terms.rate], model.fx_of[terms.rate]
    term_rate, overnight, priced = terms.kind == Kind.TERM_RATE, terms.kind == Kind.OVERNIGHT, terms.kind == Kind.PRICE
    resets = terms.reset > 0
    exchange, quoted = (priced | resets) & (terms.asset < model.rates), np.where(resets, terms.reset, terms.fixing)
    spot = np.where(exchange, model.fx_of[terms.asset], terms.asset)
    slots = [
        (rate + 1, terms.payment, np.full(len(rate), -1.0)),
        (model.state_of[fx], terms.payment, 1.0 * (fx >= 0)),
        (rate + ~term_rate, terms.fixing, terms.sensitivity - overnight + priced),
        (rate + 1, terms.end, 1.0 * overnight),
        (model.state_of[spot], quoted, 1.0 * ((priced | resets) & (spot >= 0))),
        (model.state_of[fx], quoted, -1.0 * (exchange & (fx >= 0))),
        (model.state_of[terms.asset] + exchange, quoted, -1.0 * exchange),
        (rate + 1, quoted, 1.0 * resets),
    ]
    states, days, scales = zip(*slots, strict=True)
    return StateLoadings(np.array(states), np.array(days), np.array(scales))


def joined(*parts: LognormalFlows) -> LognormalFlows:
    return LognormalFlows._make(map(np.concatenate, zip(*parts, strict=True)))


def lognormal_flows(
    book: Book, market: Market, model: GaussianModel, flows: Sequence[Flows] | None = None
) -> LognormalFlows:
    """Of the book's flows and options, or else of those `flows` alone."""
    options = book.options
    parts, held = ([book.flows], slice(None)) if flows is None else ([*flows], slice(0))
    trade, kind, currency, reference, fixing, start, end, payment = (
        np.concatenate([*(getattr(part, name) for part in parts), getattr(options, name)[held]])
        for name in ("trade", "kind", "currency", "reference", "fixing", "start", "end", "payment")
    )
    sign, fixing = options.sign[held], np.where(kind == Kind.OVERNIGHT, start, fixing)
    zeros = np.zeros(len(kind) - len(sign))
    unit, reset = (
        np.concatenate([*(getattr(part, name) for part in parts), np.zeros(len(sign), dtype=np.int64)])
        for name in ("unit", "reset")
    )

    factor_named = {factor.name: n for n, factor in enumerate(model.factors) if factor.kind is not FactorKind.FX}
    factor_of = np.array([factor_named.get(name, 0) for name in book.names], dtype=np.int64)
    rate, priced = factor_of[currency], kind == Kind.PRICE
    quoted, quote_day = priced | (reset > 0), np.where(priced, fixing, reset)
    asset = np.where(quoted, factor_of[np.where(priced, reference, unit)], 0)
    forward = np.ones(len(kind))
    for curve in np.unique(reference[(kind == Kind.TERM_RATE) | (kind == Kind.OVERNIGHT)]):
        chosen, projection = (reference == curve) & ~priced & (kind != Kind.FIXED), market.curves[book.names[curve]]
        forward[chosen] = np.exp(projection.log_at(start[chosen]) - projection.log_at(end[chosen]))
    forward[quoted] *= _delivered(asset[quoted], quote_day[quoted], market, model)
    forward[quoted] /= _delivered(rate[quoted], quote_day[quoted], market, model)

    reversion = model.reversions[rate]
    growth = hull_white_b(reversion, np.maximum(end - fixing, 0)) - hull_white_b(
        reversion, np.maximum(start - fixing, 0)
    )
    value = np.concatenate([*(part.amount for part in parts), options.quantity[held] * sign]) * forward
    moneyness = np.append(zeros, np.log(forward[len(zeros) :] / options.strike[held]))
    terms = LognormalFlows(
        trade, kind, rate, asset, value * _delivered(rate, payment, market, model), fixing, end, payment,
        growth * (kind == Kind.TERM_RATE), np.append(zeros, sign), moneyness, np.zeros_like(kind), reset,
    )  # fmt: skip
    # A forward price is that for payment at the fixing. A projection curve is taken to hold its coupons' convexity.
    convexity = np.zeros(len(kind))
    convexity[priced] = _delay_convexity(terms.take(priced), fixing[priced], payment[priced], model)
    if reset.any():
        convexity[reset > 0] = _reset_convexity(terms.take(reset > 0), model)
    return terms._replace(value=terms.value * np.exp(convexity), moneyness=moneyness + convexity)


def paid_late(terms: LognormalFlows, day: int | Ints, market: Market, model: GaussianModel) -> LognormalFlows:
    """The same amounts, paid on a later day."""
    late = np.full_like(terms.payment, day)
    convexity = _delay_convexity(terms, terms.payment, late, model)
    carry = _delivered(terms.rate, late, market, model) / _delivered(terms.rate, terms.payment, market, model)
    value = terms.value * carry * np.exp(convexity)
    return terms._replace(value=value, payment=late, moneyness=terms.moneyness + convexity)


def price_variances(terms: LognormalFlows, model: GaussianModel) -> Floats:
    """Of the log of each option's underlying once it is fixed, seen from today."""
    states, _, scales = state_loadings(terms, model).observed()
    variances, overnight = np.zeros(len(terms.kind)), terms.kind == Kind.OVERNIGHT
    for rate in np.unique(terms.rate[overnight]):
        chosen, x = overnight & (terms.rate == rate), int(model.state_of[rate])
        start, end = terms.fixing[chosen], terms.end[chosen]
        variances[chosen] = model.covariance(x + 1, x + 1, start, end)
        variances[chosen] += hull_white_b(model.reversions[rate], end - start) ** 2 * model.covariance(x, x, 0, start)
    scales[:, overnight] = 0.0
    products = scales[:, None] * scales[None, :]
    first, second, term = np.nonzero(products)
    covariances = model.paired_covariances(states[first, term], states[second, term], terms.fixing[term])
    return variances + np.bincount(term, products[first, second, term] * covariances, len(terms.kind))


def _delivered(factors: Ints, days: Ints, market: Market, model: GaussianModel) -> Floats:
    """Today's value, in the base currency, of a unit of a currency or a share that is delivered on a day."""
    values = np.empty(len(days))
    for n in np.unique(factors):
        factor, chosen = model.factors[n], factors == n
        if factor.kind.is_short_rate:
            own = market.discount_curve(factor.currency).at(days[chosen])
        else:
            equity = market.equities[factor.name]
            own = equity.spot * np.exp(-equity.dividend_yield * days[chosen] / DAYS_PER_YEAR)
        values[chosen] = market.fx[factor.currency] * own
    return values


def _delay_convexity(terms: LognormalFlows, due: Ints, paid: Ints, model: GaussianModel) -> Floats:
    """The log of what a delay does to a term's value, beyond discounting: its amount moves with the short rate."""
    states, days, scales = state_loadings(terms, model).observed()
    slot, term = np.nonzero(scales * (paid > due))
    read, reversion = np.minimum(days[slot, term], due[term]), model.reversions[terms.rate[term]]
    with_rate = model.paired_covariances(states[slot, term], model.state_of[terms.rate[term]], read)
    parts = (
        scales[slot, term]
        * with_rate
        * decay(reversion, due[term] - read)
        * hull_white_b(reversion, (paid - due)[term])
    )
    return -np.bincount(term, parts, len(due)).astype(float)


def _reset_convexity(terms: LognormalFlows, model: GaussianModel) -> Floats:
    """The log of a price times a growth, over their forwards: the delay of the price, and their covariance."""
    none = np.zeros_like(terms.kind)
    prices = terms._replace(kind=none + Kind.PRICE, fixing=terms.reset, sensitivity=np.zeros(len(none)), reset=none)
    states, _, scales = state_loadings(prices, model).observed()
    slot, term = np.nonzero(scales)
    state, own, both = states[slot, term], terms.take(term), np.minimum(terms.reset, terms.fixing)[term]
    rate, reversion = model.state_of[own.rate], model.reversions[own.rate]
    with_rate = model.paired_covariances(state, rate, both)
    later = (model.kinds[state] == State.INTEGRAL) & (own.reset > both)  # it still gathers its own short rate
    gathered = hull_white_b(model.reversions[model.factor_of[state]], own.reset - both)[later]
    with_rate[later] += gathered * model.paired_covariances(state[later] - 1, rate[later], both[later])
    slope = np.where(own.kind == Kind.OVERNIGHT, hull_white_b(reversion, own.end - own.fixing), own.sensitivity)
    parts = scales[slot, term] * with_rate * decay(reversion, own.fixing - both) * slope
    return np.bincount(term, parts, len(none)) + _delay_convexity(prices, terms.reset, terms.payment, model)
