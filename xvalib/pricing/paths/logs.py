"""The logs of prices, rates' growths and deflators on simulated dates, as Gaussian forms in the market's state."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from xvalib.arrays import Bools, Floats, Ints
from xvalib.kernels.linear import Sparse, sparse_from_entries
from xvalib.market.curves import DAYS_PER_YEAR
from xvalib.models.factors import FactorKind, State
from xvalib.models.gaussian import hull_white_b
from xvalib.models.smile_grid import moneyness_form
from xvalib.pricing.observables import Observable
from xvalib.pricing.pricer import PricingContext
from xvalib.products.path_payoffs import Observation
from xvalib.simulation.block import PlanCache

_PRICED = FactorKind.RATE, FactorKind.EQUITY, FactorKind.COMMODITY
SCALE_NODES, _REACH = 513, 6.0  # of Lamperti's scale; the last in deviations of a step


class Logs(NamedTuple):
    """Each is a constant plus a weighted sum of the market's states on one date."""

    weights: Floats  # [logs, states]
    constants: Floats
    dates: Ints  # indices

    def take(self, chosen: Bools | Ints | slice) -> "Logs":
        return Logs._make(column[chosen] for column in self)

    def less(self, other: "Logs") -> "Logs":
        """Return the differences to others of the same dates."""
        return Logs(self.weights - other.weights, self.constants - other.constants, self.dates)

    def plus(self, constants: Floats) -> "Logs":
        return self._replace(constants=self.constants + constants)

    def times(self, factors: Floats) -> "Logs":
        return Logs(self.weights * factors[:, None], self.constants * factors, self.dates)

    def mean(self) -> "Logs":
        """Return the one mean of logs of one date."""
        return Logs(self.weights.mean(axis=0)[None], self.constants.mean()[None], self.dates[:1])

    def moved(self, moves: Floats) -> "Logs":
        """Return them on states that have moved: each by its own row of `moves`, or all by the same."""
        return self.plus((self.weights * moves).sum(axis=1))


def joined(*parts: Logs) -> Logs:
    return Logs._make(map(np.concatenate, zip(*parts, strict=True)))


def interleaved(*parts: Logs) -> Logs:
    """Return the first of each part, then the second of each, and so on."""
    return joined(*parts).take(np.arange(len(parts) * len(parts[0].dates)).reshape(len(parts), -1).T.ravel())


class MarketLogs:
    def __init__(self, context: PricingContext) -> None:
        self.model, self.days = context.scenarios.model, context.scenarios.timeline.days
        self.covariances, self._backend = context.scenarios.path_covariance.covariances, context.backend
        self._market, self._observables = context.inputs.market, context.observables
        self.factors = {each.name: n for n, each in enumerate(self.model.factors) if each.kind in _PRICED}
        self.prices, self._forwards = PlanCache(self._price), PlanCache(self._log_forwards)
        self.clocks = PlanCache(self._clock)
        self.spread = PlanCache(lambda day: self.model.covariances(0, np.array([day]))[0])  # of the states on any day

    def dates(self, days: ArrayLike) -> Ints:
        """Return the indices of some days. One that is not simulated raises."""
        dates = np.minimum(self.days.searchsorted(np.asarray(days)), len(self.days) - 1)
        if (self.days[dates] != days).any():
            raise LookupError("a payoff reads the market on a day that is not simulated")
        return dates

    def _logs(self, observables: Sequence[Observable], days: Sequence[int]) -> Logs:
        weights = np.zeros((len(days), self.model.market_width))
        for row, (states, _) in zip(weights, observables, strict=True):
            row[list(states)] = list(states.values())
        constants = [daily[day] for (_, daily), day in zip(observables, days, strict=True)]
        return Logs(weights, np.array(constants, dtype=float), self.dates(days))

    def _price(self, reference: str, currency: str) -> Observable:
        if (factor := self.factors[reference]) >= self.model.rates:
            return self._observables.driver(factor)
        (states, above), (others, below) = map(self._observables.deflator, (factor, self.factors[currency]))
        return {n: states.get(n, 0.0) - others.get(n, 0.0) for n in states | others}, above - below

    def _clock(self, reference: str, currency: str) -> Floats:
        """Return the variance of a price's own shocks up to each day."""
        model, days = self.model, np.arange(self.days[-1] + 1)
        shocks = [each for each in self.prices(reference, currency)[0].items() if model.kinds[each[0]] == State.SPOT]
        return sum((a * b * model.covariance(i, j, 0, days) for i, a in shocks for j, b in shocks), np.zeros(len(days)))

    def smile_of(self, reference: str, currency: str) -> tuple[int, int]:
        """Return the factor with a smile that a price is, and 1; or -1 for its inverse. Any other gives -1 and 0."""
        model, asset, rate = self.model, self.factors[reference], self.factors[currency]
        if asset < model.rates and asset and rate:
            return -1, 0
        factor = asset if asset >= model.rates else int(model.fx_of[asset or rate])
        return (factor, 1 if asset else -1) if model.factors[factor].smile else (-1, 0)

    def even_scale(self, reference: str, currency: str, start: int, end: int, levels: Floats) -> tuple[Floats, Floats]:
        """Return evenly spaced logs of a price with a smile, and those on Lamperti's scale for the days of a step.

        On that scale it has the volatility of its lognormal reference everywhere. The logs reach well past `levels`.
        """
        (factor, turn), days = self.smile_of(reference, currency), np.arange(start, end)[:: (end - start + 7) // 8]
        smile, forwards = self.model.factors[factor].smile, self._forwards(reference, currency)[days, None]
        assert smile is not None
        highest = max(smile.slices[n].local.max() for n in smile.slice_after(days).tolist())
        reach = _REACH * highest * np.sqrt((end - start) / DAYS_PER_YEAR)
        nodes = np.linspace(levels.min() - reach, levels.max() + reach, SCALE_NODES)
        local = np.square(smile.at(days.astype(float), turn * ((nodes[1:] + nodes[:-1]) / 2 - forwards))).mean(axis=0)
        own = np.square(self.model.volatilities(np.arange(start, end), np.array([factor]))).mean()
        return nodes, np.append(0.0, np.cumsum(np.diff(nodes) * np.sqrt(own / local)))

    def _log_forwards(self, reference: str, currency: str) -> Floats:
        """Return the log of today's forward of a price with a smile, to each day."""
        factor, turn = self.smile_of(reference, currency)
        return self.prices(reference, currency)[1] - turn * moneyness_form(self.model, factor, int(self.days[-1]))[1]

    def deflators(self, currencies: Sequence[str], days: Sequence[int]) -> Logs:
        """Return the logs of the value, discounted to today, of a unit of each currency that is paid on its day."""
        return self._logs([self._observables.deflator(self.factors[each]) for each in currencies], days)

    def observed(self, observations: Sequence[Observation]) -> Logs:
        """Return the logs of prices less any escrow, and of the growths of deposits."""
        none: Observable = {}, np.zeros(self.days[-1] + 1)
        prices = [none if each.years else self.prices(each.reference, each.currency) for each in observations]
        logs = self._logs(prices, [each.day for each in observations])
        for n, (name, currency, day, start, end, years) in enumerate(observations):
            if not years:
                continue
            factors, own = self.model.rate_factors(self.factors[currency]), logs.take(slice(n, n + 1))
            to_start, to_end = (hull_white_b(self.model.reversions[factors], each - day) for each in (start, end))
            own.weights[0, self.model.state_of[factors]] = to_end - to_start
            # Its mean is its forward where it is paid at its end.
            bond = self.carried(self.deflators([currency], [day]).weights, end - day)
            tilt = (bond + own.weights / 2) @ self.covariances[own.dates[0]] @ own.weights[0]
            own.constants[:] = -np.diff(self._market.curves[name].log_at([start, end])) - tilt
        return logs

    def levels(self, observations: Sequence[Observation]) -> tuple[Floats, Floats]:
        """Return what the exponential of each observation's log is multiplied by, and what is then added."""
        market, scales = self._market, np.array([1 / (each.years or 1.0) for each in observations])
        shifts = [
            float(market.escrow(name, day)) if name in market.equities else -1 / years if years else 0.0
            for name, _, day, _, _, years in observations
        ]
        return scales, np.array(shifts)

    def carried(self, weights: Floats, days: ArrayLike) -> Floats:
        """Return the weights of forms' expectations on the states some days earlier."""
        own, above = self.model.transition(days)
        return weights * own + np.roll(weights * above, -1, axis=-1)

    def expected(self, logs: Logs, dates: Ints | int) -> Logs:
        """Return their expectations on dates that are not after their own."""
        dates = np.broadcast_to(dates, logs.dates.shape)
        return Logs(self.carried(logs.weights, self.days[logs.dates] - self.days[dates]), logs.constants, dates)

    def paired(self, one: Logs, other: Logs, given: Ints | int) -> Floats:
        """Return the covariance of each of `one` with its own of the `other`, given the state on an earlier date."""

        def seen_on(dates: Ints) -> Floats:
            first, second = (self.expected(each, dates).weights for each in (one, other))
            return np.einsum("ni,nij,nj->n", first, self.covariances[dates], second)

        return seen_on(np.minimum(one.dates, other.dates)) - seen_on(np.broadcast_to(given, one.dates.shape))

    def bridge_variances(self, prices: Logs, given: Ints | int) -> Floats:
        """Return the variances of the Brownian bridges that stand for prices' logs, from a date to their own.

        Given both ends, the short rates' correlation with a price adds nothing to first order. Their own variance
        adds a quarter of itself, which gives the bridge the right variance at its middle.
        """
        is_spot = self.model.kinds[: self.model.market_width] == State.SPOT
        shocks, rates = (prices._replace(weights=prices.weights * own) for own in (is_spot, ~is_spot))
        return np.maximum(self.paired(shocks, shocks, given) + self.paired(rates, rates, given) / 4, 0.0)

    def with_states(self, logs: Logs, index: int) -> Floats:
        """Return their covariances with the market's states on a date. Shape `[logs, states]`."""
        shared = np.minimum(logs.dates, index)
        then = np.einsum("ni,nij->nj", self.expected(logs, shared).weights, self.covariances[shared])
        own, above = self.model.transition(self.days[index] - self.days[shared])
        return then * own + np.roll(then, 1, axis=1) * above

    def covariance(self, logs: Logs) -> Floats:
        """Return their covariances, seen from today. Shape `[logs, logs]`."""
        out = np.empty((len(logs.dates), len(logs.dates)))
        for date in np.unique(logs.dates).tolist():
            own, later = np.flatnonzero(logs.dates == date), np.flatnonzero(logs.dates >= date)
            block = self.expected(logs.take(later), date).weights @ self.covariances[date] @ logs.weights[own].T
            out[np.ix_(later, own)], out[np.ix_(own, later)] = block, block.T
        return out

    def in_base(self, deflators: Logs, index: int) -> Logs:
        """Return the expectations of some deflators' logs on a date, less that date's own in the base currency."""
        base = self.deflators([self._market.base_currency], [int(self.days[index])])
        return self.expected(deflators, index).less(base)

    def bonds(self, deflators: Logs, index: int) -> Logs:
        """Return the logs of the values on a date, in the base currency, of those units."""
        return self.in_base(deflators, index).plus(self.paired(deflators, deflators, index) / 2)

    def forms(self, logs: Logs) -> Sparse:
        """Return them as a matrix on the states of all dates, where kernels can read it."""
        rows, states = np.nonzero(logs.weights)
        columns = logs.dates[rows] * self.model.width + states
        return self._backend.put(sparse_from_entries(rows, columns, logs.weights[rows, states], logs.constants))
