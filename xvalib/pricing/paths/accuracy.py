"""How far the values of payoffs on a path may be from the model's own, and the notices of those that are far."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from xvalib.arrays import Floats
from xvalib.errors import name_some
from xvalib.estimators.rows import RELATIVE_ERROR, ErrorRow
from xvalib.pricing.paths.fits import Fit, fit_on
from xvalib.pricing.paths.splines import value_of
from xvalib.pricing.paths.training import TrainingPaths

PRICE_ERROR = "the worst regressed exotic's standard error today, as a share of its value"
SCRIPT_ERROR = f"the worst script's {RELATIVE_ERROR}"
MOST_BOW = 0.05  # of a barrier's bridge, in deviations: beyond it, a correction to first order is too little

_MOST_PRICE_ERROR, _MOST_SCRIPT_ERROR = 0.0025, 0.05  # shares, beyond which a notice names the trade
_NODES, _HALF = 128, 256  # of a script's check on each date; and half the inner paths of each
_NESTED = 'layers.mtm.method = "nested" values them on the paths, except in npv.csv.'


def script_error(training: TrainingPaths, dates: Sequence[int]) -> float:
    """Return the root mean square error of a script's fits on some dates, over its root mean square value.

    The squared error is the mean product of the misses against two halves of a node's inner paths, so it has none of
    their noise.
    """
    products = squares = 0.0
    for index in dates:
        fitted, halves = _fitted(training, fit_on(training, index), index), _nested(training, index)
        products += float((halves[0] - fitted) @ (halves[1] - fitted))
        squares += float(max(halves[0] @ halves[1], fitted @ fitted))
    return float(np.sqrt(max(products, 0.0) / squares)) if squares else 0.0


def _fitted(training: TrainingPaths, fit: Fit, index: int) -> Floats:
    """Return a script's fit at the first nodes, discounted to today. Shape `[nodes]`."""
    market, nodes = training.market, training.nodes(index)[:, :_NODES]
    logs, memories = training.at(fit.logs, nodes), (training.outcome.memories[n][:_NODES] for n in fit.memories)
    values = value_of(fit.layers, np.vstack([*memories, np.exp(logs[: fit.layout.levels]), logs[:-1]]))
    discount = training.at(market.deflators([market.model.factors[0].currency], [int(market.days[index])]), nodes)
    return np.where(fit.sign * values < 0, 0.0, values) * np.exp(logs[-1] + discount[0])


def _nested(training: TrainingPaths, index: int) -> Floats:
    """Return the unfixed payments' means over each half of those nodes' inner paths. Shape `[2, nodes]`.

    What a path does after a date, less its expectation, is independent of its past. So it serves any node.
    """
    logs, later = training.outcome.logs, training.logs.dates > index
    expected = training.at(training.expected(index).take(later), training.nodes(index))
    shocks = (logs[later] - expected).reshape(len(expected), -1, _HALF)
    first = sum(each.fixed <= training.market.days[index] for each in training.payoff.dues)
    random, means = np.random.default_rng(index), []
    for nodes in np.arange(_NODES).repeat(2).reshape(-1, shocks.shape[1]):
        inner = logs[:, nodes].repeat(_HALF, axis=1)
        inner[later] = (expected[:, nodes, None] + shocks[:, random.permutation(len(nodes))]).reshape(len(expected), -1)
        means.append(training.follow(inner).later[first].reshape(-1, _HALF).mean(axis=1))
    return np.concatenate(means).reshape(-1, 2).T


def error_rows(prices: Mapping[str, float], scripts: Mapping[str, float]) -> list[ErrorRow]:
    """Return the rows of the largest errors, given each trade's as a share of its value."""
    measured = (PRICE_ERROR, prices), (SCRIPT_ERROR, scripts)
    return [ErrorRow("mtm", "regression", measure=name, size=max(own.values())) for name, own in measured if own]


def error_notices(prices: Mapping[str, float], scripts: Mapping[str, float], bowed: Sequence[str]) -> Iterator[str]:
    """Yield the notices that name the trades whose errors matter, the worst first."""

    def beyond(errors: Mapping[str, float], most: float) -> str:
        ranked = sorted(errors, key=errors.__getitem__, reverse=True)
        named = [f"{name} ({errors[name]:.1%})" for name in ranked if errors[name] > most]
        return name_some(named) if named else ""

    if names := beyond(prices, _MOST_PRICE_ERROR):
        yield (
            "These trades are regressed on paths of their own, and today's value has a standard error that the "
            f"intervals leave out, of up to: {names}. {_NESTED}"
        )
    if names := beyond(scripts, _MOST_SCRIPT_ERROR):
        yield (
            f"These scripts' fits miss their later values, in root mean square: {names}. Check that market.remember "
            f"is given what the later payments depend on. {_NESTED}"
        )
    if bowed:
        yield (
            "The carry or the volatility changes steeply over the life of these continuous barriers: "
            f"{name_some(bowed)}. Their formula can be off by several percent, and more near the barrier. {_NESTED}"
        )
