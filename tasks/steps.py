"""The books and markets that lie between two nights, each differing from the one before it by a single cause."""

import csv
import re
import shutil
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from tasks.inputs import folder_of, inputs, load_inputs
from tasks.job import Job, Outcome
from xvalib.calibration.records import Calibration
from xvalib.errors import Diagnostics
from xvalib.inputs.tables import netting_sets as netting_table
from xvalib.inputs.tables import trades as trade_table
from xvalib.inputs.text.cells import parse_number
from xvalib.inputs.text.rows import Table
from xvalib.inputs.text.tables import NAME_COLUMNS, open_table
from xvalib.settings import Sources
from xvalib.simulation.dates import timeline_of
from xvalib.snapshot.inputs import Inputs
from xvalib.store.keys import fingerprint, source_digest
from xvalib.store.records import save_record

_Rows = dict[str, dict[str, str]]  # each row's filled cells, by its name
_COLUMNS = {"trades": trade_table.COLUMNS, "netting_sets": netting_table.COLUMNS}
_BALANCES = ("initial_collateral", "im_posted_today", "im_received_today")  # unlike the terms, they follow the market
_SAME_DATE = 4  # days by which a whole number of months may differ, counted from two dates


@dataclass(frozen=True)
class Step:
    cause: str
    sources: Sources
    market_of: Sources | None = None  # whose curves, spots, credit and model stand in for those of `sources`


def plan_steps(before: Sources, now: Sources, scratch: Path) -> Iterator[Step]:
    """Ended trades go first, as tonight's market may lack their curves. A step that changes nothing is left out."""
    old_trades, trades = _rows(before, "trades"), _rows(now, "trades")
    old_sets, sets = _rows(before, "netting_sets"), _rows(now, "netting_sets")
    kept_sets = {name: row for name, row in old_sets.items() if name in sets}
    kept = {name: row for name, row in old_trades.items() if name in trades and row["netting_set"] in kept_sets}
    called = {name: row | {each: sets[name].get(each, "") for each in _BALANCES} for name, row in kept_sets.items()}

    def step(cause: str, market: Sources, **tables: _Rows) -> Step:
        (folder := scratch / cause).mkdir()
        files = {table: _write(folder / f"{table}.csv", _COLUMNS[table][0], rows) for table, rows in tables.items()}
        formats = {table: each for table, each in market.formats.items() if table not in tables}
        return Step(cause, replace(market, files=market.files | files, formats=formats))

    if (kept, kept_sets) != (old_trades, old_sets):
        yield (ended := step("ended_trades", before, trades=kept, netting_sets=kept_sets))
        before = ended.sources
    yield replace(step("time", now, trades=kept, netting_sets=kept_sets), market_of=before)
    yield step("market", now, trades=kept, netting_sets=called)
    yield step("new_trades", now, netting_sets=sets | called)


def step_inputs(step: Step, job: Job) -> Outcome:
    """The first stage of a step. Curves count days from `as_of`, so on a later date they are the same by tenor."""

    def read(sources: Sources) -> Outcome:
        return inputs(replace(job, settings=replace(job.settings, sources=sources)), {})

    own = read(step.sources)
    if step.market_of is None:
        return own
    book, market = (folder_of({"inputs": outcome}, "inputs") for outcome in (own, read(step.market_of)))

    def build(folder: Path) -> None:
        old = load_inputs(market)
        shutil.copytree(book, folder, ignore=shutil.ignore_patterns("artifact.json"), dirs_exist_ok=True)
        held: dict[str, Any] = {"market": old.market, "dynamics": old.dynamics, "credit": old.credit}
        aged = replace(load_inputs(book), **held, calibration=Calibration())  # no quotes lie behind this market
        save_record(folder / "inputs.parquet", aged)

    key = fingerprint(book.name, market.name, source_digest("tasks/steps.py"))
    return replace(own, artifact=job.store.obtain("inputs", key, build)[0])


def share_random_numbers(one: Inputs, other: Inputs, sampler: str) -> bool:
    """A draw belongs to the places of its factor and its date, so another factor or date shifts those after it."""
    if [each.name for each in one.dynamics.factors] != [each.name for each in other.dynamics.factors]:
        return False
    days, other_days = timeline_of(one).days, timeline_of(other).days
    if len(days) != len(other_days) and sampler not in ("mc", "antithetic"):  # a bridge starts from the last date
        return False
    return all(abs(a - b) <= _SAME_DATE for a, b in zip(days[:-1], other_days[:-1], strict=False))


def _rows(sources: Sources, name: str) -> _Rows:
    diagnostics = Diagnostics()
    table = open_table(sources, name, _COLUMNS[name], diagnostics)
    diagnostics.raise_problems()
    return {
        row.label: {
            column: text if column in NAME_COLUMNS else _plain(text, table) for column, text in row.cells.items()
        }
        for row in table.rows
        if row.label and "netting_set" in row  # not a total
    }


def _plain(text: str, table: Table) -> str:
    """What `1.234` or `03/04/2026` means may depend on rows that a step leaves out, so it is spelt out."""
    if len(items := re.split(r"\s*([|=])\s*", text)) > 1:
        return "".join(item if place % 2 else _plain(item, table) for place, item in enumerate(items))
    with suppress(ValueError):
        parse_number(number := table.numbers.plain(text))
        return number
    with suppress(ValueError):
        return table.dates.parse(text).isoformat()
    return text


def _write(path: Path, first: str, rows: _Rows) -> str:
    columns: Iterable[str] = dict.fromkeys([first, *(column for row in rows.values() for column in row)])
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(columns))
        writer.writeheader()
        writer.writerows(rows.values())
    return str(path)
