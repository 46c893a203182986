"""SIMM's sensitivities of an unexercised option, from its value surface.

Deltas are differences of the surface. It knows no tenors, so a swaption's slope in its first rate factor is given those
of its underlying, as in the market's own formula: the option is an annuity times a function of the swap rate. Vega is
the difference to a second solution, at a higher volatility.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.models.factors import FactorKind
from xvalib.models.gaussian import GaussianModel, hull_white_b
from xvalib.pricing.exercise.surfaces import DAYS, ExerciseSurfaces
from xvalib.pricing.linear.loadings import LognormalFlows
from xvalib.pricing.linear.risks.factors import Terms, all_terms, terms_of
from xvalib.pricing.linear.risks.flows import FlowRisks
from xvalib.pricing.linear.risks.tenors import POINT, bond_shifts
from xvalib.pricing.stopping.problem import Surface
from xvalib.products.book import FlowKind, Swap
from xvalib.simulation.block import PlanCache
from xvalib.snapshot.inputs import Inputs

_MOVE = 2e-3  # of a driver, in its deviations at expiry
_RATE_BUMP, _PRICE_BUMP = 0.01, 0.002  # of a volatility: in its log, and in itself
_PATHS = 2048  # that find when a swaption tends to be exercised


class Reading(NamedTuple):
    """One value of an option that its sensitivities need."""

    bumped: int  # the factor whose volatility is higher, or -1
    move: Floats  # of its drivers


class OptionRisks:
    def __init__(self, inputs: Inputs, surfaces: ExerciseSurfaces) -> None:
        self._inputs, self._surfaces, self._model = inputs, surfaces, surfaces.model
        self.bumped, self._exercise_odds = PlanCache(self._bumped), PlanCache(self._simulate_exercise)

    def _bumped(self, number: int) -> ExerciseSurfaces:
        """Return the surfaces at a higher volatility of a price, or of all a rate's factors; as they are for -1."""
        if number < 0:
            return self._surfaces
        factors, is_rate = list(self._model.factors), self._model.factors[number].kind is FactorKind.RATE
        for n in self._model.rate_factors(number) if is_rate else [number]:
            old = factors[n].volatilities
            factors[n] = replace(factors[n], volatilities=old * np.exp(_RATE_BUMP) if is_rate else old + _PRICE_BUMP)
        model = GaussianModel(replace(self._model.dynamics, factors=tuple(factors)))
        return ExerciseSurfaces(self._inputs, model, self._surfaces.seed)

    def together(self, options: list[int], day: int, risks: FlowRisks) -> tuple[Ints, list[Reading], Terms]:
        """Return the readings of some options, each with its option, and all the sensitivities on those."""
        numbers, readings, terms = list[int](), list[Reading](), []
        for n in options:
            own, parts = self._of(n, day, risks)
            terms.append(parts._replace(sources=parts.sources + len(readings)))
            numbers += [n] * len(own)
            readings += own
        return np.array(numbers), readings, all_terms(*terms)

    def _of(self, n: int, day: int, risks: FlowRisks) -> tuple[list[Reading], Terms]:
        """Return the readings of an option, and its sensitivities as multiples of those. The first is its value."""
        surfaces, factors, problem = self._surfaces, risks.factors, self._surfaces.problem(n)
        drivers, rate, left = surfaces.factors[n], int(surfaces.rates[n]), max(int(surfaces.expiries[n]) - day, 0)
        sizes = _MOVE * np.maximum(np.sqrt(problem.covariances(problem.times[-1]).diagonal()), 1e-6)
        readings, terms = [Reading(-1, 0 * sizes)], [factors.spots(0, self._model.fx_of[rate], 1.0)]
        value = np.eye(4)[0]  # like `slope` and `vega`, on its value and on the next three readings
        for place, factor in enumerate(drivers[: problem.names] or [rate]):
            move, sources = np.eye(len(sizes))[place] * sizes, np.append(0, len(readings) + np.arange(3))
            readings += [Reading(-1, move), Reading(-1, -move), Reading(factor, 0 * sizes)]
            slope, vega = np.array([0, 0.5, -0.5, 0]) / sizes[place], np.array([-1.0, 0, 0, 1])
            if problem.names:  # what is not in the equities is cash, which is taken to be paid at expiry
                cash, vega = value / problem.names - slope, vega * POINT / _PRICE_BUMP
                terms.append(factors.spots(sources, factor, slope))
                terms.append(terms_of(sources, factors.tenors(rate)[:, None], bond_shifts(np.array([left])) * cash))
            else:
                by_slope, by_value = self._swaption_shape(n, day, risks)
                changes = np.outer(by_slope, slope) + np.outer(by_value, value)
                terms.append(terms_of(sources, np.arange(len(changes) - 1)[:, None], changes[:-1]))
                # At the same short rate, the bump of the volatility before this day has moved the curve too.
                vega = (vega - np.expm1(2 * _RATE_BUMP) * changes[-1]) / np.expm1(_RATE_BUMP)
            terms.append(factors.vegas(sources, (factor, factor), left, vega))
        return readings, all_terms(*terms).scaled(np.ones(len(readings)))

    def _swaption_shape(self, n: int, day: int, risks: FlowRisks) -> tuple[Floats, Floats]:
        """Return a swaption's derivatives as multiples of its slope in the short rate, and of its value.

        They are to each curve's tenors, and last to the log of the rate's variance. Shapes are at today's forwards.
        """
        surfaces, model, size = self._surfaces, self._model, len(risks.factors.curves) * len(risks.factors.tenors(0))
        flows, growths, broken = surfaces.underlying(n)
        days, entries = surfaces.days[n], flows.entry % DAYS
        odds = self._exercise_odds(n) * (days >= min(day + 1, days[-1]))
        entering = np.where(broken, entries == days[:, None], entries >= days[:, None])
        values = flows.value * (odds @ entering)
        own = surfaces.factors[n]
        slopes = surfaces.slopes(n, flows, day) * (values != 0)
        states = model.state_of[own].tolist()
        covariance = np.array([[model.daily_covariance(i, j, day)[day] for j in states] for i in states])
        annuities = np.abs(values) * np.abs(flows.end - growths.starts) * (flows.kind != FlowKind.FIXED)
        bonds, swap = flows, surfaces.exercisables[n].underlying
        if isinstance(swap, Swap) and swap.par_yield:  # whose annuity is a function of the swap rate, paid at the start
            bonds = flows._replace(payment=np.full(len(values), swap.par_yield.start))
        bond_slopes = -hull_white_b(model.reversions[own, None], np.maximum(bonds.payment - day, 0))

        def derivatives(held: LognormalFlows, weights: Floats, observed: float, logs: Floats) -> Floats:
            terms = risks.deltas(held, growths, np.full(len(values), observed), day).scaled(weights)
            by_tenor = np.bincount(terms.factors, terms.weights, size)[:size]
            return np.append(by_tenor, [-weights @ (covariance @ logs * logs).sum(axis=0) / 2, weights @ logs[0]])

        annuities = annuities if annuities.any() else np.abs(values)
        annuity = derivatives(bonds, annuities / (annuities.sum() or 1.0), 0.0, bond_slopes)  # of its log
        swap_rate = derivatives(flows, values, 1.0, slopes) - values.sum() * annuity  # times the annuity
        by_slope = swap_rate[:-1] / swap_rate[-1] if swap_rate[-1] else 0 * swap_rate[:-1]
        return by_slope, annuity[:-1] - annuity[-1] * by_slope

    def _simulate_exercise(self, n: int) -> Floats:
        """Return the probability of exercise on each of a swaption's days, seen from today. None is quite zero."""
        surfaces, days, problem = self._surfaces, self._surfaces.days[n], self._surfaces.problem(n)
        if len(days) == 1:
            return np.ones(1)
        steps, random = problem.steps(np.append(0.0, days[:-1]), days.astype(float)), np.random.default_rng(0)
        drivers, held = np.zeros((problem.size, _PATHS)), np.ones(_PATHS, dtype=bool)
        odds = np.full(len(days), 0.5 / _PATHS / len(days))
        for step, day in enumerate(days.tolist()):
            variances, axes = np.linalg.eigh(steps.covariance[step])
            moves = axes * np.sqrt(np.maximum(variances, 0.0)) @ random.standard_normal((problem.size, _PATHS // 2))
            drivers = steps.matrix[step] @ drivers + steps.shift[step, :, None] + np.hstack([moves, -moves])
            now, later = (_read(each(n, day), drivers) for each in (surfaces.intrinsic, surfaces.continuation))
            exercised = held & (now > np.maximum(later, 0.0))
            odds[step] += exercised.mean()
            held &= ~exercised
        return odds


def _read(surface: Surface, drivers: Floats) -> Floats:
    """Return a swaption's surface at the index, and at the second rate factor if there is one."""
    places, knots = (drivers[0] - surface.first) / surface.spacing, np.arange(surface.tables.shape[1])
    terms = (np.interp(places, knots, row) * (surface.scale * drivers[-1]) ** k for k, row in enumerate(surface.tables))
    return np.sum([*terms], axis=0)
