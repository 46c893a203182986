"""ORE's master file, usually called `ore.xml`."""

from pathlib import Path

from xvalib.errors import name_some
from xvalib.inputs.ore.elements import ImportLog
from xvalib.inputs.ore.parsers import parse_day, parse_flag, split_commas
from xvalib.inputs.text.cells import parse_currency
from xvalib.inputs.text.xml_tree import Node, read_xml

# What shapes today's market and prices, and so reaches the run folder through ORE's reports.
MARKET_FILES = (
    *("marketDataFile", "fixingDataFile", "dividendDataFile", "curveConfigFile", "conventionsFile", "marketConfigFile"),
    *("pricingEnginesFile", "calendarAdjustment", "currencyConfiguration", "referenceDataFile"),
)
MARKET_SWITCHES = (
    *("implyTodaysFixings", "continueOnError", "lazyMarketBuilding", "useAtParCouponsCurves"),
    *("useAtParCouponsTrades", "allowModelBuilderFallbacks", "entireMarket", "allFixings"),
)
_HOUSEKEEPING = (
    *("outputPath", "logFile", "logMask", "observationModel", "buildFailedTrades", "nThreads", "dryRun"),
    *("reportNaString", "csvCommentReportHeader", "csvSeparator", "csvQuoteChar", "scriptLibrary", "accountFile"),
    "portfolioFile",
)
_NO_EFFECT = ("counterpartyFile", "useAnalytics", "progressLogFile", "structuredLogFile", "progressLogToConsole")
TODAYS_FLOWS = ("includeTodaysCashFlows", "includeReferenceDateEvents")
_OFF = ("n", "no", "false")
_CARRIED_ANALYTICS = ("npv", "cashflow", "curves", "calibration", "simulation", "xva")


class Master:
    def __init__(self, path: Path, log: ImportLog) -> None:
        self.root = read_xml(path, "ORE")
        self.setup = self.root.need("Setup")
        self.as_of = self.setup.value("asofDate", parse_day)
        self.markets = self.root.child("Markets") or Node("Markets", {}, self.root.file, self.root.line)
        self.analytics = {each.attributes.get("type", ""): each for each in self.root.items("Analytics", "Analytic")}
        self.home = self._find_home(path.resolve().parent)
        self.inputs = self.home / self.setup.value("inputPath", str, ".")
        self.base_currency = self._find_base_currency()
        self._list_omissions(log)

    def analytic(self, kind: str) -> Node:
        """Return the analytic, or an empty one. It counts even if inactive, as when a run reads an earlier cube."""
        return self.analytics.get(kind) or Node(f'Analytic type="{kind}"', {}, self.root.file, self.root.line)

    def files(self, name: str, group: Node | None = None) -> list[Path]:
        """Return the files that a parameter lists, between commas."""
        node = (group or self.setup).need(name)
        paths = [self.inputs / each for each in split_commas(node.text.replace("\\", "/"))]
        for path in paths or [self.inputs]:
            if not path.is_file():
                raise node.error(f"there is no file {path}")
        return [path.resolve() for path in paths]

    def configuration(self, purpose: str) -> str:
        return self.markets.value(purpose, str, "default")

    def list_todays_flows(self, log: ImportLog) -> None:
        """Log the switches that count a flow on the day that it is paid: as omissions if one is due on `as_of`."""
        for node in [group.child(name) for group in (self.setup, self.analytic("simulation")) for name in TODAYS_FLOWS]:
            if node and node.parsed(parse_flag):
                if log.due_today:
                    cause = f"the engine leaves out what is due on the asofDate, as for {name_some(log.due_today)}"
                    log.omit(node.name, node.error(cause))
                else:
                    log.notice_about("A value never includes the flows of its own date, whatever these say", node.name)

    def _find_home(self, folder: Path) -> Path:
        """Return the folder in which ORE is started and its paths begin: usually the one above `Input`."""
        portfolio = self.setup.need("portfolioFile")
        relative = Path(self.setup.value("inputPath", str, "."), portfolio.text.split(",")[0].strip())
        depth = len(relative.parent.parts)  # the master file usually lies in its inputPath, or in a folder of it
        above = [*folder.parents[:1], folder, *folder.parents[1 : depth + 1]] if relative.parent.name else [folder]
        homes = dict.fromkeys((*above[:2], Path.cwd(), *above[2:]))
        for home in homes:
            if (home / relative).is_file():
                return home
        raise portfolio.error(f"there is no file {relative} from {' or '.join(map(str, homes))}")

    def _find_base_currency(self) -> str:
        groups = [*map(self.analytic, ("xva", "simulation", "npv")), self.setup]
        for currency in [group.value("baseCurrency", parse_currency, None) for group in groups]:
            if currency:
                return currency
        raise self.root.error("no analytic has a baseCurrency")

    def _list_omissions(self, log: ImportLog) -> None:
        self.setup.ignore(*MARKET_FILES, *MARKET_SWITCHES, *_HOUSEKEEPING, *TODAYS_FLOWS)
        note_no_effect(self.setup, _NO_EFFECT, log)
        omit_unread(self.setup, log)
        for kind, analytic in self.analytics.items():
            if kind not in _CARRIED_ANALYTICS and analytic.value("active", parse_flag, False):
                log.notice_about("These analytics are reports of ORE's own, and are not carried over", kind)


def note_no_effect(group: Node, prefixes: tuple[str, ...], log: ImportLog) -> None:
    """Name in a notice the unread parameters that begin so, unless they are switches that are off."""
    for node in [node for node in group.unread() if node.name.startswith(prefixes)]:
        group.ignore(node.name)
        if node.text.lower() not in _OFF:
            log.notice_about("These settings choose ORE's method or reports, and change no figure here", node.name)


def omit_unread(group: Node, log: ImportLog, prefix: str = "") -> None:
    """Log each element that nobody has read as an omission, unless it is a switch that is off."""
    for node in group.unread():
        if node.text.lower() not in _OFF:
            log.omit(prefix + node.name, node.error("the engine has nothing like it"))
