"""A what-if through the tree: the cases that it prices, and its tables."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from itertools import count

import numpy as np
import pyarrow as pa

from xvalib.arrays import Floats
from xvalib.errors import Diagnostics, name_some
from xvalib.layers.engine.engine import Engine
from xvalib.layers.evaluation.cubes import ProgressOf
from xvalib.layers.evaluation.figures import PROFILES, Evaluation
from xvalib.metrics import reaches
from xvalib.products.agreements import NettingSet
from xvalib.products.book import Book
from xvalib.products.trade import Trade
from xvalib.results import NPV_SCHEMA
from xvalib.sampling.scheme import SamplingScheme
from xvalib.settings import Settings
from xvalib.snapshot.credit_limits import PfeProfile
from xvalib.snapshot.inputs import Inputs
from xvalib.snapshot.resolve import resolve_trades
from xvalib.snapshot.snapshot import Snapshot
from xvalib.snapshot.trade_terms import with_trade_terms
from xvalib.store.results import StageResults
from xvalib.studies.rebooking import rebooked
from xvalib.studies.whatif import tables
from xvalib.studies.whatif.break_even import QUOTE_SCHEMA, Deal, quote_table
from xvalib.studies.whatif.cases import changed_case, is_additive, is_local, pfe_by_name
from xvalib.studies.whatif.combined import CombinedBook
from xvalib.studies.whatif.fixed_rates import fixed_rate
from xvalib.studies.whatif.transfer_price import Figures, parts_table, price_parts

_NOT_ADDITIVE = "Values or margins are fitted or nested, and so do not add up: each leg revalued the whole book."
_WHOLE_DEAL = "The quoted trades bear the whole transfer price, which includes that of {}."


@dataclass(frozen=True)
class WhatIf:
    engine: Engine  # with the cubes of the book before
    known: Evaluation  # its figures
    combined: CombinedBook
    snapshot: Callable[[], Snapshot]  # the book's own, which only a quote reads
    settings: Settings
    metrics: list[str]
    progress_of: ProgressOf

    @property
    def parts(self) -> list[str]:
        return price_parts(self.settings, self.metrics)

    def results(self) -> StageResults:
        combined, known, metrics, scheme = self.combined, self.known, self.metrics, self.engine.outer().scheme
        sets, before = combined.inputs.netting_sets, self.engine.analytic_tree.inputs
        former, found = tables.Former(known.figures, before.netting_sets), dict[str, pa.Table]()

        def rows(place: int | None) -> pa.Table:
            changes = tables.differences(known.figures, cases[place].figures)
            return tables.change_rows(changes, metrics, sets, combined.touched(place), scheme, self.parts, former)

        places: tuple[int | None, ...] = combined.places or (None,)
        cases = {n: changed_case(self.engine, known, combined.after(n), metrics, self.progress_of) for n in places}
        best = None
        if combined.places:
            best, found["ranking"] = tables.ranked({place: rows(place) for place in combined.places}, sets)
        new, touched = cases[best], combined.touched(best)
        changes = tables.differences(known.figures, new.figures)
        found |= {
            "xva": rows(best),
            "npv": values_table(combined, best, before.netting_sets, self._values),
            "levels": tables.level_rows(known.figures, new.figures, metrics, sets, touched, before.netting_sets),
            "exposure": tables.exposure_rows(combined.inputs, PROFILES, known.exposure, new.exposure, touched),
            "ftp": parts_table(changes, self.parts, scheme),
        }
        every = [sets[n] for place in places for n in combined.touched(place)]
        notices = tables.price_notices(metrics, self.engine.bank, every, self.settings.transfer_price)
        notices += [_NOT_ADDITIVE] * (not is_additive(self.engine))
        if same := [terms.name for n, terms in combined.former_terms.items() if terms == sets[n]]:
            notices.append(f"These netting sets already have the terms that are given: {name_some(same)}.")
        if before.limits:
            names = {case[n].counterparty for n in touched for case in (sets, before.netting_sets)}
            profiles = pfe_profiles(known, before), pfe_profiles(new, combined.inputs)
            found["limits"], remarks = tables.limit_rows(before.limits, before.as_of, *profiles, names)
            notices += remarks
        found["quote"], remarks = self._quotes(best, changes)
        return StageResults(found, notices + remarks)

    def _values(self, book: Book) -> Floats:
        """Return the clean value today of each trade of any book that the combined market serves."""
        if not book.ids:
            return np.zeros(0)
        inputs = replace(self.engine.analytic_tree.inputs, book=book, market=self.combined.inputs.market)
        return self.engine.analytic_tree.with_inputs(inputs).analytic.npv()

    def _quotes(self, place: int | None, changes: Figures) -> tuple[pa.Table, list[str]]:
        combined, parts, sets = self.combined, self.parts, self.combined.inputs.netting_sets
        added, touched = combined.edit.added, combined.touched(place)
        if all(fixed_rate(each) is None for each in added):
            return QUOTE_SCHEMA.empty_table(), []
        if place is not None:
            added = tuple(replace(each, netting_set=sets[place].name) for each in added)
        snapshot, trials = combined.edit._replace(added=()).applied(self.snapshot()), count(1)
        # A trial needs no profile, and no metric outside the price.
        known = replace(self.known, exposure=self.known.exposure[..., :0])
        known = known if reaches(parts, "fva") else replace(known, reserves=None)
        data, among = snapshot.reference_data(), touched if is_local(self.engine, known) else None
        names = {sets[n].name for n in (range(len(sets)) if among is None else among)}
        others = [each for each in snapshot.trades if each.netting_set in names]
        removed = {combined.inputs.book.ids[n] for n in np.flatnonzero(combined.removed)}

        def values(trades: Sequence[Trade]) -> dict[str, float]:
            book = resolve_trades(trades, snapshot.agreements, data, diagnostics := Diagnostics())
            diagnostics.raise_problems()
            return dict(zip(book.ids, self._values(book).tolist(), strict=True))

        def changes_with(trades: Sequence[Trade]) -> Figures:
            # The rules of margin keep the removed trades, which an actual margin is scaled to.
            both, label = rebooked(combined.inputs, snapshot, [*others, *trades], data), f"break-even {next(trials)}"
            inputs = replace(both, book=both.book.select(np.array([name not in removed for name in both.book.ids])))
            case = changed_case(
                self.engine, known, inputs, parts, lambda part: self.progress_of(f"{label}, {part}".strip(", ")), among
            )
            return tables.differences(known.figures, case.figures)

        deal = Deal(added, values, changes_with if self.settings.break_even else None, changes)
        return quotes_of(combined, deal, parts, self.engine.outer().scheme)


def needs_shares(combined: CombinedBook, parts: Sequence[str]) -> bool:
    """Return whether the quote divides FVA or KVA among several netting sets, which takes their Euler shares."""
    sets = {each.netting_set for each in combined.edit.added if fixed_rate(each) is not None}
    return len(sets) > 1 and reaches(parts, "fva")


def values_table(
    combined: CombinedBook, place: int | None, former: Sequence[NettingSet], values: Callable[[Book], Floats]
) -> pa.Table:
    """Return what each trade that comes or leaves adds to the clean value. One that does both has two rows."""
    sets, changed = combined.inputs.netting_sets, combined.added | combined.removed
    book, leaves = combined.placed(place).select(changed), combined.removed[changed]
    columns = [list(book.ids), [sets[n].name for n in book.netting_set], values(book) * (1 - 2 * leaves)]
    table = with_trade_terms(pa.table(columns, schema=NPV_SCHEMA), combined.inputs.terms, sets)
    names = [(former if gone else sets)[n].counterparty for n, gone in zip(book.netting_set, leaves, strict=True)]
    at = table.column_names.index("counterparty")
    return _given_ids(combined, table.set_column(at, "counterparty", pa.array(names, pa.string())))


def quotes_of(
    combined: CombinedBook, deal: Deal, parts: Sequence[str], scheme: SamplingScheme
) -> tuple[pa.Table, list[str]]:
    """Return the table of quotes, under the ids as they were given, and its notices."""
    sets, ids, given = combined.inputs.netting_sets, combined.inputs.book.ids, combined.edit.given_ids
    table, notices = quote_table(deal, parts, sets, scheme)
    quoted = {given.get(name, name) for name in table["id"].to_pylist()}
    rest = sorted({given.get(ids[n], ids[n]) for n in np.flatnonzero(combined.added | combined.removed)} - quoted)
    if parts and quoted and (rest := rest + [f"the terms of {sets[n].name}" for n in combined.former_terms]):
        notices.append(_WHOLE_DEAL.format(name_some(rest)))
    return _given_ids(combined, table), notices


def _given_ids(combined: CombinedBook, table: pa.Table) -> pa.Table:
    ids = [combined.edit.given_ids.get(name, name) for name in table["id"].to_pylist()]
    return table.set_column(0, "id", pa.array(ids, pa.string()))


def pfe_profiles(case: Evaluation, inputs: Inputs) -> dict[str, PfeProfile]:
    """Return each counterparty's PFE, on the dates of the profiles."""
    dates = [inputs.as_of + timedelta(day) for day in inputs.grid.tolist()]
    return {name: PfeProfile(dates, values) for name, values in pfe_by_name(case, inputs).items()}
