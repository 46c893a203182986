"""The manual holds together: links lead somewhere, the README leads to every page, and each setting has one home."""

import re
from collections import Counter
from pathlib import Path

import pytest

from xvalib.inputs.cube.settings import read_cube_settings
from xvalib.inputs.run_file.keys import RunKeys
from xvalib.inputs.run_file.reader import read_settings

ROOT = Path(__file__).parents[1]
README = ROOT / "README.md"
PAGES = sorted((ROOT / "docs").glob("*.md"))
EXAMPLES = ROOT / "xvalib" / "examples"
LONGEST_CELL = 299


def prose(page: Path) -> str:
    return re.sub(r"^```.*?^```", "", page.read_text(encoding="utf-8"), flags=re.M | re.S)


def anchors(page: Path) -> set[str]:
    """Return the anchors that GitHub makes from the page's headings."""
    headings = re.findall(r"^#+ (.+)$", prose(page), flags=re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page: Path) -> list[tuple[Path, str]]:
    targets = re.findall(r'(?:\]\(|src=")([^)"\s]+)', re.sub(r"`[^`\n]*`", "", prose(page)))
    relative = (target.partition("#") for target in targets if "://" not in target)
    return [((page.parent / file).resolve() if file else page, anchor) for file, _, anchor in relative]


def tables(page: Path) -> list[list[list[str]]]:
    """Return the page's tables as rows of cells, the header first."""
    blocks = re.findall(r"(?:^\|.*\n)+", prose(page), flags=re.M)
    return [
        [[cell.strip() for cell in re.split(r"(?<!\\)\|", line)[1:-1]] for line in block.splitlines()]
        for block in blocks
    ]


def defined_keys(page: Path) -> list[str]:
    """Return the keys that the page defines: those in the first column of a table headed "run-file key"."""
    rows = (row for header, *body in tables(page) if header[0] == "run-file key" for row in body)
    return [key for row in rows for key in re.findall(r"`([^`]+)`", row[0])]


def generic(key: str) -> str:
    """Return the key without its layer or table, since one definition serves them all."""
    return re.sub(r"^(layers|formats)\.\w+\.", r"\1.", key)


@pytest.fixture
def accepted_keys(monkeypatch) -> set[str]:
    """Return the keys that the readers of run files let through."""
    accepted = set()

    def record(_, known, open_sections):
        accepted.update(map(generic, known), (f"{section}.CCY" for section in open_sections))

    monkeypatch.setattr(RunKeys, "refuse_unknown", record)
    read_settings(EXAMPLES / "swap" / "run.toml")
    read_cube_settings(EXAMPLES / "cube" / "run.toml")
    return accepted


@pytest.mark.parametrize("page", [README, *PAGES], ids=lambda page: page.name)
def test_every_relative_link_resolves(page):
    broken = [
        f"{file.name}#{anchor}"
        for file, anchor in links(page)
        if not file.exists() or (anchor and anchor not in anchors(file))
    ]
    assert not broken


def test_the_readme_links_to_every_page():
    assert {page.resolve() for page in PAGES} <= {file for file, _ in links(README)}


def test_every_run_file_key_is_defined_exactly_once(accepted_keys):
    defined = Counter(generic(key) for page in PAGES for key in defined_keys(page))
    assert dict(defined) == dict.fromkeys(accepted_keys, 1)


def test_no_table_cell_holds_a_paragraph():
    cells = (cell for page in (README, *PAGES) for table in tables(page) for row in table for cell in row)
    assert not [cell for cell in cells if len(cell) > LONGEST_CELL]
