"""ORE's interest rate indices, and the rows of the indices table for those that are not built in."""

from collections.abc import Iterable
from dataclasses import replace
from datetime import date

from xvalib.inputs.ore.deals import Cells
from xvalib.inputs.text.xml_tree import Node
from xvalib.market.indices import Index, built_in_index

# From these dates ORE replaces the index with its fallback rate.
_CESSATIONS = dict.fromkeys(("GBP-LIBOR", "CHF-LIBOR", "JPY-LIBOR", "EUR-EONIA"), date(2022, 1, 1))
_CESSATIONS["USD-LIBOR"] = date(2023, 7, 1)
# The calendar and day count of ORE's term rates on overnight indices. Each fixes two days ahead.
_TERM_RATES = {
    "USD-SOFR": ("US", "ACT/360"),
    "GBP-SONIA": ("UK-EXCHANGE", "ACT/360"),
    "JPY-TONAR": ("JP", "ACT/365F"),
    "CAD-CORRA": ("CA", "ACT/365F"),
}


def ore_index(name: str) -> Index:
    """Return the index with ORE's conventions. It is `generic` if they are not known."""
    index = built_in_index(name)
    if name == "EUR-ESTER":
        return replace(built_in_index("EUR-ESTR"), name=name)
    if index.generic and index.tenor.months and (terms := _TERM_RATES.get(_family(name))):
        return replace(index, calendar=terms[:1], day_count=terms[1], fixing_lag=2, generic=False)
    return index


def read_index(node: Node, as_of: date) -> Index:
    index = node.value("Index", ore_index)
    if index.generic:
        raise node.need("Index").error(f"the engine does not know the conventions of {index.name}")
    if as_of >= _CESSATIONS.get(_family(index.name), date.max):
        raise node.need("Index").error(f"{index.name} has ceased, and ORE's fallback rate is not carried over")
    return index


def index_rows(names: Iterable[str]) -> list[Cells]:
    return [
        {
            "index": each.name,
            "tenor": f"{each.tenor or 'ON'}",
            "calendar": each.calendar[0],
            "day_count": each.day_count,
        }
        | {"fixing_lag": each.fixing_lag}
        for each in map(ore_index, names)
        if built_in_index(each.name).generic
    ]


def _family(name: str) -> str:
    return "-".join(name.upper().split("-")[:2])
