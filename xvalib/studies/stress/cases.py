"""A scenario as inputs of the tree, with as little resolved again as it allows."""

from dataclasses import dataclass, replace

import numpy as np

from xvalib.arrays import Ints
from xvalib.errors import Diagnostics
from xvalib.settings import Bank
from xvalib.snapshot.inputs import Inputs
from xvalib.snapshot.resolve import reference_data
from xvalib.snapshot.shifts.credit import moved_by_shocks_and_factors, moved_names, resolve_credit
from xvalib.snapshot.shifts.scenario import Scenario, Shifted, names_behind, needed_names, shifted
from xvalib.snapshot.shifts.shift import ShiftChecks
from xvalib.snapshot.snapshot import Snapshot
from xvalib.studies.rebooking import rebooked

_OWN_PATHS = (
    "A CIR factor whose long_run_mean or initial_value is blank takes it from the shifted curve, and so needs new "
    "paths. Give both in the model table to hold the factor, which is quicker. These scenarios move one"
)


@dataclass(frozen=True)
class Case:
    inputs: Inputs
    bank: Bank
    revalued: Ints | None = None  # the netting sets whose trades may differ in value from the book's; None: any may


class StressedBook:
    """A book, and what scenarios make of it."""

    def __init__(self, snapshot: Snapshot, inputs: Inputs, bank: Bank) -> None:
        """`inputs` are what the snapshot resolves to."""
        self.snapshot, self.inputs, self.bank = snapshot, inputs, bank
        self._needed, numbers = needed_names(snapshot, inputs), {t.name: n for n, t in enumerate(inputs.netting_sets)}
        self._issuers = {name for trade in snapshot.trades for name in trade.issuers}
        self._holders: dict[str, set[int]] = {}  # by credit name: the netting sets with a CDS or a bond on it
        for trade in snapshot.trades:
            for name in names_behind(trade):
                self._holders.setdefault(name, set()).add(numbers[trade.netting_set])

    def check(self, scenario: Scenario, diagnostics: Diagnostics) -> None:
        """Add the notices of a scenario, and those of the book that arise under it. Raises InputError."""
        with scenario.blamed():
            inputs = self.case(scenario, self.shifted(scenario, diagnostics)).inputs
        if not scenario.moves_market and inputs.dynamics is not self.inputs.dynamics:
            diagnostics.notice_about(_OWN_PATHS, scenario.name)
        for notice in (each for each in inputs.notices if each not in self.inputs.notices):
            diagnostics.notice(f'Under "{scenario.name}": {notice}')

    def shifted(self, scenario: Scenario, diagnostics: Diagnostics | None = None) -> Shifted:
        """Return the snapshot and the bank under a scenario. Raises InputError for a row at fault."""
        return shifted(self.snapshot, self.bank, scenario, ShiftChecks(diagnostics or Diagnostics(), self._needed))

    def case(self, scenario: Scenario, moved: Shifted) -> Case:
        """Return the whole book under a scenario, before any default. Raises InputError."""
        snapshot = moved.snapshot
        if scenario.moves_market:
            return Case(snapshot.resolve(), moved.bank)
        inputs, curves = self.inputs, snapshot.market.curves.catalogue.values
        if funding := {name: curves[name] for name in curves.keys() - self.snapshot.market.curves.catalogue.values}:
            inputs = replace(inputs, market=replace(inputs.market, curves=inputs.market.curves | funding))
        if snapshot.market.credit is self.snapshot.market.credit:
            return Case(inputs, moved.bank, np.zeros(0, dtype=np.int64))
        inputs = resolve_credit(snapshot, self.snapshot, inputs, diagnostics := Diagnostics())
        names = moved_names(snapshot, self.snapshot) if self._holders else set()
        if names & self._issuers:  # whose bonds' flows are weighted as they resolve
            data = reference_data(snapshot.sources, snapshot.agreements, snapshot.market, diagnostics)
            diagnostics.raise_problems()
            inputs = rebooked(inputs, snapshot, snapshot.trades, data)
        if references := inputs.book.credit_names:
            names |= references & moved_by_shocks_and_factors(inputs, self.inputs)
        sets = set[int]().union(*(self._holders.get(name, ()) for name in names))
        return Case(inputs, moved.bank, np.array(sorted(sets), dtype=np.int64))
