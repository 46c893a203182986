"""A page as one HTML file, which holds its styles, scripts and data, and may fetch nothing."""

import base64
import hashlib
import json
import math
import re
import sys
from dataclasses import is_dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import BytecodeCache, Environment, FileSystemLoader, StrictUndefined
from jinja2.bccache import Bucket
from markupsafe import Markup

from xvalib.installation import installed_version, keep, kept, writable_cache
from xvalib.report import labels
from xvalib.report.kit.parts import Flagged, Page
from xvalib.report.kit.registers import Details, packed
from xvalib.report.selection import Listing

_FOLDER = Path(__file__).parent
_SCRIPTS = ("numbers.js", "charts.js", "tables.js", "views.js")


def render(page: Page, *, framed: bool = False) -> str:
    """Return the text of the file. A `framed` page, for a notebook, has no navigation and sizes its frame."""
    scripts = _scripts()
    digests = (base64.b64encode(hashlib.sha256(each.encode()).digest()).decode() for each in scripts)
    return filled(
        "page.html",
        page=page,
        framed=framed,
        sections={title: parts for title, parts in page.sections.items() if parts},
        checks={title: parts for title, parts in page.checks.items() if parts},
        details=page.details and _details(page.details),
        curves=Markup(base64.b64encode(b"".join(page.details.curves)).decode() if page.details else ""),
        style=Markup(_read("static/report.css")),
        scripts=map(Markup, scripts),
        allowed=" ".join(f"'sha256-{each}'" for each in digests),
    )


def filled(template: str, **values: object) -> str:
    """Return one of `templates/`, with every string escaped."""
    return _environment().get_template(template).render(values)


class _KeptTemplates(BytecodeCache):
    """The compiled templates, on disk. Jinja checks each one's text, and the folder's name covers the rest."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def load_bytecode(self, bucket: Bucket) -> None:
        if content := kept(self._folder / bucket.key):
            bucket.bytecode_from_string(content)

    def dump_bytecode(self, bucket: Bucket) -> None:
        keep(self._folder / bucket.key, bucket.bytecode_to_string())


@cache
def _environment() -> Environment:
    options = hashlib.sha256(Path(__file__).read_bytes()).hexdigest()[:16]  # which are compiled into a template
    folder = writable_cache("templates", f"{sys.implementation.cache_tag}-{installed_version('jinja2')}-{options}")
    environment = Environment(
        loader=FileSystemLoader(_FOLDER / "templates"), autoescape=True, undefined=StrictUndefined,
        finalize=_visible, trim_blocks=True, lstrip_blocks=True, keep_trailing_newline=True,
        bytecode_cache=_KeptTemplates(folder) if folder else None,
    )  # fmt: skip
    environment.filters |= {"data": _data, "json": _json, "anchor": _anchor, "kind": lambda part: type(part).__name__}
    environment.filters["error_widths"] = _error_widths
    environment.tests["flagged"] = lambda cell: isinstance(cell, Flagged)
    return environment


def _read(name: str) -> str:
    return (_FOLDER / name).read_text(encoding="utf-8")


@cache
def _scripts() -> tuple[str, str]:
    """Return the chart library with its licences, and the page's own script."""
    licences = "\n".join(_read(f"vendor/{name}.LICENSE") for name in ("chart.js", "kurkle-color"))
    library = _read("vendor/chart.umd.min.js").partition("//# sourceMappingURL")[0]
    own = "\n".join(_read(f"static/{name}") for name in _SCRIPTS)
    return f"/*\n{licences}*/\n{library}", f'"use strict";\n{own}'


def _visible(value: object) -> object:
    return labels.visible(value) if isinstance(value, str) and not isinstance(value, Markup) else value


def _anchor(title: str) -> str:
    return re.sub(r"\W+", "-", title.lower())


def _error_widths(listing: Listing) -> list[int]:
    """Return the room that each column's errors need for its figures to line up, in digits; 0 if it has none."""
    return [
        max((len(cell.partition(" ±")[2]) + 1 for cell in cells if kind == "number" and " ± " in cell), default=0)
        for kind, *cells in zip(listing.columns.values(), *listing.rows, strict=True)
    ]


def _json(value: object) -> Markup:
    """Return JSON that cannot end the element that holds it."""
    return Markup(json.dumps(value, allow_nan=False, separators=(",", ":")).replace("<", "\\u003c"))


def _data(value: Any) -> Any:
    """Return a chart as JSON can hold it. A number that is not finite becomes null."""
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, list | tuple):
        return list(map(_data, value))
    if is_dataclass(value):
        return {name: _data(each) for name, each in vars(value).items()}
    return _visible(value)


def _details(details: Details) -> dict[str, Any]:
    places = {key: packed(each, "<i4") for key, each in details.places.items()}
    charts = [each._asdict() for each in details.charts]
    starts = packed(np.cumsum([0, *map(len, details.curves)]), "<i4")
    own = {"days": details.days, "metrics": details.metrics, "cut": details.cut}
    return own | {"charts": charts, "places": places, "starts": starts}
