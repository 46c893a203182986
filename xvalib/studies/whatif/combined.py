"""The book with both sides of a change, on whose scenarios both cases are priced."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import timedelta

import numpy as np

from xvalib.arrays import Bools, Ints
from xvalib.errors import Diagnostics, InputError, name_some
from xvalib.models.timeline import Timeline
from xvalib.products.agreements import NettingSet
from xvalib.products.book import Book
from xvalib.simulation.cuts import jump_days
from xvalib.simulation.dates import timeline_of
from xvalib.snapshot.agreements import Agreement, resolve_agreements
from xvalib.snapshot.inputs import Inputs
from xvalib.snapshot.snapshot import Snapshot
from xvalib.store.keys import fingerprint
from xvalib.studies.whatif.change import Change, places_of
from xvalib.studies.whatif.edit import Edit, edit_of, request_problems

_FORMER = "\0"  # before a set's name, for its terms as they were


@dataclass(frozen=True)
class CombinedBook:
    """The trades that stay, leave and come, with the factors, credit names and dates that both cases need."""

    inputs: Inputs  # under the new terms
    edit: Edit
    added: Bools  # by trade: whether the book lacks it. So it is for the new side of a novation too
    removed: Bools
    movable: Bools  # those that `places` are for
    places: tuple[int, ...]  # the netting sets in each of which the added trades are priced; none: in their own
    former_terms: dict[int, NettingSet]  # of the sets that the change restates
    former_timeline: Timeline | None = None  # the same dates, with the cuts of those terms

    def before(self) -> Inputs:
        inputs = self.inputs
        terms = tuple(self.former_terms.get(n, each) for n, each in enumerate(inputs.netting_sets))
        book, timeline = inputs.book.select(~self.added), self.former_timeline or inputs.timeline
        return replace(inputs, book=book, netting_sets=terms, timeline=timeline, notices=())

    def placed(self, place: int | None) -> Book:
        book = self.inputs.book
        return book if place is None else replace(book, netting_set=np.where(self.movable, place, book.netting_set))

    def after(self, place: int | None) -> Inputs:
        return replace(self.inputs, book=self.placed(place).select(~self.removed))

    def touched(self, place: int | None) -> Ints:
        restated = np.array([*self.former_terms], dtype=np.int64)
        return np.union1d(self.placed(place).netting_set[self.added | self.removed], restated)


def combine(snapshot: Snapshot, change: Change, diagnostics: Diagnostics) -> CombinedBook:
    """Return the book with the change. Raises InputError with all that is wrong in it, or in `diagnostics`."""
    problems = list(request_problems(snapshot, change, bool(diagnostics.problems)))
    edit = edit_of(snapshot, change, diagnostics)
    try:
        inputs = (edited := edit.applied(snapshot)).resolve(diagnostics)
        places = places_of(change.against, inputs.netting_sets)
    except InputError as error:
        raise InputError([*problems, *error.problems], error.notices) from None
    if problems:
        raise InputError(problems)

    def among(ids: set[str]) -> Bools:
        return np.array([name in ids for name in inputs.book.ids], dtype=bool)

    former, movable = _former_terms(snapshot, change, inputs), among({each.book_id for each in edit.added})
    added, removed = movable | among({each.book_id for each in edit.novated}), among({*change.remove, *change.novate})
    inputs = _with_market_of(former, inputs, snapshot, edited)
    combined = CombinedBook(inputs, edit, added, removed, movable, places, former)
    if places:
        # The longest margin period sees every fixing that a shorter one sees.
        longest = max(places, key=lambda place: inputs.netting_sets[place].mpor_days)
        # Continuous time cuts a set's steps where its contracts jump, and the added ones come to each of the places.
        by_place = {inputs.netting_sets[n].name: replace(inputs, book=combined.placed(n)) for n in places}
        jumps = {name: days for name, each in by_place.items() if (days := jump_days(each).get(name)) is not None}
        combined = replace(combined, inputs=replace(inputs, book=combined.placed(longest), other_jump_days=jumps))
    before, after = _timelines(combined) if former else (None, timeline_of(combined.inputs))
    return replace(combined, inputs=replace(combined.inputs, timeline=after), former_timeline=before)


def _former_terms(snapshot: Snapshot, change: Change, inputs: Inputs) -> dict[int, NettingSet]:
    """Return the terms that the change replaces, by the sets' numbers. A new set held no collateral before it."""
    if not (names := {each.terms.name for each in change.agreements}):
        return {}
    held = resolve_agreements(snapshot.agreements, snapshot.reference_data().credit, snapshot.sources, Diagnostics())
    former = {}
    for n, terms in enumerate(inputs.netting_sets):
        if terms.name in names and terms.name in held:
            former[n] = held[terms.name]
        elif terms.name in names and (terms.independent_amount or terms.initial_collateral):
            former[n] = replace(terms, independent_amount=0.0, initial_collateral=None)
    return former


def _with_market_of(former: dict[int, NettingSet], inputs: Inputs, snapshot: Snapshot, edited: Snapshot) -> Inputs:
    """Return the inputs, with any counterparty, currency, curve or rule of margin that only the former terms name."""
    market, held = inputs.market, snapshot.agreements.values
    stand_ins: list[Agreement] = [
        replace(held[each.name], terms=replace(each, name=_FORMER + each.name))
        for each in former.values()
        if each.counterparty not in inputs.credit.counterparties
        or each.im_model != "var"
        or (each.csa_currency and each.csa_currency not in market.fx)
        or (each.collateral_index and each.collateral_index not in market.curves)
    ]
    if not stand_ins:
        return inputs
    wide = edited.add((), stand_ins).resolve()
    fitted = {name: getattr(wide, name) for name in ("market", "dynamics", "credit", "calibration", "basis_curves")}
    return replace(inputs, regulatory=wide.regulatory, **fitted)


def _timelines(combined: CombinedBook) -> tuple[Timeline, Timeline]:
    """Return the timelines before and after. They have the dates of both terms, and each has its own terms' cuts."""
    inputs, former, book = combined.inputs, combined.former_terms, combined.inputs.book
    sets, numbers = inputs.netting_sets, np.arange(len(inputs.netting_sets))
    for place, (n, terms) in enumerate(former.items(), len(sets)):
        numbers[n] = place if terms.mpor_days > sets[n].mpor_days else n  # the longer one sees more fixings
    book = replace(book, netting_set=np.where(combined.added, book.netting_set, numbers[book.netting_set]))
    jumps = {_FORMER + name: days for name, days in jump_days(replace(combined.before(), other_jump_days={})).items()}
    both = (*sets, *(replace(each, name=_FORMER + each.name) for each in former.values()))
    whole = timeline_of(replace(inputs, book=book, netting_sets=both, other_jump_days=jumps | jump_days(inputs)))

    def with_cuts_of(prefix: str) -> Timeline:
        if (found := whole.integration) is None:
            return whole
        keys = {each.name: prefix * (n in former) + each.name for n, each in enumerate(sets)}
        keys = {name: key for name, key in keys.items() if key in found.cuts}
        cuts, mpors = {name: found.cuts[k] for name, k in keys.items()}, {n: found.mpors[k] for n, k in keys.items()}
        return replace(whole, integration=replace(found, cuts=cuts, mpors=mpors))

    return with_cuts_of(_FORMER), with_cuts_of("")


def beyond_specification(base: Inputs, combined: CombinedBook) -> list[str]:
    """Return what the change needs and the book's own paths or cubes lack, in words."""

    def news(noun: str, old: Sequence[str], new: Sequence[str]) -> list[str]:
        known = set(old)
        names = [name for name in new if name not in known]
        return [f"the {noun}{'s' * (len(names) > 1)} {name_some(names)}"] if names else []

    both = base, replace(combined.inputs, timeline=combined.former_timeline or combined.inputs.timeline)
    found = news("factor", *([factor.name for factor in each.dynamics.factors] for each in both))
    found += news("netting set", *([terms.name for terms in each.netting_sets] for each in both))
    found += news("counterparty name", *(list(each.credit.counterparties) for each in both))
    found += news("reference name", *(list(each.credit.references) for each in both))
    own, needed = map(timeline_of, both)
    periods = [{(terms.mpor_days, terms.im != "none") for terms in each.netting_sets} for each in both]
    if combined.former_terms and periods[1] - periods[0] and not np.array_equal(own.days, needed.days):
        found.append("the dates of another margin period or of initial margin")
    elif needed.days[-1] > own.days[-1]:
        found.append(f"dates up to {needed.date(needed.last)}")
    elif needed.integration and (not own.integration or needed.integration.horizon > own.integration.horizon):
        found.append(f"integrals up to {needed.as_of + timedelta(needed.integration.horizon)}")
    elif not found and fingerprint(own) != fingerprint(needed):
        found.append(f"a simulated date for a fixing{', a settlement' * base.continuous} or an exercise")
    if not found and len({fingerprint(each.dynamics, each.credit) for each in both}) > 1:
        found.append("another calibration")
    return found
