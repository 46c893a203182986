"""Computing times of stored artifacts, so that a study never mistakes reuse for speed."""

import json
import os
from collections.abc import Callable
from pathlib import Path
from time import perf_counter

from xvalib.store.artifacts import Artifact, Store
from xvalib.store.keys import fingerprint

_TIMING, _FILE = "timing", "seconds.json"


class TimedStore(Store):
    """A store that keeps each artifact's computing time as a small artifact, which pruning removes like any other.

    An artifact that no study has timed is computed again. A forced one is computed once, not in every run.
    """

    def __init__(self, root: str | os.PathLike[str], resources: object, clock: Callable[[], float] = perf_counter):
        super().__init__(root)
        self.obtained: dict[Artifact, float] = {}  # with their seconds, until the caller clears it
        self.before_computing: Callable[[], None] = lambda: None  # not timed
        self._resources, self._clock = resources, clock
        self._computed: set[Artifact] = set()

    def obtain(self, stage: str, key: str, build: Callable[[Path], None], force: bool = False) -> tuple[Artifact, bool]:
        timing_key = fingerprint(stage, key, self._resources)
        seconds: list[float] = []

        def timed_build(folder: Path) -> None:
            self.before_computing()
            started = self._clock()
            build(folder)
            seconds.append(self._clock() - started)

        def record(folder: Path) -> None:
            if not seconds:
                Store.obtain(self, stage, key, timed_build, force=True)
            (folder / _FILE).write_text(json.dumps(seconds[0]), encoding="utf-8")

        fresh = any((each.stage, each.key) == (stage, key) for each in self._computed)
        artifact, _ = super().obtain(stage, key, timed_build, force and not fresh)
        timing, _ = super().obtain(_TIMING, timing_key, record, force=bool(seconds))
        self.obtained[artifact] = json.loads((timing.path / _FILE).read_bytes())
        if seconds:
            self._computed.add(artifact)
        return artifact, not seconds
