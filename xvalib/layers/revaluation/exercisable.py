"""The gain of an early-exercise option, from its value surfaces, with the decisions that fall in the period."""

import numpy as np

from xvalib.arrays import Floats
from xvalib.kernels.exercise import WORTHWHILE, Surfaces
from xvalib.kernels.linear import Sparse, exponentiate, sparse_from_entries
from xvalib.layers.revaluation.shocks import Period, Resolution, Revaluer, Shocks, interpolation, orthonormal
from xvalib.layers.tree.tree import Tree
from xvalib.models.forms import Forms
from xvalib.models.gaussian import decay, hull_white_b
from xvalib.pricing.exercise.surfaces import Lookup, values_of
from xvalib.pricing.linear.expansion import rate_slopes
from xvalib.pricing.observables import Observable
from xvalib.pricing.stopping.problem import Surface
from xvalib.products.book import FlowKind
from xvalib.simulation.block import Block

_KNOTS = 33  # of the table of a decision
_RATE_MATTERS = 0.08  # the move of a bond to an equity option's expiry, as a share of the equity's


class ExercisableOption:
    """One option, on the paths where it is unexercised. A swap that it has turned into is in the rest of the set."""

    def __init__(self, tree: Tree, period: Period, index: int, number: int) -> None:
        assert tree.exercisables is not None
        self._tree, self._period, self._index, self.number = tree, period, index, number
        self._pricer, surfaces, model = tree.exercisables, tree.exercisables.surfaces, tree.model
        self._factors = surfaces.factors[number]
        days, expiry, rate = surfaces.days[number], int(surfaces.expiries[number]), int(surfaces.rates[number])
        self._decisions = days[(days > period.start) & (days <= period.end)].tolist()
        self._physical, self.is_decided = bool(surfaces.physical[number]), bool(self._decisions)
        self._horizon = period.end if self._physical else min(period.end, expiry)
        self._drivers = [tree.observables.driver(factor) for factor in self._factors]
        self._deflator = tree.observables.deflator(rate)

        names = sum(factor >= model.rates for factor in self._factors)
        ends, self._main = self._moves(self._drivers, [self._horizon])[0], max(names, 1)
        early = self._decisions[(len(self._decisions) - 1) // 2 :][:1]
        moves = [ends[: self._main].sum(axis=0), *self._moves(self._drivers, early)[:, : self._main].sum(axis=1)]
        bond = hull_white_b(model.reversions[rate], expiry - period.start) * ends[self._main :]
        rate_matters = np.linalg.norm(bond) > _RATE_MATTERS * np.linalg.norm(ends[0])
        fx = np.array([model.fx_of[rate]])
        self._conversion = period.factor_moves(fx, np.array([period.days]))[0] * (fx >= 0)
        self.moves = np.array([*moves, self._conversion, *ends[: self._main + rate_matters]])

    def _moves(self, observables: list[Observable], days: list[int]) -> Floats:
        """Return the observables' moves up to some days. Shape `[days, observables, normals]`."""
        moves = []
        for weights, _ in observables:
            states, scales = np.array(list(weights))[:, None], np.array(list(weights.values()))[:, None]
            moves.append(self._period.moves(*np.broadcast_arrays(states, np.array([days], dtype=np.int64), scales)))
        return np.stack(moves, axis=1)

    def _decided(self, resolution: Resolution) -> list[int]:
        """Return the days of the decisions that are followed: evenly spread, and ending with the last."""
        stride = -(-len(self._decisions) // resolution.decisions)
        return self._decisions[::-stride][::-1] if stride else []

    def needs_paths(self, resolution: Resolution) -> bool:
        early = [day for day in self._decided(resolution) if day < self._horizon]
        return len(early) > 1 or (bool(early) and (self._main > 1 or self._physical))

    def revaluer(self, shocks: Shocks) -> Revaluer:
        backend, surfaces, n, period = self._tree.backend, self._pricer.surfaces, self.number, self._period
        decided, width = self._decided(shocks.resolution), len(self._factors)
        days = [period.start, *decided, self._horizon]
        moves = self._moves(self._drivers, days)
        shifts = shocks.of(moves.reshape(-1, moves.shape[-1])).reshape(len(days), width, -1)
        shifts[:, : self._main] += self._unexplained(moves[:, : self._main], shocks)
        # A payoff earns its currency's short rate, and is converted at the period's end.
        discounts = self._moves([self._deflator], days)[:, 0]
        in_currency = [({state: w for state, w in self._deflator[0].items() if w < 0}, self._deflator[1])]
        seen = shocks.explained(self._moves(in_currency, days)[:, 0] + self._conversion)
        weights = np.exp(shocks.of(seen) + ((discounts**2).sum(axis=1) - (seen**2).sum(axis=1))[:, None] / 2)
        forms = backend.put(self._forecasts(days))

        def packed(surface: Surface) -> Surfaces:
            return backend.put(surfaces.packed([Lookup(surface, n, list(range(width)))]))

        def read(surface: Surfaces, drivers: Floats) -> Floats:
            return values_of(surface, drivers.reshape(width, -1), backend).reshape(*drivers.shape[1:])

        held = [packed(surfaces.continuation(n, day)) for day in days]
        # Reading floors a surface at zero, but a swap's value may fall below, and a table must have no kink.
        at_once = [surfaces.intrinsic(n, day) for day in days[:-1]]
        lifts = [2 * float(np.abs(each.tables).max()) for each in at_once]
        exercise = [packed(each._replace(tables=each.tables + lift)) for each, lift in zip(at_once, lifts, strict=True)]
        shares = [self._share_at_risk(day) if self._physical and day in decided else 0.0 for day in days]
        later = backend.put((shifts + (shifts[-1] - shifts) * np.array(shares)[:, None, None])[..., None])
        # One equity's decisions are read from tables: its surfaces are slow, as they have terms in the rate.
        tabulated = self._main == 1 < width and len(decided) > 1
        tables = [
            self._table(*each, shocks.resolution) if tabulated else None for each in zip(moves, shifts, strict=True)
        ]
        shifts, weights = backend.put(shifts[..., None]), backend.put(weights[..., None])
        quantity, american = float(surfaces.quantities[n]), surfaces.exercisables[n].is_american

        def inputs(block: Block) -> Floats:
            block.require(self._index, self._index)
            nodes = backend.combine(forms, block.states, block.offset)
            drivers, units = nodes[: len(days) * width], nodes[len(days) * width :]
            backend.launch(exponentiate, block.size, units)
            units *= quantity * (self._pricer.exercises.days(block)[n] > float(period.start))
            value = read(held[0], drivers[:width])
            if american and not period.start:  # today's value is that before today's decision
                value = np.maximum(value, read(exercise[0], drivers[:width]) - lifts[0])
            units[0] *= value
            return nodes

        def gains(nodes: Floats) -> Floats:
            drivers, units = nodes[: len(days) * width].reshape(len(days), width, 1, -1), nodes[len(days) * width :]
            value = read(held[-1], drivers[-1] + shifts[-1]) * weights[-1] * units[-1]
            for step in range(len(decided), 0, -1):  # backward, so that the first exercise is the one that stays
                knots, reading = tables[step] or (shifts[step], None)
                moved = drivers[step] + knots
                paid = read(exercise[step], moved) - lifts[step]
                advantage = WORTHWHILE * paid - read(held[step], moved)
                if reading is not None:
                    advantage, paid = backend.combine(reading, advantage), backend.combine(reading, paid)
                if shares[step]:
                    paid = read(exercise[step], drivers[step] + later[step]) - lifts[step]
                value = np.where(advantage > 0, paid * weights[step] * units[step], value)
            return value - units[0]

        return Revaluer(inputs, gains, (width + 6) * len(shocks.points))

    def _table(self, moves: Floats, shifts: Floats, resolution: Resolution) -> tuple[Floats, Sparse]:
        """Return the drivers' shifts at some knots of the first, `[drivers, knots, 1]`, and how points read them."""
        knots, columns, weights = interpolation(shifts[0], round(_KNOTS * resolution.knots), cubic=True)
        points = np.repeat(np.arange(len(columns)), columns.shape[1])
        reading = sparse_from_entries(points, columns.ravel(), weights.ravel(), np.zeros(len(columns)))
        slopes = moves @ moves[0] / (moves[0] @ moves[0] or 1.0)
        return self._tree.backend.put((np.outer(slopes, knots)[..., None], reading))

    def _unexplained(self, moves: Floats, shocks: Shocks) -> Floats:
        """Return a draw for each ray of what the axes miss of some moves. Shape `[days, drivers, points]`."""
        flat = moves.reshape(-1, moves.shape[-1])
        others = orthonormal(np.concatenate([shocks.axes, flat]))[len(shocks.axes) :]
        if not len(others) or shocks.rays <= 4 * len(others):
            return np.zeros((*moves.shape[:2], 1))
        draws = np.random.default_rng(self._period.start).standard_normal((shocks.rays // 2, len(others)))
        draws = np.linalg.qr(draws)[0] * np.sqrt(len(draws))  # with exactly the moments of normals, up to the second
        by_ray = flat @ others.T @ np.concatenate([draws, draws * (-1) ** np.arange(len(draws))[:, None]]).T
        return np.repeat(by_ray, len(shocks.points) // shocks.rays, axis=1).reshape(*moves.shape[:2], -1)

    def _forecasts(self, days: list[int]) -> Sparse:
        """Return the forms of the drivers on each day, and then of each day's deflator over the node's own."""
        tree, base = self._tree, self._tree.observables.deflator(0)
        wanted = [(each, day) for day in days for each in self._drivers] + [(self._deflator, day) for day in days]
        forms, constants = Forms(tree.scenarios.path_covariance, self._index, len(wanted)), np.zeros(len(wanted))
        for row, ((states, daily), day) in enumerate(wanted):
            forms.add(row, list(states), day, list(states.values()))
            constants[row] = daily[min(day, len(daily) - 1)]
        deflators = np.arange(len(wanted) - len(days), len(wanted))
        forms.add(deflators, 1, days[0], 1.0)
        constants[deflators] -= base[1][days[0]]
        return forms.matrix(constants)

    def _share_at_risk(self, day: int) -> float:
        """Return the share of a delivered swap's delta that it keeps, as its first rate fixes, to the period's end."""
        flows, model = self._pricer.surfaces.entered_flows(self.number, day), self._tree.model
        fixed = np.clip((self._period.end - flows.fixing) / max(self._period.end - day, 1), 0.0, 1.0)
        lost = flows.sensitivity * decay(model.reversions[flows.rate], np.maximum(flows.fixing - day, 0))
        delta = flows.value @ rate_slopes(flows, model, day)
        return float(1 - flows.value @ (lost * fixed * (flows.kind == FlowKind.TERM_RATE)) / delta) if delta else 0.0


def exercisable_options(tree: Tree, period: Period, index: int, netting_set: int) -> list[ExercisableOption]:
    """Return a netting set's early-exercise options that may be unexercised, and whose drivers move.

    A swaption in two factors is not among them, and so keeps its deltas and gammas.
    """
    if (pricer := tree.exercisables) is None or not pricer.surfaces.settings.extinguish:
        return []
    numbers, seconds = pricer.open_on(index), tree.model.second_of[pricer.surfaces.rates]
    own = numbers[tree.inputs.book.netting_set[pricer.trades[numbers]] == netting_set]
    options = (ExercisableOption(tree, period, index, n) for n in own.tolist() if seconds[n] < 0)
    return [each for each in options if each.moves[0].any()]
