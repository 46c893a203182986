"""The pricer of early-exercise options: a value surface until exercise, and then the underlying swap, if any."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import repeat
from typing import TYPE_CHECKING

import numpy as np

from xvalib.arrays import Bools, Floats, Ints
from xvalib.estimators.regression import fitted_by_node
from xvalib.kernels.daily import Daily
from xvalib.kernels.exercise import UNEXERCISED, WORTHWHILE, EventIndicators, add_indicated
from xvalib.kernels.linear import Sparse
from xvalib.pricing import pricer
from xvalib.pricing.exercise.exercises import Exercises
from xvalib.pricing.exercise.regressors import HORIZONS, ExposureProxies
from xvalib.pricing.exercise.surfaces import DAYS, ExerciseSurfaces, Lookup, values_of
from xvalib.pricing.linear.greeks import deltas_and_gammas, greek_matrix, on_own_rows
from xvalib.pricing.pricer import Fill, LiveFlows, Pricer, PricingContext, Sensitivities, Valued, in_turn, indicators
from xvalib.pricing.stopping.problem import Surface
from xvalib.products.book import Contract
from xvalib.simulation.block import Block, PlanCache

if TYPE_CHECKING:
    from xvalib.pricing.exercise.risks import OptionRisks
    from xvalib.pricing.linear.risks.flows import FlowRisks


class ExercisePricer(Pricer):
    """Options are numbered as in `Book.exercisables`."""

    regressors_per_set = len(HORIZONS)

    def __init__(self, context: PricingContext, contracts: Sequence[Contract]) -> None:
        super().__init__(context, contracts)
        self.dates = self._timeline.days
        self.surfaces = surfaces = ExerciseSurfaces(context.inputs, self._model, context.sampler.seed)
        self.exercises, self.underlying_flows = Exercises(surfaces, context), surfaces.underlying_flows
        self.underlying_growths, self._risks = surfaces.underlying_growths, PlanCache(self._option_risks)
        self._extinguish = surfaces.settings.extinguish
        self._last_days = np.array([each.last_day(self._extinguish) for each in contracts])
        self._exercise_keys = surfaces.exercise_keys
        reader = partial(self._reader, surfaces.continuation)
        self._proxies = ExposureProxies(context, surfaces, self.exercises, reader, self._set_rows)

    def lifetimes(self) -> list[tuple[int, list[int], int]]:
        surfaces, fx = self.surfaces, self._model.fx_of
        factors = [[*each, rate, max(fx[rate], 0)] for each, rate in zip(surfaces.factors, surfaces.rates, strict=True)]
        return list(zip(self.trades.tolist(), factors, self._last_days.tolist(), strict=True))

    def working_rows(self) -> int:
        return self.exercises.working_rows() + 12 * len(self._last_days)

    def path_quantities(self) -> list[pricer.PathQuantity]:
        exercises, ids = self.exercises, list(self.surfaces.names)
        paid = [ids[n] + side for n in exercises.cash for side in (":paid", ":discounted")]
        return [("exercised", ids, exercises.days), ("payoffs", paid, exercises.payoffs)]

    def add_regressors(self, block: Block, index: int, out: Floats) -> None:
        self._proxies.add(block, index, out)

    def open_on(self, index: int) -> Ints:
        """Return the options that may be unexercised after a date's decision, or before it if none extinguishes."""
        return np.flatnonzero(self.surfaces.expiries + (not self._extinguish) > self.dates[index])

    def _is_undecided(self, index: int) -> bool:
        """Return whether some option is valued before a date's decision, and so at no less than exercise pays."""
        return not self._extinguish or (index == 0 and any(each.is_american for each in self.surfaces.exercisables))

    def held(self, live: LiveFlows) -> Valued:
        running = self._last_days > self.dates[live.date]
        running[live.flows.entry[live.flows.entry > 0] // DAYS] = True  # on some path's own day
        kept = np.flatnonzero(running & live.wants(self.trades))

        def plan() -> Fill:
            options = np.intersect1d(self.open_on(live.date), kept)
            return in_turn(self._options(live.date, options, kept.searchsorted(options)), self._swaps(live, kept))

        return Valued(self.trades[kept], plan)

    def due(self, live: LiveFlows, chosen: Bools, period: pricer.PaymentPeriod) -> Valued:
        surfaces, cash = self.surfaces, self.exercises.cash
        ends = (self._exercise_keys.searchsorted(cash * DAYS + max(day, 0), side="right") for day in period[:2])
        paying = cash[np.not_equal(*ends) & chosen[self.trades[cash]] & self._extinguish]
        options = np.union1d(paying, live.flows.entry[live.flows.entry > 0] // DAYS)

        def plan() -> Fill:
            rates = 0 if period.with_interest else surfaces.rates[paying]
            payoff_rows = self.exercises.payoff_rows[paying] + period.with_interest
            rows = payoff_rows, paying, rates, options.searchsorted(paying)
            events = self._backend.put(indicators(rows, *period[:2], surfaces.quantities[paying]))

            def payoffs(block: Block, _: Floats, out: Floats) -> None:
                if period.with_interest:
                    to_base = 1 / self._scenarios.discount(block, live.date)[None]
                else:
                    to_base = self._observables.exchange_rates(block, live.date)
                paid, days = self.exercises.payoffs(block), self.exercises.days(block)
                self._backend.launch(add_indicated, block.size, events, paid, days, to_base, out)

            return in_turn(payoffs if len(paying) else None, self._swaps(live, options))

        return Valued(self.trades[options], plan)

    def _add(self, events: EventIndicators, values: Floats, block: Block, index: int, out: Floats) -> None:
        rates = self._observables.exchange_rates(block, index)
        self._backend.launch(add_indicated, block.size, events, values, self.exercises.days(block), rates, out)

    def _reader(
        self, choice: Callable[[int, int], Surface], index: int, options: Ints, moves: list[Floats] | None = None
    ) -> Callable[[Block], Floats]:
        """Return a function that reads each option's surface at the date's drivers plus `moves`, `[options, paths]`."""
        surfaces, backend = self.surfaces, self._backend
        chosen = {n: choice(n, int(self.dates[index])) for n in set(options.tolist())}
        rows: dict[tuple[int, float], int] = {}
        lookups = []
        for place, n in enumerate(options.tolist()):
            moved = zip(surfaces.factors[n], moves[place] if moves else repeat(0.0), strict=False)
            lookups.append(Lookup(chosen[n], n, [rows.setdefault(key, len(rows)) for key in moved]))
        drivers, shifts = [self._observables.driver(factor) for factor, _ in rows], np.array([move for _, move in rows])
        forms = backend.put(self._observables.on_date(drivers, index, shifts))
        packed = backend.put(surfaces.packed(lookups))

        def read(block: Block) -> Floats:
            return values_of(packed, self._observables.read(forms, block, index), backend)

        return read

    def _options(
        self, index: int, options: Ints, targets: Ints, moves: list[Floats] | None = None,
        surfaces: ExerciseSurfaces | None = None,
    ) -> Fill | None:  # fmt: skip
        """Return a function that adds each option to its target row, on the paths where it is unexercised."""
        if not len(options):
            return None
        surfaces = surfaces or self.surfaces
        continuation = self._reader(surfaces.continuation, index, options, moves)
        at_once = self._reader(surfaces.intrinsic, index, options, moves) if self._is_undecided(index) else None
        places = [np.arange(len(options)), options, surfaces.rates[options], targets]
        events = self._backend.put(indicators(places, self.dates[index], UNEXERCISED, surfaces.quantities[options]))

        def fill(block: Block, _: Floats, out: Floats) -> None:
            values = np.maximum(continuation(block), at_once(block)) if at_once else continuation(block)
            self._add(events, values, block, index, out)

        return fill

    def _tranches(self, live: LiveFlows, chosen: Bools | bool = True) -> tuple[Ints, Ints, Ints]:
        """Return each flow's tranche, and each tranche's option and day. The same exercises enter all its flows."""
        flows, tranche = live.flows, np.full(len(live.flows.trade), -1)
        entering = np.flatnonzero((flows.entry > 0) & chosen)
        options, last_days = np.divmod(flows.entry[entering], DAYS)
        wanted = options * DAYS + np.minimum(last_days, self.dates[live.date])
        places = self._exercise_keys.searchsorted(wanted, side="right") - 1
        begun = (places >= 0) & (self._exercise_keys[places] // DAYS == options)
        keys, tranche[entering[begun]] = np.unique(self._exercise_keys[places[begun]], return_inverse=True)
        return tranche, *np.divmod(keys, DAYS)

    def _swaps(self, live: LiveFlows, rows: Ints) -> Fill | None:
        tranche, options, days = self._tranches(live)
        if not len(options):
            return None
        coefficients = live.expansion.matrix(tranche, len(options))
        return self._entered(live.date, coefficients, options, days, rows.searchsorted(options))

    def _entered(self, index: int, coefficients: Sparse | Daily, options: Ints, days: Ints, targets: Ints) -> Fill:
        events = indicators([np.arange(len(options)), options, 0, targets], 0, days, self.surfaces.quantities[options])
        events, coefficients = self._backend.put(events), self._backend.put(coefficients)

        def fill(block: Block, basis_values: Floats, out: Floats) -> None:
            self._add(events, self._days.combine(coefficients, basis_values, block), block, index, out)

        return fill

    def sensitivities(
        self, live: LiveFlows, rows: Ints, mpor_days: int, without: Sequence[int] = ()
    ) -> list[Sensitivities]:
        """Return the sets' deltas and gammas. The options in `without` count only by the swaps that they entered."""
        surfaces, model, day, found = self.surfaces, self._model, int(self.dates[live.date]), []
        sets, stencil = rows[self.trades], pricer.Stencil(model, day, mpor_days)
        unexpired = [n for n in self.open_on(live.date).tolist() if sets[n] >= 0 and n not in without]
        fx = model.fx_of[surfaces.rates]
        points = [(n, move) for n in unexpired for move in stencil.add(sets[n], surfaces.factors[n], fx[n])]
        moved = np.array([n for n, _ in points]), np.arange(len(points)), [move for _, move in points]
        if fill := self._options(live.date, *moved):
            found.append(Sensitivities(*stencil.greeks(), fill))

        tranche, options, days = self._tranches(live, rows[live.flows.trade] >= 0)
        if len(options):
            deltas, gammas = deltas_and_gammas(live.flows, live.expansion, tranche, model, day, mpor_days)
            each, matrix = np.append(deltas.sets, gammas.sets), greek_matrix(deltas, gammas, live.expansion, tranche)
            deltas, gammas = (own._replace(sets=sets[options[own.sets]]) for own in on_own_rows(deltas, gammas))
            fill = self._entered(live.date, matrix, options[each], days[each], np.arange(len(each)))
            found.append(Sensitivities(deltas, gammas, fill))
        return found

    def _option_risks(self) -> "OptionRisks":
        from xvalib.pricing.exercise.risks import OptionRisks

        return OptionRisks(self._inputs, self.surfaces)

    def tenor_risks(self, live: LiveFlows, chosen: Bools, risks: "FlowRisks") -> list[pricer.TenorRisks]:
        found, day = [], int(self.dates[live.date])
        if unexpired := [n for n in self.open_on(live.date).tolist() if chosen[self.trades[n]]]:
            options, readings, terms = self._risks().together(unexpired, day, risks)
            fills, bumps = [], np.array([each.bumped for each in readings])
            for bumped in np.unique(bumps).tolist():
                rows = np.flatnonzero(bumps == bumped)
                moves = [readings[row].move for row in rows]
                fills.append(self._options(live.date, options[rows], rows, moves, self._risks().bumped(bumped)))
            found.append(pricer.TenorRisks(self.trades[options], terms, in_turn(*fills)))

        tranche, options, days = self._tranches(live, chosen[live.flows.trade])
        if len(options):
            tranches, terms, matrix = risks.apart(
                live.flows, live.places(len(risks.shares)), live.expansion, tranche, day
            )
            fill = self._entered(live.date, matrix, options[tranches], days[tranches], np.arange(len(tranches)))
            found += [pricer.TenorRisks(self.trades[options[tranches]], terms, fill)] * bool(len(tranches))
        return found

    def freeze(self, paths: Block) -> None:
        self.exercises.freeze(paths)

    def stopped(self, index: int, rows: Ints) -> pricer.Stopped | None:
        options = self.open_on(index)
        if not len(options := options[rows[self.trades[options]] >= 0]):
            return None
        add = partial(self._add_unexercised, index, options, rows[self.trades[options]])
        return pricer.Stopped(len(options), partial(self._stopped_payoffs, options), add)

    def _stopped_payoffs(self, options: Ints, paths: Block, inner: int) -> Floats:
        """Return a unit's discounted payoff from exercise after the nodes, had there been none before.

        The exercise rule is that of the surfaces, or else Longstaff and Schwartz's, fitted at each node.
        """
        surfaces, exercises, backend = self.surfaces, self.exercises, self._backend
        payoffs, row_of = backend.zeros(len(options), paths.size), {n: row for row, n in enumerate(options.tolist())}
        for index in reversed(exercises.steps_of(paths)):
            step, (observed, choices) = exercises.step(index, True), exercises.choices(paths, index, True)
            for place, n in reversed(list(enumerate(step.decisions.exercisables.tolist()))):
                if n not in row_of:
                    continue
                later, intrinsic, continuation = payoffs[row_of[n]], choices[2 * place], choices[2 * place + 1]
                deflator = np.exp(observed[int(step.decisions.deflators[place])])
                if surfaces.settings.method == "lsm":
                    regressors = [intrinsic, intrinsic * intrinsic]
                    if (problem := surfaces.problem(n)).names and problem.has_rate:
                        rate = step.surfaces.sources[step.surfaces.layouts[2 * place, -1] + problem.names]
                        regressors.append(observed[int(rate)])
                    rows = np.stack([*regressors, later / deflator, 1.0 * (intrinsic > 0)])
                    by_node = rows.reshape(len(rows), -1, inner)
                    fitted = fitted_by_node(by_node[:-2], by_node[-2], backend, by_node[-1])
                    continuation = np.maximum(fitted.reshape(-1), 0.0)
                payoffs[row_of[n]] = np.where(WORTHWHILE * intrinsic > continuation, intrinsic * deflator, later)
        return payoffs

    def _add_unexercised(self, index: int, options: Ints, sets: Ints, nodes: Block, units: Floats, out: Floats) -> None:
        """Add each option to its set's row where it is unexercised, given the continuation value of a unit."""
        surfaces, exercised, day = self.surfaces, self.exercises.days(nodes), float(self.dates[index])
        if self._is_undecided(index):
            fx = self._observables.exchange_rates(nodes, index).take(self._backend.put(surfaces.rates[options]), axis=0)
            units = np.maximum(units, fx * self._reader(surfaces.intrinsic, index, options)(nodes))
        for row, n, target in zip(units, options.tolist(), sets.tolist(), strict=True):
            out[target] += float(surfaces.quantities[n]) * row * (exercised[n] > day)
