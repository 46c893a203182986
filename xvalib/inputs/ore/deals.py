"""A trade of ORE's, once it is rows of the trades table."""

from dataclasses import dataclass, field
from datetime import date

from xvalib.inputs.ore.elements import ImportLog, Node
from xvalib.inputs.ore.parsers import one_of, parse_day, parse_real
from xvalib.inputs.ore.pieces import Cells


@dataclass
class OreTrade:
    id: str
    node: Node
    as_of: date
    log: ImportLog
    counterparty: str = ""
    netting_set: str = ""
    rows: list[Cells] = field(default_factory=list)  # none if it has matured
    equity_currency: str = ""
    fx_index: str = ""  # like FX-ECB-EUR-USD

    def note(self, text: str) -> None:
        self.log.notice_about(text, self.id)

    def cells(self, *columns: str) -> set[str]:
        return {str(row[column]) for row in self.rows for column in columns if column in row}

    def underlyings(self, kind: str) -> set[str]:
        return {str(row["underlying"]) for row in self.rows if str(row["type"]).startswith(kind)}

    @property
    def currencies(self) -> set[str]:
        pairs = {currency for pair in self.underlyings("fx_") for currency in (pair[:3], pair[3:])}
        return (self.cells("currency", "currency2") | pairs | {self.equity_currency}) - {""}

    @property
    def maturity(self) -> date:
        return date.fromisoformat(max(self.cells("maturity")))

    @property
    def last_date(self) -> date:
        return date.fromisoformat(max(self.cells("maturity", "maturity2", "payment_date")))

    def named_rows(self) -> list[Cells]:
        names = [f"{self.id}#{number + 1}" for number in range(len(self.rows))] if len(self.rows) > 1 else [self.id]
        return [{"id": name, "netting_set": self.netting_set} | row for name, row in zip(names, self.rows, strict=True)]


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


def refuse_unpaid_premiums(node: Node, as_of: date) -> None:
    """Raise for a premium that is still due. One that has been paid no longer counts."""
    premiums = [(each, "Amount", "PayDate") for each in node.items("Premiums", "Premium")]
    node.ignore("Premiums", "PremiumCurrency")
    for parent, amount, due in (*premiums, (node, "PremiumAmount", "PremiumPayDate")):
        if parent.value(amount, parse_real, 0.0) and (day := parent.value(due, parse_day)) > as_of:
            raise parent.need(amount).error(f"is a premium due on {day}, and the engine's options have none")
        parent.ignore(due)
