"""Today's market as ORE built it, with its fixings and its changes to calendars, for the run folder's tables."""

import math
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from datetime import date, timedelta
from functools import cached_property, partial
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from xvalib.errors import did_you_mean
from xvalib.inputs.ore.deals import BondTerms, Cells, OreTrade, equity_probe
from xvalib.inputs.ore.elements import ImportLog
from xvalib.inputs.ore.indices import ore_index
from xvalib.inputs.ore.master import Master
from xvalib.inputs.ore.parsers import parse_calendar, parse_day, parse_flag
from xvalib.inputs.ore.reports import Reports
from xvalib.inputs.text.xml_tree import Node, OreError, parse_real, read_bytes, read_xml
from xvalib.market.calendars import as_dates, calendar_of
from xvalib.market.curves import DAYS_PER_YEAR, Curve, Equity

COMPLETE = "xva-import"  # the id of the configuration that `with_complete` adds
_NO_BEND = 3e-8  # in the logarithm of a discount factor; ORE reports its pillars to eight decimals
_SAME_CURVE = 2e-3  # in the logarithm, beside what a bend between the report's dates explains
_FORWARD_TOLERANCE = 1e-5
_SPOT_LAG = 2
_NAMED_CURVES = ("YieldCurves", "DefaultCurves", "ZeroInflationIndexCurves", "YYInflationIndexCurves")
_SAME_DISCOUNT = 1e-6  # in the logarithm
_DEFINITIONS = {"DefaultCurves": "DefaultCurve", "EquityCurves": "EquityCurve", "Securities": "Security"}
_SEPARATORS = re.compile(r"[,;\s]+")


class TodaysMarket:
    """ORE's choice of a curve for each purpose: `todaysmarket.xml` and `curveconfig.xml`."""

    def __init__(self, master: Master) -> None:
        self._master = master
        self._root = read_xml(master.files("marketConfigFile")[0], "TodaysMarket")
        self._configurations = {each.attributes.get("id"): each for each in self._root.all("Configuration")}
        self._sections: dict[tuple[str, str], dict[str, Node]] = {}

    def spec(self, section: str, name: str, configuration: str) -> Node:
        """Return a curve's spec, like `Yield/EUR/EUR1D`. What a configuration lacks comes from the default one."""
        entries = self._entries(section, configuration)
        if (node := entries.get(name) or self._entries(section, "default").get(name)) is None:
            raise self._root.error(f'its {section} have no "{name}"{did_you_mean(name, entries)}')
        return node

    def has(self, section: str, name: str, configuration: str) -> bool:
        return any(name in self._entries(section, each) for each in (configuration, "default"))

    def defines(self, configuration: str) -> bool:
        return configuration == "default" or configuration in self._configurations

    def definition(self, kind: str, spec: Node) -> Node:
        """Return a `DefaultCurve`, an `EquityCurve` or a `Security` of the curve configuration."""
        if (node := self._definitions.get((kind, curve_id(spec)))) is None:
            raise spec.error(f'the curve configuration has no {kind} "{curve_id(spec)}"')
        return node

    def with_complete(self, configuration: str, only: Collection[str] | None = None) -> Element:
        """Return the file with a copy of a configuration that names every section. ORE reports no others' curves.

        ORE builds every curve that it reports. With `only`, the copy has no other named yield or default curves.
        """
        root = self._root.to_element()
        complete = Element("Configuration", id=COMPLETE)
        for section in dict.fromkeys(each.tag for each in self._root.children if each.tag != "Configuration"):
            wanted = self._section_id(section, configuration)
            if not any(group.attributes.get("id", "default") == wanted for group in self._root.all(section)):
                continue
            if only is not None and section in _NAMED_CURVES:
                entries = self._entries(section, "default") | self._entries(section, configuration)
                kept = [node.to_element() for name, node in entries.items() if name in only]
                SubElement(root, section, id=(wanted := COMPLETE)).extend(kept)
            SubElement(complete, section + "Id").text = wanted
        root.insert(0, complete)
        return root

    def _section_id(self, section: str, configuration: str) -> str:
        chosen = (self._configurations.get(name) for name in (configuration, "default"))
        return next((node.text for each in chosen if each and (node := each.child(section + "Id"))), "default")

    def _entries(self, section: str, configuration: str) -> dict[str, Node]:
        if (section, configuration) not in self._sections:
            wanted = self._section_id(section, configuration)
            self._sections[section, configuration] = {
                entry.attributes.get("name") or entry.attributes.get("currency", ""): entry
                for group in self._root.all(section)
                if group.attributes.get("id", "default") == wanted
                for entry in group.children
            }
        return self._sections[section, configuration]

    @cached_property
    def _definitions(self) -> dict[tuple[str, str], Node]:
        roots = [read_xml(file, "CurveConfiguration") for file in self._master.files("curveConfigFile")]
        return {
            (kind, node.value("CurveId", str)): node
            for root in roots
            for group, kind in _DEFINITIONS.items()
            for node in root.items(group, kind)
        }


def curve_id(spec: Node) -> str:
    return spec.text.split("/", 2)[-1]


class OreMarket:
    """The curves, spots and recoveries of ORE's simulation market. A method raises OreError if one is missing."""

    def __init__(self, master: Master, reports: Reports, log: ImportLog) -> None:
        self._master, self._reports, self._log = master, reports, log
        self._today, self._configuration = TodaysMarket(master), master.configuration("simulation")
        for node in master.markets.children:
            if node.text and not self._today.defines(node.text):
                log.notice_about('As in ORE, "default" stands for these undefined market configurations', node.text)

    def discount_curve(self, currency: str) -> Curve:
        return self.yield_curve(currency, "DiscountingCurves")

    def yield_curve(self, name: str, section: str) -> Curve:
        has = partial(self._today.has, name=name, configuration=self._configuration)
        if section == "YieldCurves" and not has(section) and has("IndexForwardingCurves"):
            section = "IndexForwardingCurves"  # as in ORE, an index's curve is a yield curve too
        spec = self._spec(section, name)
        reported = self._reports.curve(name)
        coarse, pillars = self._curve(reported), self._reports.pillars(curve_id(spec))
        for day, factor in pillars.items():
            offset = (day - self._master.as_of).days
            if offset <= coarse.days[-1] and abs(math.log(factor) - coarse.log_at(offset)) > _leeway(coarse, offset):
                cause = f"{curve_id(spec)} on {day} is not what {self._reports.curves_name} has for {name}"
                raise OreError("todaysmarketcalibration.csv", cause + ". Are both from one run?")
        return _thinned(self._curve(pillars | reported))

    def credit(self, name: str) -> tuple[Curve, float]:
        """Return the survival curve and the recovery rate."""
        definition = self._today.definition("DefaultCurve", self._spec("DefaultCurves", name))
        given = [node for node in definition.walk() if node.tag == "RecoveryRate" and node.text]
        if len({node.text for node in given}) != 1:
            raise definition.error(f"needs one RecoveryRate for {name}")
        recovery = self._quote(given[0]) if "/" in given[0].text else given[0].parsed(parse_real)
        return _thinned(self._curve(self._reports.curve(name)), 1e-10), recovery

    def check_bond(self, bond: BondTerms) -> None:
        """Raise unless ORE prices the bond as the engine does: on the discount curve, with its issuer's recovery."""
        own, usual = self.yield_curve(bond.curve, "YieldCurves"), self.discount_curve(bond.currency)
        days = np.union1d(own.days, usual.days)
        if np.abs(own.log_at(days) - usual.log_at(days)).max() > _SAME_DISCOUNT:
            cause = f"is not the discount curve of {bond.currency}, on which the engine values every trade"
            raise bond.node.need("ReferenceCurveId").error(cause)
        try:
            security = self._today.definition("Security", self._spec("Securities", bond.security))
        except OreError:
            return  # ORE then takes no spread, and the issuer's recovery
        spread, recovery, price = (
            self._quotes.get(security.value(name, str, ""))
            for name in ("SpreadQuote", "RecoveryRateQuote", "PriceQuote")
        )
        if spread or (spread is None and price is not None):
            raise security.error(f"{bond.security} has a spread of its own, and the engine's bonds have none")
        if bond.issuer and recovery not in (None, self.credit(bond.issuer)[1]):
            raise security.error(f"{bond.security} has a recovery of its own, and the engine takes its issuer's")

    def fx_rate(self, currency: str) -> float:
        """Return the rate for exchange today, in the base currency per unit."""
        if currency in self._reports.fx_rates:
            return self._reports.fx_rates[currency]
        base, as_of = self._master.base_currency, self._master.as_of
        direct, inverse = map(self._quotes.get, (f"FX/RATE/{currency}/{base}", f"FX/RATE/{base}/{currency}"))
        if not (spot := direct or (inverse and 1.0 / inverse)):
            raise self._master.setup.need("marketDataFile").error(f"has no FX/RATE between {currency} and {base}")
        text = "No report has these FX rates, so their quotes are taken to settle in two days"
        self._log.notice_about(text, currency)
        lag = (calendar_of(("WEEKENDS",)).advance(as_dates([as_of]), _SPOT_LAG)[0].item() - as_of).days
        return spot * float(self.discount_curve(base).at(lag) / self.discount_curve(currency).at(lag))

    def equity(self, name: str, deals: Sequence[OreTrade]) -> Equity:
        """Return the equity, with the dividend yield that comes nearest to ORE's forward prices for these trades."""
        definition = self._today.definition("EquityCurve", self._spec("EquityCurves", name))
        currency, quote = definition.value("Currency", str), definition.need("SpotQuote")
        if quote.text.rpartition("/")[2] != currency:
            raise quote.error(f"is not a price in {currency}, the currency of {name}")
        spot, known, as_of = self._quote(quote), self._reports.forwards, self._master.as_of
        ahead = [(deal, day) for deal in deals for day in deal.maturities("equity_", name) if day > as_of]
        ahead = [(deal, day) for deal, day in ahead if deal.equity_currency == currency]
        forwards = {
            (day - as_of).days: price
            for deal, day in ahead
            if (price := known.get(equity_probe(name, day)) or known.get(deal.id, 0.0)) > 0.0
        }
        if spot <= 0.0:
            raise quote.error(f"must be a price above 0, and is {spot:g}")
        if not forwards:
            if ahead:
                cause = f"has no forward price of {name}. ORE writes one for a forward or a European option"
                raise OreError("additional_results.csv", cause + ", if the npv analytic has additionalResults = Y")
            return Equity(spot, currency, 0.0)
        days = np.array(list(forwards))
        years = days / DAYS_PER_YEAR
        paid_out = -np.log(np.array(list(forwards.values())) / spot) - self.discount_curve(currency).log_at(days)
        dividend_yield = float(paid_out @ years / (years @ years))
        if (miss := np.abs(paid_out - dividend_yield * years).max()) > _FORWARD_TOLERANCE:
            cause = f"the engine has one dividend yield, and the best, {dividend_yield:.3%}, misses a forward by "
            self._log.omit(f"{name}/dividends", definition.error(f"{cause}{miss:.3%}"))
        return Equity(spot, currency, dividend_yield)

    def _spec(self, section: str, name: str) -> Node:
        """Return the spec in ORE's simulation market, from which its exposures come."""
        spec = self._today.spec(section, name, self._configuration)
        if (reported := self._today.spec(section, name, self._reports.configuration)).text != spec.text:
            cause = f"has {reported.text} for {name}, but the simulation uses {spec.text}. Set the curves analytic's "
            raise OreError(self._reports.curves_name, f'{cause}configuration to "{self._configuration}"')
        if (priced := self._today.spec(section, name, self._master.configuration("pricing"))).text != spec.text:
            cause = f"ORE prices {name} today on {priced.text} and simulates {spec.text}. The engine uses the second"
            self._log.omit("Markets/pricing", priced.error(cause))
        return spec

    def _curve(self, points: dict[date, float]) -> Curve:
        if not points:
            raise OreError(self._reports.curves_name, "has no date after the asofDate")
        days = sorted(points)
        offsets = np.array([(day - self._master.as_of) // timedelta(1) for day in days], dtype=np.int64)
        return Curve(offsets, np.log([points[day] for day in days]))

    def _quote(self, node: Node) -> float:
        if node.text not in self._quotes:
            raise node.error(f"the market data of {self._master.as_of} has no {node.text}")
        return self._quotes[node.text]

    @cached_property
    def _quotes(self) -> dict[str, float]:
        kinds = ("FX/RATE/", "RECOVERY_RATE/", "EQUITY/PRICE/", "BOND/")
        lines = read_lines(self._master.files("marketDataFile"), lambda name: name.startswith(kinds))
        return dict(reversed([(name, value) for day, name, value in lines if day == self._master.as_of]))


def _leeway(curve: Curve, day: int) -> float:
    """Return by how much a pillar's logarithm may miss the curve, given how it bends around that day."""
    days, logs = np.append(0, curve.days), np.append(0.0, curve.logs)
    after = int(days.searchsorted(day))
    near = slice(max(after - 2, 0), after + 2)
    bend = np.abs(np.diff(np.diff(logs[near]) / np.diff(days[near]))).sum()
    return _SAME_CURVE + float(bend * (days[after] - days[after - 1])) / 4.0


def _thinned(curve: Curve, tolerance: float = _NO_BEND) -> Curve:
    """Return the curve without the points that interpolation gives back."""
    days, logs = np.append(0, curve.days), np.append(0.0, curve.logs)
    kept, spans = {len(days) - 1}, [(0, len(days) - 1)]
    while spans:
        first, last = spans.pop()
        gaps = np.abs(logs[first:last] - np.interp(days[first:last], days[[first, last]], logs[[first, last]]))
        if gaps.max() > tolerance:
            kept.add(bend := first + int(gaps.argmax()))
            spans += [(first, bend), (bend, last)]
    return Curve(days[sorted(kept)], logs[sorted(kept)])


def read_lines(files: Iterable[Path], wanted: Callable[[str], bool]) -> Iterator[tuple[date, str, float]]:
    """Yield the date, name and value on each wanted line of ORE's market data or fixings files."""
    for path in files:
        for number, line in enumerate(read_bytes(path).decode("utf-8-sig", "replace").splitlines(), 1):
            if not (line := line.strip()) or line.startswith("#"):
                continue
            cells = _SEPARATORS.split(line)
            if len(cells) < 3:
                raise OreError(path.name, "a line needs a date, a name and a value", number)
            if wanted(cells[1]):
                try:
                    if len(cells) > 3:
                        raise ValueError("has more than one value. Is there a decimal comma?")
                    yield parse_day(cells[0]), cells[1], parse_real(cells[2])
                except ValueError as error:
                    raise OreError(path.name, str(error), number, cells[1]) from None


def read_history(master: Master, index: str) -> dict[date, float]:
    """Return all the fixings of one of ORE's indices. Of two on one day, the first holds."""
    files = master.files("fixingDataFile") if master.setup.child("fixingDataFile") else []
    return {day: value for day, _, value in reversed([*read_lines(files, lambda name: name.upper() == index.upper())])}


def read_fixings(master: Master, deals: Sequence[OreTrade]) -> list[Cells]:
    """Return the fixings of the indices in use, and of the prices on which an unpaid trade fixed or a leg reset."""
    if master.setup.child("fixingDataFile") is None:
        return []
    names = {name.upper(): name for deal in deals for name in deal.cells("index", "index2")}
    sources: dict[frozenset[str], list[str]] = {}
    for deal in deals:
        averages = bool(deal.cells("fixing_dates"))
        if (
            averages
            or deal.underlyings("equity_swap")
            or min(deal.maturities("equity_"), default=date.max) <= master.as_of
        ):
            names |= {f"EQ-{name}".upper(): name for name in deal.underlyings("equity_")}
        has_fixed = averages or min(deal.maturities("fx_"), default=date.max) <= master.as_of
        if deal.fx_index and (has_fixed or deal.cells("resetting_leg")):
            *source, first, second = deal.fx_index.split("-")
            if sources.setdefault(frozenset((first, second)), source) != source:
                cause = f"the engine has one source of fixings for each pair, and {deal.fx_index} is a second"
                raise deal.node.error(cause)
            for pair in ((first, second), (second, first)):
                names["-".join((*source, *pair))] = "".join(pair)
    skips_today = master.setup.value("implyTodaysFixings", parse_flag, False)
    fixings: dict[tuple[str, date], float] = {}
    for day, name, value in read_lines(master.files("fixingDataFile"), lambda name: name.upper() in names):
        if day < master.as_of or (day == master.as_of and not skips_today):
            fixings.setdefault((names[name.upper()], day), value)
    return [{"index": name, "date": day, "rate": value} for (name, day), value in sorted(fixings.items())]


def list_calendar_changes(master: Master, deals: Sequence[OreTrade], log: ImportLog) -> None:
    if master.setup.child("calendarAdjustment") is None:
        return
    used = {name for deal in deals for cell in deal.cells("calendar", "calendar2") for name in cell.split("|")}
    used |= {ore_index(name).calendar[0] for deal in deals for name in deal.cells("index", "index2")}
    for node in read_xml(master.files("calendarAdjustment")[0], "CalendarAdjustments").all("Calendar"):
        try:
            calendar = parse_calendar(name := node.attributes.get("name", ""))
        except ValueError:
            continue  # a trade on that calendar is listed itself
        for group, is_open in (("AdditionalHolidays", False), ("AdditionalBusinessDays", True)):
            for each in node.items(group, "Date") if used.intersection(calendar) else ():
                day = each.parsed(parse_day)
                if day > master.as_of and calendar_of(calendar).is_open(as_dates([day]))[0] != is_open:
                    cause = f"the engine's calendars cannot be changed, and {day} differs"
                    log.omit(f"calendarAdjustment/{name}", each.error(cause))
