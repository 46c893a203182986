"""Market observables on a path: short rates, equities, deflators and FX rates, as linear forms in the state."""

import numpy as np

from xvalib.arrays import Floats
from xvalib.kernels.linear import Sparse, exponentiate, sparse
from xvalib.market.curves import Market
from xvalib.pricing.stopping.underlyings import driver_means, driver_states
from xvalib.simulation.block import Block, PlanCache
from xvalib.simulation.scenarios import Scenarios

Observable = tuple[dict[int, float], Floats]  # the weights of the states, and each day's constant


class MarketObservables:
    def __init__(self, market: Market, scenarios: Scenarios) -> None:
        self._market, self._backend = market, scenarios.backend
        self._model, self._dates = scenarios.model, scenarios.timeline.days
        self._days = np.arange(self._dates[-1] + 1)
        self.driver, self.deflator = PlanCache(self._driver), PlanCache(self._deflator)
        self._exchange = PlanCache(self._exchange_forms)

    def _deflator(self, rate: int) -> Observable:
        """Return the log of the value, discounted to today, of a unit of a currency that is paid on each day."""
        model, currency = self._model, self._model.factors[rate].currency
        states = model.accrual(rate, -1.0)
        if model.fx_of[rate] >= 0:
            states[int(model.state_of[model.fx_of[rate]])] = 1.0
        today = np.log(self._market.fx[currency]) + self._market.discount_curve(currency).log_at(self._days)
        return states, today - self._covariance(states, states) / 2

    def _driver(self, factor: int) -> Observable:
        """Return a factor of a short rate less its forward, or the log of an equity's or a commodity's spot price."""
        model = self._model
        states = dict.fromkeys(driver_states(factor, model), 1.0)
        tilt = self._covariance(states, self.deflator(int(model.rate_of[factor]))[0])
        return states, driver_means(factor, self._market, model, self._days) - tilt

    def short_rate(self, rate: int) -> Observable:
        """Return a currency's short rate less its forward, which is the sum of its factors."""
        states, constants = zip(*map(self.driver, self._model.rate_factors(rate)), strict=True)
        return {state: 1.0 for own in states for state in own}, np.sum(constants, axis=0)

    def _covariance(self, one: dict[int, float], other: dict[int, float]) -> Floats:
        daily, last = self._model.daily_covariance, len(self._days) - 1
        return np.sum([a * b * daily(i, j, last)[: last + 1] for i, a in one.items() for j, b in other.items()], axis=0)

    def on_date(self, observables: list[Observable], index: int, shifts: Floats | float = 0.0) -> Sparse:
        """Return the observables of one date, plus `shifts`, as a matrix on the states of all dates."""
        used = np.array(sorted({state for states, _ in observables for state in states}), dtype=np.int64)
        matrix, day = np.zeros((len(observables), len(used))), self._dates[index]
        for row, (states, _) in zip(matrix, observables, strict=True):
            row[used.searchsorted(list(states))] = list(states.values())
        forms = sparse(matrix, np.array([constants[day] for _, constants in observables]) + shifts)
        return forms._replace(columns=used[forms.columns] + index * self._model.width)

    def read(self, forms: Sparse, block: Block, index: int) -> Floats:
        block.require(index, index)
        return self._backend.combine(forms, block.states, block.offset)

    def exchange_rates(self, block: Block, index: int) -> Floats:
        """Return `[currencies, paths]` in the base currency, in the order of the short rates. Row 0 is ones."""

        def compute() -> Floats:
            rates = self.read(self._exchange(index), block, index)
            self._backend.launch(exponentiate, block.size, rates)
            return rates

        return block.recall("exchange", index, compute)

    def _exchange_forms(self, index: int) -> Sparse:
        base = self.deflator(0)[1]
        observables: list[Observable] = [({}, 0 * base)]
        foreign = map(self.deflator, range(1, self._model.rates))
        observables += [(states | self._model.accrual(0), logs - base) for states, logs in foreign]
        return self._backend.put(self.on_date(observables, index))
