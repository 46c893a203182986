"""ORE's master file, usually called `ore.xml`."""

from pathlib import Path

from xvalib.inputs.ore.elements import Node, read_xml
from xvalib.inputs.ore.ledger import Ledger
from xvalib.inputs.ore.spellings import parse_day, parse_flag, split_commas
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
    *(
        "outputPath",
        "logFile",
        "logMask",
        "observationModel",
        "buildFailedTrades",
        "nThreads",
        "dryRun",
        "portfolioFile",
    ),
    *("reportNaString", "csvCommentReportHeader", "csvSeparator", "csvQuoteChar", "scriptLibrary", "accountFile"),
)
_CARRIED_ANALYTICS = ("npv", "cashflow", "curves", "calibration", "simulation", "xva")


class Master:
    def __init__(self, path: Path, ledger: Ledger) -> None:
        self.root = read_xml(path, "ORE")
        self.setup = self.root.need("Setup")
        self.as_of = self.setup.value("asofDate", parse_day)
        self.markets = self.root.child("Markets") or Node("Markets", {}, self.root.file, self.root.line)
        self.analytics = {each.attributes.get("type", ""): each for each in self.root.items("Analytics", "Analytic")}
        self.home = self._find_home(path.resolve().parent)
        self.inputs = self.home / self.setup.value("inputPath", str, ".")
        self.base_currency = self._find_base_currency()
        self._list_omissions(ledger)

    def analytic(self, kind: str) -> Node:
        """Empty if there is none. One that is switched off still counts, as when a run reads an earlier run's cube."""
        return self.analytics.get(kind) or Node(f'Analytic type="{kind}"', {}, self.root.file, self.root.line)

    def files(self, name: str, group: Node | None = None) -> list[Path]:
        """A parameter may list several, between commas."""
        node = (group or self.setup).need(name)
        paths = [self.inputs / each for each in split_commas(node.text.replace("\\", "/"))]
        for path in paths or [self.inputs]:
            if not path.is_file():
                raise node.unfit(f"there is no file {path}")
        return [path.resolve() for path in paths]

    def configuration(self, purpose: str) -> str:
        return self.markets.value(purpose, str, "default")

    def _find_home(self, folder: Path) -> Path:
        """ORE takes its paths from the folder in which it is started. That is usually the one above `Input`."""
        portfolio = self.setup.need("portfolioFile")
        relative = Path(self.setup.value("inputPath", str, "."), portfolio.text.split(",")[0].strip())
        homes = list(
            dict.fromkeys((folder.parent, folder, Path.cwd()) if relative.parent.name else (folder, Path.cwd()))
        )
        for home in homes:
            if (home / relative).is_file():
                return home
        raise portfolio.unfit(f"there is no file {relative} from {' or '.join(map(str, homes))}")

    def _find_base_currency(self) -> str:
        groups = [*map(self.analytic, ("xva", "simulation", "npv")), self.setup]
        for currency in [group.value("baseCurrency", parse_currency, None) for group in groups]:
            if currency:
                return currency
        raise self.root.unfit("no analytic has a baseCurrency")

    def _list_omissions(self, ledger: Ledger) -> None:
        self.setup.ignore(*MARKET_FILES, *MARKET_SWITCHES, *_HOUSEKEEPING)
        omit_unread(self.setup, ledger)
        for kind, analytic in self.analytics.items():
            if kind not in _CARRIED_ANALYTICS and analytic.value("active", parse_flag, False):
                ledger.omit(kind, analytic.unfit(f'the analytic "{kind}" is not carried over'))


def omit_unread(group: Node, ledger: Ledger, prefix: str = "") -> None:
    """A switch that is off asks for nothing."""
    for node in group.unread():
        if node.text.lower() not in ("n", "no", "false"):
            ledger.omit(prefix + node.name, node.unfit("the engine has nothing like it"))
