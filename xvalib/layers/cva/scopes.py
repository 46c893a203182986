"""The bank, its counterparties and its netting sets, and the means and quantiles of their totals over the paths."""

from collections.abc import Sequence

import numpy as np

from xvalib.arrays import Floats
from xvalib.estimators.means import Estimates
from xvalib.estimators.tails import upper_quantile
from xvalib.kernels.linear import sparse_from_entries
from xvalib.kernels.sums import chunk_moments
from xvalib.layers.tree.outer import OuterPaths
from xvalib.products.agreements import NettingSet


class Scopes:
    """The bank, each counterparty and each netting set, as sums of netting sets."""

    def __init__(self, netting_sets: tuple[NettingSet, ...]) -> None:
        parties: dict[str, list[int]] = {}
        for n, netting_set in enumerate(netting_sets):
            parties.setdefault(netting_set.counterparty, []).append(n)
        members = {("bank", "total"): tuple(range(len(netting_sets)))}
        members |= {("counterparty", name): tuple(parties[name]) for name in sorted(parties)}
        members |= {("netting_set", netting_set.name): (n,) for n, netting_set in enumerate(netting_sets)}
        self.keys, self.members = list(members), list(members.values())
        self.sums = [each for each in dict.fromkeys(members.values()) if len(each) != 1]  # of several sets
        places = {each: len(netting_sets) + n for n, each in enumerate(self.sums)}
        self.places = np.array([places.get(each) if len(each) != 1 else each[0] for each in members.values()])


class Summaries:
    """Estimates for each scope, in the order of its `keys`, from arrays with a row for each netting set."""

    def __init__(self, outer: OuterPaths, scopes: Scopes, by_group: bool = False) -> None:
        """If `by_group`, those rows run group by group, and not in the order of the netting sets."""
        self._outer, self._backend, sets = outer, outer.tree.backend, len(outer.tree.inputs.netting_sets)
        order = np.concatenate([np.arange(0), *(group.members for group in outer.tree.groups)])
        rows = np.argsort(order) if by_group else np.arange(sets)
        self._places = np.append(rows, sets + np.arange(len(scopes.sums)))[scopes.places]
        lines = np.repeat(np.arange(len(scopes.sums)), [len(each) for each in scopes.sums])
        columns = rows[[n for each in scopes.sums for n in each]]
        self._sums = self._backend.put(
            sparse_from_entries(lines, columns, np.ones(len(lines)), np.zeros(len(scopes.sums)))
        )

    def totals(self, by_set: Floats) -> list[Floats]:
        """Return the netting sets' rows, and then any of the scopes that have several."""
        return [by_set, self._backend.combine(self._sums, by_set)] if len(self._sums.constants) else [by_set]

    def moments(self, totals: list[Floats], weights: Floats | None = None) -> Floats:
        """Return the `chunk_moments` of a block's weighted `totals`, on the back end. `[2, rows, chunks]`."""
        backend, chunk, paths, found = self._backend, self._outer.chunk, totals[0].shape[1], []
        weights = backend.zeros(paths) + 1.0 if weights is None else weights
        for rows in totals:
            found.append(out := backend.empty(2, len(rows), -(-paths // chunk)))
            backend.launch(chunk_moments, len(rows) * out.shape[2], rows, weights, chunk, out)
        return np.concatenate(found, axis=1)

    def mean_of(self, blocks: Sequence[Floats]) -> Estimates:
        """Return the means, from the `moments` of all the blocks, on the host."""
        means, squares = np.concatenate(blocks, axis=2)
        return self._by_scope(self._outer.scheme.of_chunks(means, squares))

    def mean(self, by_set: Floats) -> Estimates:
        """Return the means of whole columns."""
        return self.mean_of([self._backend.get(self.moments(self.totals(by_set)))])

    def quantile(self, totals: list[Floats], level: float) -> Estimates:
        """Return the quantiles of the `totals` of all the paths."""
        resources = self._outer.resources
        slabs = [rows[slab] for rows in totals for slab in resources.slabs(*rows.shape)]
        spread = resources.map if len(slabs) > 4 else map
        found = spread(lambda rows: upper_quantile(rows, level, self._backend), slabs)
        return self._by_scope(self._outer.scheme.or_blank(Estimates(*map(np.concatenate, zip(*found, strict=True)))))

    def _by_scope(self, estimates: Estimates) -> Estimates:
        return Estimates(estimates.values[self._places], estimates.errors[self._places])
