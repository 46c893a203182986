"""The stages of a compression: the search, the tree for its finalists, and the winner again on fresh paths."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from time import perf_counter
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from tasks import whatif
from tasks.im import im
from tasks.inputs import folder_of, inputs, load_inputs
from tasks.job import Job, Outcome
from tasks.mtm import mtm
from tasks.scenarios import scenarios
from tasks.stage import Stage
from tasks.trees import engine_source
from tasks.work import admit
from xvalib.errors import Diagnostics, InputError, Problem
from xvalib.inputs.tables.reader import read_market
from xvalib.market.curves import Market
from xvalib.report.folder import write_outputs
from xvalib.results import NPV_SCHEMA, Results, StageRun
from xvalib.settings import Settings
from xvalib.store.keys import fingerprint, source_digest
from xvalib.store.records import load_record, save_record
from xvalib.studies.compression import search as searching
from xvalib.studies.compression import tables
from xvalib.studies.compression.candidates import Candidates, list_candidates
from xvalib.studies.compression.finalists import FinalistPricer, distinct, objective_metrics
from xvalib.studies.compression.par import AtPar, at_par
from xvalib.studies.compression.proxy import Proxy
from xvalib.studies.compression.space import Proposal, Space
from xvalib.studies.whatif import tables as changes
from xvalib.studies.whatif.cases import PROFILES, WhatIfCase
from xvalib.studies.whatif.change import Change

if TYPE_CHECKING:
    from xvalib.layers.engine.engine import Engine

__all__ = ["candidates", "collect", "finalists", "im", "inputs", "mtm", "report", "repricing", "scenarios", "search"]

FRESH = ("fresh_scenarios", "fresh_mtm", "fresh_im")
_SOURCE = (*whatif.SOURCE, "xvalib/studies/compression")
_SIGNIFICANT = 2.0  # standard errors


@dataclass(frozen=True)
class CompressionJob(Job):
    netting_set: str = ""


@dataclass(frozen=True)
class Found:
    par: AtPar
    weights: dict[str, float]  # of the proxy
    finalists: list[Proposal]
    frontier: list[tuple[float, Proposal]]
    savings: dict[Proposal, float]  # of those, by the proxy
    history: list[searching.Generation]


def candidates(job: Job, before: Mapping[str, Outcome]) -> Outcome:
    """Like the `change` of a what-if that adds them all, so that the paths serve every one."""
    assert isinstance(job, CompressionJob)
    started, settings, book = perf_counter(), job.settings, load_inputs(folder_of(before, "inputs"))
    listed = list_candidates(
        settings.compression, job.netting_set, book, read_market(settings.sources, Diagnostics())[0]
    )
    objective_metrics(settings, book.netting_sets[listed.place])
    outcome = whatif.read_combined("candidates", job, before, Change(listed.rows(job.netting_set)), listed)
    return replace(outcome, run=replace(outcome.run, seconds=perf_counter() - started))


def candidates_at_par(stage: Stage) -> tuple[AtPar, Market]:
    combined = whatif.load_combined(stage.folder("candidates")).inputs
    listed = load_record(stage.folder("candidates") / "listed.parquet", Candidates)
    return at_par(listed, combined, read_market(stage.job.settings.sources, Diagnostics())[0]), combined.market


def search(job: Job, before: Mapping[str, Outcome]) -> Outcome:
    stage, asked = Stage("search", job, before), job.settings.compression

    def build(folder: Path, engine: "Engine") -> None:
        par, market = candidates_at_par(stage)
        weights = dict.fromkeys(metrics := _objective(stage, par.candidates), 1.0)
        if weights.pop("kva", None):
            figures = _baseline(stage, engine, metrics).figures
            kva, cva = (float(figures[name].estimates().values.sum()) for name in ("kva", "cva"))
            weights["cva"] = weights.get("cva", 0.0) + (kva / cva if cva else 0.0)
        proxy, bar = Proxy(engine, par, market, weights), stage.progress()
        planned = asked.evaluations * (4 + asked.frontier_points) // 4

        def evaluate(proposals: list[Proposal]) -> np.ndarray:
            bar(min(len(archive.changes), planned - 1), planned)
            return proxy.changes(proposals)

        space, archive, random = Space(par, asked), searching.Archive(evaluate), np.random.default_rng(asked.seed)
        if not (history := searching.search(space, archive, random)):
            cause = "the smallest notional of every trade that was tried breaks it, which leaves nothing to search"
            raise InputError([Problem(job.settings.sources.run_name, None, "compression.max_dv01", cause)])
        frontier = searching.frontier(space, archive, random)
        best = distinct(archive.ranked(space), asked.finalists)
        savings = {each: 0.0 - archive.changes[each] for each in (*best, *(each for _, each in frontier))}
        save_record(folder / "found.parquet", Found(par, weights, best, frontier, savings, history))

    reads = stage.key("candidates"), asked, job.settings.metrics
    outcome = _obtained(stage, reads, build, method := f"{asked.search}, on {asked.objective}")
    return replace(outcome, run=replace(outcome.run, method=method))  # on the CPU, whatever the back end


def finalists(job: Job, before: Mapping[str, Outcome]) -> Outcome:
    """On the paths of the search, so that the fresh ones choose nothing."""
    stage = Stage("finalists", job, before)

    def build(folder: Path, engine: "Engine") -> None:
        found = load_record(stage.folder("search") / "found.parquet", Found)
        metrics, pricer = _objective(stage, found.par.candidates), _pricer(stage, found, found.finalists)
        known, savings = _baseline(stage, engine, metrics), {}
        for n, proposal in enumerate(found.finalists):
            priced = pricer.price(n, engine, known, metrics, stage.progress)
            savings[proposal] = priced.saving(job.settings.compression.objective)[0]
        save_record(folder / "savings.parquet", savings)

    return _obtained(stage, (stage.key("search"),), build, "the tree")


def fresh_settings(settings: Settings) -> Settings:
    """The next seed. No seed changes plain Sobol points, so they are scrambled."""
    old = settings.simulation
    new = replace(old, seed=(old.seed + 1) % 2**64, sampler="rqmc" if old.sampler == "sobol" else old.sampler)
    return replace(settings, simulation=new)


def _on_fresh_paths(job: Job, before: Mapping[str, Outcome]) -> tuple[Job, dict[str, Outcome]]:
    stale = [name.removeprefix("fresh_") for name in FRESH]
    outcomes = {name.removeprefix("fresh_"): each for name, each in before.items() if name not in stale}
    return replace(job, settings=fresh_settings(job.settings)), outcomes


def _fresh(stage: Callable[[Job, Mapping[str, Outcome]], Outcome]) -> Callable[[Job, Mapping[str, Outcome]], Outcome]:
    def on_fresh_paths(job: Job, before: Mapping[str, Outcome]) -> Outcome:
        outcome = stage(*_on_fresh_paths(job, before))
        return replace(outcome, run=replace(outcome.run, name=f"fresh_{outcome.run.name}"))

    return on_fresh_paths


fresh_scenarios, fresh_mtm, fresh_im = map(_fresh, (scenarios, mtm, im))


def repricing(job: Job, before: Mapping[str, Outcome]) -> Outcome:
    stage = Stage("repricing", *_on_fresh_paths(job, before))

    def build(folder: Path, engine: "Engine") -> None:
        found = load_record(stage.folder("search") / "found.parquet", Found)
        written, notices = _reprice(stage, engine, found)
        written["frontier"] = _frontier(stage, engine, found)
        written["convergence"] = changes.table_of(found.history, tables.CONVERGENCE)
        for name, table in written.items():
            pq.write_table(table, folder / f"{name}.parquet")
        save_record(folder / "notices.parquet", notices)

    reads = stage.key("finalists"), whatif.priced_metrics(job.settings, stage.inputs)
    return _obtained(stage, reads, build, "the tree, on fresh paths")


def _reprice(stage: Stage, engine: "Engine", found: Found) -> tuple[dict[str, pa.Table], list[str]]:
    settings, listed, book = stage.job.settings, found.par.candidates, stage.inputs
    objective, space, own = (
        settings.compression.objective,
        Space(found.par, settings.compression),
        _objective(stage, listed),
    )
    by_tree = load_record(stage.folder("finalists") / "savings.parquet", dict[Proposal, float])
    order = sorted([(), *by_tree], key=lambda each: space.penalties([each])[0] - by_tree.get(each, 0.0))
    order = order if not order[0] else [each for each in order if each]
    (metrics, notices), pricer = whatif.priced_metrics(settings, book), _pricer(stage, found, order)
    known = _baseline(stage, engine, metrics)
    priced = [pricer.price(n, engine, known, own if n else metrics, stage.progress) for n in range(len(order))]
    measures = zip(order, space.penalties(order), *space.risks(order), strict=True)
    rows = [
        (
            rank, tables.in_words(each, listed), *risks, penalty, by_tree.get(each, 0.0), found.savings.get(each, 0.0),
            *priced[rank - 1].saving(objective),
        )
        for rank, (each, penalty, *risks) in enumerate(measures, 1)
    ]  # fmt: skip
    terms, (winner, changed), (saving, error) = book.netting_sets[listed.place], priced[0], priced[0].saving(objective)
    notices += changes.price_notices(metrics, engine.bank, [terms])
    if not order[0]:
        notices.append(
            f"No trade that was tried lowers {objective.upper()} by more than its penalty: none is proposed."
        )
    elif saving <= _SIGNIFICANT * (error or 0.0):
        notices.append("On fresh paths the proposal saves less than two standard errors, so its saving may be noise.")
    if any(abs(steps) == settings.compression.notional_steps for _, steps in order[0]):
        largest = listed.step * settings.compression.notional_steps
        notices.append(f"A proposed trade is at compression.max_notional, {largest:,.0f}. A higher one may save more.")
    values = pricer.values(0, engine) if order[0] else {}
    return {
        "xva": changed,
        "npv": changes.table_of([(name, terms.name, value) for name, value in values.items()], NPV_SCHEMA),
        "levels": changes.level_rows(known.figures, winner.figures, metrics, book.netting_sets, pricer.touched),
        "exposure": changes.exposure_rows(book, PROFILES, known.exposure, winner.exposure, pricer.touched),
        "proposal": tables.proposal_table(pricer.rows[0]),
        "finalists": changes.table_of(rows, tables.FINALISTS),
    }, notices


def _frontier(stage: Stage, engine: "Engine", found: Found) -> pa.Table:
    """By the proxy. That of MVA is no mean over paths, and has no error."""
    if not (proposals := [each for _, each in found.frontier]):
        return tables.FRONTIER.empty_table()
    asked, market = stage.job.settings.compression, whatif.load_combined(stage.folder("candidates")).inputs.market
    needed = {number for each in proposals for number, _ in each}
    values, errors = Proxy(engine, found.par, market, found.weights, needed).estimates(proposals)
    risks = np.transpose(Space(found.par, asked).risks(proposals))
    rows = [
        (
            limit, tables.in_words(each, found.par.candidates), *risks[n], found.savings[each], 0.0 - values[n],
            None if asked.objective == "mva" else errors[n],
        )
        for n, (limit, each) in enumerate(found.frontier)
    ]  # fmt: skip
    return changes.table_of(rows, tables.FRONTIER)


def _objective(stage: Stage, listed: Candidates) -> list[str]:
    return objective_metrics(stage.job.settings, stage.inputs.netting_sets[listed.place])


def _baseline(stage: Stage, engine: "Engine", metrics: list[str]) -> WhatIfCase:
    return whatif.stored_case(Stage("whatif", stage.job, stage.before), engine, metrics)


def _pricer(stage: Stage, found: Found, proposals: list[Proposal]) -> FinalistPricer:
    market = whatif.load_combined(stage.folder("candidates")).inputs.market
    return FinalistPricer(proposals, found.par.candidates, stage.job.settings.sources, stage.inputs, market)


def _obtained(stage: Stage, reads: tuple[object, ...], build: Callable[[Path, "Engine"], None], method: str) -> Outcome:
    job = stage.job

    def with_engine(folder: Path) -> None:
        legs = job.settings.compression.finalists + 1
        admit(
            replace(stage.work, seconds={name: legs * each for name, each in stage.work.seconds.items()}), job.settings
        )
        with stage.engine(folder) as engine:
            build(folder, engine)

    key = fingerprint(whatif.stored_reads(stage), reads, engine_source("tasks/compress.py"), source_digest(*_SOURCE))
    return stage.outcome(job.store.obtain(stage.name, key, with_engine, "whatif" in job.rerun), method)


def collect(job: Job, before: Mapping[str, Outcome]) -> Results:
    return whatif.collect(job, before, "repricing")


def report(job: Job, before: Mapping[str, Outcome]) -> Outcome:
    assert isinstance(job, CompressionJob)
    started = perf_counter()
    if job.out is not None:
        from xvalib.report.compression import sections

        results, fresh = collect(job, before), fresh_settings(job.settings).simulation
        own = {"netting_set": job.netting_set, "fresh_paths": {"seed": fresh.seed, "sampler": fresh.sampler}}
        write_outputs(results, job.out, whatif.provenance(job, before) | own, sections(results))
    return Outcome(None, StageRun("report", "computed", perf_counter() - started))
