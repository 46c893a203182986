"""A trade whose payoff is a function that its user wrote, and the dry run that finds its dates and factors."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats
from xvalib.errors import InputError, Problem, RowCheck, did_you_mean, name_some
from xvalib.market.calendars import as_dates, calendar_of
from xvalib.market.forwards import Commodity
from xvalib.products.entries import Entry, entries
from xvalib.products.equity import find_equity
from xvalib.products.parts import Part, Payment
from xvalib.products.path_payoffs import Due, Memory, Observation, Path, PathPayoff
from xvalib.products.positions import Position
from xvalib.products.price_trade import as_quoted
from xvalib.products.script_runs import Event, Run, Script, ScriptError
from xvalib.products.trade import Amount, ReferenceData, Trade

_READS = ("price", "rate")
_SPREADS = np.geomspace(0.01, 1.0, 512)  # of the logs of the dry run's prices, a path each
_RATE_SPREAD = 0.1  # of its rates, as a multiple of those
_NOT_FINITE = "an amount or a memory is not a finite number on some path"
_UNSTEADY = "its dates, factors or currencies depend on the path. Use np.where in place of an if, a break or a return"


class Step(NamedTuple):
    """An event of a script, and the number of its observation, due or memory; or else -1, and what a read gives."""

    event: Event
    number: int
    value: float = 0.0


@dataclass(frozen=True)
class ScriptPayoff(PathPayoff):
    on_host = keeps_memories = True

    id: str
    script: Script
    sign: float  # 1 if the bank is its buyer
    steps: tuple[Step, ...]
    notional: float

    @property
    def size(self) -> float:
        return self.notional

    def follow(self, path: Path) -> None:
        """Run the script. An observation that the paths do not reach is given today's value."""
        reads = {each.event: each for each in self.steps if each.event.action in _READS}

        def observe(event: Event) -> Floats | float:
            if (step := reads.get(event)) is None:
                raise ValueError(_UNSTEADY)
            is_reached = step.number >= 0 and self.observations[step.number].day <= path.until
            return path.read(step.number) if is_reached else step.value

        try:
            run = Run(self.script, observe, path.size)
            _require_alike(self.script, run.events, [each.event for each in self.steps])
            for action, days, take, sign in (
                ("pay", [each.fixed for each in self.dues], path.pay, self.sign),
                ("remember", [each.day for each in self.memories], path.remember, 1.0),
            ):
                own = {step.number: n for n, step in enumerate(self.steps) if step.event.action == action}
                for number, day in enumerate(days):
                    if day <= path.until and not np.isfinite(run.arrays[own[number]]).all():
                        raise ScriptError(self.script.file, self.steps[own[number]].event.line, _NOT_FINITE)
                    take(sign * run.arrays[own[number]] if day <= path.until else np.zeros(path.size))
        except ScriptError as error:
            raise InputError([Problem(f'trade "{self.id}"', cause=str(error))]) from None


def _require_alike(script: Script, events: list[Event], usual: list[Event]) -> None:
    if events != usual:
        first = next(one or other for one, other in zip_longest(events, usual) if one != other)
        raise ScriptError(script.file, first.line, _UNSTEADY)


@dataclass(frozen=True)
class ScriptTrade(Trade):
    type = "script"
    asset_class = "fx"  # as SIMM takes it, unless it reads an equity

    script: Script
    sign: float  # 1 if bought, -1 if sold
    given: tuple[str, ...] = ()  # the terms that its row fills
    maturity: date = date.min  # the last of its terms' dates

    def dates(self) -> tuple[date | None, date]:
        start = self.script.terms.get("start")
        return start if isinstance(start, date) else None, self.maturity

    def currency(self, data: ReferenceData) -> str:
        """Return that of its row, or else that of its first underlying; blank if it has neither."""
        terms = self.script.terms
        name = str(terms.get("underlying", "")).partition("|")[0].strip()
        priced = data.equities.values.get(name) or data.forwards.values.get(name)
        return str(terms.get("currency", priced.currency if priced else name[3:] * _is_pair(name)))

    def notional(self, data: ReferenceData) -> Amount:
        terms, name = self.script.terms, str(self.script.terms.get("underlying", ""))
        size = next((each for key in ("notional", "payout") if isinstance(each := terms.get(key), float)), 0.0)
        is_pair = _is_pair(name) and name not in data.equities.names and name not in data.forwards.names
        return Amount(abs(size), name[:3] if is_pair and "notional" in terms else self.currency(data))

    def resolve(self, data: ReferenceData, row: RowCheck) -> Sequence[Part]:
        try:
            return _DryRun(self, data, row).parts() if row.ok else []
        except ScriptError as error:
            row.fail("script", str(error))
            return []

    def positions(self, data: ReferenceData, row: RowCheck) -> Sequence[Position]:
        """Return none, as nothing tells whether it is long or short. A run that needs them is refused."""
        return []


def _is_pair(name: str) -> bool:
    return len(name) == 6 and name.isalpha() and name.isupper()


class _DryRun:
    """Runs of a script on invented paths around today's market. They raise ScriptError, or report on the row."""

    def __init__(self, trade: ScriptTrade, data: ReferenceData, row: RowCheck) -> None:
        self._trade, self._data, self._row = trade, data, row
        defaults = {"currency": currency} if (currency := trade.currency(data)) else {}
        self._script = trade.script._replace(terms=defaults | trade.script.terms)
        self._known: dict[tuple[str, str, date], tuple[Observation | None, float]] = {}
        self._first = self._run(lambda day: False)

    def _run(self, is_redrawn: Callable[[date], bool], paths: slice = slice(None), usual: Run | None = None) -> Run:
        def observe(event: Event) -> Floats | float:
            observation, value = self._observation(event)
            if observation is None:
                return value
            seed = [*self._known].index(event[:3]), is_redrawn(event.day)
            moves = (_SPREADS * np.random.default_rng(seed).standard_normal(len(_SPREADS)))[paths]
            return value + _RATE_SPREAD * moves if observation.years else value * np.exp(moves)

        run = Run(self._script, observe, len(_SPREADS[paths]))
        if usual:
            _require_alike(self._script, run.events, usual.events)
        return run

    def _changed(self, is_redrawn: Callable[[date], bool], paths: slice = slice(None)) -> list[int]:
        """Return the numbers of the payments and memories that differ on some of the paths, or on other draws."""
        first, other = self._first, self._run(is_redrawn, paths, self._first)
        return [
            n
            for n, event in enumerate(first.events)
            if event.action not in _READS
            and not np.allclose(first.arrays[n][paths], other.arrays[n], rtol=1e-9, atol=0.0, equal_nan=True)
        ]

    def _observation(self, event: Event) -> tuple[Observation | None, float]:
        """Return what a read observes, or None if it has fixed; and its fixing, or else about today's value."""
        if event[:3] not in self._known:
            data, day = self._data, (event.day - self._data.as_of).days
            observation, today, fixing = (self._price if event.action == "price" else self._rate)(event, day)
            if (day := observation.day) < 0 and fixing is None:
                data.report_missing_fixings(event.name, [event.day], self._row, "script")
            self._known[event[:3]] = observation if day > 0 else None, today if fixing is None or day > 0 else fixing
        return self._known[event[:3]]

    def _price(self, event: Event, day: int) -> tuple[Observation, float, float | None]:
        data, row, name, fixing = self._data, self._row, event.name, self._data.history(event.name).get(event.day)
        if name in data.equities.names:
            equity = find_equity(name, data, row)
            return Observation(name, equity.currency if equity else "", day), equity.spot if equity else 1.0, fixing
        if isinstance(commodity := data.forwards.values.get(name), Commodity):
            data.require_currency(commodity.currency, row, "script")
            return Observation(name, commodity.currency, day), commodity.spot, fixing if day else None
        if not _is_pair(name) or name[:3] == name[3:]:
            raise ValueError(
                f'"{name}" is no currency pair, equity or commodity{did_you_mean(name, data.equities.names)}'
            )
        first, second = (data.require_currency(each, row, "script") or 1.0 for each in (name[:3], name[3:]))
        fixing = data.fx_fixing(name, event.day)
        return Observation(name[:3], name[3:], day), as_quoted(first / second), fixing and as_quoted(fixing)

    def _rate(self, event: Event, day: int) -> tuple[Observation, float, float | None]:
        data, index, fixed = self._data, self._data.indices.find(event.name), as_dates([event.day])
        if not (calendar := calendar_of(index.calendar)).is_open(fixed)[0]:
            fixed = calendar.adjust(fixed, "preceding")  # whose fixing holds over the holiday
        start, end = (fixed, calendar.advance(fixed, 1)) if index.is_overnight else index.deposit_periods(fixed)
        if index.day_count == "BUS/252":
            raise ValueError(f"a script cannot read {index.name}, whose rate compounds")
        data.require_currency(index.currency, self._row, "script")
        years, (first, last) = (
            float(index.year_fractions(start, end)[0]),
            (max(int(data.rates.days(each)[0]), 0) for each in (start, end)),
        )
        curve, day = data.curves.find(index.name, self._row, "script"), int(data.rates.days(fixed)[0])
        today = math.expm1(-np.diff(curve.log_at([first, last]))[0]) / years if curve else 0.0
        return (
            Observation(index.name, index.currency, day, first, last, years),
            today,
            data.history(index.name).get(fixed[0].item()),
        )

    def parts(self) -> list[Part]:
        trade, data, row, run, file = self._trade, self._data, self._row, self._first, self._script.file
        if not any(event.action == "pay" for event in run.events):
            raise ScriptError(file, None, f"{self._script.function} yields no payment")
        fixed = self._fixed_days()
        observations = [*dict.fromkeys(each for each, _ in self._known.values() if each)]
        numbers = {
            n: observations.index(own)
            for n, event in enumerate(run.events)
            if event.action in _READS and (own := self._known[event[:3]][0])
        }
        dues, memories, known = list[Due](), list[Memory](), list[Part]()
        for n in sorted(fixed, key=fixed.__getitem__):
            (action, currency, day, line), days = run.events[n], (run.events[n].day - data.as_of).days
            if action == "remember" and fixed[n]:
                numbers[n] = len(memories)
                memories.append(Memory(days, line))
            elif action == "pay" and days > 0 and data.require_currency(currency, row, "script"):
                if fixed[n]:
                    numbers[n] = len(dues)
                    dues.append(Due(currency, days, fixed[n]))
                elif math.isfinite(amount := float(run.arrays[n][0])):
                    known.append(Payment(currency, trade.sign * amount, day))
                else:
                    raise ScriptError(file, line, _NOT_FINITE)
        if unused := sorted(set(trade.given) - run.used):
            row.note("these scripts do not read some of their trades' columns or parameters", name_some(unused))
        if not (dues and row.ok):
            return known
        last = max(each.day for each in dues)
        if late := [
            n for n, number in numbers.items() if run.events[n].action in _READS and observations[number].day > last
        ]:
            raise ScriptError(
                file, run.events[late[0]].line, f"reads {run.events[late[0]].day}, after its last payment"
            )
        if not memories and self._has_memory(fixed):
            row.note(
                "these scripts' payments depend on earlier prices, but they call market.remember on nothing. "
                "Their value on a path then ignores its past, which misstates a netted or a collateralised exposure"
            )
        values = (self._known[each[:3]][1] if each.action in _READS else 0.0 for each in run.events)
        steps = tuple(
            Step(each, numbers.get(n, -1), value)
            for n, (each, value) in enumerate(zip(run.events, values, strict=True))
        )
        terms = (
            trade.id,
            self._script,
            trade.sign,
            steps,
            float(np.median(sum(np.abs(run.arrays[n]) for n in fixed if run.events[n].action == "pay"))),
        )
        return [ScriptPayoff(0, dues[-1].currency, tuple(observations), tuple(dues), tuple(memories), *terms), *known]

    def _fixed_days(self) -> dict[int, int]:
        """Return, for each payment and memory, the last day that it can depend on. One that looks ahead raises."""
        events, file, as_of = self._first.events, self._script.file, self._data.as_of
        fixed, read, since, doubtful = {}, {0}, list[Event](), set[date]()
        for n, event in enumerate(events):
            if event.action in _READS:
                read.add(own.day if (own := self._known[event[:3]][0]) else 0)
                since.append(event)
                continue
            if event.action == "pay":
                if late := [each for each in since if each.day > event.day]:
                    cause = (
                        f"reads {late[0].name} on {late[0].day}, which is later than the next payment, on {event.day}"
                    )
                    raise ScriptError(file, late[0].line, cause)
                since = []
            fixed[n] = max(day for day in read if day <= max((event.day - as_of).days, 0))
            doubtful |= {event.day} if fixed[n] < max(read) else set()
        for day in sorted(doubtful):
            if ahead := [events[n] for n in self._changed(day.__lt__) if events[n].day <= day]:
                raise ScriptError(file, ahead[0].line, f"what it gives for {ahead[0].day} depends on a later read")
        for paths in (slice(1), slice(-1, None), slice(0, None, 2)):
            if mixed := self._changed(lambda day: False, paths):
                cause = "a path's amount depends on the other paths, or differs from run to run"
                raise ScriptError(file, events[mixed[0]].line, cause)
        return fixed

    def _has_memory(self, fixed: dict[int, int]) -> bool:
        """Return whether a payment that is still open at the middle or the last read depends on those before."""
        days = sorted({each.day for each, _ in self._known.values() if each})
        for cut in {days[len(days) // 2], days[-1]} - {days[0]}:
            if any(fixed[n] >= cut for n in self._changed((self._data.as_of + timedelta(cut)).__gt__)):
                return True
        return False


@entries.register
def _entries(trade: ScriptTrade, parts: Sequence[Part], data: ReferenceData, row: RowCheck) -> Iterator[Entry]:
    for part in parts:
        if isinstance(part, Payment):
            yield Entry([part], "script", "payment", part.currency, part.payment, notional=abs(part.amount))
        elif isinstance(part, ScriptPayoff):
            last, name = data.as_of + timedelta(part.last_day()), str(trade.script.terms.get("underlying", ""))
            yield Entry([part], "script", "option", part.currency, last, name)
