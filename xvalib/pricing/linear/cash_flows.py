"""The book's flows and options as lognormal cash flows, each with its value today."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.market.curves import DAYS_PER_YEAR, Market
from xvalib.models.factors import FactorKind
from xvalib.models.gaussian import GaussianModel, hull_white_b
from xvalib.pricing.linear.forward_prices import NO_BASE, log_forwards
from xvalib.pricing.linear.loadings import LognormalFlows, covariances, delay_convexity, observed
from xvalib.products.book import Book, Flows, Options
from xvalib.products.book import FlowKind as Kind

_PRICED = FactorKind.RATE, FactorKind.EQUITY, FactorKind.INFLATION, FactorKind.COMMODITY


class Growths(NamedTuple):
    """What only deltas by tenor need to know of some `LognormalFlows`: columns of the book's `Flows`."""

    references: Ints
    starts: Ints
    units: Ints  # -1 for an option


def growths_of(parts: Sequence[Flows | Options]) -> Growths:
    own = [(p.reference, p.start, p.unit if isinstance(p, Flows) else np.full(len(p.start), -1)) for p in parts]
    return Growths._make(map(np.concatenate, zip(np.zeros((3, 0), dtype=np.int64), *own, strict=True)))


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
    asset[quoted] = _factors(np.where(priced, reference, unit)[quoted], names, model, *_PRICED)
    forward = np.ones(len(kind))
    for curve in np.unique(reference[(kind == Kind.TERM_RATE) | (kind == Kind.OVERNIGHT)]):
        chosen, projection = (reference == curve) & ~priced & (kind != Kind.FIXED), market.curves[names[curve]]
        forward[chosen] = np.exp(projection.log_at(start[chosen]) - projection.log_at(end[chosen]))
    on_curves = np.array([factor.name in market.forwards for factor in model.factors])[asset] & quoted
    carried = quoted & ~on_curves
    forward[carried] *= _delivered(asset[carried], quote_day[carried], market, model)
    forward[carried] /= _delivered(rate[carried], quote_day[carried], market, model)

    def sensitivity(factors: Ints) -> Floats:
        ahead = (np.maximum(day - fixing, 0) for day in (start, end))
        to_start, to_end = (hull_white_b(model.reversions[factors], days) for days in ahead)
        return (to_end - to_start) * ((kind == Kind.TERM_RATE) & (factors >= 0))

    value = np.concatenate([*(part.amount for part in parts), options.quantity[held] * sign]) * forward
    moneyness = np.append(zeros, np.log(forward[len(zeros) :] / _strikes(book, market)[held]))
    flows = LognormalFlows(
        trade, kind, rate, asset, value * _delivered(rate, payment, market, model), fixing, end, payment,
        sensitivity(rate), np.append(zeros, sign), moneyness, np.zeros_like(kind), reset,
        sensitivity(model.second_of[rate]) if model.has_second_rates else np.zeros(len(kind)),
    )  # fmt: skip
    # A forward price is that for payment at the fixing. A projection curve is taken to hold the convexity of
    # coupons that fix in advance.
    logs, spots, resets = np.zeros(len(kind)), priced & carried, (reset > 0) & ~priced
    logs[spots] = delay_convexity(flows.take(spots), fixing[spots], payment[spots], model)
    if resets.any():
        logs[resets] = _reset_convexity(flows.take(resets), model)
    if (late := in_arrears > 0).any():
        logs[late] += delay_convexity(flows.take(late), end[late], payment[late], model)
    if on_curves.any():
        bases = np.where(unit >= 0, start, NO_BASE)[on_curves]
        logs[on_curves] = log_forwards(flows.take(on_curves), bases, market, model)
    return flows._replace(value=flows.value * np.exp(logs), moneyness=moneyness + logs)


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
    convexity = delay_convexity(flows, flows.payment, late, model)
    carry = _delivered(flows.rate, late, market, model) / _delivered(flows.rate, flows.payment, market, model)
    value = flows.value * carry * np.exp(convexity)
    return flows._replace(value=value, payment=late, moneyness=flows.moneyness + convexity)


def price_variances(flows: LognormalFlows, model: GaussianModel) -> Floats:
    """Return the variance, seen from today, of the log of each option's underlying once it is fixed."""
    loadings, variances, overnight = observed(flows, model), np.zeros(len(flows.kind)), flows.kind == Kind.OVERNIGHT
    for rate in np.unique(flows.rate[overnight]).tolist():  # a difference of two integrals would lose digits
        chosen = overnight & (flows.rate == rate)
        start, end, factors = flows.fixing[chosen], flows.end[chosen], model.rate_factors(rate)
        slopes = {int(model.state_of[n]): hull_white_b(model.reversions[n], end - start) for n in factors}
        for x, y in product(slopes, slopes):
            variances[chosen] += model.covariance(x + 1, y + 1, start, end)
            variances[chosen] += slopes[x] * slopes[y] * model.covariance(x, y, 0, start)
    loadings.scales[:, overnight] = 0.0
    return variances + covariances(loadings, loadings, model)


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


def _reset_convexity(flows: LognormalFlows, model: GaussianModel) -> Floats:
    """Return the log convexity adjustment of a price times a growth: the price's delay, and their covariance."""
    none, zeros = np.zeros_like(flows.kind), np.zeros(len(flows.kind))
    prices = flows._replace(kind=none + Kind.PRICE, fixing=flows.reset, sensitivity=zeros, reset=none)
    prices, growths = prices._replace(second_sensitivity=zeros), flows._replace(asset=none, reset=none)
    together = covariances(observed(prices, model), observed(growths, model), model)
    return together + delay_convexity(prices, flows.reset, flows.payment, model)
