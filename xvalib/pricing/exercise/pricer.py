"""Rights as positions. One is worth its surface until it is exercised, and then the flows that it entered, if any."""

from collections.abc import Callable
from functools import partial
from itertools import repeat

import numpy as np

from xvalib.arrays import Bools, Floats, Ints
from xvalib.estimators.regression import fitted_by_node
from xvalib.kernels.backend import Backend
from xvalib.kernels.exercise import UNEXERCISED, WORTHWHILE, EventIndicators, add_gated, read_surfaces
from xvalib.kernels.linear import Sparse, sparse
from xvalib.pricing.exercise.exercises import Exercises
from xvalib.pricing.exercise.surfaces import ExerciseSurfaces, Lookup
from xvalib.pricing.linear.greeks import deltas_and_gammas
from xvalib.pricing.observables import Quotes
from xvalib.pricing.pricer import Fill, LiveFlows, Period, Sensitivities, Stencil, Valued, in_turn, indicators
from xvalib.pricing.stopping.solution import Surface
from xvalib.sampling.streams import Sampler
from xvalib.simulation.block import Block
from xvalib.simulation.scenarios import Scenarios
from xvalib.snapshot.inputs import Inputs

_DAYS = 2**20  # more than any day number


class ExercisePricer:
    def __init__(
        self, inputs: Inputs, scenarios: Scenarios, quotes: Quotes, sampler: Sampler, backend: Backend
    ) -> None:
        self._scenarios, self._quotes, self._backend = scenarios, quotes, backend
        self._model, self.dates = scenarios.path_covariance.model, scenarios.path_covariance.timeline.days
        self.pricing = pricing = ExerciseSurfaces(inputs, self._model, sampler.seed)
        self.exercises = Exercises(pricing, quotes, scenarios.path_covariance, sampler, backend)
        self._extinguish = inputs.early_exercise.extinguish
        self._last_days = np.array([exercisable.last_day(self._extinguish) for exercisable in pricing.exercisables])
        self._chances = np.concatenate([n * _DAYS + days for n, days in enumerate(pricing.days)])

    def lives(self) -> list[tuple[int, list[int], int]]:
        pricing, fx = self.pricing, self._model.fx_of
        factors = [[*each, rate, max(fx[rate], 0)] for each, rate in zip(pricing.factors, pricing.rates, strict=True)]
        return list(zip(pricing.trades.tolist(), factors, self._last_days.tolist(), strict=True))

    def working_rows(self) -> int:
        return self.exercises.working_rows() + 6 * len(self._last_days)

    def open_on(self, index: int) -> Ints:
        """The rights that may still be options after that date's decision, or before it if none extinguishes."""
        return np.flatnonzero(self.pricing.expiries + (not self._extinguish) > self.dates[index])

    def held(self, live_flows: LiveFlows) -> Valued:
        live = np.flatnonzero(self._last_days > self.dates[live_flows.date])

        def plan() -> Fill:
            options = self.open_on(live_flows.date)
            return in_turn(
                self._options(live_flows.date, options, live.searchsorted(options)), self._swaps(live_flows, live)
            )

        return Valued(self.pricing.trades[live], plan)

    def due(self, live_flows: LiveFlows, chosen: Bools, period: Period) -> Valued:
        pricing, cash = self.pricing, self.exercises.cash
        ends = (self._chances.searchsorted(cash * _DAYS + max(day, 0), side="right") for day in period[:2])
        paying = cash[np.not_equal(*ends) & chosen[pricing.trades[cash]] & self._extinguish]
        exercisables = np.union1d(
            paying, pricing.trades.searchsorted(live_flows.terms.trade[live_flows.terms.entry > 0])
        )

        def plan() -> Fill:
            rows = self.exercises.payoff_rows[paying] + period.with_interest, paying
            rates = 0 if period.with_interest else pricing.rates[paying]
            through = indicators(
                [*rows, rates, exercisables.searchsorted(paying)], *period[:2], pricing.quantities[paying]
            )
            payoffs = partial(self._add_payoffs, self._backend.put(through), live_flows.date, period.with_interest)
            return in_turn(payoffs if len(paying) else None, self._swaps(live_flows, exercisables))

        return Valued(pricing.trades[exercisables], plan)

    def _add_payoffs(
        self, through: EventIndicators, index: int, interest: bool, block: Block, _: Floats, out: Floats
    ) -> None:
        growth = 1 / self._scenarios.discount(block, index)[None] if interest else None
        self._add(through, self.exercises.payoffs(block), block, index, out, growth)

    def _add(
        self,
        through: EventIndicators,
        values: Floats,
        block: Block,
        index: int,
        out: Floats,
        multipliers: Floats | None = None,
    ) -> None:
        multipliers = self._quotes.exchange_rates(block, index) if multipliers is None else multipliers
        self._backend.launch(add_gated, block.size, through, values, self.exercises.days(block), multipliers, out)

    def _reader(
        self, choice: Callable[[int, int], Surface], index: int, exercisables: Ints, moves: list[Floats] | None = None
    ) -> Callable[[Block], Floats]:
        """Of each right's surface, at the drivers of the date, or moved."""
        pricing, backend = self.pricing, self._backend
        surfaces = {n: choice(n, int(self.dates[index])) for n in set(exercisables.tolist())}
        rows: dict[tuple[int, float], int] = {}
        lookups = []
        for place, n in enumerate(exercisables.tolist()):
            moved = zip(pricing.factors[n], moves[place] if moves else repeat(0.0), strict=False)
            lookups.append(Lookup(surfaces[n], n, [rows.setdefault(key, len(rows)) for key in moved]))
        quotes, shifts = [self._quotes.driver(factor) for factor, _ in rows], np.array([move for _, move in rows])
        forms, packed = backend.put(self._quotes.on_date(quotes, index, shifts)), backend.put(pricing.packed(lookups))

        def read(block: Block) -> Floats:
            values = backend.empty(len(exercisables), block.size)
            backend.launch(read_surfaces, block.size, packed, self._quotes.read(forms, block, index), values)
            return values

        return read

    def intrinsic_values(self, block: Block, index: int, exercisables: Ints) -> Floats:
        """Of a unit, in the base currency; zero on a day on which it cannot be exercised."""
        rates = self._quotes.exchange_rates(block, index).take(
            self._backend.put(self.pricing.rates[exercisables]), axis=0
        )
        return rates * self._reader(self.pricing.intrinsic, index, exercisables)(block)

    def _options(self, index: int, exercisables: Ints, targets: Ints, moves: list[Floats] | None = None) -> Fill | None:
        """Adds each right to its target row, where it is not exercised."""
        if not len(exercisables):
            return None
        pricing, continuation = self.pricing, self._reader(self.pricing.continuation, index, exercisables, moves)
        at_once = None if self._extinguish else self._reader(pricing.intrinsic, index, exercisables, moves)
        places = [np.arange(len(exercisables)), exercisables, pricing.rates[exercisables], targets]
        through = self._backend.put(
            indicators(places, self.dates[index], UNEXERCISED, pricing.quantities[exercisables])
        )

        def fill(block: Block, _: Floats, out: Floats) -> None:
            self._add(
                through,
                np.maximum(continuation(block), at_once(block)) if at_once else continuation(block),
                block,
                index,
                out,
            )

        return fill

    def _tranches(self, live_flows: LiveFlows, chosen: Bools | bool = True) -> tuple[Ints, Ints, Ints]:
        """The flows that the same exercises so far have entered: each term's tranche, and each one's right and day."""
        terms, tranche = live_flows.terms, np.full(len(live_flows.terms.trade), -1)
        gated = np.flatnonzero((terms.entry > 0) & chosen)
        exercisables, latest = self.pricing.trades.searchsorted(terms.trade[gated]), self.dates[live_flows.date]
        places = (
            self._chances.searchsorted(exercisables * _DAYS + np.minimum(terms.entry[gated], latest), side="right") - 1
        )
        begun = (places >= 0) & (self._chances[places] // _DAYS == exercisables)
        keys, tranche[gated[begun]] = np.unique(self._chances[places[begun]], return_inverse=True)
        return tranche, *np.divmod(keys, _DAYS)

    def _swaps(self, live_flows: LiveFlows, rows: Ints) -> Fill | None:
        tranche, exercisables, days = self._tranches(live_flows)
        if not len(exercisables):
            return None
        coefficients = live_flows.expansion.coefficients(tranche, len(exercisables))
        return self._entered(live_flows.date, coefficients, exercisables, days, rows.searchsorted(exercisables))

    def _entered(self, index: int, coefficients: Sparse, exercisables: Ints, days: Ints, targets: Ints) -> Fill:
        through = indicators(
            [np.arange(len(exercisables)), exercisables, 0, targets], 0, days, self.pricing.quantities[exercisables]
        )
        through, coefficients = self._backend.put(through), self._backend.put(coefficients)

        def fill(block: Block, basis_values: Floats, out: Floats) -> None:
            self._add(through, self._backend.combine(coefficients, basis_values), block, index, out)

        return fill

    def sensitivities(self, live_flows: LiveFlows, rows: Ints, mpor_days: int) -> list[Sensitivities]:
        pricing, model, day, found = self.pricing, self._model, int(self.dates[live_flows.date]), []
        sets, stencil = (
            rows[pricing.trades],
            Stencil(np.sqrt(np.diag(model.shock_covariances(day, mpor_days)[-1])), mpor_days),
        )
        points = [
            (n, move)
            for n in self.open_on(live_flows.date).tolist()
            if sets[n] >= 0
            for move in stencil.add(sets[n], pricing.factors[n], model.fx_of[pricing.rates[n]])
        ]
        moved = np.array([n for n, _ in points]), np.arange(len(points)), [move for _, move in points]
        if fill := self._options(live_flows.date, *moved):
            found.append(Sensitivities(*stencil.greeks(), fill))

        tranche, exercisables, days = self._tranches(live_flows, rows[live_flows.terms.trade] >= 0)
        if len(exercisables):
            deltas, gammas = deltas_and_gammas(live_flows.terms, live_flows.expansion, tranche, model, day, mpor_days)
            each, matrix = (
                np.append(deltas.sets, gammas.sets),
                np.concatenate([deltas.coefficients, gammas.coefficients]),
            )
            own = np.split(np.eye(len(each)), [len(deltas.sets)])
            greeks = (
                g._replace(sets=sets[exercisables[g.sets]], coefficients=c)
                for g, c in zip((deltas, gammas), own, strict=True)
            )
            fill = self._entered(live_flows.date, sparse(matrix), exercisables[each], days[each], np.arange(len(each)))
            found.append(Sensitivities(next(greeks), next(greeks), fill))
        return found


# Rights valued on inner paths: by the pricer's exercise rule, or by Longstaff and Schwartz's at each node.


def stopped_payoffs(exercisables: ExercisePricer, paths: Block, inner: int, chosen: Ints, backend: Backend) -> Floats:
    """`[chosen, paths]`: a unit's discounted payoff from exercise after the nodes, had there been none before."""
    pricing, exercises = exercisables.pricing, exercisables.exercises
    payoffs, row_of = backend.zeros(len(chosen), paths.size), {n: row for row, n in enumerate(chosen.tolist())}
    for index in reversed(exercises.steps_of(paths)):
        step, (state_loadings, choices) = exercises.step(index, True), exercises.choices(paths, index, True)
        for place, n in reversed(list(enumerate(step.decisions.exercisables.tolist()))):
            if n not in row_of:
                continue
            later, intrinsic, continuation = payoffs[row_of[n]], choices[2 * place], choices[2 * place + 1]
            deflator = np.exp(state_loadings[int(step.decisions.deflators[place])])
            if pricing.settings.method == "lsm":
                regressors = [intrinsic, intrinsic * intrinsic]
                if (problem := pricing.problem(n)).names and problem.has_rate:
                    rate = step.surfaces.sources[step.surfaces.layouts[2 * place, -1] + problem.names]
                    regressors.append(state_loadings[int(rate)])
                by_node = np.stack([*regressors, later / deflator, 1.0 * (intrinsic > 0)]).reshape(
                    len(regressors) + 2, -1, inner
                )
                continuation = np.maximum(
                    fitted_by_node(by_node[:-2], by_node[-2], backend, by_node[-1]).reshape(-1), 0.0
                )
            payoffs[row_of[n]] = np.where(WORTHWHILE * intrinsic > continuation, intrinsic * deflator, later)
    return payoffs


def add_unexercised(
    exercisables: ExercisePricer, nodes: Block, index: int, chosen: Ints, targets: Ints, values: Floats
) -> None:
    """The last rows of `values` are those of waiting, for a unit. Add each to its target row, where it is an option."""
    pricing, continuation, day = exercisables.pricing, values[-len(chosen) :], float(exercisables.dates[index])
    if not pricing.settings.extinguish:
        continuation = np.maximum(continuation, exercisables.intrinsic_values(nodes, index, chosen))
    exercised = exercisables.exercises.days(nodes)
    for row, n, target in zip(continuation, chosen.tolist(), targets.tolist(), strict=True):
        values[target] += float(pricing.quantities[n]) * row * (exercised[n] > day)
