"""ORE's `xva` analytic, as the run file's metrics and `[bank]`."""

from datetime import date

import numpy as np

from xvalib.inputs.ore.elements import Node
from xvalib.inputs.ore.ledger import Ledger
from xvalib.inputs.ore.market import OreMarket
from xvalib.inputs.ore.master import Master, omit_unread
from xvalib.inputs.ore.spellings import parse_flag, parse_real
from xvalib.market.curves import DAYS_PER_YEAR

_FLAT_SPREAD = 1e-5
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
    master: Master, market: OreMarket, horizon: date, ledger: Ledger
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
            bank["funding_spread"] = _funding_spread(xva, market, master, horizon, ledger)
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


def _funding_spread(xva: Node, market: OreMarket, master: Master, horizon: date, ledger: Ledger) -> float:
    """The borrowing curve's spread over the base currency's discount curve, on average over the book's life."""
    node = xva.need("fvaBorrowingCurve")
    borrowing, discount = market.yield_curve(node.text, "YieldCurves"), market.discount_curve(master.base_currency)
    last = max((horizon - master.as_of).days, 365)
    days = np.linspace(0, last, last // 365 + 1)
    spreads = np.diff(discount.log_at(days) - borrowing.log_at(days)) / np.diff(days) * DAYS_PER_YEAR
    if (mean := round(float(spreads.mean()), 8)) < 0.0:
        raise node.unfit(f"its spread over the discount curve is {mean * 1e4:.1f}bp, and the engine's is not negative")
    if np.ptp(spreads) > _FLAT_SPREAD:
        extent = f"from {spreads.min() * 1e4:.1f}bp to {spreads.max() * 1e4:.1f}bp"
        ledger.omit(node.name, node.unfit(f"its spread runs {extent}. The engine takes the mean, {mean * 1e4:.1f}bp"))
    return mean
