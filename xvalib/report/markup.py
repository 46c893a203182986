"""Build HTML and SVG so that every plain string is escaped, and frame a page."""

from collections.abc import Iterable, Mapping
from html import escape
from pathlib import Path

from xvalib.report.labels import visible

_HEAD = (
    '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
    '<meta http-equiv="Content-Security-Policy" '
    "content=\"default-src 'none'; style-src 'unsafe-inline'; img-src data:\">"
    '<link rel="icon" href="data:,">'  # or a browser asks the server for one
)


class Markup(str):
    """Text that is already HTML."""


def _escaped(content: str) -> str:
    return content if isinstance(content, Markup) else escape(visible(content))


def joined(*children: str) -> Markup:
    return Markup("".join(map(_escaped, children)))


def element(tag: str, /, *children: str, **attributes: object) -> Markup:
    """Return an HTML or SVG element. `class_="a"` is written as `class="a"`, and `aria_label` as `aria-label`."""
    pairs = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{escape(visible(str(value)))}"' for key, value in attributes.items()
    )
    return Markup(f"<{tag}{pairs}>{joined(*children)}</{tag}>")


def table(columns: dict[str, str], rows: list[list[str]]) -> Markup:
    """Return an HTML table. `columns` maps each heading to the CSS class of its cells."""
    head = element("tr", *(element("th", heading, class_=kind) for heading, kind in columns.items()))
    body = [
        element("tr", *(element("td", cell, class_=kind) for cell, kind in zip(row, columns.values(), strict=True)))
        for row in rows
    ]
    return element("div", element("table", element("thead", head), element("tbody", *body)), class_="scroll")


def noted(note: str, *children: str) -> Markup:
    """Return a paragraph of small print, followed by the children."""
    return joined(element("p", note, class_="note"), *children)


def titled(title: str, *children: str) -> Markup:
    """Return a subheading, followed by the children."""
    return joined(element("h3", title), *children)


def notices(texts: tuple[str, ...]) -> Markup:
    return element("ul", *(element("li", text) for text in texts), class_="notices") if texts else Markup()


def masthead(name: str, facts: str, anchors: Mapping[str, str]) -> Markup:
    """Return a page's header, with a link to each section. `anchors` maps titles to ids."""
    links = (element("a", title, href=f"#{anchor}") for title, anchor in anchors.items())
    return element("header", element("h1", name), element("p", facts), element("nav", *links))


def html_page(title: str, header: Markup, main: Iterable[Markup], footer: str = "", css: str = "") -> str:
    """Return a whole page: one file, with no script and no external request. `css` is added to the report's."""
    style = element("style", Markup(stylesheet("report.css") + css))
    head = element("head", Markup(_HEAD), element("title", title), style)
    body = element("body", header, element("main", *main), footer and element("footer", footer))
    return f"<!DOCTYPE html>\n{element('html', head, body, lang='en')}\n"


def stylesheet(name: str) -> str:
    return Path(__file__).with_name(name).read_text(encoding="utf-8")
