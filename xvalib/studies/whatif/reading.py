"""A change, read with the book that it applies to."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from xvalib.arrays import Bools, Ints
from xvalib.errors import Diagnostics, InputError, Problem, did_you_mean, name_some
from xvalib.inputs.tables.reader import read_inputs
from xvalib.inputs.text.catalogue import Catalogue
from xvalib.inputs.text.formats import sheet_of
from xvalib.inputs.text.rows import Row, Table
from xvalib.inputs.text.tables import open_table
from xvalib.products.agreements import NettingSet
from xvalib.products.book import Book
from xvalib.settings import Sources
from xvalib.simulation.dates import timeline_of
from xvalib.snapshot.inputs import Inputs
from xvalib.store.keys import fingerprint
from xvalib.studies.whatif.change import Change, Rows


@dataclass(frozen=True)
class CombinedBook:
    """The book with all the added trades, whose scenario specification serves both legs."""

    inputs: Inputs
    added: Bools  # by trade
    removed: Bools
    places: tuple[int, ...]  # the netting sets in each of which the added trades are priced; none: in their own

    def before(self) -> Book:
        return self.inputs.book.select(~self.added)

    def placed(self, place: int | None) -> Book:
        book = self.inputs.book
        return book if place is None else replace(book, netting_set=np.where(self.added, place, book.netting_set))

    def after(self, place: int | None) -> Book:
        return self.placed(place).select(~self.removed)

    def touched(self, place: int | None) -> Ints:
        return np.unique(self.placed(place).netting_set[self.added | self.removed])


def open_rows(sources: Sources, name: str, known: Sequence[str], diagnostics: Diagnostics, given: Rows) -> list[Row]:
    """Further rows for one of the run's tables, which are spelt as its own are."""
    if not given:
        return []
    file, sheet = (given, None) if isinstance(given, str) else (f"the added {name.replace('_', ' ')}", sheet_of(given))
    table = open_table(replace(sources, files={name: file}), name, known, diagnostics, sheet)
    if table.complete and not table.rows:
        diagnostics.add(Problem(table.file, cause="has no row under its header"))
    return table.rows


def catalogue_of(book: Inputs) -> Catalogue[NettingSet]:
    """Its netting sets, for reading further trades without its tables."""
    named = {each.name: each for each in book.netting_sets}
    return Catalogue(Table("netting_sets", "", book.as_of, Diagnostics()), "netting set", named, named)


def read_change(sources: Sources, base: Inputs, change: Change) -> CombinedBook:
    """Raises InputError with all that is wrong in the change."""
    problems, names = _request_problems(base, change), dict[str, str]()

    def more(name: str, known: Sequence[str], diagnostics: Diagnostics) -> list[Row]:
        if name == "netting_sets":
            rows = open_rows(sources, name, known, diagnostics, change.netting_sets)
            names.update((each.name, each.counterparty) for each in base.netting_sets)
            names.update((row.label, row.cells.get("counterparty", "")) for row in rows if row.label)
            return rows
        rows = open_rows(sources, name, known, diagnostics, change.add)
        for row in rows if change.against and names else ():
            row.cells["netting_set"] = min(names)  # any will do, until they are placed
        return rows

    try:
        inputs = read_inputs(sources, more)
    except InputError as error:
        raise InputError([*problems, *error.problems], error.notices) from None
    try:
        places = places_of(change.against, inputs.netting_sets)
    except InputError as error:
        problems += error.problems
    if problems:
        raise InputError(problems)
    ids = inputs.book.ids
    combined = CombinedBook(inputs, ~np.isin(ids, base.book.ids), np.isin(ids, change.remove), places)
    if not places:
        return combined
    # The longest margin period sees every fixing that a shorter one sees.
    longest = max(places, key=lambda place: inputs.netting_sets[place].mpor_days)
    return replace(combined, inputs=replace(inputs, book=combined.placed(longest)))


def _hint(name: str, ids: set[str]) -> str:
    return ". Put spaces between ids, not commas" if set(name.split(",")) <= ids else did_you_mean(name, ids)


def _request_problems(base: Inputs, change: Change) -> list[Problem]:
    ids = set(base.book.ids)
    problems = [
        Problem("--remove", cause=f'the book has no trade "{name}"{_hint(name, ids)}')
        for name in dict.fromkeys(change.remove)
        if name not in ids
    ]
    if not (change.add or change.remove):
        problems.append(Problem("--add", cause="there is nothing to price. Give trades to add, or ids to --remove"))
    elif change.against and not change.add:
        problems.append(Problem("--against", cause="needs trades to --add"))
    return problems


def places_of(names: Sequence[str], netting_sets: Sequence[NettingSet]) -> tuple[int, ...]:
    """A name is a netting set's, or else a counterparty's, which stands for each of its sets."""
    places, problems = list[int](), []
    for name in names:
        found = [n for n, each in enumerate(netting_sets) if each.name == name]
        places += (found := found or [n for n, each in enumerate(netting_sets) if each.counterparty == name])
        if not found:
            hint = did_you_mean(name, {text for each in netting_sets for text in (each.name, each.counterparty)})
            problems.append(Problem("--against", cause=f'there is no netting set or counterparty "{name}"{hint}'))
    if problems:
        raise InputError(problems)
    return tuple(dict.fromkeys(places))


def beyond_specification(base: Inputs, combined: Inputs) -> list[str]:
    """What the added trades need and the book's own paths or cubes lack, in words."""

    def news(noun: str, old: Sequence[str], new: Sequence[str]) -> list[str]:
        names = [name for name in new if name not in old]
        return [f"the {noun}{'s' * (len(names) > 1)} {name_some(names)}"] if names else []

    found = news("factor", *([factor.name for factor in each.dynamics.factors] for each in (base, combined)))
    found += news("netting set", *([terms.name for terms in each.netting_sets] for each in (base, combined)))
    found += news("counterparty name", *(list(each.credit.counterparties) for each in (base, combined)))
    found += news("reference name", *(list(each.credit.references) for each in (base, combined)))
    own, needed = timeline_of(base), timeline_of(combined)
    if needed.days[-1] > own.days[-1]:
        found.append(f"dates up to {needed.date(needed.last)}")
    elif not found and not np.array_equal(own.days, needed.days):
        found.append("a simulated date for a fixing")
    if not found and fingerprint(base.dynamics, base.credit) != fingerprint(combined.dynamics, combined.credit):
        found.append("another calibration")
    return found


def widened(combined: CombinedBook) -> Inputs:
    """What to store in place of the book: itself on the joint specification, or else the joint book.

    Only a trade that is in the book can put its fixing among the simulated dates.
    """
    own = replace(combined.inputs, book=combined.before(), notices=())
    return own if np.array_equal(timeline_of(own).days, timeline_of(combined.inputs).days) else combined.inputs
