"""`python -m benchmarks` writes each block of the manual, and nothing else. The benchmarks here are stubs."""

import re

import pytest

from benchmarks import __main__ as runner
from benchmarks.catalogue import BLOCKS, TOOLS
from benchmarks.figures import MISSED
from benchmarks.measure import hardware
from benchmarks.pages import BadMarkers, blocks

ROOT = runner.ROOT
TABLE = "| ± |\n|---|\n| \\1 |"
STUB = f"""
import sys
print("no table" if sys.argv[1] == "mute" else {TABLE!r}, *sys.argv[2:])
sys.exit({{"missed": {MISSED}, "crash": "it broke"}}.get(sys.argv[1]))
"""
STUBS = {
    "good": ["stub good"], "missed": ["stub missed", "stub good"], "crash": ["stub good", "stub crash"],
    "mute": ["stub mute"], "peer": ["stub good ORE_EXAMPLES"],
}  # fmt: skip


def block(name, text="old"):
    return f"About {name}.\n\n<!-- begin {name} -->\n\n{text}\n\n<!-- end {name} -->\n\n"


def printed(word):
    return f"    python -m benchmarks.stub {word}\n\n{hardware()}.\n\n{TABLE}"


@pytest.fixture
def page(tmp_path, monkeypatch):
    for name, text in {"benchmarks/__init__.py": "", "benchmarks/stub.py": STUB, "docs/page.md": ""}.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text, encoding="utf-8")
    monkeypatch.setattr(runner, "ROOT", tmp_path)
    monkeypatch.setattr(runner, "BLOCKS", STUBS)
    (page := tmp_path / "docs" / "page.md").write_text("".join(map(block, STUBS)))
    return page


def test_every_benchmark_has_its_block_and_every_block_its_benchmark():
    assert blocks(ROOT / "docs").keys() == BLOCKS.keys()
    commands = {path.stem for path in (ROOT / "benchmarks").glob("*.py") if "\ndef main(" in path.read_text("utf-8")}
    assert {each.split()[0] for own in BLOCKS.values() for each in own} == commands - {"__main__", *TOOLS}
    manual = "".join(page.read_text("utf-8") for page in (ROOT / "docs").glob("*.md"))
    assert set(re.findall(r"python -m benchmarks\.(\w+)", manual)) <= commands


def test_the_page_of_benchmarks_has_no_table_outside_a_block():
    text = (ROOT / "docs" / "benchmarks.md").read_text("utf-8")
    assert "\n|" not in re.sub(r"<!-- begin .*?<!-- end ", "", text, flags=re.S)


def test_only_the_chosen_block_is_renewed_and_a_second_run_changes_nothing(page):
    wanted = page.read_text().replace(block("good"), block("good", printed("good")))
    for _ in range(2):
        assert runner.main(["--only", "good"]) == 0
        assert page.read_text("utf-8") == wanted


def test_a_missed_target_is_written_and_has_its_own_status(page):
    assert runner.main(["--only", "missed"]) == MISSED
    both = f"{printed('missed')}\n\n**A target is missed.**\n\n{printed('good')}"
    assert block("missed", both) in page.read_text("utf-8")


def test_a_failure_leaves_its_block_and_fails_the_command_but_stops_no_other(page, capsys):
    assert runner.main(["--only", "crash", "mute", "peer", "missed"]) == 1
    assert [name for name in STUBS if block(name) not in page.read_text("utf-8")] == ["missed"]
    said = capsys.readouterr().err
    assert all(cause in said for cause in ("status 1", "no table", "needs --ore-examples", "MISSES A TARGET"))
    assert re.findall(r"\d\.\d minutes  (\w+):", said) == ["crash", "mute", "peer", "missed"]


def test_a_path_reaches_the_benchmark_and_the_page_shows_its_name(page, tmp_path):
    (folder := tmp_path / "two words").mkdir()
    assert runner.main(["--only", "peer", "--ore-examples", str(folder)]) == 0
    assert block("peer", f"{printed('good ORE_EXAMPLES')} {folder.resolve()}") in page.read_text("utf-8")


@pytest.mark.parametrize(
    "text",
    [
        "<!-- begin a -->\n",
        "<!-- end a -->\n",
        "<!-- begin a -->\n<!-- end b -->\n",
        block("a", block("b")),
        block("a") * 2,
    ],
)
def test_markers_that_leave_doubt_are_refused(page, text):
    page.write_text(text)
    with pytest.raises(BadMarkers, match=r"page\.md"):
        blocks(page.parent)


def test_a_lost_block_is_told_before_anything_runs(page, capsys):
    page.write_text(block("good"))
    with pytest.raises(SystemExit):
        runner.main([])
    assert "no page has a block for missed" in capsys.readouterr().err and page.read_text() == block("good")
