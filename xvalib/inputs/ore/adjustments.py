"""ORE's `xva` analytic, as the run file's metrics and `[bank]`."""

from bisect import bisect_right
from datetime import date

import numpy as np

from xvalib.inputs.ore.elements import Node
from xvalib.inputs.ore.ledger import Ledger
from xvalib.inputs.ore.market import OreMarket
from xvalib.inputs.ore.master import Master, omit_unread
from xvalib.inputs.ore.spellings import parse_flag, parse_real
from xvalib.market.curves import DAYS_PER_YEAR
from xvalib.market.dates import add_months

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


def read_adjustments(
    master: Master, market: OreMarket, horizon: date, grid: list[date], ledger: Ledger
) -> tuple[list[str], dict[str, object]]:
    xva, metrics, bank = master.analytic("xva"), ["exposure"], dict[str, object]()
    if xva.value("cva", parse_flag, False):
        metrics.append("cva")
    if xva.value("dva", parse_flag, xva.child("dvaName") is not None):
        with ledger.attempt("dva"):
            market.credit(name := xva.value("dvaName", str))
            metrics, bank["name"] = [*metrics, "dva"], name
    if xva.value("fva", parse_flag, False):
        with ledger.attempt("fva"):
            bank |= _funding(xva, market, master, _pillar_dates(master.as_of, grid, horizon), ledger)
            metrics.append("fva")
            ledger.notice(
                "The engine funds the book as a whole, so its FVA is not the sum of ORE's FCA by netting set."
            )
        if lending := xva.child("fvaLendingCurve"):
            ledger.omit(lending.name, lending.unfit("the engine's FVA earns nothing on a surplus"))
    with ledger.attempt("quantile"):
        xva.expect("quantile", parse_real, 0.95, "the engine's PFE is at 0.95")
    if xva.value("allocationMethod", str, "None") != "None":
        ledger.notice("Trades get their shares of CVA by the engine's own rule, whatever the allocationMethod.")
    for switch, prefix in _OF_SWITCHES.items():
        xva.ignore(*(node.name for node in xva.children if node.name.startswith(prefix) and node.name != switch))
    for analytic, idle in ((xva, _OF_XVA), (master.analytic("simulation"), _OF_SIMULATION)):
        analytic.ignore(*_OUTPUTS, *idle)
        omit_unread(analytic, ledger)
    return metrics, bank


def _pillar_dates(as_of: date, grid: list[date], horizon: date) -> list[date]:
    """The grid up to the book's end, extended quarterly as a run would."""
    dates = [as_of, *grid]
    while dates[-1] <= horizon:
        dates.append(add_months(dates[-1], 3))
    return dates[1 : bisect_right(dates, max(horizon, as_of)) + 1]


def _funding(xva: Node, market: OreMarket, master: Master, dates: list[date], ledger: Ledger) -> dict[str, object]:
    """The borrowing curve's spread over the base currency's discount curve, exact on those dates."""
    node = xva.need("fvaBorrowingCurve")
    borrowing, discount = market.yield_curve(node.text, "YieldCurves"), market.discount_curve(master.base_currency)
    days = np.array([0, *((day - master.as_of).days for day in dates)])
    forwards = np.diff(discount.log_at(days) - borrowing.log_at(days)) / np.diff(days) * DAYS_PER_YEAR
    if (mean := round(float(np.average(forwards, weights=np.diff(days))), 8)) < 0.0:
        raise node.unfit(f"its spread over the discount curve is {mean * 1e4:.1f}bp, and the engine's is not negative")
    if np.ptp(forwards) <= _FLAT_SPREAD:
        return {"funding_spread": mean}
    if (lowest := forwards.min()) < -_FLAT_SPREAD:
        cause = f"its forward spread falls to {lowest * 1e4:.1f}bp by {dates[forwards.argmin()]}"
        ledger.omit(node.name, node.unfit(f"{cause}. The engine takes 0 wherever it is negative"))
    spreads = np.cumsum(np.maximum(forwards, _LEAST_FORWARD) * np.diff(days)) / days[1:]
    bends = np.flatnonzero(np.append(np.abs(np.diff(forwards)) > _LEAST_FORWARD, True))
    pillars = [f"{dates[at]}={spreads[at] * 1e4:.12f}".rstrip("0").rstrip(".") + "bp" for at in bends]
    return {"funding_spread": pillars, "im_funding_spread": mean}  # a run file needs it beside a term structure
