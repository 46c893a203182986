"""The Prefect flows that price changes to a book.

Import them from `flows.server.forms`: it keeps Prefect from contacting other hosts.
"""

from datetime import date
from typing import Any

from prefect import flow
from prefect.client.schemas.objects import State

from flows.compression import CompressionRequest
from flows.server.flow_runs import dated, state_of
from flows.stress import StressRequest
from flows.whatif import WhatIfRequest
from xvalib.settings import ChangeRequest, StageName


@flow(name="xva-whatif", persist_result=False)
def whatif(
    run_file: str,
    add: str | None = None,
    remove: list[str] | None = None,
    against: list[str] | None = None,
    netting_sets: str | None = None,
    out: str | None = None,
    as_of: date | None = None,
    overrides: list[str] | None = None,
    rerun: StageName | None = None,
    until: StageName | None = None,
    strict: bool = False,
    novate: list[str] | None = None,
    to: str | None = None,
) -> State[Any]:
    """What a deal does to every metric: its transfer price, and its quote in basis points.

    Args:
        run_file: The absolute path of the run file.
        add: The absolute path of a table of trades to add.
        remove: The ids of trades to remove. One that is also added is amended.
        against: Netting sets or counterparties, with each of which the added trades are priced.
        netting_sets: The absolute path of a table of new netting sets, or of new terms for the book's own.
        out: The absolute path of the folder for the tables and the report.
        as_of: The valuation date. That day's paths are reused. By default, the run file's.
        overrides: Keys of the run file to change, each KEY=VALUE.
        rerun: Recompute this stage and those after it.
        until: Stop after this stage.
        strict: Refuse input that would be dropped, or is missing.
        novate: The ids of trades that move to another netting set.
        to: The netting set that they move to.
    """
    moved = tuple(novate or ()), to or None
    change = ChangeRequest(add or (), tuple(remove or ()), tuple(against or ()), netting_sets or (), *moved)
    request = WhatIfRequest(run_file, out, dated(overrides, as_of), rerun, until, strict=strict, change=change)
    return state_of(request, run_file=run_file, out=out, add=add, netting_sets=netting_sets)


@flow(name="xva-stress", persist_result=False)
def stress(
    run_file: str,
    scenarios: str | None = None,
    out: str | None = None,
    as_of: date | None = None,
    overrides: list[str] | None = None,
    rerun: StageName | None = None,
    until: StageName | None = None,
    strict: bool = False,
) -> State[Any]:
    """Every adjustment under each of some stress scenarios.

    Args:
        run_file: The absolute path of the run file.
        scenarios: The absolute path of a table of shifts. By default, a small built-in set.
        out: The absolute path of the folder for the tables and the report.
        as_of: The valuation date. That day's paths are reused. By default, the run file's.
        overrides: Keys of the run file to change, each KEY=VALUE.
        rerun: Recompute this stage and those after it.
        until: Stop after this stage.
        strict: Refuse input that would be dropped, or is missing.
    """
    keys = dated(overrides, as_of)
    request = StressRequest(run_file, out, keys, rerun, until, strict=strict, scenarios=scenarios or ())
    return state_of(request, run_file=run_file, out=out, scenarios=scenarios)


@flow(name="xva-compress", persist_result=False)
def compression(
    run_file: str,
    netting_set: str,
    out: str | None = None,
    as_of: date | None = None,
    overrides: list[str] | None = None,
    rerun: StageName | None = None,
    until: StageName | None = None,
    strict: bool = False,
) -> State[Any]:
    """New trades at par that lower what a netting set costs.

    Args:
        run_file: The absolute path of the run file.
        netting_set: The name of the netting set.
        out: The absolute path of the folder for the proposal, the tables and the report.
        as_of: The valuation date. That day's paths are reused. By default, the run file's.
        overrides: Keys of the run file to change, each KEY=VALUE, as in compression.max_dv01=5000.
        rerun: Recompute this stage and those after it.
        until: Stop after this stage.
        strict: Refuse input that would be dropped, or is missing.
    """
    request = CompressionRequest(
        run_file, out, dated(overrides, as_of), rerun, until, strict=strict, netting_set=netting_set
    )
    return state_of(request, run_file=run_file, out=out)
