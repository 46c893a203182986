"""Finds the sensitivities of SA-CVA. Those of thousands of counterparties share a few passes or revaluations."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from tasks.along_paths import along_paths, goes_along_paths
from tasks.revaluations import Figures, Revaluations
from tasks.runtime.stage import Stage
from xvalib.arrays import Floats, Ints
from xvalib.errors import Diagnostics, name_some
from xvalib.layers.engine.engine import Engine
from xvalib.regulatory.sa_cva import RiskFactor, bump_of, rule_for
from xvalib.snapshot.bumping import product_of
from xvalib.snapshot.inputs import Inputs
from xvalib.snapshot.snapshot import Snapshot
from xvalib.studies.risk.moves import Difference, Move, Pack
from xvalib.studies.risk.sa_cva.factors import book_factors
from xvalib.studies.risk.sa_cva.holdings import Holdings
from xvalib.studies.risk.sa_cva.market import TenorBump
from xvalib.studies.risk.sa_cva.spreads import HazardMove, Hedges, ParCds, obligors_of
from xvalib.studies.risk.sa_cva.table import Measured
from xvalib.studies.risk.table import Label

_CVA = ["cva"]
_FEW_DEFAULTS = 10
_ROUNDING = 1e-12  # of a hedge's largest sensitivity: what the inverse Jacobian leaves at its other tenors


class SaCvaStudy:
    def __init__(self, stage: Stage, engine: Engine, snapshot: Snapshot, reads: tuple[object, ...]) -> None:
        self._stage, self._engine, self._snapshot = stage, engine, snapshot
        self._inputs = inputs = engine.analytic_tree.inputs
        self._factors = factors = book_factors(snapshot, inputs, Diagnostics())
        self._revalued = Revaluations(stage, engine, reads)
        self._holdings, self._hedges = (
            Holdings(snapshot, inputs, factors.covered),
            Hedges(factors.hedges, snapshot, inputs),
        )
        self._discount = inputs.market.discount_curve(inputs.market.base_currency)
        self._cds, self.sizes = ParCds(inputs.as_of, self._discount), engine.outer().scheme.sizes
        self.is_pathwise, self.methods, self.notices = goes_along_paths(stage, engine), list[str](), list[str]()

    def sensitivities(self) -> list[Measured]:
        """Return those to every factor that the book or a hedge has."""
        bumps, clients = list(self._factors.market.values()), self._inputs.credit.counterparties
        groups = self._holdings.apart(name for name in self._factors.spreads if name in clients)
        step = rule_for("counterparty")["bump"]
        packs = [self._pack(names, rates) for names in groups for rates in step * np.eye(len(self._cds.tenors))]
        if self.is_pathwise:
            of_bumps, of_packs, _, self.methods, notices = along_paths(
                self._stage, self._engine, self._revalued, bumps, packs
            )
            self.notices += notices
        else:
            self.methods = ["cva by revaluation"]
            of_bumps, of_packs = list(self._revalued.of_bumps(bumps, _CVA)), self._revalued.of_packs(packs, _CVA)
        by_hazard, changes = dict[str, Floats](), iter(of_packs)
        for names in groups:
            sums = np.stack([next(changes)["cva"].sums for _ in self._cds.tenors], axis=1) / step
            by_hazard |= {name: sums[self._covered(self._holdings.own_sets([name]))].sum(axis=0) for name in names}
        return [*self._market(of_bumps), *self._counterparties(by_hazard), *self._references()]

    def _covered(self, sets: Ints) -> Ints:
        return sets[self._factors.covered[sets]]

    def _pack(self, names: list[str], rates: Floats) -> Pack:
        move = HazardMove(added=tuple((name, tuple(rates.tolist())) for name in names))
        label, reach = Label("credit_delta", "", "", None, True), self._holdings.own_sets(names)
        return Pack(np.isin(range(len(self._inputs.netting_sets)), reach), [Difference(label, ((1.0, move),), reach)])

    def _market(self, changes: list[Figures]) -> Iterator[Measured]:
        for (factor, bump), change in zip(self._factors.market.items(), changes, strict=True):
            hedge, step = 0.0, bump_of(factor)
            if isinstance(bump, TenorBump) and factor.bucket == self._inputs.market.base_currency:
                hedge = self._hedges.value(product_of(self._discount, bump.added(self._inputs.as_of))) / step
            moves = name_some(dict.fromkeys(each.factor for each in bump.quotes))
            yield Measured(factor, moves, change["cva"].sums[self._factors.covered].sum(axis=0) / step, hedge)

    def _counterparties(self, by_hazard: dict[str, Floats]) -> Iterator[Measured]:
        """Yield the sensitivities to each name's spreads, from those of CVA to its hazard rates."""
        hedged, zeros = self._hedges.by_hazard(), np.zeros((len(self._cds.tenors), len(self.sizes)))
        for name, obligor in obligors_of(list(self._factors.spreads), self._snapshot, self._inputs).items():
            to_spreads = self._cds.hazards_by_spread(obligor).T
            cva, hedges = to_spreads @ by_hazard.get(name, zeros), to_spreads @ hedged.get(name, zeros[:, 0])
            hedges[np.abs(hedges) < _ROUNDING * np.abs(hedges).max()] = 0.0
            for factor, sums, hedge in zip(self._factors.spreads[name], cva, hedges.tolist(), strict=True):
                yield Measured(factor, name, sums, hedge)

    def _references(self) -> Iterator[Measured]:
        buckets, holdings, progress = (
            self._factors.references,
            self._holdings,
            self._stage.progress("reference spreads"),
        )
        if not (everyone := [name for names in buckets.values() for name in names]):
            return
        obligors, holders = obligors_of(everyone, self._snapshot, self._inputs), holdings.cds_sets(everyone)
        self._revalued.admit(2 * len(buckets), _CVA, np.union1d(holders, holdings.bond_sets(everyone)))

        def parallel(names: list[str], step: float) -> HazardMove:
            rates = (step * self._cds.hazards_by_spread(obligors[name]).sum(axis=1) for name in names)
            return HazardMove(added=tuple(zip(names, (tuple(each.tolist()) for each in rates), strict=True)))

        rough = []
        for done, ((delta, vega), names) in enumerate(buckets.items(), 1):
            sums, step = np.zeros(len(self.sizes)), bump_of(delta)
            of_cds = [name for name in names if len(holdings.cds_sets([name]))]
            for group in holdings.apart(of_cds):
                sets = np.setdiff1d(holdings.cds_sets(group), holdings.own_sets(group))
                sums += self._change(parallel(group, step), holders, sets)
            if len(sets := holdings.bond_sets(names)):
                move = parallel(names, step)
                moved = partial(holdings.with_bonds_on, move.curves(self._inputs.as_of), sets)
                sums += self._change(("bonds", move), sets, sets, moved)
            if of_cds and holdings.moved_defaults(parallel(of_cds, step)) * self.sizes.sum() < _FEW_DEFAULTS:
                rough.append(delta.bucket)
            yield Measured(delta, name_some(names), sums / step)
            yield from self._reference_vega(vega, of_cds, holders)
            progress(done, len(buckets))
        if rough:
            self.notices.append(
                f"The defaults of a CDS's name are simulated, and SA-CVA's bump adds one on fewer than {_FEW_DEFAULTS} "
                f"paths in these buckets of reference spreads: {', '.join(rough)}. Their deltas are rough, and their "
                "standard errors may be too low. Raise simulation.paths if they matter."
            )

    def _reference_vega(self, vega: RiskFactor, names: list[str], holders: Ints) -> Iterator[Measured]:
        """Yield the sensitivity to the volatilities of the CIR factors behind a bucket's CDS, if there are any."""
        if not (factors := self._holdings.credit_factors(names)):
            return
        sets, step = self._holdings.cds_sets(names), bump_of(vega)
        own = [each for each in self._inputs.dynamics.intensities if each.name in factors]
        move = Move(parameters=tuple((each.name, "volatility", step * float(each.volatilities[0])) for each in own))
        if shared := factors & self._holdings.credit_factors(self._holdings.others_in(sets, names)):
            self.notices.append(
                f"SA-CVA's vega of reference bucket {vega.bucket} is not of that bucket alone. These CIR factors also "
                f"drive the counterparties of its CDS, or their CDS in other buckets: {name_some(sorted(shared))}."
            )
        yield Measured(vega, name_some(sorted(factors)), self._change(move, holders, sets) / step)

    def _change(self, edit: object, valued: Ints, counted: Ints, moved: Callable[[], Inputs] | None = None) -> Floats:
        """Return the change in the CVA of the `counted` sets, among those that are `valued`, by batch.

        The `edit` is a move, or else describes the `moved` inputs.
        """
        if not len(counted):
            return np.zeros(len(self.sizes))
        if moved is None:
            assert isinstance(edit, Move)
            moved = partial(edit.rest, self._inputs)
        before, after = self._revalued.base(_CVA, valued), self._revalued.figures(edit, _CVA, valued, moved)
        return np.asarray((after["cva"].sums - before["cva"].sums)[counted].sum(axis=0))
