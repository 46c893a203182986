"""What makes the `xva` command start and end quickly. It suits only a process that runs nothing else."""

import collections
import dataclasses
import gc
import io
import marshal
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.util import MAGIC_NUMBER
from pathlib import Path
from typing import Any

from xvalib.allocator import collector_paused
from xvalib.installation import keep, kept, writable_cache

_MOST_METHODS = 5000  # beyond which most are of classes that have since changed


class _NoPandasForArrow:
    """Hides pandas, which Arrow imports wherever it can and no command needs. Dask must see what its workers see."""

    def find_spec(self, name: str, *_: object) -> None:
        if name == "pandas" and "pyarrow" in sys.modules and not {"dask", "prefect"} & sys.modules.keys():
            raise ModuleNotFoundError(name=name)


@contextmanager
def own_process() -> Iterator[None]:
    """Set the process up for one command, and afterwards for its exit."""
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")  # or its idle threads spin as NumPy is imported
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")  # so that arrays reuse what tables have freed
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        sys.stdout.reconfigure(errors="backslashreplace")  # for a name that Windows' cp1252 lacks
    sys.meta_path.insert(0, _NoPandasForArrow())
    folder = writable_cache("classes")
    try:
        with _methods_kept(folder and folder / f"{sys.implementation.cache_tag}-{MAGIC_NUMBER.hex()}.marshal"):
            yield
    finally:
        gc.freeze()  # or the interpreter, as it ends, collects every module's objects one by one


@contextmanager
def _methods_kept(file: Path | None) -> Iterator[None]:
    """Keep the bytecode of the methods of dataclasses and named tuples, which no `.pyc` file holds.

    Python writes their source anew at each import, and compiles it by `exec` or `eval`. The key is that source.
    """
    content = kept(file) if file else None
    known: dict[tuple[str, str], bytes] = marshal.loads(content) if content else {}
    new: dict[tuple[str, str], bytes] = {}

    def caching(run: Callable[..., Any]) -> Callable[..., Any]:
        def cached(source: Any, namespace: dict[str, Any], *more: Any) -> Any:
            if isinstance(source, str):
                if (key := (run.__name__, source)) not in known:
                    known[key] = new[key] = marshal.dumps(compile(source, "<string>", key[0], dont_inherit=True))
                source = marshal.loads(known[key])
            return run(source, namespace, *more)

        return cached

    vars(dataclasses)["exec"], vars(collections)["eval"] = caching(exec), caching(eval)
    try:
        yield
    finally:
        del vars(dataclasses)["exec"], vars(collections)["eval"]
        if file and new:
            keep(file, marshal.dumps(known if len(known) <= _MOST_METHODS else new))


@contextmanager
def importing() -> Iterator[None]:
    """Spare the cycle collector what is imported meanwhile: it is no garbage, and would be walked again and again."""
    before = len(sys.modules)
    with collector_paused():
        yield
        if len(sys.modules) > before:
            gc.freeze()
