"""Lognormal cash flows as columns, the loadings on the state that move them, and the covariances of those."""

from typing import NamedTuple

import numpy as np

from xvalib.arrays import Bools, Floats, Ints
from xvalib.models.factors import FactorKind
from xvalib.models.gaussian import GaussianModel, decay
from xvalib.products.book import FlowKind as Kind


class LognormalFlows(NamedTuple):
    """Columns of cash flows and European options whose discounted amounts are lognormal. Dates are days."""

    trade: Ints
    kind: Ints  # of an option, that of its underlying
    rate: Ints  # the factor of its currency's short rate
    asset: Ints  # of a price or a reset: its factor, or the short rate of the currency that is priced; else 0
    value: Floats  # today, in the base currency; of an option, that of its asset leg if surely exercised
    fixing: Ints  # or the start of compounding
    end: Ints  # of compounding; of a commodity's price, its delivery
    payment: Ints
    sensitivity: Floats  # of the log of a term rate's growth to the short rate at its fixing
    sign: Floats  # 1 for a call, -1 for a put, 0 for a flow
    moneyness: Floats  # of an option: the log of its asset leg's value over its strike leg's
    entry: Ints  # of a flow that exercise enters, a positive key for the option and its last day to do so; else 0
    reset: Ints  # the day of the price that sets a growth's notional, or of the index that divides a later one; else 0
    second_sensitivity: Floats  # as `sensitivity`, to the currency's second factor

    def take(self, chosen: Bools | Ints | slice) -> "LognormalFlows":
        return LognormalFlows._make(column[chosen] for column in self)


class StateLoadings(NamedTuple):
    """A flow's log discounted payoff is a constant plus the sum of `scale * state(day)`. Shape `[slots, flows]`."""

    states: Ints
    days: Ints
    scales: Floats

    def of(self, slots: slice | list[int]) -> "StateLoadings":
        return StateLoadings._make(array[slots] for array in self)


class Slots(NamedTuple):
    """What the rows of a model's `StateLoadings` stand for."""

    discount: list[int]
    conversion: list[int]  # to the base currency
    observation: list[int]  # of what sets the amount
    by_factor: list[list[int]]  # those of each list are on one factor, which no other list is on

    @property
    def payment(self) -> list[int]:
        return self.discount + self.conversion


_OWN_RATE, _ASSETS_RATE = [0, 2, 3, 7], [6]


def slots_of(model: GaussianModel) -> Slots:
    by_factor, count, discount = [_OWN_RATE, [1, 5], [4], _ASSETS_RATE], 8, [0]
    if (model.real_of >= 0).any():
        by_factor[2:], count = ([4, 8], [6, 9]), 10
    if model.has_second_rates:
        by_factor += [list(range(count, count + 4)), [count + 4]]
        discount, count = [0, count], count + 5
    return Slots(discount, [1], [n for n in range(2, count) if n not in discount], by_factor)


def state_loadings(flows: LognormalFlows, model: GaussianModel) -> StateLoadings:
    """Return the loadings, in the slots of `slots_of`. An empty slot has a scale of 0, on some state of the market."""
    rate, fx = model.state_of[flows.rate], model.fx_of[flows.rate]
    term_rate, overnight, priced = flows.kind == Kind.TERM_RATE, flows.kind == Kind.OVERNIGHT, flows.kind == Kind.PRICE
    resets = (flows.reset > 0) & ~priced
    exchange, quoted = (priced | resets) & (flows.asset < model.rates), np.where(resets, flows.reset, flows.fixing)
    spot = np.where(exchange, model.fx_of[flows.asset], flows.asset)
    fx_state, spot_state = (model.state_of[np.maximum(each, 0)] for each in (fx, spot))
    of_spot, accrues = 1.0 * ((priced | resets) & (spot >= 0)), 1.0 * priced - overnight
    if (commodities := model.is_kind(FactorKind.COMMODITY)).any():  # a forward price, which has no drift
        held = commodities[flows.asset]
        of_spot[held] = decay(model.reversions[flows.asset[held]], np.maximum(flows.end - flows.fixing, 0)[held])
        accrues[held] = 0.0
    slots = [
        (rate + 1, flows.payment, np.full(len(rate), -1.0)),
        (fx_state, flows.payment, 1.0 * (fx >= 0)),
        (rate + ~term_rate, flows.fixing, flows.sensitivity + accrues),
        (rate + 1, flows.end, 1.0 * overnight),
        (spot_state, quoted, of_spot),
        (fx_state, quoted, -1.0 * (exchange & (fx >= 0))),
        (model.state_of[flows.asset] + exchange, quoted, -1.0 * exchange),
        (rate + 1, quoted, 1.0 * resets),
    ]
    if (model.real_of >= 0).any():
        real, ratios = model.real_of[flows.asset], 1.0 * (priced & (flows.reset > 0))
        foreign = np.where(real >= 0, model.state_of[real] + 1, slots[6][0])
        slots[6] = foreign, quoted, -1.0 * (exchange | (real >= 0))
        slots[7] = rate + 1, flows.reset, resets - ratios
        slots += [(spot_state, flows.reset, -ratios), (foreign, flows.reset, ratios)]
    if model.has_second_rates:
        own, other = model.second_of[flows.rate], np.where(exchange, model.second_of[flows.asset], -1)
        y, scales = model.state_of[np.maximum(own, 0)], {2: flows.second_sensitivity + accrues}
        slots += [(y + slots[n][0] - rate, slots[n][1], scales.get(n, slots[n][2]) * (own >= 0)) for n in _OWN_RATE]
        slots.append((model.state_of[np.maximum(other, 0)] + 1, quoted, -1.0 * (other >= 0)))
    states, days, scales = zip(*slots, strict=True)
    return StateLoadings(np.array(states), np.array(days), np.array(scales))


def observed(flows: LognormalFlows, model: GaussianModel) -> StateLoadings:
    """Return the loadings of the log of what sets each flow's amount."""
    return state_loadings(flows, model).of(slots_of(model).observation)


def accrued(rates: Ints, start: Ints, end: Ints, model: GaussianModel) -> StateLoadings:
    """Return the loadings of the integral of each currency's short rate, from one day to another."""
    factors = np.array([rates, model.second_of[rates]][: 1 + model.has_second_rates])
    states, scales = model.state_of[np.maximum(factors, 0)] + 1, 1.0 * ((factors >= 0) & (start != end))
    days = np.concatenate([np.broadcast_to(each, states.shape) for each in (end, start)])
    return StateLoadings(np.tile(states, (2, 1)), days, np.concatenate([scales, -scales]))


def covariances(one: StateLoadings, other: StateLoadings, model: GaussianModel) -> Floats:
    """Return the covariance, seen from today, of two sums for each flow. Shape `[flows]`."""
    first, second, flow = np.nonzero((one.scales != 0)[:, None] & (other.scales != 0)[None])
    left, right = (first, flow), (second, flow)
    pairs = model.covariances_across(one.states[left], one.days[left], other.states[right], other.days[right])
    return np.bincount(flow, one.scales[left] * other.scales[right] * pairs, one.scales.shape[1]).astype(float)


def delay_convexity(flows: LognormalFlows, due: Ints, paid: Ints, model: GaussianModel) -> Floats:
    """Return the log of each amount's mean in the forward measure of `paid`, over that in the measure of `due`."""
    states, days, scales = observed(flows, model)
    amounts = StateLoadings(states, np.minimum(days, due), scales)
    return -covariances(amounts, accrued(flows.rate, due, paid, model), model)
