"""Read the part of a run folder (run.toml and CSV tables) that the ORE peer supports."""

import calendar
import csv
import math
import re
import tomllib
from dataclasses import dataclass
from datetime import date, timedelta
from itertools import count
from pathlib import Path
from typing import Any

Row = dict[str, str]
Pillars = list[tuple[date, float]]


class Unsupported(ValueError):
    """The input is wrong, or ORE cannot be made to mean the same thing by it."""


def number(text: str) -> float:
    """Parse `0.025`, `2.5%` or `250bp`."""
    for suffix, scale in (("%", 1e-2), ("bp", 1e-4)):
        if text.endswith(suffix):
            return float(text.removesuffix(suffix)) * scale
    return float(text)


def shift(day: date, tenor: str, times: int = 1) -> date:
    """Add a multiple of a tenor such as `3M` to a date, with no holiday adjustment."""
    match = re.fullmatch(r"(\d+)([DWMY])", tenor.strip().upper())
    if not match:
        raise Unsupported(f"{tenor!r} is not a tenor")
    size, unit = int(match[1]) * times, match[2]
    if unit in "DW":
        return day + timedelta(size * (7 if unit == "W" else 1))
    year, month = divmod(day.year * 12 + day.month - 1 + size * (12 if unit == "Y" else 1), 12)
    return date(year, month + 1, min(day.day, calendar.monthrange(year, month + 1)[1]))


@dataclass(frozen=True)
class Factor:
    """A model factor: `volatilities[i]` holds up to `times[i]`, and the last one beyond."""

    times: list[float]
    volatilities: list[float]
    mean_reversion: float

    def volatility(self, time: float) -> float:
        return self.volatilities[sum(time > t for t in self.times)]


@dataclass(frozen=True)
class Credit:
    """Hazard rates, each flat up to its date, the last one beyond."""

    recovery: float
    hazards: Pillars

    def survival(self, as_of: date, day: date) -> float:
        total, start = 0.0, as_of
        for end, hazard in [*self.hazards, (date.max, self.hazards[-1][1])]:
            total += hazard * max((min(end, day) - start).days, 0) / 365
            start = end
        return math.exp(-total)


class Run:
    """A run folder. Currency pairs are held as foreign + base, e.g. `USDEUR` for a EUR bank."""

    def __init__(self, path: Path) -> None:
        self.config: dict[str, Any] = tomllib.loads(path.read_text(encoding="utf-8"))
        self.folder = path.parent
        self.as_of = date.fromisoformat(str(self.config["as_of"]))
        self.base: str = self.config["base_currency"]
        self.discounting: dict[str, str] = self.config["discounting"]
        self.currencies = [self.base, *(c for c in self.discounting if c != self.base)]
        self.pairs = [c + self.base for c in self.currencies[1:]]
        self.bank: str | None = self.config.get("bank", {}).get("name")
        self.simulation: dict[str, Any] = self.config.get("simulation", {})
        if other := set(self.config.get("metrics", [])) - {"exposure", "cva", "dva"}:
            raise Unsupported(f"metrics {sorted(other)}: only exposure, cva and dva are supported")
        if self.table("shocks"):
            raise Unsupported("common shocks are not supported")
        self.trades = self.table("trades")
        used = {trade["netting_set"] for trade in self.trades}
        self.netting_sets = [r for r in self.table("netting_sets") if r["netting_set"] in used]
        self.fixings = self.table("fixings")
        self.curves = {k: self._curve(rows) for k, rows in self._groups("curves", "curve").items()}
        self.credit = {k: self._credit(rows) for k, rows in self._groups("credit", "name").items()}
        self.factors = {
            self._factor_name(k)[0]: self._factor(rows) for k, rows in self._groups("model", "factor").items()
        }
        self.spots: dict[str, float] = {}
        for row in self.table("spots"):
            pair, sign = self._factor_name(row["name"])
            self.spots[pair] = number(row["value"]) ** sign
        self.correlations: dict[tuple[str, str], float] = {}
        for row in self.table("correlations"):
            (a, sign_a), (b, sign_b) = self._factor_name(row["factor1"]), self._factor_name(row["factor2"])
            self.correlations[min(a, b), max(a, b)] = sign_a * sign_b * number(row["correlation"])

    def table(self, name: str) -> list[Row]:
        """Return the rows of an input table, without their blank cells."""
        file = self.config["inputs"].get(name, "").replace("{as_of}", str(self.as_of))
        if not file:
            return []
        if not file.endswith(".csv"):
            raise Unsupported(f"{file}: only CSV tables are supported")
        with (self.folder / file).open(newline="", encoding="utf-8-sig") as stream:
            return [{k: v.strip() for k, v in r.items() if k and v and v.strip()} for r in csv.DictReader(stream)]

    def time(self, day: date) -> float:
        return (day - self.as_of).days / 365

    def correlation(self, a: str, b: str) -> float:
        return 1.0 if a == b else self.correlations.get((min(a, b), max(a, b)), 0.0)

    def grid(self, last_payment: date) -> list[date]:
        """Return the exposure dates after `as_of`."""
        spec = self.simulation.get("grid", "3M")
        if isinstance(spec, list):
            return sorted({date.fromisoformat(str(d)) for d in spec} - {self.as_of})
        dates: list[date] = []
        for part in spec.split(","):
            steps, _, tenor = part.strip().rpartition("x")
            origin = dates[-1] if dates else self.as_of
            for k in range(1, int(steps) + 1) if steps else count(1):
                dates.append(shift(origin, tenor, k))
                if dates[-1] >= last_payment:
                    return dates
        return dates

    def _date(self, row: Row) -> date:
        if "tenor" in row:
            return shift(self.as_of, row["tenor"])
        return date.fromisoformat(row["date"]) if "date" in row else shift(self.as_of, "100Y")

    def _groups(self, table: str, key: str) -> dict[str, list[Row]]:
        groups: dict[str, list[Row]] = {}
        for row in sorted(self.table(table), key=self._date):
            groups.setdefault(row[key], []).append(row)
        return groups

    def _curve(self, rows: list[Row]) -> Pillars:
        def discount(row: Row) -> float:
            if "discount_factor" in row:
                return number(row["discount_factor"])
            return math.exp(-number(row["zero_rate"]) * self.time(self._date(row)))

        return [(self._date(row), discount(row)) for row in rows if self._date(row) > self.as_of]

    def _credit(self, rows: list[Row]) -> Credit:
        hazards: Pillars = []
        start, total = 0.0, 0.0
        for row in rows:
            end = self.time(self._date(row))
            if "hazard_rate" in row:
                hazard = number(row["hazard_rate"])
            elif "survival_probability" in row:
                hazard = (-math.log(number(row["survival_probability"])) - total) / (end - start)
            else:
                raise Unsupported(f"credit {row['name']}: give hazard_rate or survival_probability")
            hazards.append((self._date(row), hazard))
            start, total = end, total + hazard * (end - start)
        return Credit(number(rows[0]["recovery"]), hazards)

    def _factor(self, rows: list[Row]) -> Factor:
        reversions = {number(r["mean_reversion"]) for r in rows if "mean_reversion" in r} or {0.0}
        if len(reversions) > 1:
            raise Unsupported(f"model {rows[0]['factor']}: mean reversion must be constant")
        times = [self.time(self._date(row)) for row in rows[:-1]]
        return Factor(times, [number(row["volatility"]) for row in rows], reversions.pop())

    def _factor_name(self, name: str) -> tuple[str, int]:
        """Return the name as it is held here, and -1 if that turns a currency pair round."""
        if name in self.currencies or name in self.pairs:
            return name, 1
        if name[3:] + name[:3] in self.pairs:
            return name[3:] + name[:3], -1
        raise Unsupported(f"{name}: only currencies in [discounting] and their pairs with {self.base} are supported")
