"""What a population of proposals does to the objective, on stored paths and without the tree.

CVA is the tree's own, but for any initial margin, whose change is that of a normal quantile and the same on all paths.
In continuous time, minimum transfer amounts apply to two calls a step and not to one a day.
FVA leaves out the reserves. KVA moves in proportion to CVA.
"""

from collections.abc import Collection, Mapping
from statistics import NormalDist

import numpy as np

from xvalib.arrays import Floats
from xvalib.estimators.means import Estimates
from xvalib.kernels.population import Population, Units
from xvalib.layers.collateral.closeout import POSTED, RECEIVED
from xvalib.layers.cva.weights import step_weights
from xvalib.layers.engine.engine import Engine
from xvalib.market.curves import Market
from xvalib.pricing.linear.loadings import LognormalFlows
from xvalib.studies.compression.candidates import AtPar
from xvalib.studies.compression.search import Proposal, as_arrays
from xvalib.studies.whatif.in_memory import InMemoryCube


class Proxy:
    """A fast objective: a sum of cva, mva and fva by `weights`. It values the `needed` candidates; by default, all."""

    def __init__(
        self, engine: Engine, par: AtPar, market: Market, weights: Mapping[str, float],
        needed: Collection[int] | None = None,
    ) -> None:  # fmt: skip
        self._place = place = par.candidates.place
        self._weights, costs = weights, ["cva", *["funding"] * ("fva" in weights)]
        self._cube = InMemoryCube(engine.outer(), [place], costs, engine.funding)
        tree, scheme = self._cube.tree, self._cube.scheme
        self._set, self._shares = tree.inputs.netting_sets[place], np.bincount(np.arange(scheme.paths) // scheme.chunk)
        self._numbers = np.arange(len(par.candidates.trades)) if needed is None else np.array(sorted(needed))
        mpor_days, has_im, continuous = self._set.mpor_days, self._set.im != "none", bool(tree.timeline.integration)

        def units(flows: LognormalFlows) -> Units:
            plans = [self._cube.plan(place, flows.take(flows.trade == n), market) for n in self._numbers]
            return self._cube.units(plans, place, np.float32)

        self._units = units(par.flows) if weights.keys() != {"mva"} else None
        self._funded = None
        if has_im and "mva" in weights:  # continuous time funds the margins of its close-outs
            self._funded = (self._units or units(par.flows)) if continuous else units(_earlier(par.flows, mpor_days))
        if has_im:
            group = next(each for each in tree.groups if place in each.members)
            row, grid = group.row_of[place], tree.timeline.days[list(map(tree.steps.date, tree.timeline.grid.tolist()))]
            self._quantiles = NormalDist().inv_cdf(self._set.im_confidence) * tree.delta_gamma.scales(group)[:, row]
            self._thresholds = group.im_thresholds[:, row]
            spreads = [step_weights(tree, step, engine.bank.im_funding_spread)[2, place] for step in range(len(grid))]
            self._margin_costs = np.array(spreads) * tree.scenarios.base_curve.at(grid)

    def changes(self, proposals: list[Proposal]) -> Floats:
        return self._sums(proposals).sum(axis=1) / self._cube.scheme.paths

    def estimates(self, proposals: list[Proposal]) -> Estimates:
        scheme = self._cube.scheme
        scheme.add_to_batches(sums := np.zeros((len(proposals), len(scheme.sizes))), self._sums(proposals).T, 0)
        return scheme.of_batches(sums)

    def _population(self, proposals: list[Proposal]) -> Population:
        numbers, steps = as_arrays(proposals)
        return Population(self._numbers.searchsorted(numbers), steps, np.zeros((len(proposals), 0, 0)))

    def _margin_moves(self, units: Units, proposals: list[Proposal], side: int) -> Floats:
        """Return each proposal's change in one side's initial margin. Shape `[proposals, grid dates]`."""
        deviations = self._cube.gain_deviations(self._place, units, self._population([(), *proposals]))
        margins = np.maximum(deviations * self._quantiles[side] - self._thresholds[side], 0.0)
        return margins[1:] - margins[0]

    def _sums(self, proposals: list[Proposal]) -> Floats:
        """Return the change in the objective, summed over each chunk's paths. Shape `[proposals, chunks]`."""
        weights, sums = self._weights, np.zeros((len(proposals), len(self._shares)))
        if self._funded is not None:
            costs = self._margin_moves(self._funded, proposals, POSTED) @ self._margin_costs
            sums += weights["mva"] * np.outer(costs, self._shares)
        if self._units is not None:
            by_cost = np.array([weights.get("cva", 0.0), *([weights["fva"]] if "fva" in weights else [])])
            population = self._population(proposals)
            if by_cost[0] and self._set.im in ("receive", "both"):
                moves = self._margin_moves(self._units, proposals, RECEIVED)
                population = population._replace(shifts=np.zeros((len(proposals), len(by_cost), moves.shape[1])))
                population.shifts[:, 0] = moves
            sums += np.einsum("c,mcn->mn", by_cost, self._cube.cost_changes(self._place, self._units, population))
        return sums


def _earlier(flows: LognormalFlows, days: int) -> LognormalFlows:
    """Return the flows moved `days` earlier: funded margin covers the period after a date, stored gains the one before.

    That matters for trades that start today, whose coupons fix on or just after the grid dates.
    """
    fixing, end, payment = (np.maximum(each - days, 0) for each in (flows.fixing, flows.end, flows.payment))
    return flows._replace(fixing=fixing, end=end, payment=payment).take(payment > 0)
