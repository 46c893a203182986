"""Build XML as text."""

from xml.sax.saxutils import escape


def tag(name: str, /, *children: str, **fields: object) -> str:
    """Return an XML element: `fields` become simple child elements. `name` may carry attributes."""
    body = "".join(f"<{key}>{escape(str(value))}</{key}>\n" for key, value in fields.items())
    return f"<{name}>\n{body}{''.join(children)}</{name.split()[0]}>\n"


def leaf(name: str, value: object) -> str:
    return f"<{name}>{escape(str(value))}</{name.split()[0]}>\n"
