"""Build HTML and SVG so that every plain string is escaped."""

from html import escape

from xvalib.report.labels import visible


class Markup(str):
    """Text that is already HTML."""


def _escaped(content: str) -> str:
    return content if isinstance(content, Markup) else escape(visible(content))


def joined(*children: str) -> Markup:
    return Markup("".join(map(_escaped, children)))


def element(tag: str, /, *children: str, **attributes: object) -> Markup:
    """`class_="a"` is written as `class="a"`, and `aria_label` as `aria-label`."""
    pairs = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{escape(visible(str(value)))}"' for key, value in attributes.items()
    )
    return Markup(f"<{tag}{pairs}>{joined(*children)}</{tag}>")


def table(columns: dict[str, str], rows: list[list[str]]) -> Markup:
    """`columns` maps each heading to the CSS class of its cells."""
    head = element("tr", *(element("th", heading, class_=kind) for heading, kind in columns.items()))
    body = [
        element("tr", *(element("td", cell, class_=kind) for cell, kind in zip(row, columns.values(), strict=True)))
        for row in rows
    ]
    return element("div", element("table", element("thead", head), element("tbody", *body)), class_="scroll")
