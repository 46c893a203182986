"""The blocks of the manual that benchmarks write. Each lies between `<!-- begin NAME -->` and `<!-- end NAME -->`."""

import re
from pathlib import Path

_MARKER = re.compile(r"^<!-- (begin|end) (\S+) -->$", re.MULTILINE)


class BadMarkers(ValueError):
    """It is not clear which text a benchmark may replace."""


def _spans(page: Path, text: str) -> list[tuple[str, int, int]]:
    """Return each block's name, and where the text between its markers starts and ends."""
    spans, markers = [], _MARKER.finditer(text)
    for first in markers:
        last = next(markers, None)
        if first[1] != "begin" or last is None or last.groups() != ("end", first[2]):
            line = text.count("\n", 0, first.start()) + 1
            raise BadMarkers(f"{page}, line {line}: `{first[0]}` lacks its partner, or another marker lies between")
        spans.append((first[2], first.end(), last.start()))
    return spans


def blocks(manual: Path) -> dict[str, Path]:
    """Return the page of each block in that folder, by the block's name."""
    found: dict[str, Path] = {}
    for page in sorted(manual.glob("*.md")):
        for name, *_ in _spans(page, page.read_text(encoding="utf-8")):
            if name in found:
                raise BadMarkers(f"{page}: the block {name} is also in {found[name]}")
            found[name] = page
    return found


def renew(page: Path, name: str, content: str) -> None:
    """Replace one block's text. The page is read afresh, so that an edit made while the benchmark ran is kept."""
    text = page.read_text(encoding="utf-8")
    if not (spans := [span for span in _spans(page, text) if span[0] == name]):
        raise BadMarkers(f"{page} has no block {name}")
    _, start, end = spans[0]
    page.write_text(f"{text[:start]}\n\n{content}\n\n{text[end:]}", encoding="utf-8")
