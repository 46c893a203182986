"""Each trade's part of the flows that follow a netting set's value: its exposures, its cash, and its collateral.

On each path a flow is shared in proportion to what each trade adds to the value net of variation margin. A trade's part
of that margin is the fraction of the set's value that it covered at the call, times the trade's value then. Where
netting is not enforceable, an exposure is shared in proportion to each trade's own.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.layers.allocation.projection import Term, TradeSums
from xvalib.layers.collateral.closeout import POSTED, RECEIVED, Exposures
from xvalib.layers.collateral.gross import Slab
from xvalib.layers.cva.shares import covered_fraction
from xvalib.layers.cva.weights import BORROWED, COLLATERAL, LENT, NEGATIVE, POSITIVE, UNSECURED
from xvalib.layers.tree.steps import ContinuousSteps
from xvalib.layers.tree.tree import Tree
from xvalib.layers.tree.within import WithinSteps
from xvalib.pricing.linear.expansion import Expansion
from xvalib.pricing.linear.loadings import LognormalFlows
from xvalib.pricing.sampled import Moment
from xvalib.simulation.block import Block
from xvalib.simulation.groups import MporGroup
from xvalib.simulation.survival import Party

_EXPOSURES: dict[int, tuple[Party, int, float]] = {
    POSITIVE: ("client", RECEIVED, 1.0),
    NEGATIVE: ("bank", POSTED, -1.0),
}
_Valued = tuple[LognormalFlows, Expansion, Floats, Ints | slice, Ints | None]  # with basis values, paths and their days


def add_value_parts(
    tree: Tree, block: Block, group: MporGroup, end: int, terms: Sequence[Term], sums: TradeSums
) -> None:
    """Add the trades' parts of these terms, for the step that ends on a close-out date."""
    if not isinstance(steps := tree.steps, ContinuousSteps):
        _OnGrid(tree, tree.closeout, block, group, end).add(terms, sums)
        return
    carry = tree.scenarios.discount(block, steps.date(end)) / tree.scenarios.discount(block, end)
    carry, usual = tree.backend.get(carry), []
    for term in terms:
        weights = term.weights * carry
        if term.flow in _EXPOSURES and (found := steps.joint_defaults(block, group, end, _EXPOSURES[term.flow][0])):
            assert found[0].columns is not None
            places, struck = tree.backend.get((found[0].columns, found[1]))
            joint = term._replace(weights=weights[:, places] * struck)
            _OnOwnDays(tree, steps.joint, found[0], group, end).add([joint], sums.of(places))
            weights[:, places] *= ~struck
        usual.append(term._replace(weights=weights))
    _OnOwnDays(tree, steps.within, block, group, end).add(usual, sums)


class _OnGrid:
    """A step's close-out on its last day."""

    def __init__(self, tree: Tree, closeout: Exposures, block: Block, group: MporGroup, end: int) -> None:
        self._tree, self._closeout, self._at = tree, closeout, (block, group, end)

    def add(self, terms: Sequence[Term], sums: TradeSums) -> None:
        (block, group, _), get = self._at, self._tree.backend.get
        shape, rates, unnetted = (sums.out.shape[1], len(group.sets), block.size), dict[Moment, Floats](), []

        def put(moment: Moment, figure: int, values: Floats) -> None:
            moment = self._same_as(moment)
            if moment not in rates:
                rates[moment] = np.zeros(shape)
            rates[moment][figure] += values

        covered = {moment: self._covered(moment) for moment in {_call_of(term.flow) for term in terms}}
        for figure, flow, weights in terms:
            fraction = covered[_call_of(flow)]
            if flow in (UNSECURED, COLLATERAL):
                secured = weights * (0.0 if fraction is None else fraction)
                put(Moment.NOW, figure, secured if flow == COLLATERAL else weights - secured)
                continue
            sign = -1.0 if flow in (NEGATIVE, LENT) else 1.0
            owed = sign * self._closeout.net_value(*self._at)
            if flow in (BORROWED, LENT):
                weights = weights * get(owed > 0)
            else:
                exposure = self._closeout.uncovered(owed, *self._at, _EXPOSURES[flow][1])
                weights = weights * get(exposure / np.maximum(self._closeout.claim(owed, *self._at), 1e-300))
                if group.has_gross:
                    unnetted.append((figure, sign, weights))
                    weights = weights * ~group.is_gross[:, None]
            put(Moment.CLOSEOUT, figure, sign * weights)
            if fraction is not None:
                put(Moment.CALL, figure, -sign * weights * fraction)
        for moment in sorted(rates, key=lambda each: each is not Moment.CALL):  # blocks move forward in time
            self._add_values(moment, rates[moment], sums)
        for slab, claims, places in self._claims() if unnetted else ():
            for figure, sign, weights in unnetted:
                losses = weights[get(slab.rows)][:, places] * np.maximum(sign * get(claims), 0.0)
                sums.of(places).add_rows(figure, slab.trades, losses)

    def _add_values(self, moment: Moment, rates: Floats, sums: TradeSums) -> None:
        analytic, group = self._tree.analytic, self._at[1]
        for flows, expansion, basis_values, places, days in self._valued(moment) if rates.any() else ():
            rows, trades = expansion.rows_of_value(analytic.rows(flows, group)), flows.trade[expansion.flow]
            on_paths = rates[..., places], self._tree.backend.get(basis_values), days
            sums.of(places).add_pieces(expansion, expansion.pieces, expansion.flow, rows, trades, *on_paths)

    def _same_as(self, moment: Moment) -> Moment:
        """Return the moment whose values serve for this one."""
        group = self._at[1]
        differs = group.has_unpaid if moment is Moment.CLOSEOUT else group.mpor_days
        return moment if differs else Moment.NOW

    def _covered(self, moment: Moment) -> Floats | None:
        """Return the fraction of each set's value that the call of that moment covers; None if there is no CSA."""
        (block, group, end), tree = self._at, self._tree
        call = tree.timeline.lagged(end, group.mpor_days * (moment is Moment.CALL))
        if (balance := tree.vm.balance(block, group, call)) is None:
            return None
        fraction = covered_fraction(balance, tree.mtm.value(block, group, call))
        if group.has_foreign_cash:  # whose value has moved with the spot since the call
            fraction *= tree.vm.cash_rates(block, group, end) / tree.vm.cash_rates(block, group, call)
        return tree.backend.get(fraction)

    def _valued(self, moment: Moment) -> Iterator[_Valued]:
        (block, group, end), analytic = self._at, self._tree.analytic
        date = self._tree.timeline.lagged(end, group.mpor_days * (moment is Moment.CALL))
        yield *analytic.live(date), analytic.basis_values(block, date), slice(None), None
        if moment is Moment.CLOSEOUT:
            yield *analytic.overdue(group, end), analytic.unpaid_basis_values(*self._at), slice(None), None

    def _claims(self) -> Iterator[tuple[Slab, Floats, Ints | slice]]:
        return ((slab, claims, slice(None)) for slab, claims in self._tree.gross.claims(*self._at))


class _OnOwnDays(_OnGrid):
    """A step's close-outs in continuous time. Its amounts are in the market of the step's middle."""

    _closeout: WithinSteps

    def _same_as(self, moment: Moment) -> Moment:
        moment = self._closeout.closing if moment is Moment.CLOSEOUT else moment
        return moment if self._at[1].mpor_days or moment is Moment.JOINT else Moment.NOW

    def _covered(self, moment: Moment) -> Floats | None:
        within = self._closeout
        if (balance := within.balance(*self._at, moment)) is None:
            return None
        moved = within.cash_rates(*self._at, Moment.NOW) / within.cash_rates(*self._at, moment)
        return self._tree.backend.get(covered_fraction(balance / moved, within.value(*self._at, moment)) * moved)

    def _valued(self, moment: Moment) -> Iterator[_Valued]:
        tree, (_, group, end) = self._tree, self._at
        for part, paths, places in self._closeout.parts(*self._at):
            basis_values = tree.sampled.basis_values(self._closeout.at_default(paths, part), part, group, moment)
            yield *tree.sampled.flows(part, group, moment), basis_values, places, tree.days.on_host(paths, end)

    def _claims(self) -> Iterator[tuple[Slab, Floats, Ints | slice]]:
        for part, paths, places in self._closeout.parts(*self._at):
            yield from ((slab, claims, places) for slab, claims in self._closeout.claims(paths, part, self._at[1]))


def _call_of(flow: int) -> Moment:
    """Return the margin call that a flow is net of."""
    return Moment.NOW if flow in (UNSECURED, COLLATERAL) else Moment.CALL
