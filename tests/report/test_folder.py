import csv
import dataclasses
import hashlib
import json
import math
import os
import subprocess
import sys
from datetime import date
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from xvalib.report import ownership
from xvalib.report.folder import write_outputs
from xvalib.report.kit.parts import Answer, Text
from xvalib.report.manifest import OUTPUT_FILES

TABLES = ("xva", "profiles", "npv", "errors")
FILES = {f"{name}.{kind}" for name in TABLES for kind in ("csv", "parquet")} | {"report.html", "manifest.json"}


def read_csv(path):
    with path.open(newline="", encoding="utf-8") as stream:
        return list(csv.DictReader(stream))


def contents(out):
    return {path.name: path.read_bytes() for path in out.iterdir()}


def test_tables_read_back_to_the_last_bit(make_results, tmp_path):
    results = make_results(scale=1 / 3)
    out = tmp_path / "new" / "out"
    write_outputs(results, out, {})
    assert set(contents(out)) == FILES == set(OUTPUT_FILES)
    for name in TABLES:
        table = getattr(results, name)
        stored = pq.read_table(out / f"{name}.parquet")
        assert stored.equals(table)
        assert stored.schema.metadata[b"format_version"] == b"1"
        for written, row in zip(read_csv(out / f"{name}.csv"), table.to_pylist(), strict=True):
            assert list(written) == list(row)
            for column, value in row.items():
                if isinstance(value, float):
                    assert float(written[column]) == value
                elif isinstance(value, bool):
                    assert written[column] == str(value).lower()
                else:
                    assert written[column] == ("" if value is None else str(value))


def test_an_empty_table_keeps_its_header(make_results, tmp_path):
    write_outputs(make_results(names=(), metrics=()), tmp_path, {})
    assert (tmp_path / "npv.csv").read_text() == "id,netting_set,npv\n"
    assert pq.read_table(tmp_path / "profiles.parquet").column_names[3] == "date"


@pytest.mark.parametrize("name", ["=1+1", "+1", "-1", "@A1", " =1+1", "\tA", "\rA", "'=1+1"])
def test_formulas_are_guarded_in_csv_only(make_results, tmp_path, name):
    write_outputs(make_results(names=(name,)), tmp_path, {})
    assert read_csv(tmp_path / "npv.csv") == [
        {"id": f"'{name} trade", "netting_set": f"'{name} set", "npv": "-1000.1"},
    ]
    for table in ("xva", "profiles"):
        assert {r["name"] for r in read_csv(tmp_path / f"{table}.csv") if r["scope"] == "counterparty"} == {f"'{name}"}
    assert pq.read_table(tmp_path / "npv.parquet")["id"].to_pylist() == [f"{name} trade"]


@pytest.mark.parametrize("name", ["A, B", 'The "A"', "two\nlines", "Société 東京", "A-B=C", "'t Hof"])
def test_other_text_is_kept(make_results, tmp_path, name):
    write_outputs(make_results(names=(name,)), tmp_path, {})
    assert [row["id"] for row in read_csv(tmp_path / "npv.csv")] == [f"{name} trade"]


def test_manifest_is_strict_json_and_vouches_for_the_files(make_results, tmp_path):
    results = make_results()
    test = dataclasses.replace(results.martingale, passed=np.False_, score=math.inf)
    given = {"settings": {"grid": (date(2027, 1, 15),), "run_file": Path("run.toml")}, "format_version": 7}
    write_outputs(dataclasses.replace(results, martingale=test), tmp_path, given)
    manifest = json.loads((tmp_path / "manifest.json").read_text(), parse_constant=pytest.fail)
    assert manifest["format_version"] == 1
    assert manifest["settings"] == {"grid": ["2027-01-15"], "run_file": "run.toml"}
    assert [(s["name"], s["state"]) for s in manifest["stages"]] == [("inputs", "cached"), ("capital", "computed")]
    assert manifest["notices"] == list(results.notices)
    assert manifest["martingale"]["passed"] is False
    assert manifest["martingale"]["score"] == "inf"
    files = contents(tmp_path)
    assert manifest["outputs"] == {name: hashlib.sha256(files[name]).hexdigest() for name in FILES - {"manifest.json"}}


def test_a_second_run_replaces_results_and_keeps_other_files(make_results, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    write_outputs(make_results(), tmp_path, {})
    write_outputs(make_results(metrics=("dva",)), tmp_path, {})
    assert set(contents(tmp_path)) == FILES | {"notes.txt"}
    assert (tmp_path / "notes.txt").read_text() == "mine"
    assert {row["metric"] for row in read_csv(tmp_path / "xva.csv")} == {"dva"}
    assert read_csv(tmp_path / "profiles.csv") == []


def test_a_failure_while_writing_leaves_the_earlier_results(make_results, tmp_path):
    write_outputs(make_results(), tmp_path, {})
    before = contents(tmp_path)
    with pytest.raises(TypeError):
        write_outputs(make_results(scale=2), tmp_path, {"not JSON": object()})
    assert contents(tmp_path) == before


@pytest.mark.parametrize("has_earlier_run", [True, False])
def test_a_locked_file_undoes_the_files_already_replaced(make_results, tmp_path, monkeypatch, has_earlier_run):
    if has_earlier_run:
        write_outputs(make_results(), tmp_path, {})
    before, replace = contents(tmp_path), os.replace

    def locked(source, target):
        if target.name == "xva.csv":
            raise PermissionError("open in a spreadsheet")
        replace(source, target)

    monkeypatch.setattr(ownership.os, "replace", locked)
    with pytest.raises(PermissionError):
        write_outputs(make_results(scale=2), tmp_path, {})
    assert contents(tmp_path) == before


def test_reporting_imports_nothing_slow():
    code = "import sys, xvalib.report.folder, xvalib.report.terminal; print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {"pandas", "matplotlib", "numba", "scipy", "prefect", "QuantLib"} & set(modules)


def test_a_table_whose_first_chunk_is_empty_is_written_whole(make_results, tmp_path):
    results = make_results()
    write_outputs(results, tmp_path / "plain", {})
    chunked = pa.concat_tables([results.npv.schema.empty_table(), results.npv])
    write_outputs(dataclasses.replace(results, npv=chunked), tmp_path / "chunked", {})
    assert (tmp_path / "chunked" / "npv.csv").read_bytes() == (tmp_path / "plain" / "npv.csv").read_bytes()


def test_a_run_may_add_a_table_and_a_section_which_the_next_run_takes_away(make_results, tmp_path):
    results = dataclasses.replace(make_results(), tables={"own": pa.table({"amount": [1.5]})})
    write_outputs(results, tmp_path, {}, Answer("Own", sections={"Own section": [Text("<own>")]}))
    assert read_csv(tmp_path / "own.csv") == [{"amount": "1.5"}]
    assert '<h2>Own section</h2>\n<p class="text">&lt;own&gt;</p>' in (tmp_path / "report.html").read_text()
    (tmp_path / "own.csv").write_text("edited, so the user's")
    write_outputs(make_results(), tmp_path, {})
    assert set(contents(tmp_path)) == FILES | {"own.csv"}
