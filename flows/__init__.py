"""What runs in which order, and the `xva` command that starts it.

From Python, `flows.run("run.toml")` is the main job, and `flows.LoadedBook("run.toml")` quotes new trades. Both raise
`flows.InputError` for bad input.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from flows.shadowing import refuse_shadowed_packages

if TYPE_CHECKING:
    from flows.api import run
    from flows.loaded import LoadedBook
    from xvalib.errors import InputError

__all__ = ["InputError", "LoadedBook", "run"]

_HOMES = {"InputError": "xvalib.errors", "LoadedBook": "flows.loaded", "run": "flows.api"}


def __getattr__(name: str) -> object:
    # Imported on first use, so that `xva --help` does not wait for NumPy and Arrow.
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if name != "InputError":  # which an `except` clause looks up while this error is on its way
        refuse_shadowed_packages()
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
