"""What a pillar is called. The name follows from its date, however the file spelt that."""

from collections.abc import Iterable
from datetime import date, timedelta

from xvalib.market.dates import add_months


def bucket(start: date, end: date) -> str:
    """The tenor from one date to the other if it is a round one, or else the second date."""
    months, days = 12 * (end.year - start.year) + end.month - start.month, (end - start).days
    if months > 0 and add_months(start, months) == end:
        return f"{months}M" if months % 12 else f"{months // 12}Y"
    if days <= 28:
        return f"{days}D" if days % 7 else f"{days // 7}W"
    return end.isoformat()


def buckets(as_of: date, days: Iterable[int]) -> tuple[str, ...]:
    return tuple(bucket(as_of, as_of + timedelta(int(day))) for day in days)
