"""The answers of the commands that report no levels, as Markdown. The user's text stays text."""

import re
from collections.abc import Callable
from typing import NamedTuple

from xvalib.report import compression, hedges, labels, sa_cva, sensitivities, simm, stress, whatif
from xvalib.report.selection import Listing
from xvalib.results import Results

_ADDRESS, _PUNCTUATION = re.compile(r"www\.|https?://|@.*\.", re.IGNORECASE), re.compile(r"[!-/:-@\[-`{-~]")


class Brief(NamedTuple):
    caption: str
    markdown: str


def _risks(results: Results) -> list[Listing]:
    table = results.tables.get
    ladders = sensitivities.summary(sensitivities.ladders(table("sensitivities")))
    return [*ladders, hedges.largest(table("hedges")), sa_cva.buckets(table("sa_cva"))]


_BRIEFS: dict[str, tuple[str, Callable[[Results], list[Listing]]]] = {
    "risk": ("Sensitivities and hedges", _risks),
    "whatif": ("The changes that the deal makes,", whatif.listings),
    "compress": ("The proposed trades, and the changes that they make,", compression.listings),
    "stress": ("The changes under each scenario,", stress.listings),
    "simm": ("Initial margin", simm.listings),
}


def brief_of(command: str, results: Results) -> Brief | None:
    """Return a command's answer; None if that is the bank's own figures."""
    if command not in _BRIEFS:
        return None
    caption, listings = _BRIEFS[command]
    return Brief(caption, "\n\n".join(_table(each) for each in listings(results) if each.rows) or "Nothing to show.")


def escaped(text: str) -> str:
    """Return Markdown that shows the text as it is. An address is set as code, or it would become a link."""

    def inert(found: re.Match[str]) -> str:
        return f"`{found[0]}`" if _ADDRESS.search(found[0]) else _PUNCTUATION.sub(r"\\\g<0>", found[0])

    return re.sub(r"[\w.+:/@-]+|.", inert, labels.visible(text))


def _table(listing: Listing) -> str:
    sides = ["---:" if kind == "number" else ":---" for kind in listing.columns.values()]
    heading, *body = ([*map(escaped, row)] for row in (listing.columns, *listing.rows))
    return "\n".join(
        [f"**{escaped(listing.title)}**", "", *(f"| {' | '.join(row)} |" for row in (heading, sides, *body))]
    )
