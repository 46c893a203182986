"""ORE's master file, usually called `ore.xml`."""

from pathlib import Path

from xvalib.inputs.ore.elements import ImportLog, Node, read_xml
from xvalib.inputs.ore.parsers import parse_day, parse_flag, split_commas
from xvalib.inputs.text.cells import parse_currency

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

    def _find_home(self, folder: Path) -> Path:
        """Return the folder in which ORE is started and its paths begin: usually the one above `Input`."""
        portfolio = self.setup.need("portfolioFile")
        relative = Path(self.setup.value("inputPath", str, "."), portfolio.text.split(",")[0].strip())
        homes = dict.fromkeys((folder.parent, folder, Path.cwd()) if relative.parent.name else (folder, Path.cwd()))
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
        self.setup.ignore(*MARKET_FILES, *MARKET_SWITCHES, *_HOUSEKEEPING)
        omit_unread(self.setup, log)
        for kind, analytic in self.analytics.items():
            if kind not in _CARRIED_ANALYTICS and analytic.value("active", parse_flag, False):
                log.omit(kind, analytic.error(f'the analytic "{kind}" is not carried over'))


def omit_unread(group: Node, log: ImportLog, prefix: str = "") -> None:
    """Log each element that nobody has read as an omission, unless it is a switch that is off."""
    for node in group.unread():
        if node.text.lower() not in ("n", "no", "false"):
            log.omit(prefix + node.name, node.error("the engine has nothing like it"))
