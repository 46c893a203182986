"""A run of the ORE package that writes the reports an import needs, and simulates nothing.

It runs in a process of its own, since it brings its own QuantLib, and may live in another environment.
"""

import json
import shutil
import subprocess
import sys
from collections.abc import Iterable, Mapping
from datetime import date, timedelta
from importlib.util import find_spec
from pathlib import Path
from xml.etree.ElementTree import Element, ElementTree, SubElement

from xvalib.inputs.ore.deals import OreTrade, equity_probe
from xvalib.inputs.ore.elements import ImportLog
from xvalib.inputs.ore.market import COMPLETE, TodaysMarket
from xvalib.inputs.ore.master import MARKET_FILES, MARKET_SWITCHES, Master
from xvalib.inputs.ore.reports import Reports
from xvalib.inputs.text.xml_tree import OreError

PROGRAM = """
import sys, ORE
parameters = ORE.Parameters()
parameters.fromFile(sys.argv[1])
app = ORE.OREApp(parameters, False)
app.run()
app.closeLog()
"""
_WEEKS_BEYOND = 60  # the last period's index may run a year past the trade
_MOST_ALERTS = 5


def own_python() -> str | None:
    return sys.executable if find_spec("ORE") else None


def run_ore(
    python: str,
    master: Master,
    deals: list[OreTrade],
    currencies: set[str],
    calibrate: bool,
    folder: Path,
    log: ImportLog,
) -> Reports:
    """Run ORE inside `folder` and return its reports, with the FX rates of these currencies and the trades'."""
    reports = Reports(folder / "reports", master.as_of, master.base_currency, master.configuration("simulation"))
    ElementTree(_portfolio(master, deals, currencies)).write(folder / "portfolio.xml", "utf-8")
    horizon = max((deal.last_date for deal in deals), default=master.as_of)
    ElementTree(_master(master, reports, horizon, calibrate)).write(folder / "ore.xml", "utf-8")
    market, failures = TodaysMarket(master), []
    for only in (_curves_in_use(master, deals), None):  # one in use may be built on one that is not
        ElementTree(market.with_complete(reports.configuration, only)).write(folder / "todaysmarket.xml", "utf-8")
        shutil.rmtree(reports.folder, ignore_errors=True)
        done, alerts = _call(python, folder), _alerts(reports.folder / "log.txt")
        if (
            not done.returncode
            and reports.has_curves
            and (not calibrate or (reports.folder / "calibration.xml").is_file())
        ):
            for alert in alerts:
                log.notice(f"ORE said: {alert}")
            return reports
        failures.append(alerts or done.stderr.decode(errors="replace").strip().splitlines()[-1:])
    raise OreError(master.root.file, f"ORE, run by {python}, failed: {'; '.join(failures[0]) or 'it gave no reason'}")


def _call(python: str, folder: Path) -> subprocess.CompletedProcess[bytes]:
    try:
        command = [python, "-c", PROGRAM, "ore.xml"]
        return subprocess.run(command, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, check=False)
    except OSError as error:
        raise OreError("--ore-python", f"cannot start {python}: {error.strerror}") from None


def _curves_in_use(master: Master, deals: list[OreTrade]) -> set[str]:
    """Return the names of the default curves and the yield curves, other than for discounting, that an import reads."""
    names = {
        master.analytic("xva").value(name, str, "") for name in ("dvaName", "fvaBorrowingCurve", "fvaLendingCurve")
    }
    for deal in deals:
        names |= {deal.counterparty, *deal.cells("underlying"), *(bond.curve for bond in deal.bonds)}
    return names


def _alerts(log: Path) -> list[str]:
    lines = log.read_text("utf-8", "replace").splitlines() if log.is_file() else []
    said = [_message(line) for line in lines if line.startswith(("ALERT", "CRITICAL", "ERROR"))]
    said = [each for each in dict.fromkeys(said) if "isdaSubProduct left blank" not in each]
    return said[:_MOST_ALERTS] + [f"and {len(said) - _MOST_ALERTS} more alerts"] * (len(said) > _MOST_ALERTS)


def _message(line: str) -> str:
    text = line.partition(" : ")[2] or line
    try:
        record = json.loads(text.removeprefix("StructuredMessage"))
        about = [field["value"] for field in record.get("sub_fields", []) if field["name"] in ("tradeId", "curveId")]
        return ": ".join([*about, record["message"]])
    except (ValueError, LookupError, TypeError, AttributeError):
        return text


def _master(master: Master, reports: Reports, horizon: date, calibrate: bool) -> Element:
    setup: dict[str, object] = {
        "asofDate": master.as_of, "inputPath": ".", "outputPath": reports.folder.name, "logFile": "log.txt",
        "logMask": 7, "portfolioFile": "portfolio.xml", "observationModel": "None", "buildFailedTrades": "false",
    }  # fmt: skip
    setup |= {name: ",".join(map(str, master.files(name))) for name in MARKET_FILES if master.setup.child(name)}
    setup |= {name: node.text for name in MARKET_SWITCHES if (node := master.setup.child(name))}
    setup["marketConfigFile"] = "todaysmarket.xml"
    grid = f"{(horizon - master.as_of) // timedelta(7) + _WEEKS_BEYOND},1W"
    analytics: dict[str, dict[str, object]] = {
        "npv": {"outputFileName": reports.npv_name, "additionalResults": "Y", "additionalResultsReportPrecision": 12},
        "curves": {"outputFileName": reports.curves_name, "configuration": COMPLETE, "grid": grid},
    }
    analytics["curves"]["outputTodaysMarketCalibration"] = "Y"
    if calibrate:
        simulation = master.files("simulationConfigFile", master.analytic("simulation"))[0]
        analytics["calibration"] = {"configFile": simulation, "outputFile": "calibration.csv"}
    root = Element("ORE")
    _parameters(SubElement(root, "Setup"), setup)
    _parameters(SubElement(root, "Markets"), {node.name: node.text for node in master.markets.children})
    group = SubElement(root, "Analytics")
    for kind, values in analytics.items():
        shared = {"active": "Y", "baseCurrency": master.base_currency}
        _parameters(SubElement(group, "Analytic", type=kind), shared | values)
    return root


def _parameters(parent: Element, values: Mapping[str, object]) -> None:
    for name, value in values.items():
        SubElement(parent, "Parameter", name=name).text = str(value)


def _portfolio(master: Master, deals: list[OreTrade], currencies: set[str]) -> Element:
    """Return the trades that are carried over, and forwards that draw out each FX rate and equity forward price."""
    root, base = Element("Portfolio"), master.base_currency
    root.extend(deal.node.to_element() for deal in deals)
    for currency in sorted(currencies.union(*(deal.currencies for deal in deals)) - {base}):
        bought = {"ValueDate": master.as_of + timedelta(7), "BoughtCurrency": base, "BoughtAmount": 1}
        sold = {"SoldCurrency": currency, "SoldAmount": 1e9}
        root.append(_trade(f"xva-probe-{currency}", "FxForward", bought | sold))
    for name, currency, day in sorted(set(_equity_dates(deals))):
        terms = {"LongShort": "Long", "Maturity": day, "Name": name, "Currency": currency, "Strike": 1, "Quantity": 1}
        root.append(_trade(equity_probe(name, day), "EquityForward", terms))
    return root


def _equity_dates(deals: list[OreTrade]) -> Iterable[tuple[str, str, date]]:
    for deal in deals:
        for name in deal.underlyings("equity_"):
            yield from (
                (name, deal.equity_currency, day) for day in deal.maturities("equity_", name) if day > deal.as_of
            )


def _trade(name: str, kind: str, terms: Mapping[str, object]) -> Element:
    trade = Element("Trade", id=name)
    SubElement(trade, "TradeType").text = kind
    envelope, data = SubElement(trade, "Envelope"), SubElement(trade, kind + "Data")
    for parent, values in ((envelope, {"CounterParty": "xva-probe", "NettingSetId": "xva-probe"}), (data, terms)):
        for tag, value in values.items():
            SubElement(parent, tag).text = str(value)
    return trade
