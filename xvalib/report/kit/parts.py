"""What a page is made of. All text is plain, and each kind of part has a macro in `templates/parts.html`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

from xvalib.report.kit.charts import Bars, Lines
from xvalib.report.kit.registers import Details, Register
from xvalib.report.selection import Listing

_ONE_ROW = 6  # cards


class Flagged(str):
    """A cell of a `Listing` that must catch the eye."""


@dataclass(frozen=True)
class Text:
    text: str


@dataclass(frozen=True)
class Note:
    """Small print."""

    text: str


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Alert:
    """One line that may change a decision."""

    text: str
    section: str = ""  # the title of the section that says more
    grave: bool = True


@dataclass(frozen=True)
class Bullets:
    texts: Sequence[str]


@dataclass(frozen=True)
class Glossary:
    meanings: Mapping[str, str]


@dataclass(frozen=True)
class Card:
    """One figure, in large type."""

    heading: str
    figure: str
    unit: str = ""  # which stands before the figure
    lines: Sequence[str] = ()
    meaning: str = ""
    exact: str = ""  # the figure in full, with its interval
    warning: str = ""


@dataclass(frozen=True)
class Cards:
    cards: Sequence[Card]
    minor: bool = False


@dataclass(frozen=True)
class Charts:
    """Charts side by side, as far as the screen allows."""

    charts: Sequence[Lines | Bars]
    across: int = 2


@dataclass(frozen=True)
class Fold:
    """Parts that a click opens."""

    title: str
    parts: Sequence["Part"]
    is_open: bool = False


Part: TypeAlias = Text | Note | Heading | Alert | Bullets | Glossary | Cards | Charts | Fold | Listing | Register
Sections: TypeAlias = Mapping[str, Sequence[Part]]  # by title. One with no part is left out


@dataclass(frozen=True)
class Page:
    title: str
    facts: Sequence[str]  # under the title
    currency: str
    sections: Sections  # the first is the page's answer
    checks: Sections = field(default_factory=dict)  # folded, at the end
    footer: str = ""
    details: Details | None = None  # for the views of single rows


@dataclass(frozen=True)
class Answer:
    """What a command found, which its report opens with."""

    title: str
    opening: Sequence[Part] = ()  # with none, the report opens with the bank's figures
    sections: Sections = field(default_factory=dict)
    shows_book: bool = False  # whether the results are levels, with counterparties, netting sets and trades


def present(*parts: Part) -> list[Part]:
    """Return the parts that have something to show."""
    return [part for part in parts if _size(part)]


def noted(note: str, *parts: Part) -> list[Part]:
    """Return the parts that have something to show, and then the note; or nothing if none has."""
    return [*found, Note(note)] if (found := present(*parts)) else []


def card_rows(large: Sequence[Card], small: Sequence[Card]) -> list[Part]:
    """Return a row of large cards and one of small cards; or a single row, if they are few."""
    if len(large) + len(small) <= _ONE_ROW:
        return present(Cards([*large, *small]))
    return present(Cards(large), Cards(small, minor=True))


def charts(*given: Lines | Bars | None, across: int = 0) -> Charts:
    """Return those charts that have something to draw: by default three in a row, or two if that fills the rows."""
    found = [each for each in given if each and each.has_points]
    return Charts(found, across or (2 if len(found) in (1, 2, 4) else 3))


def _size(part: Part) -> int:
    match part:
        case Listing(rows=items) | Cards(cards=items) | Charts(charts=items) | Fold(parts=items) | Bullets(texts=items):
            return len(items)
        case Glossary():
            return len(part.meanings)
        case Register():
            return part.count
    return len(part.text)
