"""The whole import: read ORE's files, write the run folder, and check it as a run would."""

import shutil
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory

from xvalib.errors import InputError, Problem, did_you_mean
from xvalib.inputs.ore.adjustments import read_adjustments
from xvalib.inputs.ore.deals import OreTrade
from xvalib.inputs.ore.elements import read_xml
from xvalib.inputs.ore.folder import move_into, refuse_used_folder, write_listing, write_run_folder
from xvalib.inputs.ore.history import list_calendar_changes, read_fixings
from xvalib.inputs.ore.ledger import Ledger, Omission, Unfit
from xvalib.inputs.ore.market import OreMarket
from xvalib.inputs.ore.master import Master
from xvalib.inputs.ore.model import OreModel
from xvalib.inputs.ore.needs import Needs, discount_name
from xvalib.inputs.ore.netting import read_netting_sets
from xvalib.inputs.ore.package import own_python, run_ore
from xvalib.inputs.ore.portfolio import read_portfolio
from xvalib.inputs.ore.reconciliation import Match, reconcile
from xvalib.inputs.ore.reports import Reports
from xvalib.inputs.ore.simulation import read_parameters
from xvalib.inputs.ore.spellings import parse_flag
from xvalib.inputs.run_file.reader import read_settings
from xvalib.inputs.tables.reader import read_inputs
from xvalib.snapshot.inputs import Inputs


@dataclass(frozen=True)
class ImportRequest:
    master_file: Path
    folder: Path
    reports: Path | None = None
    python: str | None = None  # one that has the ORE package
    leave_out: Collection[str] = ()
    leave_out_all: bool = False


@dataclass(frozen=True)
class Imported:
    trades: int
    netting_sets: int
    source: str  # of the curves, in words
    left_out: list[Omission]
    matches: list[Match]
    notices: tuple[str, ...]


def import_setup(request: ImportRequest, value_today: Callable[[Inputs], Iterable[float]]) -> Imported:
    """Raises InputError, with nothing written, if anything is wrong or would be left out without leave."""
    refuse_used_folder(request.folder)
    ledger = Ledger()
    master = Master(request.master_file, ledger)
    simulation = read_xml(master.files("simulationConfigFile", master.analytic("simulation"))[0], "Simulation")
    parameters = simulation.need("Parameters")
    sampling, grid = read_parameters(parameters, master.as_of, ledger)
    model = OreModel(simulation.need("CrossAssetModel"), master.base_currency, master.as_of)
    breaks_count = master.analytic("xva").value("exerciseNextBreak", parse_flag, False)
    deals = read_portfolio(master.files("portfolioFile"), master.as_of, breaks_count, ledger)
    netting_sets = read_netting_sets(master, parameters, deals, ledger)
    deals = _carried(deals, ledger)

    with TemporaryDirectory() as scratch:
        reports, source = _find_reports(request, master, deals, model, Path(scratch), ledger)
        reports.check()
        market = OreMarket(master, reports, ledger)
        needs = Needs(master, market, model, reports, deals)
        needs.meet(ledger)
        metrics, bank = read_adjustments(master, market, needs.horizon, grid, ledger)
        run: dict[str, object] = {"as_of": master.as_of, "base_currency": master.base_currency, "metrics": metrics}
        run["conventions"] = {"par_coupons": master.setup.value("useAtParCouponsTrades", parse_flag, True)}
        draft, inputs = Path(scratch, "run"), None
        while inputs is None:  # again without the trades that the engine refuses
            deals = _carried(deals, ledger)
            names, in_use = needs.of(deals, bank.get("name")), {deal.netting_set for deal in deals}
            tables = {
                "trades": [row for deal in deals for row in deal.named_rows()],
                "netting_sets": [row for name, row in netting_sets.items() if name in in_use],
                **needs.tables(names),
                "fixings": read_fixings(master, deals),
            }
            sections = {"discounting": {each: discount_name(each) for each in names["currency"]}, "bank": bank}
            shutil.rmtree(draft, ignore_errors=True)
            inputs = _read_back(
                write_run_folder(draft, run | sections | {"simulation": sampling | {"grid": grid}}, tables),
                deals,
                ledger,
            )
        model.list_omissions(names["credit"], ledger)
        list_calendar_changes(master, deals, ledger)
        left_out = _allowed_omissions(request, ledger)
        if not deals and any(each.kind == "trade" for each in left_out):
            raise InputError(map(_as_problem, left_out), ["No live trade would be left, so nothing was imported."])

        for deal in deals:
            if len(deal.rows) > 1:
                deal.note("These trades take several rows, named ID#1, ID#2 and so on, which add up to them")
        ours = dict(zip(inputs.book.ids, map(float, value_today(inputs)), strict=True)) if deals else {}
        matches = reconcile(deals, ours, reports.values, inputs.market, ledger)
        write_listing(draft / "reconciliation.csv", Match._fields, matches)
        listed = [(each.kind, each.name, str(each.fault)) for each in left_out]
        write_listing(draft / "left_out.csv", ("kind", "name", "cause"), listed)
        move_into(draft, request.folder)
    return Imported(len(deals), len(in_use), source, left_out, matches, (*ledger.notices, *inputs.notices))


def _carried(deals: Sequence[OreTrade], ledger: Ledger) -> list[OreTrade]:
    return [deal for deal in deals if ("trade", deal.id) not in ledger.omissions]


def _find_reports(
    request: ImportRequest, master: Master, deals: list[OreTrade], model: OreModel, scratch: Path, ledger: Ledger
) -> tuple[Reports, str]:
    if request.reports is None and (python := request.python or own_python()):
        return run_ore(python, master, deals, model.is_calibrated, scratch, ledger), "the ORE package"
    reports = Reports.of_own_run(master, request.reports or master.home / master.setup.value("outputPath", str, "."))
    if request.reports is None and not reports.has_curves:
        cause = (
            f"the curves must come from ORE, and there is no {reports.folder / reports.curves_name}. Install the ORE "
            """package (`pip install ".[ore]"` in the engine's folder), name a Python that has it with --ore-python, """
            "or run ORE and name its output folder with --reports"
        )
        raise Unfit(master.root.file, cause)
    return reports, f"ORE's reports in {reports.folder}"


def _read_back(run_file: Path, deals: Sequence[OreTrade], ledger: Ledger) -> Inputs | None:
    """None if the engine refuses some trades, as for a missing fixing. They are then in the ledger."""
    try:
        return read_inputs(read_settings(run_file).sources)
    except InputError as error:
        owners = {row["id"]: deal for deal in deals for row in deal.named_rows()}
        others = [each for each in error.problems if not each.file.startswith("trades.") or each.label not in owners]
        if others:
            raise InputError([replace(each, file=f"the imported {each.file}") for each in others]) from None
        for problem in error.problems:
            deal = owners[problem.label]
            ledger.omit(
                deal.id, deal.node.unfit(f"as a row, its {problem.column} is refused: {problem.cause}"), "trade"
            )
        return None


def _as_problem(omission: Omission) -> Problem:
    return replace(omission.fault, label=f'{omission.kind} "{omission.name}"')


def _allowed_omissions(request: ImportRequest, ledger: Ledger) -> list[Omission]:
    omissions = list(ledger.omissions.values())
    names, allowed = {each.name for each in omissions}, set(request.leave_out)
    problems: list[Problem] = [
        Problem("--leave-out", cause=f'"{name}" is not among what cannot be carried over{did_you_mean(name, names)}')
        for name in sorted(allowed - names)
    ]
    if not request.leave_out_all and (barred := [each for each in omissions if each.name not in allowed]):
        problems += map(_as_problem, barred)
        hint = "To import the rest, allow each of these by name with --leave-out NAME, or all with --leave-out-all."
        raise InputError(problems, [hint])
    if problems:
        raise InputError(problems)
    return omissions
