"""The manual's day runs as it is written, as commands and as a notebook, and the two agree. Both have few paths."""

import csv
import json
import re
import shlex
import tomllib
from pathlib import Path

import nbformat
import pytest
import tomli_w
from nbclient import NotebookClient

from flows.cli import main

pytestmark = pytest.mark.slow
DOCS = Path(__file__).parents[2] / "docs"
CHEAP = {
    "simulation": {"paths": 128, "grid": "2Y", "threads": 1},
    "layers": {"im": {"method": "analytic"}, "ec": {"outer_paths": 2, "inner_paths": 40, "today_paths": 40}},
    "early_exercise": {"american_steps": 4},
}
SHOWN = """
import json
bank = stress.query("scope == 'bank' and metric == 'cva'")
found = [quote["running_bp"][0], *bank["change"], moves["fx"][0], desks["kva"].sum(), len(breaches)]
print(json.dumps(list(map(float, found))))
"""


def rows(file, **cells):
    with open(file, encoding="utf-8") as table:
        return [row for row in csv.DictReader(table) if cells.items() <= row.items()]


def test_the_page_and_the_notebook_give_the_same_day(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"^```sh\n(.*?)^```", (DOCS / "desk.md").read_text(encoding="utf-8"), flags=re.M | re.S)
    for program, *arguments in (shlex.split(line) for block in blocks for line in block.splitlines()):
        assert (program, main(arguments)) == ("xva", 0), capsys.readouterr().err
        if arguments[0] == "example":
            run_file = Path("desk/run.toml")
            run_file.write_text(tomli_w.dumps(tomllib.loads(run_file.read_text()) | CHEAP))

    (quote,), cva = rows("quote/quote.csv"), {"scope": "bank", "metric": "cva"}
    assert float(quote["break_even_rate"]) > float(quote["par_rate"]) and float(quote["running_bp"]) > 0
    assert float(rows("csa/xva.csv", **cva)[0]["value"]) < 0
    assert {row["type"] for row in rows("risk/hedges.csv")} >= {"cds"}
    (move,) = rows("moves/moves.csv", **cva)
    assert float(move["previous"]) + float(move["time"]) + float(move["fx"]) == pytest.approx(float(move["current"]))
    assert Path("month-end/results.xlsx").is_file()

    notebook = nbformat.read(DOCS / "desk.ipynb", as_version=4)
    notebook.cells.append(nbformat.v4.new_code_cell(SHOWN))
    NotebookClient(notebook, timeout=600).execute()
    changes = [row["change"] for row in rows("stress/stress.csv", **cva)]
    kva, breaches = rows("thursday/xva.csv", scope="bank", metric="kva")[0], rows("thursday/limits.csv", breach="true")
    expected = map(float, [quote["running_bp"], *changes, move["fx"], kva["value"], len(breaches)])
    assert json.loads(notebook.cells[-1].outputs[0].text) == pytest.approx(list(expected), rel=1e-9)
