"""A trade of ORE's, once it is rows of the trades table."""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import date
from typing import NamedTuple

from xvalib.inputs.ore.conventions import FxConventions
from xvalib.inputs.ore.elements import ImportLog
from xvalib.inputs.ore.parsers import one_of, parse_day
from xvalib.inputs.text.cells import USUAL_RATE, parse_currency
from xvalib.inputs.text.xml_tree import Node, parse_real

Cells = dict[str, object]


class BondTerms(NamedTuple):
    """The names under which ORE's market holds what prices a bond."""

    node: Node
    currency: str
    curve: str
    security: str
    issuer: str  # empty if it cannot default


@dataclass
class OreTrade:
    id: str
    node: Node
    as_of: date
    log: ImportLog
    conventions: FxConventions
    history: Callable[[str], dict[date, float]]  # the fixings of one of ORE's indices
    counterparty: str = ""
    netting_set: str = ""
    rows: list[Cells] = field(default_factory=list)  # none if it has matured
    equity_currency: str = ""
    fx_index: str = ""  # like FX-ECB-EUR-USD
    bonds: list[BondTerms] = field(default_factory=list)

    def falls_due(self, *days: date) -> None:
        if self.as_of in days:
            self.log.due_today[self.id] = None

    def equity(self, node: Node, currency: str) -> str:
        """Return the equity that an element names, and keep the currency that the trade takes it to be in."""
        named = node.child("Underlying") or node
        named.expect("Type", str, "Equity", "an equity trade needs an equity")
        if self.equity_currency not in ("", currency):
            raise node.error("a composite trade on equities in two currencies is not carried over")
        self.equity_currency = currency
        return named.text if named is not node and not named.children else named.value("Name", str)

    def fx_fixings(self, pair: str) -> dict[date, float]:
        """Return a pair's fixings from the source of `fx_index`, which may give them either way round."""
        source, first, second = self.fx_index[:-8], pair[:3], pair[3:]
        inverse = {day: 1 / rate for day, rate in self.history(f"{source}-{second}-{first}").items() if rate}
        return inverse | self.history(f"{source}-{first}-{second}")

    def note(self, text: str) -> None:
        self.log.notice_about(text, self.id)

    def cells(self, *columns: str) -> set[str]:
        return {str(row[column]) for row in self.rows for column in columns if column in row}

    def underlyings(self, kind: str) -> set[str]:
        return {str(row["underlying"]) for row in self._of_kind(kind) if "underlying" in row}

    def maturities(self, kind: str, underlying: str | None = None) -> set[date]:
        rows = [row for row in self._of_kind(kind) if underlying in (None, row.get("underlying"))]
        return {date.fromisoformat(str(row["maturity"])) for row in rows}

    def _of_kind(self, kind: str) -> list[Cells]:
        return [row for row in self.rows if str(row["type"]).startswith(kind)]

    @property
    def currencies(self) -> set[str]:
        pairs = {currency for pair in self.underlyings("fx_") for currency in (pair[:3], pair[3:])}
        return (self.cells("currency", "currency2", "premium_currency") | pairs | {self.equity_currency}) - {""}

    @property
    def last_date(self) -> date:
        return date.fromisoformat(max(self.cells("maturity", "maturity2", "payment_date", "premium_date")))

    def named_rows(self) -> list[Cells]:
        """Return the rows with their ids. Several are one package, which has the trade's."""
        if len(self.rows) == 1:
            return [{"id": self.id, "netting_set": self.netting_set} | self.rows[0]]
        shared: Cells = {"netting_set": self.netting_set, "package": self.id}
        return [{"id": f"{self.id}#{number + 1}"} | shared | row for number, row in enumerate(self.rows)]


def equity_probe(name: str, day: date) -> str:
    """Return the id of a trade that is there only to have ORE report a forward price."""
    return f"xva-probe-{name}-{day}"


def is_long(node: Node) -> bool:
    return node.value("LongShort", one_of("Long", "Short", "L", "S")).startswith("L")


def direction(bought: bool) -> str:
    return "buy" if bought else "sell"


def exercise_dates(option: Node) -> list[date]:
    if not (dates := sorted(each.parsed(parse_day) for each in option.items("ExerciseDates", "ExerciseDate"))):
        raise option.error("has no ExerciseDate")
    return dates


def rate_text(rate: float) -> str:
    """Return a rate as a cell: in percent if it is so large that a bare number would be taken for a slip."""
    return f"{rate * 100:.15g}%" if abs(rate) > USUAL_RATE else f"{rate + 0.0:.15g}"


def cash_flow(currency: str, amount: float, day: date) -> Cells:
    """Return the row of an amount that the bank receives, or pays if it is negative."""
    side: Cells = {"type": "cashflow", "direction": "receiver" if amount > 0.0 else "payer"}
    return side | {"currency": currency, "notional": abs(amount), "payment_date": day}


def with_premiums(rows: list[Cells], node: Node, bought: bool, deal: OreTrade) -> list[Cells]:
    """Return the rows with the premiums that the buyer has yet to pay: one on the first row, any others as flows."""
    listed = [(each, "Amount", "Currency", "PayDate") for each in node.items("Premiums", "Premium")]
    due = []
    for parent, amount, currency, when in (*listed, (node, "PremiumAmount", "PremiumCurrency", "PremiumPayDate")):
        if paid := parent.value(amount, parse_real, 0.0):
            deal.falls_due(day := parent.value(when, parse_day))
            if day > deal.as_of:
                due.append((parent.value(currency, parse_currency), paid if bought else -paid, day))
            else:
                parent.ignore("SettlementData")
        parent.ignore(currency, when)
    if rows and due:
        rows[0] |= dict(zip(("premium_currency", "premium", "premium_date"), due.pop(0), strict=True))
    return [*rows, *(cash_flow(currency, -paid, day) for currency, paid, day in due)]
