"""The reports that a run of ORE leaves in its output folder."""

import csv
import io
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import TypeVar

from xvalib.inputs.ore.master import Master
from xvalib.inputs.ore.parsers import parse_day
from xvalib.inputs.text.xml_tree import Node, OreError, parse_positive, parse_real, read_bytes, read_xml
from xvalib.market.dates import parse_tenor

T = TypeVar("T")

_LONGEST_ROLL = 7  # days by which the curves report moves a tenor's date
_FORWARD_RESULTS = ("forwardPrice", "forward")
_PRECISE_VALUE = 1000.0  # values have six decimals, so two as large as this give their ratio to 1e-9


@dataclass(frozen=True)
class ReportLine:
    file: str
    number: int
    cells: dict[str, str]

    def __getitem__(self, column: str) -> str:
        return self.cells.get(column, "")

    def value(self, column: str, parse: Callable[[str], T]) -> T:
        try:
            return parse(self[column])
        except ValueError as error:
            raise OreError(self.file, str(error), self.number, column) from None


@dataclass(frozen=True)
class Reports:
    folder: Path
    as_of: date
    base_currency: str
    configuration: str  # of the curves report
    curves_name: str = "curves.csv"
    npv_name: str = "npv.csv"
    flows_name: str = "flows.csv"

    @classmethod
    def of_own_run(cls, master: Master, folder: Path) -> "Reports":
        usual = {"curves": cls.curves_name, "npv": cls.npv_name, "cashflow": cls.flows_name}
        names = (master.analytic(kind).value("outputFileName", str, name) for kind, name in usual.items())
        configuration = master.analytic("curves").value("configuration", str, "default")
        return cls(folder, master.as_of, master.base_currency, configuration, *names)

    @property
    def has_curves(self) -> bool:
        return (self.folder / self.curves_name).is_file()

    def check(self) -> None:
        if not self._curves:
            cause = f"there is no {self.curves_name} with rows. ORE's curves analytic writes it"
            raise OreError(str(self.folder), cause)
        first = self._curves[0][1]
        expected = first.value("Tenor", parse_tenor).after(self.as_of)
        dates = [(first, "Date", 0 <= (self._curves[0][0] - expected).days <= _LONGEST_ROLL)]
        if quotes := list(self._lines("marketdata.csv")):
            latest = max(quotes, key=lambda line: line.value("datumDate", parse_day))
            dates.append((latest, "datumDate", any(line["datumDate"] == str(self.as_of) for line in quotes)))
        for line, column, fits in dates:
            if not fits:
                cause = f"{line[column]} does not fit the asofDate, {self.as_of}. Are these another day's reports?"
                raise OreError(line.file, cause, line.number, column)

    def curve(self, column: str) -> dict[date, float]:
        """Return a curve's discount factors or survival probabilities, by date."""
        if column not in self._curves[0][1].cells:
            raise OreError(self.curves_name, f'has no column "{column}". It has only what its configuration names')
        return {day: line.value(column, parse_positive) for day, line in self._curves if day > self.as_of}

    def pillars(self, curve_id: str) -> dict[date, float]:
        """Return the discount factors at a yield curve's pillars, if ORE has reported how it was built."""
        lines = self._pillars.get(curve_id, [])
        found = {line.value("ResultKey1", parse_day): line.value("ResultValue", parse_real) for line in lines}
        return {day: factor for day, factor in found.items() if day > self.as_of and factor > 0.0}

    @cached_property
    def values(self) -> dict[str, float]:
        """The value of each trade that ORE could price, in the base currency."""
        lines = (line for line in self._npv if line["TradeType"] != "Failed" and line["NPV(Base)"] != "#N/A")
        return {line["TradeId"]: line.value("NPV(Base)", parse_real) for line in lines}

    @cached_property
    def fx_rates(self) -> dict[str, float]:
        """The rates at which ORE has converted its figures: for exchange today, in the base currency per unit."""
        rates = {}
        for line in self._npv:
            value = self.values.get(line["TradeId"], 0.0)
            if abs(value) >= _PRECISE_VALUE and abs(local := line.value("NPV", parse_real)) >= _PRECISE_VALUE:
                rates[line["NpvCurrency"]] = value / local
        for line in self._lines(self.flows_name):
            known = line["Currency"] in rates or line["FXRate(Local-Base)"] in ("", "#N/A")
            if not known and line["BaseCurrency"] == self.base_currency:
                rates[line["Currency"]] = line.value("FXRate(Local-Base)", parse_positive)
        return rates

    @cached_property
    def forwards(self) -> dict[str, float]:
        """The forward price of a trade's underlying, where its pricing engine reports one."""
        lines = (line for line in self._lines("additional_results.csv") if line["ResultId"] in _FORWARD_RESULTS)
        return {line["TradeId"]: line.value("ResultValue", parse_real) for line in lines}

    @cached_property
    def calibration(self) -> Node:
        if not (path := self.folder / "calibration.xml").is_file():
            cause = (
                "there is no calibration.xml, which holds the calibrated volatilities. To have ORE write it, add "
                '<Analytic type="calibration"> with the parameters active = Y and configFile = your simulation file'
            )
            raise OreError(str(self.folder), cause)
        return read_xml(path, "CrossAssetModel")

    @cached_property
    def _npv(self) -> list[ReportLine]:
        return [line for line in self._lines(self.npv_name) if line["BaseCurrency"] == self.base_currency]

    @cached_property
    def _curves(self) -> list[tuple[date, ReportLine]]:
        return [(line.value("Date", parse_day), line) for line in self._lines(self.curves_name)]

    @cached_property
    def _pillars(self) -> dict[str, list[ReportLine]]:
        pillars = defaultdict(list)
        for line in self._lines("todaysmarketcalibration.csv"):
            if line["MarketObjectType"] == "yieldCurve" and line["ResultId"] == "discountFactor":
                pillars[line["MarketObjectId"]].append(line)
        return pillars

    def _lines(self, name: str) -> Iterator[ReportLine]:
        """Yield a report's lines, or none if it is not there."""
        if not (path := self.folder / name).is_file():
            return
        text = read_bytes(path).decode("utf-8-sig", "replace").removeprefix("#")
        separator = max(",;|\t", key=text.partition("\n")[0].count)
        rows = csv.reader(io.StringIO(text, newline=""), delimiter=separator)
        try:
            header = next(rows, [])
            for cells in filter(None, rows):
                yield ReportLine(name, rows.line_num, dict(zip(header, cells, strict=False)))
        except csv.Error as error:
            raise OreError(name, f"is not a report of ORE's: {error}", rows.line_num) from None
