"""What runs in which order, and the `xva` command that starts it.

From Python, `flows.Portfolio` does all that the command does, on files or on frames. `flows.run("run.toml")` is the
main job alone, and `flows.LoadedBook` quotes new trades quickly. `flows.simm` gives the margin of a CRIF. All raise
`flows.InputError` for bad input.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from flows.shadowing import refuse_shadowed_packages

if TYPE_CHECKING:
    from flows.api import run, simm
    from flows.loaded import LoadedBook
    from flows.portfolio import Portfolio
    from flows.results import Results
    from flows.shifts import Shift
    from xvalib.errors import InputError

__all__ = ["InputError", "LoadedBook", "Portfolio", "Results", "Shift", "run", "simm"]

_HOMES = {
    "InputError": "xvalib.errors",
    "LoadedBook": "flows.loaded",
    "Portfolio": "flows.portfolio",
    "Results": "flows.results",
    "Shift": "flows.shifts",
    "run": "flows.api",
    "simm": "flows.api",
}


def _public(name: str) -> object:
    # Imported on first use, so that `xva --help` does not wait for NumPy and Arrow.
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if name != "InputError":  # which an `except` clause looks up while this error is on its way
        refuse_shadowed_packages()
    return getattr(import_module(_HOMES[name]), name)


if not TYPE_CHECKING:  # or a type checker would take any misspelt name
    __getattr__ = _public


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
