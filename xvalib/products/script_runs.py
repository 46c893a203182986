"""Running a user's own payoff: its file's functions, its `market` and its `trade`, and what it does."""

import inspect
import sys
import traceback
from collections.abc import Callable, Generator
from datetime import date, datetime
from functools import lru_cache
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from xvalib.arrays import Floats
from xvalib.errors import did_you_mean

Term = float | str | date | tuple[date, ...] | tuple[str, ...]
Function = Callable[..., Generator[Any, None, None]]


class ScriptFile(NamedTuple):
    name: str  # as errors call it
    source: str


class Script(NamedTuple):
    """A function of a file, and the attributes of the trade that it is given."""

    file: ScriptFile
    function: str
    terms: dict[str, Term]


class Event(NamedTuple):
    """One thing that a script does. All its runs must do the same things in the same order."""

    action: str  # "price", "rate", "remember" or "pay"
    name: str  # of the price, the index or the currency; blank for a memory
    day: date
    line: int


class ScriptError(Exception):
    """A fault of a script, as its file, its line and the cause."""

    def __init__(self, file: ScriptFile, line: int | None, cause: str) -> None:
        super().__init__(f"{file.name}{f', line {line}' if line else ''}: {cause}")


def _fault(file: ScriptFile, error: BaseException) -> ScriptError:
    """Return an exception as a fault on the last line of the file that it passed through."""
    lines = [line for frame, line in traceback.walk_tb(error.__traceback__) if frame.f_code.co_filename == file.name]
    if isinstance(error, SyntaxError) and not lines:
        return ScriptError(file, error.lineno, f"{type(error).__name__}: {error.msg}")
    return ScriptError(file, lines[-1] if lines else None, f"{type(error).__name__}: {error}")


@lru_cache(maxsize=32)
def functions_of(file: ScriptFile) -> dict[str, Function]:
    """Run a file, and return the functions that it defines itself and that yield. Raises ScriptError."""
    module = ModuleType(f"xva_script_{abs(hash(file)):x}")
    sys.modules[module.__name__] = module  # where dataclasses look for it
    try:
        exec(compile(file.source, file.name, "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:
        raise _fault(file, error) from None
    found = {name: each for name, each in vars(module).items() if inspect.isgeneratorfunction(each)}
    return {name: each for name, each in found.items() if getattr(each, "__module__", "") == module.__name__}


class _Trade:
    def __init__(self, terms: dict[str, Term], used: set[str]) -> None:
        self.__terms, self.__used = terms, used

    def __getattr__(self, name: str) -> Term:
        if name not in self.__terms:
            raise AttributeError(
                f'the trade has no filled column or parameter "{name}"{did_you_mean(name, self.__terms)}'
            )
        self.__used.add(name)
        return self.__terms[name]


class _Market:
    def __init__(self, run: "Run") -> None:
        self.__run = run

    def price(self, name: str, date: date) -> Floats:
        """Return the price of a currency pair, an equity or a commodity on a date. Shape `[paths]`."""
        return self.__run.read("price", name, date)

    def rate(self, index: str, date: date) -> Floats:
        """Return the fixing of an index on a date. Shape `[paths]`."""
        return self.__run.read("rate", index, date)

    def remember(self, date: date, array: Floats) -> None:
        """Make what is known on a date a regressor of the trade's value from then on."""
        self.__run.record("remember", "", date, array)


class Run:
    """One run of a script on some paths, whose reads `observe` answers. Making it raises ScriptError."""

    def __init__(self, script: Script, observe: Callable[[Event], Floats | float], paths: int) -> None:
        self.events, self.arrays, self.used = list[Event](), list[Floats](), set[str]()  # an array for each event
        self._observe, self._paths, function = observe, paths, functions_of(script.file)[script.function]
        try:
            with np.errstate(all="ignore"):  # the amounts are checked, and `np.where` works out both its sides
                self._steps = function(_Market(self), _Trade(script.terms, self.used))
                for payment in self._steps:
                    self._pay(payment)
        except (Exception, SystemExit) as error:
            raise _fault(script.file, error) from None

    def _pay(self, payment: Any) -> None:
        try:
            if not isinstance(payment, tuple | list) or len(payment) != 3:
                raise TypeError("a payment is three things: a date, a currency and the amounts")
            self.record("pay", payment[1], payment[0], payment[2])
        except (TypeError, ValueError) as error:
            self._steps.throw(error)  # so that it has the line of the `yield`
            raise

    def read(self, action: str, name: str, day: date) -> Floats:
        values = self._observe(event := self._event(action, name, day))
        self.events.append(event)
        self.arrays.append(np.broadcast_to(values, self._paths))
        return self.arrays[-1].copy()

    def record(self, action: str, name: str, day: date, values: Any) -> None:
        event, array = self._event(action, name, day), np.asarray(values)
        if array.dtype.kind not in "biuf" or array.shape not in ((), (self._paths,)):
            raise ValueError("expected a number, or an array with a number for each path")
        self.events.append(event)
        self.arrays.append(np.broadcast_to(array.astype(float), self._paths))

    def _event(self, action: str, name: str, day: date) -> Event:
        if not isinstance(day, date) or isinstance(day, datetime):
            raise TypeError(f"expected a datetime.date, not {day!r:.60}")
        if not isinstance(name, str):
            raise TypeError(f"expected a name, not {name!r:.60}")
        frame = self._steps.gi_frame  # type: ignore[attr-defined]
        return Event(action, name, day, frame.f_lineno)
