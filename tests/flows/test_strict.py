"""`--strict`, and the count of what was not used."""

import json
from datetime import date
from pathlib import Path

import pytest

import flows
from flows.end_of_day import EndOfDayRequest, end_of_day, end_of_day_job
from xvalib.errors import InputError
from xvalib.examples import copy_example

FEW = ("simulation.paths=16", "simulation.grid=5Y", 'metrics=["cva"]')
SETTINGS = [f"--set={each}" for each in FEW]


def add_column(file, text="Rates"):
    header, *rows = Path(file).read_text().splitlines()
    Path(file).write_text("".join(f"{line}\n" for line in (f"{header},desk", *(f"{row},{text}" for row in rows))))


@pytest.fixture
def book():
    copy_example("swap", Path("book"))
    return "book/run.toml"


@pytest.mark.parametrize(
    "command",
    [
        ["check"],
        ["run"],
        ["risk"],
        ["whatif", "--remove=IRS_20Y"],
        ["compress", "--netting-set=A"],
        ["tune", "--metric=cva", "--target-error=5%", "--out=out"],
        ["compare", "--metric=cva", "--out=out"],
    ],
)
def test_every_command_refuses_even_from_the_cache(book, xva, stages, command):
    add_column("book/credit.csv")
    assert xva("run", book, *SETTINGS, "--until=inputs").status == 0
    done = xva(command[0], book, *SETTINGS, "--strict", *command[1:])
    assert (done.status, list(stages.calls)) == (2, ["inputs"])
    assert 'credit.csv: column "desk"' in done.err


def test_check_ends_with_the_count(book, xva):
    add_column("book/curves.csv", "")
    assert xva("check", book, "--strict").out.endswith("Not used: nothing.\n")
    add_column("book/trades.csv")
    Path("book/credit.csv").write_text("Credit of today\n" + Path("book/credit.csv").read_text())
    assert xva("check", book).out.endswith("Not used: 1 filled column, 1 block of rows above a header.\n")
    counts = {"columns": 1, "sheets": 0, "headings": 1, "totals": 0, "short_rows": 0, "smile_quotes": 0}
    assert json.loads(xva("check", book, "--json").out)["unused"] == counts


@pytest.mark.slow
def test_added_trades_are_held_to_it(book, xva):
    Path("new.csv").write_text(Path("book/trades.csv").read_text().replace("IRS_", "NEW_") + "Total\n")
    command = "whatif", book, *SETTINGS, "--add=new.csv", "--until=inputs"
    assert xva(*command).status == 0
    assert "new.csv: row 4 is a total" in xva(*command, "--strict").err
    with pytest.raises(InputError, match="is a total"):
        flows.LoadedBook(book, overrides=FEW, strict=True).quote("new.csv")


@pytest.mark.parametrize(("text", "status"), [("Rates", 2), ("", 0)])
def test_a_cube_is_held_to_it(xva, text, status):
    copy_example("cube", Path("book"))
    add_column("book/cube.csv", text)
    (notice,) = (
        n for n in json.loads(xva("aggregate", "book/run.toml", "--until=mtm", "--json").out)["notices"] if "desk" in n
    )
    assert ("rows: 2, 3, 4, 5, 6 and" if text else "It is blank") in notice
    assert xva("aggregate", "book/run.toml", "--until=mtm", "--strict").status == status


@pytest.mark.slow
def test_a_strict_night_is_compared_with_a_lenient_one(book):
    def night(day, strict):
        request = EndOfDayRequest(book, "nights", date(2026, 1, day), FEW, strict=strict)
        return end_of_day(end_of_day_job(request.run), request)

    clean = Path("book/trades.csv").read_text()
    add_column("book/trades.csv")
    night(14, strict=False)
    with pytest.raises(InputError, match="desk"):
        night(15, strict=True)
    Path("book/trades.csv").write_text(clean)
    assert not [notice for notice in night(15, strict=True).notices if "unexplained" in notice]


def test_stray_quotes_cannot_swallow_a_cubes_trade(xva):
    copy_example("cube", Path("book"))
    header, *rows = Path("book/cube.csv").read_text().splitlines()
    marks = ['"', *[""] * (len(rows) - 2), '"']
    Path("book/cube.csv").write_text(f"{header},remark\n" + "".join(map("{},{}\n".format, rows, marks)))
    assert "cube.csv, row 2: has a quotation mark" in xva("aggregate", "book/run.toml").err
