"""What the default of some names today would cost: their close-outs, and the jumps of the CDS and bonds on them."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats
from xvalib.errors import Diagnostics
from xvalib.layers.collateral.closeout import RECEIVED
from xvalib.layers.engine.engine import Engine
from xvalib.layers.tree.tree import Tree
from xvalib.products.bond import Bond
from xvalib.products.coupons import LegBatch
from xvalib.products.legs import leg_periods
from xvalib.products.trade import ReferenceData
from xvalib.snapshot.resolve import resolve_trades
from xvalib.snapshot.shifts.scenario import names_behind
from xvalib.snapshot.snapshot import Snapshot

_MARGIN_PATHS = 256  # over which today's initial margin is averaged, as inner paths give each its own
_NOW = np.array([0.5])  # a CDS takes a default to fall half a day before the day that it is given


class DefaultLoss(NamedTuple):
    """Amounts in the base currency, by the number of a netting set. A gain is negative."""

    closeouts: dict[int, float]  # of each set of those counterparties: the claim after all collateral, times `1 - R`
    jumps: dict[int, float]  # of each set with a live CDS or bond on those names: the fall in its clean value

    @property
    def total(self) -> float:
        return sum(self.closeouts.values()) + sum(self.jumps.values())


class DefaultsToday:
    """The losses of a book on any default today. All that they share is worked out once.

    A CDS pays its protection less the accrued premium, and a bond the recovery of its outstanding notional. The
    balances of variation margin and initial margin are today's, from before those jumps.
    """

    def __init__(self, engine: Engine, snapshot: Snapshot) -> None:
        """`engine` has the cubes of what `snapshot` resolves to."""
        tree = engine.analytic_tree
        self._inputs = inputs = tree.inputs
        self._values, self._jumps = tree.analytic.npv(), _jumps(tree, snapshot)
        self._balances, self._margins = _collateral(engine)
        order = np.argsort(inputs.book.netting_set, kind="stable")
        self._trades = np.split(order, inputs.book.netting_set[order].searchsorted(np.arange(1, len(self._balances))))
        self._sets = defaultdict[str, list[int]](list)
        for n, terms in enumerate(inputs.netting_sets):
            self._sets[terms.counterparty].append(n)

    def of(self, names: Collection[str]) -> DefaultLoss:
        """Return the loss if these names default together."""
        inputs, by_trade, by_set = self._inputs, defaultdict[int, float](float), defaultdict[int, float](float)
        for trade, jump in (each for name in sorted(names) for each in self._jumps.get(name, ())):
            by_trade[trade] += jump
            by_set[int(inputs.book.netting_set[trade])] -= jump
        closeouts = {}
        for n in sorted(n for name in names for n in self._sets.get(name, ())):
            terms, trades = inputs.netting_sets[n], self._trades[n]
            values = self._values[trades] + [by_trade.get(trade, 0.0) for trade in trades.tolist()]
            claim = values.sum() - self._balances[n] if terms.netting_enforceable else np.maximum(values, 0.0).sum()
            exposure = max(float(claim - self._margins[n]) - max(terms.independent_amount, 0.0), 0.0)
            closeouts[n] = (1 - inputs.credit.counterparties[terms.counterparty].recovery) * exposure
        return DefaultLoss(closeouts, dict(sorted(by_set.items())))


def _collateral(engine: Engine) -> Floats:
    """Return each set's variation margin and received initial margin today. Shape `[2, sets]`."""
    tree, outer = engine.analytic_tree, engine.outer()
    held, today = np.zeros((2, len(tree.inputs.netting_sets))), tree.scenarios.today()
    for group in tree.groups:
        if (balance := tree.vm.balance(today, group, 0)) is not None:
            held[0, group.members] = tree.backend.get(balance)[:, 0]
        if group.has_im:
            block = outer.block(slice(0, min(engine.paths, _MARGIN_PATHS)), 0, 0)
            margins = outer.tree.im.margins(block, group, 0)
            assert margins is not None
            held[1, group.members] = tree.backend.get(margins)[RECEIVED].mean(axis=1)
    return held


def _jumps(tree: Tree, snapshot: Snapshot) -> dict[str, list[tuple[int, float]]]:
    """Return, by credit name, each live CDS and bond on it: its trade of the book, and the change in its value."""
    inputs, jumps = tree.inputs, defaultdict[str, list[tuple[int, float]]](list)
    if not (held := {trade.id: trade for trade in snapshot.trades if names_behind(trade)}):
        return jumps
    # On their own: the rest of a package, and an unpaid premium, are owed whoever defaults.
    bare, data = [replace(each, package="", premium=None) for each in held.values()], snapshot.reference_data()
    book = resolve_trades(bare, snapshot.agreements, data, Diagnostics())
    alone, numbers = tree.with_inputs(replace(inputs, book=book)), {name: n for n, name in enumerate(inputs.book.ids)}
    values, paid = alone.analytic.npv(), np.zeros(len(book.ids))
    for n, swap in enumerate(book.cds):
        assert alone.cds is not None
        protection, accrued, _ = alone.cds.legs.daily(n, _NOW)
        paid[swap.trade] = (protection[0] + accrued[0]) * inputs.market.fx[swap.currency]
    for n in np.flatnonzero(book.last_days()).tolist():
        trade = held[book.ids[n]]
        (name,) = names_behind(trade)
        if isinstance(trade, Bond):
            paid[n] = data.credit.values[name].recovery * _outstanding(trade, data)
        jumps[name].append((numbers[trade.book_id], float(paid[n] - values[n])))
    return jumps


def _outstanding(bond: Bond, data: ReferenceData) -> float:
    """Return today's notional in the base currency, positive if the bank holds it; 0 before the bond starts."""
    (leg,), today = bond.legs, data.rates.today
    periods = leg_periods(leg)
    current = periods.take((periods.start <= today) & (periods.end > today))
    notional = float(LegBatch([leg], data.rates).notionals(current).sum())
    return notional * data.fx.values[leg.currency + data.sources.base_currency]
