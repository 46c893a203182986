"""ORE's simulation parameters and `xva` analytic, as the run file's `[simulation]`, metrics and `[bank]`."""

from bisect import bisect_right
from datetime import date

import numpy as np

from xvalib.inputs.ore.elements import ImportLog, Node
from xvalib.inputs.ore.market import OreMarket
from xvalib.inputs.ore.master import Master, omit_unread
from xvalib.inputs.ore.parsers import parse_calendar, parse_day_count, parse_flag, parse_real, split_commas
from xvalib.inputs.ore.schedules import adjust
from xvalib.inputs.text.cells import parse_whole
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
_OF_SWITCHES = {"dim": "dim", "kva": "kva", "cvaSensi": "cvaS", "flipViewXVA": "flipView"}  # how their settings begin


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
    master: Master, market: OreMarket, horizon: date, grid: list[date], log: ImportLog
) -> tuple[list[str], dict[str, object]]:
    """Return the metrics and the keys of `[bank]`."""
    xva, metrics, bank = master.analytic("xva"), ["exposure"], dict[str, object]()
    if xva.value("cva", parse_flag, False):
        metrics.append("cva")
    if xva.value("dva", parse_flag, xva.child("dvaName") is not None):
        with log.attempt("dva"):
            market.credit(name := xva.value("dvaName", str))
            metrics, bank["name"] = [*metrics, "dva"], name
    if xva.value("fva", parse_flag, False):
        with log.attempt("fva"):
            bank |= _funding(xva, market, master, _pillar_dates(master.as_of, grid, horizon), log)
            metrics.append("fva")
            log.notice("The engine funds the book as a whole, so its FVA is not the sum of ORE's FCA by netting set.")
        if lending := xva.child("fvaLendingCurve"):
            log.omit(lending.name, lending.error("the engine's FVA earns nothing on a surplus"))
    with log.attempt("quantile"):
        xva.expect("quantile", parse_real, 0.95, "the engine's PFE is at 0.95")
    if xva.value("allocationMethod", str, "None") != "None":
        log.notice("Trades get their shares of CVA by the engine's own rule, whatever the allocationMethod.")
    for switch, prefix in _OF_SWITCHES.items():
        xva.ignore(*(node.name for node in xva.children if node.name.startswith(prefix) and node.name != switch))
    for analytic, unused in ((xva, _OF_XVA), (master.analytic("simulation"), _OF_SIMULATION)):
        analytic.ignore(*_OUTPUTS, *unused)
        omit_unread(analytic, log)
    return metrics, bank


def _pillar_dates(as_of: date, grid: list[date], horizon: date) -> list[date]:
    """Return the grid up to the book's end, extended quarterly as a run would."""
    dates = [as_of, *grid]
    while dates[-1] <= horizon:
        dates.append(add_months(dates[-1], 3))
    return dates[1 : bisect_right(dates, max(horizon, as_of)) + 1]


def _funding(xva: Node, market: OreMarket, master: Master, dates: list[date], log: ImportLog) -> dict[str, object]:
    """Return the keys for the borrowing curve's spread over the base discount curve, exact on those dates."""
    node = xva.need("fvaBorrowingCurve")
    borrowing, discount = market.yield_curve(node.text, "YieldCurves"), market.discount_curve(master.base_currency)
    days = np.array([0, *((day - master.as_of).days for day in dates)])
    forwards = np.diff(discount.log_at(days) - borrowing.log_at(days)) / np.diff(days) * DAYS_PER_YEAR
    if (mean := round(float(np.average(forwards, weights=np.diff(days))), 8)) < 0.0:
        raise node.error(f"its spread over the discount curve is {mean * 1e4:.1f}bp, and the engine's is not negative")
    if np.ptp(forwards) <= _FLAT_SPREAD:
        return {"funding_spread": mean}
    if (lowest := forwards.min()) < -_FLAT_SPREAD:
        cause = f"its forward spread falls to {lowest * 1e4:.1f}bp by {dates[forwards.argmin()]}"
        log.omit(node.name, node.error(f"{cause}. The engine takes 0 wherever it is negative"))
    spreads = np.cumsum(np.maximum(forwards, _LEAST_FORWARD) * np.diff(days)) / days[1:]
    bends = np.flatnonzero(np.append(np.abs(np.diff(forwards)) > _LEAST_FORWARD, True))
    pillars = [f"{dates[at]}={spreads[at] * 1e4:.12f}".rstrip("0").rstrip(".") + "bp" for at in bends]
    return {"funding_spread": pillars, "im_funding_spread": mean}  # a run file needs it beside a term structure
