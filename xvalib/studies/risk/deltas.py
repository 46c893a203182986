"""Every delta of CVA and DVA from one pass over the paths.

Curves and spots enter a value only through each term's value today, and credit curves only through survival. So one
weighted sum of each feature gives the response to every term, and a bump is a dot product.
"""

from functools import cached_property, partial

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.inputs.validated import Inputs
from xvalib.kernels.valuation import add_projections
from xvalib.layers.cva.shares import chunk_products
from xvalib.layers.cva.weights import first_read
from xvalib.layers.groups import Group
from xvalib.layers.machine import Progress
from xvalib.layers.mtm.expansion import Leg
from xvalib.layers.mtm.positions import Sheet
from xvalib.layers.mtm.terms import terms_of
from xvalib.layers.outer import OuterPaths
from xvalib.studies.risk.adjoints import METRICS, adjoints_at

_NOW, _AT_CALL, _OPENING, _CLOSING, _LOSS, _IF_ALL_CALLED = range(6)


class Responses:
    """To the logs of what the market sets. The last two axes of every array are the metrics and the batches."""

    def __init__(self, outer: OuterPaths, with_terms: bool, progress: Progress) -> None:
        self._outer, self._tree, self._with_terms = outer, outer.tree, with_terms
        tree, formula, shape = outer.tree, outer.tree.formula, (len(METRICS), len(outer.design.sizes))
        sets, dates, terms = len(tree.inputs.netting_sets), len(tree.timeline.days), formula.terms
        self._options = np.flatnonzero(terms.sign)
        self._legs = np.zeros((len(terms.kind) + len(self._options), *shape))  # whole terms, and then strikes
        self._late: list[tuple[Ints, int, Floats]] = []  # unpaid terms, the day to which they are put off
        self._discounts, self._survivals = np.zeros((2, sets, dates, *shape))
        self.totals, self.if_all_called = np.zeros((2, sets, *shape))
        for step, index in enumerate(tree.timeline.grid[1:].tolist(), 1):
            for group in tree.groups:
                self._add_step(group, index)
            progress(step, len(tree.timeline.grid) - 1)
        self._sets = tree.inputs.book.netting_set[terms.trade]
        self._today = self._logs(tree.inputs)

    def _add_step(self, group: Group, index: int) -> None:
        outer, tree, formula = self._outer, self._tree, self._tree.formula
        lagged, start = tree.timeline.lagged(index, group.lag), tree.timeline.previous_on_grid(index)
        sheets = [formula.sheet(index)] if self._with_terms else []
        if self._with_terms and group.lag:
            sheets += [formula.sheet(lagged), formula.overdue_sheet(group, index)]
        first = min([lagged, first_read(tree, index), *(sheet.expansion.basis.earliest for sheet in sheets)])
        shape, batches = (len(METRICS), len(group.sets)), len(outer.design.sizes)
        totals = [np.zeros((6, *shape, batches))]
        totals += [np.zeros((shape[0] * shape[1], sheet.expansion.basis.size, batches)) for sheet in sheets]
        spans = outer.spans(tree.working_rows + 60 * len(group.sets) + (index - first + 1) * tree.model.width)
        work = partial(self._chunk_sums, group, (first, index), [sheet.expansion.basis.size for sheet in sheets])
        for span, by_part in zip(spans, outer.machine.map(work, spans), strict=True):
            for total, by_chunk in zip(totals, by_part, strict=True):
                outer.design.add_to_batches(total, by_chunk, span.start)
        sums, rows = totals[0].transpose(0, 2, 1, 3), group.members
        self._discounts[rows, index] += sums[_NOW]
        self._discounts[rows, lagged] += sums[_AT_CALL]
        self._survivals[rows, start] += sums[_OPENING]
        self._survivals[rows, index] -= sums[_CLOSING]
        self.totals[rows] += sums[_LOSS]
        self.if_all_called[rows] += sums[_IF_ALL_CALLED]
        for n, (sheet, total) in enumerate(zip(sheets, totals[1:], strict=True)):
            by_set = total.reshape(*shape, -1, batches).transpose(1, 2, 0, 3).reshape(shape[1], -1, shape[0] * batches)
            self._project(group, sheet, np.ascontiguousarray(by_set), n == 2)

    def _chunk_sums(self, group: Group, dates: tuple[int, int], sizes: list[int], span: slice) -> list[Floats]:
        outer, tree, index = self._outer, self._tree, dates[1]
        block, lagged = outer.block(span, *dates), tree.timeline.lagged(index, group.lag)
        (weights, exposures, losses, ideal), bank = adjoints_at(tree, block, group, index), tree.inputs.credit.bank
        at_call, owed = tree.mtm.value(block, group, lagged), tree.mtm.value(block, group, index)
        owed = owed + tree.formula.unpaid(block, group, index) if group.has_unpaid else owed
        closing = exposures.copy()
        closing[0] *= tree.backend.put(tree.defaults.loss_given_default(group)[:, None])
        closing[1] *= 1 - bank.recovery if bank else 0.0
        for row, watch in zip(closing, (tree.odds.of(group), tree.odds.of(group, "bank")), strict=True):
            row *= watch.spared(block, 0, index)
        # A value on a date is a discounted price over the base currency's discount factor.
        scalars = [weights.log_discount - weights.owed * owed, weights.log_discount_at_call - weights.at_call * at_call]
        scalars += [closing + losses, closing, losses, ideal]
        found = [np.stack([outer.design.chunk_sums(each, tree.backend) for each in scalars], axis=1)]

        def products(rates: Floats, features: Floats, size: int) -> Floats:
            return chunk_products(outer, rates.reshape(-1, block.size), features[:size])

        if len(sizes) == 1:
            found.append(products(weights.owed + weights.at_call, tree.formula.features(block, index), sizes[0]))
        elif sizes:
            before = products(weights.at_call, tree.formula.features(block, lagged), sizes[1])
            found += [products(weights.owed, tree.formula.features(block, index), sizes[0]), before]
            found.append(products(weights.owed, tree.formula.unpaid_features(block, group, index), sizes[2]))
        return found

    def _project(self, group: Group, sheet: Sheet, sums: Floats, overdue: bool) -> None:
        formula, expansion, day = self._tree.formula, sheet.expansion, int(self._tree.timeline.days[sheet.date])
        count, rows = len(formula.terms.kind), expansion.rows_of_value(formula.rows(sheet.terms, group))
        numbers = (
            formula.due_numbers(group, day - group.lag, day)
            if overdue
            else np.arange(count - len(sheet.terms.kind), count)
        )
        owners = numbers[expansion.term]
        owners = np.where(expansion.leg == Leg.STRIKE, count + self._options.searchsorted(owners), owners)
        add_projections(expansion.pieces, rows, sums, owners, self._legs.reshape(len(self._legs), sums.shape[2]))
        if overdue and len(numbers):
            add_projections(
                expansion.pieces, rows, sums, expansion.term, late := np.zeros((len(numbers), sums.shape[2]))
            )
            self._late.append((numbers, day, late.reshape(-1, *self._legs.shape[1:])))

    def _logs(self, inputs: Inputs) -> Floats:
        terms, formula = terms_of(inputs.book, inputs.market, self._tree.model), self._tree.formula
        logs, moneyness = np.zeros((2, len(formula.order)))
        logs[: len(terms.kind)], moneyness[: len(terms.kind)] = np.log(np.abs(terms.value) + 1e-300), terms.moneyness
        return np.append(logs[formula.order], (logs - moneyness)[formula.order][self._options])

    def change(self, inputs: Inputs) -> Floats:
        """`[sets, metrics, batches]`, to first order, for inputs with other curves, spots or credit."""
        tree, old, days = self._tree, self._tree.inputs, self._tree.timeline.days
        out = np.zeros(self.totals.shape)
        if inputs.market is not old.market:
            assert self._with_terms
            every_day, terms = np.arange(days[-1] + 1), tree.formula.terms
            curves = [
                [each.market.discount_curve(f.currency) for each in (inputs, old)]
                for f in tree.model.factors[: tree.model.rates]
            ]
            moves = np.array([new.log_at(every_day) - was.log_at(every_day) for new, was in curves])
            out += np.tensordot(moves[0, days], self._discounts, (0, 1))
            _add_by_set(
                out, np.append(self._sets, self._sets[self._options]), self._logs(inputs) - self._today, self._legs
            )
            if self._late:
                numbers, until, responses = self._all_late
                carry = moves[terms.rate[numbers], until] - moves[terms.rate[numbers], terms.payment[numbers]]
                _add_by_set(out, self._sets[numbers], carry, responses)
        for n, netting_set in enumerate(old.netting_sets):
            name = netting_set.counterparty
            parties = (
                (inputs.credit.counterparties[name], old.credit.counterparties[name]),
                (inputs.credit.bank, old.credit.bank),
            )
            for metric, (new, was) in enumerate(parties):
                if new and was and new is not was:
                    out[n, metric] += (
                        np.expm1(new.survival.log_at(days) - was.survival.log_at(days)) @ self._survivals[n, :, metric]
                    )
        return out

    @cached_property
    def _all_late(self) -> tuple[Ints, Ints, Floats]:
        numbers, days, responses = zip(*self._late, strict=True)
        return np.concatenate(numbers), np.repeat(days, list(map(len, numbers))), np.concatenate(responses)


def _add_by_set(out: Floats, sets: Ints, changes: Floats, responses: Floats) -> None:
    moved = np.flatnonzero(changes)
    moved = moved[np.argsort(sets[moved], kind="stable")]
    for rows in np.split(moved, np.flatnonzero(np.diff(sets[moved])) + 1) if len(moved) else ():
        out[sets[rows[0]]] += np.tensordot(changes[rows], responses[rows], 1)
