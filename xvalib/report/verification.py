"""The checks of a results folder: its files against their digests, and its figures against those of a fresh run."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Literal, NamedTuple

import pyarrow as pa

from xvalib.report import labels, terminal
from xvalib.report.differences import table_differences
from xvalib.report.kept_inputs import UNHASHED
from xvalib.report.manifest import MANIFEST, OUTPUT_FILES
from xvalib.report.ownership import AS_READ, file_names, is_inside, sha256
from xvalib.report.stored_run import StoredRun
from xvalib.results import StageRun

_TABLES = (".csv", ".parquet")
_OF_TWO_RUNS = "moves"
_WITH_TIMES = ("report.html", "results.xlsx")


class Check(NamedTuple):
    file: str  # its path from the folder
    check: Literal["digest", "figures"]
    result: Literal["agrees", "differs", "unchecked"]
    detail: str = ""


@dataclass(frozen=True, repr=False)
class Verification:
    """What `xva verify` found. It is true only if the folder is `verified`."""

    folder: Path
    as_of: date
    base_currency: str
    written: dict[str, str | None]  # the manifest's `version`, `time` and `user`
    engine_changes: tuple[str, ...]  # how this engine differs from that one
    checks: pa.Table  # with the columns `file`, `check`, `result` and `detail`
    stages: tuple[StageRun, ...]  # of the fresh run
    notices: tuple[str, ...]

    @property
    def verified(self) -> bool:
        """Whether it was run again, and no digest and no figure differs."""
        return bool(self.stages) and "differs" not in self.checks["result"].to_pylist()

    def __bool__(self) -> bool:
        return self.verified

    def __repr__(self) -> str:
        return self.text()

    def text(self) -> str:
        """Return the findings for a terminal, with the verdict last."""
        checks = [Check(**row) for row in self.checks.to_pylist()]
        facts = {"version": "version", "user": "by", "time": "at"}
        written = " ".join(f"{word} {self.written[key]}" for key, word in facts.items() if self.written[key])
        blocks = [terminal.prose_lines(f"{self.folder}: as of {self.as_of}, written with {written}.")]
        for result, title in (("differs", "Differences"), ("unchecked", "Not checked")):
            lines = [f"{each.file}: {each.detail}." for each in checks if each.result == result]
            blocks.append(terminal.bullet_lines(title, lines))
        digests, tables = (sum(each[1:3] == (kind, "agrees") for each in checks) for kind in ("digest", "figures"))
        counts = f"{labels.counted(digests, 'digest')}, and the figures of {labels.counted(tables, 'file')}, agree."
        verdict = terminal.prose_lines(f"{'Verified' if self.verified else 'NOT VERIFIED'}. {counts}")
        return terminal.joined_blocks([*blocks, terminal.bullet_lines("Notices", self.notices), verdict])


def verification(run: StoredRun, checks: list[Check], stages: tuple[StageRun, ...], notices: list[str]) -> Verification:
    if changes := run.engine_changes():
        notices = [f"This is not the engine that wrote the folder: {'; '.join(changes)}.", *notices]
    schema = pa.schema([(name, pa.string()) for name in Check._fields])
    table = pa.Table.from_pylist([each._asdict() for each in checks], schema)
    written = {key: run.manifest.get(key) for key in ("version", "time", "user")}
    return Verification(run.folder, run.as_of, run.base_currency, written, (*changes,), table, stages, (*notices,))


def input_checks(run: StoredRun) -> Iterator[Check]:
    """Yield a check of each file in `as_read`, and of each table that is not listed there."""
    by_table = run.manifest.get("inputs_sha256", {})
    for name, digest in run.copies.items():
        stated = by_table.get(name.partition(".")[0], by_table.get(name, digest))
        yield _digest_check(run, f"{AS_READ}/{name}", digest if stated == digest else "")
    for table, original in run.originals.items():
        copy, source = run.copy_of(table), run.source_of(table)
        if source is None:
            if copy.name not in run.copies or _digest_of(copy) == run.copies[copy.name]:
                cause = f"the {table} table is missing, or is not what was read, both there and at {original}"
                yield Check(f"{AS_READ}/{copy.name}", "digest", "differs", cause)
        elif run.manifest["inputs"][table].startswith(UNHASHED):
            yield Check(source, "digest", "unchecked", "it was too large to copy or to hash, so only its figures count")
        elif copy.name not in run.copies:
            yield Check(f"{AS_READ}/{copy.name}" if source == str(copy) else source, "digest", "agrees")
            if source != str(copy) and copy.exists():
                yield Check(f"{AS_READ}/{copy.name}", "digest", "differs", "it is not the table that was read")


def output_checks(run: StoredRun) -> Iterator[Check]:
    for name, digest in run.manifest["outputs"].items():
        yield _digest_check(run, name, digest)


def _digest_check(run: StoredRun, name: str, digest: str) -> Check:
    if not is_inside(run.folder, name):
        return Check(name, "digest", "differs", "it is not a file of the folder")
    if (found := _digest_of(run.folder / name)) == digest:
        return Check(name, "digest", "agrees")
    return Check(name, "digest", "differs", f"its SHA-256 is not that in {MANIFEST}" if found else "it is missing")


def _digest_of(path: Path) -> str | None:
    return sha256(path) if path.is_file() else None


def figure_checks(run: StoredRun, fresh: StoredRun) -> Iterator[Check]:
    """Yield a check of each table of either run. The page, the workbook and the manifest hold times, and are left."""
    if (run.as_of, run.base_currency) != (fresh.as_of, fresh.base_currency):
        yield Check(MANIFEST, "figures", "differs", f"the run is as of {fresh.as_of}, in {fresh.base_currency}")
    listed, given = run.manifest["outputs"], fresh.manifest["outputs"]
    inputs, is_later = {Path(path).name for path in run.originals.values()}, bool(run.engine_changes())
    present = {name for name in file_names(run.folder) if name in given or name in listed}
    for name in sorted({*present, *OUTPUT_FILES} - {*_WITH_TIMES, MANIFEST}):
        stored = run.folder / name
        if name not in present:
            yield from [Check(name, "figures", "differs", "it is missing")] * (name not in listed)
        elif name not in given and Path(name).stem == _OF_TWO_RUNS:
            yield Check(name, "figures", "unchecked", "it needs the earlier run too; `xva explain` gives it again")
        elif name not in given:
            if name not in inputs and listed[name] not in run.copies.values():  # or else an earlier run's, and read
                yield Check(name, "figures", "differs", "the run does not give this file")
        elif sha256(stored) == given[name]:
            yield Check(name, "figures", "agrees")
        elif stored.suffix in _TABLES:
            found = table_differences(stored, fresh.folder / name, is_later)
            yield Check(name, "figures", "differs" if found else "agrees", "; ".join(found))
        else:
            yield Check(name, "figures", "differs", "its bytes are not those that the run gives")
