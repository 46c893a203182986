"""A payoff's value on a date, as a regression of its unfixed payments on forwards, short rates and its memories."""

from typing import NamedTuple

import numpy as np

from xvalib.arrays import Bools, Floats, Ints
from xvalib.kernels.paths import Layer
from xvalib.models.factors import State
from xvalib.pricing.paths.logs import Logs, joined
from xvalib.pricing.paths.splines import Layout, Sample, fit_layers, set_mean
from xvalib.pricing.paths.training import SPREAD_DAYS, Outcome, TrainingPaths
from xvalib.products.path_payoffs import PathPayoff

_BATCHES = 16  # of consecutive Sobol points. Taken as independent, they overstate the error of their mean
_OLDER = 24  # memories that are used, beside the newest of each slot


class Fit(NamedTuple):
    """The value of a payoff's unfixed payments on a date, on the paths where it has not ended."""

    memories: Ints  # the inputs' first rows
    logs: Logs  # the next ones, and last the log of the unit in which the layers' sum is a value in the base currency
    layout: Layout
    layers: list[Layer]
    plain: float  # the multiple of the same option with no barrier that is added
    sign: float  # that the value always has, or 0
    is_capped: bool  # by that option
    noise: float = 0.0  # on today's date alone: the standard error of the value
    turnover: float = 0.0  # likewise, the mean size of the sum of a path's discounted payments


def fit_on(training: TrainingPaths, index: int, bumped: int = -1) -> Fit:
    """Return the fit on a date. With one of the `underlyings`, it is of the change at that one's higher volatility."""
    payoff, market, outcome = training.payoff, training.market, training.outcome_on(index)
    day = int(market.days[index])
    first, alive = sum(each.fixed <= day for each in payoff.dues), outcome.ended > day
    deflator = market.deflators([payoff.currency], [payoff.dues[(first + len(payoff.dues)) // 2].day])
    observed = [rows for n in range(len(payoff.underlyings)) if len(rows := training.ahead(n, index))]
    (memories, newest), (levels, rates) = (
        _memories(payoff, day),
        _regressors(training, index, observed, deflator, first),
    )
    layout = Layout(newest, len(memories) - newest, len(levels.dates), len(levels.dates), len(rates.dates))
    inputs, nodes = joined(levels, rates, market.expected(deflator, index)), training.nodes(index)
    controls, plain = _controls(training.moves(index, training.at(levels, nodes))), _slope(outcome, first, alive)

    def payments(outcome: Outcome) -> Floats:
        return outcome.later[first] if outcome.plain is None else outcome.later[first] - plain * outcome.plain

    def sample(nodes: Floats, outcome: Outcome) -> Sample:
        targets, logs = payments(outcome), training.at(inputs, nodes)
        if bumped >= 0:
            targets = payments(training.with_vega(bumped, index, nodes, outcome)) - targets
        rows = *(outcome.memories[n] for n in memories.tolist()), np.exp(logs[: layout.levels]), logs[:-1]
        return Sample(np.vstack(rows), controls, targets / (units := np.exp(logs[-1])), units).where(alive)

    own = sample(nodes, outcome)
    spread = sample(*training.spread(index, nodes)) if day < SPREAD_DAYS else own
    noise = turnover = 0.0
    if not index:  # where the paths from the one node show most of the noise
        price = own.targets.mean()
        if bumped < 0:
            batches = payments(today := training.for_price()).reshape(_BATCHES, -1).mean(axis=1)
            price, noise = batches.mean() / own.weights.mean(), float(batches.std(ddof=1) / np.sqrt(_BATCHES))
            turnover = float(np.abs(today.later[first]).mean())
        spread = spread._replace(targets=spread.targets - own.targets + price)
        own = own._replace(targets=np.full(len(own.targets), price))
    set_mean(layers := fit_layers(spread, layout), own)
    paid = outcome.later[first][alive]
    sign = float(paid.min(initial=0.0) >= 0) - float(paid.max(initial=0.0) <= 0)
    is_capped = outcome.plain is not None and bool(sign and (sign * (outcome.plain[alive] - paid) >= 0).all())
    logs = joined(levels, rates, market.in_base(deflator, index))
    return Fit(memories, logs, layout, layers, plain, sign, is_capped, noise, turnover)


def _memories(payoff: PathPayoff, day: int) -> tuple[Ints, int]:
    """Return the memories of a day, the newest of each slot first, and how many of those there are."""
    known = sorted((each.day, n) for n, each in enumerate(payoff.memories) if each.day <= day)
    newest = [*{payoff.memories[n].slot: n for _, n in known}.values()]
    older = [n for _, n in known if n not in newest][-_OLDER:] if payoff.keeps_memories else []
    return np.array([*newest, *older], dtype=np.int64), len(newest)


def _regressors(training: TrainingPaths, index: int, observed: list[Ints], unit: Logs, first: int) -> tuple[Logs, Logs]:
    """Return the mean log forward of each underlying, and that of each further currency paid; and the short rates."""
    payoff, market, model, expected = training.payoff, training.market, training.market.model, training.expected(index)
    others = sorted({each.currency for each in payoff.dues[first:]} - {payoff.currency})
    exchanges = market.deflators(others, [int(market.days[unit.dates[0]])] * len(others)).less(unit)
    levels = joined(*(expected.take(own).mean() for own in observed), market.expected(exchanges, index))
    levels = training.with_volatilities(levels, index)
    rates = [n for n in training.states if model.kinds[n] == State.RATE and model.factor_of[n] < model.integrated]
    return levels, Logs(np.eye(model.market_width)[rates], np.zeros(len(rates)), np.full(len(rates), index))


def _controls(moves: Floats) -> Floats:
    """Return the underlyings' later moves, standardised; and for a single one, its square less one."""
    moves = moves / np.maximum(moves.std(axis=1, keepdims=True), 1e-6)
    return np.vstack([moves, (moves**2 - (moves**2).mean()) / 2]) if len(moves) == 1 else moves


def _slope(outcome: Outcome, first: int, alive: Bools) -> float:
    """Return the multiple of the plain option that takes most of the payments' variance."""
    if outcome.plain is None or not alive.any():
        return 0.0
    plain, payments = outcome.plain[alive], outcome.later[first][alive]
    if (squares := plain @ plain) == 0:
        return 1.0  # on no path does it matter, and a barrier that is not touched leaves the plain option
    return float(np.clip(plain @ payments / squares, 0.0, 1.0))
