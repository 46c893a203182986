"""Readers of the columns that many types of trade share."""

from collections.abc import Callable
from datetime import date
from itertools import pairwise
from typing import NamedTuple

from xvalib.inputs.text.cells import is_pair, parse_currency, split_list
from xvalib.inputs.text.rows import Row
from xvalib.products.breaks import BREAK_COLUMN, BreakClause
from xvalib.products.parts import Payment
from xvalib.products.trade import Trade

PRICE_COLUMNS = ("underlying", "strike", "maturity", "payment_date")
BREAK_COLUMNS = (BREAK_COLUMN, "break_type")
PREMIUM_COLUMNS = ("premium", "premium_date", "premium_currency")
SIGN_HINT = ". The direction gives the sign"


class TradeType(NamedTuple):
    read: Callable[[Row], Trade]
    columns: tuple[str, ...]  # beside those of every trade. Any other filled cell is an error


def sign_of(row: Row, column: str, positive: str, choices: tuple[str, str]) -> float:
    return 1.0 if row.choice(column, choices) == positive else -1.0


def receiver_sign(row: Row, column: str = "direction") -> float:
    return sign_of(row, column, "receiver", ("payer", "receiver"))


def buyer_sign(row: Row) -> float:
    return sign_of(row, "direction", "buy", ("buy", "sell"))


def holder_sign(row: Row) -> float:
    """Return 1 for a `buy` or a `receiver`, and -1 for a `sell` or a `payer`."""
    return 1.0 if row.choice("direction", ("buy", "sell", "receiver", "payer")) in ("buy", "receiver") else -1.0


def call_sign(row: Row) -> float:
    return sign_of(row, "option_type", "call", ("call", "put"))


def pair(row: Row) -> str:
    """Return the row's currency pair; empty if it is at fault."""
    if (name := row.text("underlying")) and not is_pair(name):
        row.fail("underlying", f'"{name}" is not a currency pair such as USDEUR, which is EUR per USD')
    return name * is_pair(name)


def break_clause(row: Row) -> BreakClause | None:
    if BREAK_COLUMN not in row:
        row.refuse(["break_type"], f"has no effect without a {BREAK_COLUMN}")
        return None
    is_optional = row.choice("break_type", ("mandatory", "optional"), "mandatory") == "optional"
    return BreakClause(row.day(BREAK_COLUMN), is_optional)


def premium(row: Row, is_option: bool) -> Payment | None:
    """Return the premium as the bank receives it, with no currency if the row names none."""
    if "premium" not in row:
        row.refuse(PREMIUM_COLUMNS[1:], "has no effect without a premium")
        return None
    if (paid := row.real("premium")) == 0.0 and "premium_date" not in row:
        return None
    if row.ok and is_option and paid * buyer_sign(row) < 0.0:
        row.note("the bank pays a positive premium, whatever the direction. Here it is the option's seller who pays")
    return Payment(row.read("premium_currency", parse_currency, "", ""), -paid, row.day("premium_date"))


def price_terms(row: Row, size_column: str, *, may_be_free: bool = False) -> tuple[float, float, date, date]:
    """Return the quantity, negative if sold, the strike, the maturity and the payment date."""
    sign, size = buyer_sign(row), row.positive(size_column, SIGN_HINT)
    strike = row.not_negative("strike") if may_be_free else row.positive("strike")
    row.refuse_percent("strike")
    maturity = row.day("maturity")
    payment = row.day("payment_date", maturity)
    if row.ok and payment < maturity:
        row.fail("payment_date", f"{payment} is before the maturity, {maturity}")
    return sign * size, strike, maturity, payment


def exercise_dates(row: Row, maturity: date) -> tuple[date, ...]:
    """Return the exercise dates in order, past ones too."""
    dates = listed_dates(row, "exercise_dates")
    if row.ok and (late := [day for day in dates if day > maturity]):
        row.fail("exercise_dates", f"{late[0]} is after the maturity, {maturity}")
    return dates


def listed_dates(row: Row, column: str) -> tuple[date, ...]:
    """Return the dates that a cell lists, in order."""

    def parse(text: str) -> tuple[date, ...]:
        if not (dates := sorted(map(row.table.dates.parse, split_list(text)))):
            raise ValueError("lists no date")
        if repeated := [later for earlier, later in pairwise(dates) if earlier == later]:
            raise ValueError(f"lists {repeated[0]} twice")
        return tuple(dates)

    return row.read(column, parse, ())
