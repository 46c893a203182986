"""The pricer of payoffs that depend on the path: what is fixed by its bond, and the rest by formula or by a fit."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np

from xvalib.arrays import Bools, Floats, Ints
from xvalib.estimators.rows import ErrorRow
from xvalib.kernels.exercise import UNEXERCISED, add_indicated
from xvalib.kernels.linear import exponentiate
from xvalib.kernels.paths import add_layer
from xvalib.models.factors import FactorKind
from xvalib.models.gaussian import hull_white_b
from xvalib.pricing import pricer
from xvalib.pricing.paths.accuracy import MOST_BOW, error_notices, error_rows, script_error
from xvalib.pricing.paths.fits import Fit, fit_on
from xvalib.pricing.paths.history import History
from xvalib.pricing.paths.images import VOLATILITY_BUMP, ClosedForms
from xvalib.pricing.paths.logs import Logs, MarketLogs
from xvalib.pricing.paths.smile_forms import SmileForms
from xvalib.pricing.paths.smile_training import SmilePaths
from xvalib.pricing.paths.training import TrainingPaths
from xvalib.pricing.pricer import Fill, LiveFlows, Pricer, PricingContext, Sensitivities, Valued, in_turn, indicators
from xvalib.products.book import Contract
from xvalib.products.path_payoffs import PathOption, PathPayoff
from xvalib.products.scripts import ScriptPayoff
from xvalib.simulation.block import Block, PlanCache

if TYPE_CHECKING:
    from xvalib.pricing.linear.risks.factors import Terms
    from xvalib.pricing.linear.risks.flows import FlowRisks

_PRICE_MOVE, _RATE_MOVE = 0.005, 1e-4  # either way, for SIMM's deltas
_CHECKED = np.array([0.35, 0.7])  # of the time to a script's last read: when its fit is measured
_NEGLIGIBLE = 1e-5  # of a payoff's size: a smaller value counts as this much, in the share that an error is of it


class _Points(NamedTuple):
    """Values that are wanted, a row each: of a payoff, on moved states, and perhaps at a price's higher volatility."""

    payoffs: Ints
    moves: Floats  # [points, states]
    bumped: Ints  # the number of that price among the payoff's own, or -1


class PathPricer(Pricer):
    def __init__(self, context: PricingContext, contracts: Sequence[Contract]) -> None:
        super().__init__(context, contracts)
        self._payoffs = payoffs = cast(Sequence[PathPayoff], contracts)
        self._logs = logs = MarketLogs(context)
        self.history = History(context, payoffs, logs)
        european = {n: each for n, each in enumerate(payoffs) if isinstance(each, PathOption) and each.is_european}
        smiles, fx = context.inputs.dynamics.smiles, context.inputs.market.fx
        self._smiling = [not smiles.isdisjoint(each.moving_prices(fx)) for each in payoffs]
        lognormal = {n: each for n, each in european.items() if not self._smiling[n]}
        on_grid = {n: each for n, each in european.items() if logs.smile_of(*each.underlyings[0])[1]}
        self._closed_forms = ClosedForms([*lognormal.values()], logs, self._backend) if lognormal else None
        self._smile_forms = SmileForms([*on_grid.values()], logs, self._backend) if on_grid else None
        self._european, self._on_grid = (np.array([*each], dtype=np.int64) for each in (lognormal, on_grid))
        exact = [n for n, each in lognormal.items() if not (each.barrier and each.barrier.days)]
        exact += [n for n, each in on_grid.items() if not each.barrier]
        self._by_formula = np.isin(np.arange(len(payoffs)), exact)
        dues = [(n, *due) for n, each in enumerate(payoffs) for due in each.dues]
        owners, currencies, days, fixed = zip(*dues, strict=True)
        self._owners, self._paid, self._fixed = np.array(owners), np.array(days), np.array(fixed)
        self._deflators = logs.deflators(currencies, days)
        self._rates = np.array([logs.factors[each] for each in currencies])
        self._last_days = np.array([each.last_day() for each in payoffs])
        self._last_fixed = np.array([each.dues[-1].fixed for each in payoffs])
        self._factors, self._fits = PlanCache(self._factors_of), PlanCache(self._fit_together)
        self._batches = PlanCache(self._batches_of)

    def _factors_of(self, n: int) -> list[int]:
        """Return the factors that move a payoff's value in the base currency."""
        logs = self._logs.observed(self._payoffs[n].observations), self._deflators.take(self._owners == n)
        states = np.flatnonzero(np.vstack([each.weights for each in logs]).any(axis=0))
        return np.unique(self._model.factor_of[states]).tolist()

    def lifetimes(self) -> list[tuple[int, list[int], int]]:
        return [(each.trade, self._factors(n), int(self._last_days[n])) for n, each in enumerate(self._payoffs)]

    def working_rows(self) -> int:
        return 2 * self.history.size + 8 * len(self._payoffs)

    def path_quantities(self) -> list[pricer.PathQuantity]:
        return self.history.quantities()

    def _live(self, index: int, chosen: Bools) -> Ints:
        return np.flatnonzero(chosen & (self._last_days > self._timeline.days[index]))

    def held(self, live: LiveFlows) -> Valued:
        kept = self._live(live.date, live.wants(self.trades))
        points = _Points(kept, np.zeros((len(kept), self._model.market_width)), np.full(len(kept), -1))
        return Valued(self.trades[kept], partial(self._values, live.date, points))

    def due(self, live: LiveFlows, chosen: Bools, period: pricer.PaymentPeriod) -> Valued:
        dues = np.flatnonzero(
            (self._paid > period.after) & (self._paid <= period.until) & chosen[self.trades[self._owners]]
        )
        paying, rows = np.unique(self._owners[dues], return_inverse=True)

        def plan() -> Fill:
            if not period.with_interest:
                return self._adding(dues, self._rates[dues], rows, partial(self._exchange_rates, live.date))
            deflators = self._exponentials(self._deflators.take(dues))

            def grown(block: Block) -> Floats:
                return deflators(block) / self._scenarios.discount(block, live.date)[None]

            return self._adding(dues, np.arange(len(dues)), rows, grown)

        return Valued(self.trades[paying], plan)

    def _exchange_rates(self, index: int, block: Block) -> Floats:
        return self._observables.exchange_rates(block, index)

    def _exponentials(self, logs: Logs) -> Callable[[Block], Floats]:
        forms, first, last = self._logs.forms(logs), int(logs.dates.min()), int(logs.dates.max())

        def read(block: Block) -> Floats:
            block.require(first, last)
            values = self._backend.combine(forms, block.states, block.offset)
            self._backend.launch(exponentiate, block.size, values)
            return values

        return read

    def _adding(self, dues: Ints, units: Ints, targets: Ints, values: Callable[[Block], Floats]) -> Fill:
        """Return a function that adds each due's amount to its target row, times its row of the units' values."""
        always = self._backend.put(indicators([dues, 0, units, targets], -1, UNEXERCISED, 1.0))

        def fill(block: Block, _: Floats, out: Floats) -> None:
            amounts, ended = self.history.part("amounts", block), self.history.part("ended", block)
            self._backend.launch(add_indicated, block.size, always, amounts, ended, values(block), out)

        return fill

    def _values(self, index: int, points: _Points) -> Fill:
        """Return a function that adds the value of each point to its row."""
        day, fills = int(self._timeline.days[index]), list[Fill]()
        known = np.flatnonzero((self._fixed <= day) & (self._paid > day))
        rows, places = np.nonzero(points.payoffs[:, None] == self._owners[known])
        if len(rows):
            bonds = self._logs.bonds(self._deflators.take(known[places]), index).moved(points.moves[rows])
            fills.append(self._adding(known[places], np.arange(len(rows)), rows, self._exponentials(bonds)))
        unfixed, by_formula = self._last_fixed[points.payoffs] > day, self._by_formula[points.payoffs]
        for kind in (self._european, self._on_grid):
            if len(rows := np.flatnonzero(unfixed & by_formula & np.isin(points.payoffs, kind))):
                own = _Points._make(each[rows] for each in points)
                fills.append(self._unless_ended(index, own.payoffs, rows, self._formulas(index, own)))
        for row in np.flatnonzero(unfixed & ~by_formula).tolist():
            own = _Points._make(each[row : row + 1] for each in points)
            fills.append(self._unless_ended(index, own.payoffs, np.array([row]), self._fitted(index, own)))
        return in_turn(*fills)

    def _unless_ended(self, index: int, payoffs: Ints, targets: Ints, values: Callable[[Block], Floats]) -> Fill:
        rows = np.arange(len(payoffs)), payoffs, 0, targets
        alive = self._backend.put(indicators(rows, self._timeline.days[index], UNEXERCISED, 1.0))

        def fill(block: Block, _: Floats, out: Floats) -> None:
            ones, ended = self._exchange_rates(index, block), self.history.part("ended", block)
            self._backend.launch(add_indicated, block.size, alive, values(block), ended, ones, out)

        return fill

    def _formulas(self, index: int, points: _Points) -> Callable[[Block], Floats]:
        """Return the reader of some points' formulas. Either all of them have a smile, or none."""
        if self._smile_forms and self._smiling[points.payoffs[0]]:
            return self._smile_forms.reader(index, self._on_grid.searchsorted(points.payoffs), points.moves)
        assert self._closed_forms is not None
        options = self._european.searchsorted(points.payoffs)
        return self._closed_forms.reader(index, options, points.moves, points.bumped >= 0)

    def _fitted(self, index: int, point: _Points) -> Callable[[Block], Floats]:
        """Return a function that reads the fit of one point. Shape `[1, paths]`."""
        n, bumped, backend = int(point.payoffs[0]), int(point.bumped[0]), self._backend
        dates = next((each for each in self._batches(n) if index in each), (index,))
        fit = self._fits(n, -1, dates)[index]
        layers = [*fit.layers, *(self._fits(n, bumped, dates)[index].layers if bumped >= 0 else [])]
        layers, forms = [*map(backend.put, layers)], self._logs.forms(fit.logs.moved(point.moves))
        memories = backend.put(self.history.first_memories[n] + fit.memories)
        plain = self._formulas(index, point) if fit.plain or fit.is_capped else None

        def read(block: Block) -> Floats:
            logs, out = self._observables.read(forms, block, index), backend.zeros(1, block.size)
            remembered = [self.history.part("memories", block).take(memories, axis=0)] if len(fit.memories) else []
            inputs = np.concatenate([*remembered, np.exp(logs[: fit.layout.levels]), logs[:-1]])
            for layer in layers:
                backend.launch(add_layer, block.size, layer, inputs, out[0])
            out *= np.exp(logs[-1:])
            if plain:
                out += fit.plain * (whole := plain(block))
                out = (np.minimum if fit.sign > 0 else np.maximum)(out, whole) if fit.is_capped else out
            return (np.maximum if fit.sign > 0 else np.minimum)(out, 0.0) if fit.sign else out

        return read

    def _batches_of(self, n: int) -> list[tuple[int, ...]]:
        """Return the dates that are fitted together: those that any run reads, and those of a simulated margin."""
        timeline, sets = self._timeline, self._inputs.netting_sets
        own, lags = sets[self._inputs.book.netting_set[self.trades[n]]], {each.mpor_days for each in sets}
        usual = {0}.union(*map(timeline.closeouts_and_calls, lags))
        if timeline.integration:
            periods = (each for end in timeline.grid[1:].tolist() for each in timeline.periods(end, own.name))
            usual |= {timeline.lagged(each.middle, lag) for each in periods for lag in (0, own.mpor_days)}
        more = set[int]().union(*(timeline.valuation_dates(lag, True) for lag in lags)) - usual
        unfixed = set(range(timeline.days.searchsorted(self._last_fixed[n])))
        return [tuple(sorted(each & unfixed)) for each in (usual, more)]

    def _fit_together(self, n: int, bumped: int, dates: tuple[int, ...]) -> dict[int, Fit]:
        own = self._payoffs[n], self._logs, dates
        training = SmilePaths(*own, n in self._on_grid) if self._smiling[n] else TrainingPaths(*own)
        return {index: fit_on(training, index, bumped) for index in dates}

    def accuracy(self, values: Floats) -> tuple[list[ErrorRow], list[str]]:
        ids, fx, grid = self._inputs.book.ids, self._inputs.market.fx, self._timeline.grid
        noises, sizes, scripts = np.zeros(len(ids)), np.abs(values), dict[str, float]()
        for n in (fitted := np.flatnonzero(~self._by_formula)).tolist():
            payoff, today = self._payoffs[n], self._fits(n, -1, self._batches(n)[0])[0]
            noises[payoff.trade] += today.noise  # the parts of a package share their Sobol points
            gross = 0.0 if isinstance(payoff, PathOption) else today.turnover  # its payments may net to nothing
            sizes[payoff.trade] = max(sizes[payoff.trade], gross, _NEGLIGIBLE * payoff.size * fx[payoff.currency])
            dates = grid[1 : self._timeline.days[grid].searchsorted(self._last_fixed[n])]
            if isinstance(payoff, ScriptPayoff) and len(dates):
                gaps = np.abs(self._timeline.days[dates, None] - _CHECKED * self._last_fixed[n])
                checked = np.unique(dates[gaps.argmin(axis=0)]).tolist()
                error = script_error(TrainingPaths(payoff, self._logs, checked), checked)
                scripts[ids[payoff.trade]] = max(scripts.get(ids[payoff.trade], 0.0), error)
        prices = {ids[each]: float(noises[each] / (sizes[each] or 1.0)) for each in self.trades[fitted].tolist()}
        bows = self._closed_forms.bows(np.arange(len(self._european)), 0) if self._closed_forms else np.zeros(0)
        bowed = [*dict.fromkeys(ids[each] for each in self.trades[self._european[np.abs(bows) > MOST_BOW]].tolist())]
        return error_rows(prices, scripts), [*error_notices(prices, scripts, bowed)]

    def _shocks(self, factors: list[int], moves: Floats) -> Floats:
        """Return moves of some factors as moves of the market's states."""
        states = np.zeros((len(moves), self._model.market_width))
        states[:, self._model.state_of[factors]] = moves
        return states

    def sensitivities(self, live: LiveFlows, rows: Ints, mpor_days: int) -> list[Sensitivities]:
        stencil, sets = pricer.Stencil(self._model, int(self._timeline.days[live.date]), mpor_days), rows[self.trades]
        if not len(kept := self._live(live.date, sets >= 0)):
            return []
        moves = [self._shocks(own := self._factors(n), stencil.add(sets[n], own, -1)) for n in kept.tolist()]
        points = _Points(kept.repeat([*map(len, moves)]), np.vstack(moves), np.full(stencil.points, -1))
        return [Sensitivities(*stencil.greeks(), self._values(live.date, points))]

    def tenor_risks(self, live: LiveFlows, chosen: Bools, risks: "FlowRisks") -> list[pricer.TenorRisks]:
        from xvalib.pricing.linear.risks.factors import all_terms

        if not len(kept := self._live(live.date, chosen[self.trades])):
            return []
        parts, terms, size = [], [], 0
        for n in kept.tolist():
            own, found = self._risks_of(n, int(self._timeline.days[live.date]), risks)
            parts.append(own)
            terms.append(found._replace(sources=found.sources + size))
            size += len(own.payoffs)
        points = _Points._make(map(np.concatenate, zip(*parts, strict=True)))
        return [pricer.TenorRisks(self.trades[points.payoffs], all_terms(*terms), self._values(live.date, points))]

    def _risks_of(self, n: int, day: int, risks: "FlowRisks") -> tuple[_Points, "Terms"]:
        """Return a payoff's points, and SIMM's sensitivities as multiples of their values.

        A rate's delta, and a vega, are shared evenly among the days that are still to be paid or observed.
        """
        from xvalib.pricing.linear.risks.factors import all_terms, terms_of
        from xvalib.pricing.linear.risks.tenors import POINT, bond_shifts

        payoff, model, numbers = self._payoffs[n], self._model, risks.factors
        factors = [each for each in self._factors(n) if model.factors[each].kind is not FactorKind.SECOND_RATE]
        sizes = np.array([_RATE_MOVE if each < model.rates else _PRICE_MOVE for each in factors])
        ahead = [each for each in payoff.observations if each.day > day]
        terms, names = [], payoff.underlyings
        for place, (factor, size) in enumerate(zip(factors, sizes, strict=True)):
            sources, slope = np.array([place, len(factors) + place]), np.array([0.5, -0.5]) / size
            if factor >= model.rates:
                terms.append(numbers.spots(sources, factor, slope))
                continue
            days = np.array([each.day for each in ahead] or [each.day for each in payoff.dues if each.day > day]) - day
            shape = -bond_shifts(days).sum(axis=1) / hull_white_b(model.reversions[factor], days).sum()
            terms.append(terms_of(sources, numbers.tenors(factor)[:, None], np.outer(shape, slope)))
        bumped = [k for k, name in enumerate(names) if any(each[:2] == name for each in ahead)]
        for place, k in enumerate(bumped, 2 * len(factors) + 1):
            days = np.array([[each.day - day] for each in ahead if each[:2] == names[k]])
            asset, rate = (self._logs.factors[each] for each in names[k])
            vegas = np.array([-1.0, 1.0]) * POINT / VOLATILITY_BUMP / len(days)
            terms.append(
                numbers.vegas([2 * len(factors), place], (asset, rate if asset < model.rates else asset), days, vegas)
            )
        moves = np.vstack([np.diag(sizes), -np.diag(sizes), np.zeros((1 + len(bumped), len(sizes)))])
        bumps = np.append(np.full(2 * len(factors) + 1, -1), bumped).astype(np.int64)
        return _Points(np.full(len(moves), n), self._shocks(factors, moves), bumps), all_terms(*terms).scaled(
            np.ones(len(moves))
        )
