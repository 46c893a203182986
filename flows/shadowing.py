"""A user's own module can hide one of the engine's packages, whose names are short and common."""

import sys
from importlib.util import find_spec
from pathlib import Path


def refuse_shadowed_packages() -> None:
    """Raise ImportError if a file hides one of the packages, and name it. That file is found without being run."""
    home = Path(__file__).parents[1]
    for package in ("tasks", "xvalib"):
        if package in sys.modules:
            found = getattr(sys.modules[package], "__file__", None)
        else:
            found = spec.origin if (spec := find_spec(package)) else None
        if found and Path(found).resolve() != (home / package / "__init__.py").resolve():
            culprit = Path(found).parent if Path(found).stem == "__init__" else found
            raise ImportError(
                f'{culprit} hides the package "{package}" of the XVA engine. '
                "Rename it, or move it out of the script's folder and off PYTHONPATH.",
                name=package,
                path=found,
            )
