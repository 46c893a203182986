"""ORE's simulation parameters and `xva` analytic, as the run file's `[simulation]`, metrics and `[bank]`."""

from bisect import bisect_right
from collections.abc import Collection
from datetime import date, timedelta

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.inputs.ore.deals import Cells
from xvalib.inputs.ore.elements import ImportLog
from xvalib.inputs.ore.margin import has_dim
from xvalib.inputs.ore.market import OreMarket
from xvalib.inputs.ore.master import TODAYS_FLOWS, Master, note_no_effect, omit_unread
from xvalib.inputs.ore.parsers import parse_calendar, parse_day_count, parse_flag, split_commas
from xvalib.inputs.ore.schedules import adjust
from xvalib.inputs.text.cells import parse_whole
from xvalib.inputs.text.xml_tree import Node, parse_real
from xvalib.market.calendars import as_dates, calendar_of
from xvalib.market.curves import DAYS_PER_YEAR
from xvalib.market.dates import LAST_DATE, Tenor, add_months, parse_tenor

_MOST_DATES = 20_000
_SAMPLING = ("Scenario", "Ordering", "DirectionIntegers", "Discretization", "TimeStepsPerYear")
_FLAT_SPREAD = 1e-5
_LEAST_FORWARD = 1e-10  # so that rounding the pillars makes none negative
_OUTPUTS = ("active", "baseCurrency", "cubeFile", "scenarioFile", "rawCubeOutputFile", "netCubeOutputFile")
_OF_SIMULATION = (
    *("simulationConfigFile", "pricingEnginesFile", "observationModel", "aggregationScenarioDataFileName"),
    *("scenariodump", "storeFlows", "storeSurvivalProbabilities", "salvageCorrelationMatrix"),
    *("amc", "amcCg", "amcTradeTypes", "amcPricingEnginesFile", "amcCgPricingEnginesFile"),
)
_OF_XVA = (
    *("csaFile", "useXvaRunner", "exposureProfiles", "exposureProfilesByTrade", "exerciseNextBreak", "hyperCube"),
    *("calculationType", "mporCashFlowMode", "marginalAllocationLimit", "fullInitialCollateralisation"),
    *("dvaName", "fvaBorrowingCurve", "fvaLendingCurve", "writeIndividualExposureReports"),
)
_OF_SWITCHES = {"kva": "kva", "flipViewXVA": "flipView"}  # how their settings begin
# How the names begin of settings that choose ORE's method or its reports, or that it no longer reads.
_NO_EFFECT = (
    *("amc", "xvaCg", "store", "write", "computeCube", "allowPartialScenarios", "disableEvaluationDateObservation"),
    *("aggregationScenarioDataDump", "additionalScenarioDataFileName", "curveSensiGrid", "vegaSensiGrid", "cvaSensi"),
    *("useDoublePrecisionCubes", "rawCubeOutput", "netCubeOutput", "timeAveraged", "creditMigration", "dim"),
    *("collateralFloor", "eoniaFloor", "collateralSpread", "colvaSpread", "fvaFundingCurve", "fvaInvestmentCurve"),
    "deterministicInitialMarginFile",
)
_FUNDING_CURVES = {"fca": ("fvaBorrowingCurve", "borrowing_curve"), "fba": ("fvaLendingCurve", "lending_curve")}


def read_parameters(node: Node, as_of: date, log: ImportLog) -> tuple[dict[str, object], list[date]]:
    """Return the keys of `[simulation]` other than the grid, and the grid."""
    calendar: tuple[str, ...] = ("WEEKENDS",)
    with log.attempt("Simulation/Calendar"):
        calendar = node.value("Calendar", parse_calendar, ("TARGET",))
    with log.attempt("Simulation/DayCounter"):
        node.value("DayCounter", parse_day_count, "")
    grid = node.value("Grid", lambda text: _parse_grid(text, as_of, calendar))
    paths, seed = node.value("Samples", parse_whole), node.value("Seed", parse_whole, 1)
    settings: dict[str, object] = {"paths": paths, "seed": seed}
    if (sequence := node.value("Sequence", str, "")).startswith(("Sobol", "Burley")):
        settings["sampler"] = "rqmc"  # which, unlike plain Sobol, knows its error
    elif sequence.endswith("Antithetic"):
        settings["sampler"] = "antithetic"
    node.ignore(*_SAMPLING, "CloseOutLag", "MporMode")  # the last two belong to the netting sets
    omit_unread(node, log, "Simulation/")
    return settings, grid


def _parse_grid(text: str, as_of: date, calendar: tuple[str, ...]) -> list[date]:
    """Return the dates of `81,3M`, or of a list of tenors. ORE moves each to the next business day."""
    if not (parts := split_commas(text)):
        raise ValueError("lists no date")
    if parts[0].isdecimal() and len(parts) <= 2:
        count, step = int(parts[0]), parse_tenor((*parts, "1Y")[1])
        if not 0 < count <= _MOST_DATES or step == Tenor():
            raise ValueError(f"must have from 1 to {_MOST_DATES:,} steps, each longer than zero")
        if step == Tenor(days=1) and calendar:
            today = as_dates([as_of])
            return [calendar_of(calendar).advance(today, number + 1)[0].item() for number in range(count)]
        tenors = [Tenor(step.months * number, step.days * number) for number in range(1, count + 1)]
    else:
        tenors = [parse_tenor(part) for part in parts]
    if any(tenor.months * 31 + tenor.days > (LAST_DATE - as_of).days for tenor in tenors):
        raise ValueError(f"must end by {LAST_DATE}")
    days = adjust(as_dates([tenor.after(as_of) for tenor in tenors]), calendar, "following")
    return sorted(set(days.tolist()) - {as_of})


def read_adjustments(
    master: Master, market: OreMarket, sets: Collection[Cells], horizon: date, grid: list[date], log: ImportLog
) -> tuple[list[str], dict[str, object]]:
    """Return the metrics and the keys of `[bank]`. `sets` are the rows of the netting sets."""
    xva, metrics, bank = master.analytic("xva"), ["exposure"], dict[str, object]()
    if xva.value("cva", parse_flag, True):
        metrics.append("cva")
    if (wants_dva := xva.value("dva", parse_flag, xva.child("dvaName") is not None)) and not xva.child("dvaName"):
        log.notice("There is no dvaName, so there is no DVA. ORE reports 0.")
    elif wants_dva:
        with log.attempt("dva"):
            market.credit(name := xva.value("dvaName", str))
            metrics, bank["name"] = [*metrics, "dva"], name
    if grid and grid[-1] < horizon:
        log.notice(
            f"ORE's adjustments stop with its grid, on {grid[-1]}. The engine's go on to the book's end, {horizon}."
        )
    days = np.array([0, *((day - master.as_of).days for day in _pillar_dates(master.as_of, grid, horizon))])
    if xva.value("fva", parse_flag, False):
        _add_funding(master, market, days, metrics, bank, log)
    if xva.value("colva", parse_flag, False):
        metrics.append("colva")
    wants_mva = xva.value("mva", parse_flag, False)
    for row in sets if has_dim(xva) or wants_mva else ():
        if "im" not in row:
            text = "ORE reports a DIM, and any MVA, even for sets that exchange no initial margin. These have none here"
            log.notice_about(text, str(row["netting_set"]))
    if wants_mva and any(row.get("im") in ("post", "both") for row in sets):
        with log.attempt("mva"):
            bank["im_funding_spread"] = _margin_spread(master, market, days, log)
            metrics.append("mva")
    with log.attempt("quantile"):
        xva.expect("quantile", parse_real, 0.95, "the engine's PFE is at 0.95")
    if xva.value("allocationMethod", str, "None") != "None":
        log.notice("Trades get their shares of CVA by the engine's own rule, whatever the allocationMethod.")
    for switch, prefix in _OF_SWITCHES.items():
        xva.ignore(*(node.name for node in xva.children if node.name.startswith(prefix) and node.name != switch))
    for analytic, unused in ((xva, _OF_XVA), (master.analytic("simulation"), _OF_SIMULATION)):
        analytic.ignore(*_OUTPUTS, *unused, *TODAYS_FLOWS, "collateralBalancesFile")
        note_no_effect(analytic, _NO_EFFECT, log)
        omit_unread(analytic, log)
    return metrics, bank


def _pillar_dates(as_of: date, grid: list[date], horizon: date) -> list[date]:
    """Return the grid up to the book's end, extended quarterly as a run would."""
    dates = [as_of, *grid]
    while dates[-1] <= horizon:
        dates.append(add_months(dates[-1], 3))
    return dates[1 : bisect_right(dates, max(horizon, as_of)) + 1]


def _add_funding(
    master: Master, market: OreMarket, days: Ints, metrics: list[str], bank: dict[str, object], log: ImportLog
) -> None:
    """Add FCA and FBA on ORE's curves, and the book's FVA if the borrowing spread is never negative."""
    xva = master.analytic("xva")
    for metric, (parameter, key) in _FUNDING_CURVES.items():
        if (node := xva.child(parameter)) is None:
            log.notice(f"There is no {parameter}, so there is no {metric.upper()}.")
            continue
        with log.attempt(parameter):
            market.yield_curve(node.text, "YieldCurves")
            if name := xva.value("dvaName", str, ""):  # ORE weighs by the bank's survival, with or without DVA
                market.credit(name)
                bank["name"] = name
            bank |= {key: node.text, "funding_survival": "both" if name else "counterparty"}
            metrics.append(metric)
    if "fca" not in metrics:
        return
    if (forwards := _forward_spreads(master, market, days)).min() < -_FLAT_SPREAD:
        log.notice(
            f"The borrowing spread falls to {forwards.min() * 1e4:.1f}bp, so the book's own FVA is not added to FCA."
        )
        return
    metrics.append("fva")
    log.notice("ORE's funding figures are fca and fba. The engine's fva funds the book as a whole.")
    mean = max(round(float(np.average(forwards, weights=np.diff(days))), 8), 0.0)
    if np.ptp(forwards) <= _FLAT_SPREAD:
        bank["funding_spread"] = mean
        return
    spreads = np.cumsum(np.maximum(forwards, _LEAST_FORWARD) * np.diff(days)) / days[1:]
    bends = np.flatnonzero(np.append(np.abs(np.diff(forwards)) > _LEAST_FORWARD, True))
    ends = [master.as_of + timedelta(day) for day in days[1:].tolist()]
    pillars = [f"{ends[at]}={spreads[at] * 1e4:.12f}".rstrip("0").rstrip(".") + "bp" for at in bends]
    bank |= {"funding_spread": pillars, "im_funding_spread": mean}  # a run file needs it beside a term structure


def _margin_spread(master: Master, market: OreMarket, days: Ints, log: ImportLog) -> float:
    """Return the borrowing curve's mean spread, at which initial margin is funded."""
    forwards, node = _forward_spreads(master, market, days), master.analytic("xva").need("fvaBorrowingCurve")
    if (mean := round(float(np.average(forwards, weights=np.diff(days))), 8)) < 0.0:
        raise node.error(f"its spread is {mean * 1e4:.1f}bp, and the engine's cost of initial margin is not negative")
    if np.ptp(forwards) > _FLAT_SPREAD:
        log.notice(f"MVA takes the borrowing curve's mean spread, {mean * 1e4:.1f}bp, and not its term structure.")
    log.notice("ORE weighs MVA by the bank's survival as well as the counterparty's, and the engine does not.")
    return mean


def _forward_spreads(master: Master, market: OreMarket, days: Ints) -> Floats:
    """Return the borrowing curve's spread over the base currency's discount curve, between those days."""
    borrowing = market.yield_curve(master.analytic("xva").value("fvaBorrowingCurve", str), "YieldCurves")
    discount = market.discount_curve(master.base_currency)
    return np.diff(discount.log_at(days) - borrowing.log_at(days)) / np.diff(days) * DAYS_PER_YEAR
