import numpy as np
import pyarrow as pa
import pytest

from tests.aggregation.cubes import QUARTERS, aggregate, figure, listed_table, long_table, noticed, run_folder
from xvalib.errors import InputError

HEADER = "id,netting_set,date,path,value"
ROWS = ["T,A,2026-01-15,0,5", "T,A,2026-04-15,0,4", "T,A,2026-04-15,1,6", "T,A,2026-04-15,2,7"]
TRADES = {"T": ("A", QUARTERS, np.ones((5, 3))), "U": ("A", QUARTERS, np.ones((5, 3)))}


def text(*more, header=HEADER, rows=ROWS):
    return "\n".join([header, *rows, *more]) + "\n"


def with_factors(*factors):
    return text(header=HEADER + ",discount_factor", rows=[f"{a},{b}" for a, b in zip(ROWS, factors, strict=True)])


def refused(folder, cube, *overrides, name="cube.csv", sets=None):
    with pytest.raises(InputError) as caught:
        aggregate(run_folder(folder, cube, sets or {"A": {}, "BETA": {}}, name), *overrides)
    return str(caught.value)


@pytest.mark.parametrize(
    ("cube", "message"),
    [
        (
            text("U,BETTA,2026-01-15,0,1"),
            'row 6 (U), column netting_set: no netting set "BETTA" in netting_sets.csv. Did',
        ),
        (text("T,BETA,2026-07-15,0,1"), "row 6 (T), column netting_set: an earlier row has this trade in another set"),
        (text(",A,2026-01-15,0,1"), "row 6, column id: is blank"),
        (text("U,A,31/04/2026,0,1"), 'row 6 (U), column date: "31/04/2026" is not a date'),
        (text("U,A,05/04/2026,0,1"), "or its month first. Set formats.cube.date_order"),
        (text("U,A,2026-01-15,0,1.234").replace(",", ";"), "Set formats.cube.decimal_mark"),
        (text('U,A,2026-01-15,0,"1,5"', "V,A,2026-01-15,0,1.5"), 'row 7 (V), column value: "1.5" does not go with'),
        ("Cube\n\n" + text("", "  ", ",,,,", "U,A,2026-01-15,0,x"), 'row 11 (U), column value: "x" is not a number'),
        (text("U,A,2026-01-14,0,1"), "row 6 (U), column date: is before as_of"),
        (text("U,A,2026-01-15,0.5,1"), 'row 6 (U), column path: "0.5" is not a whole number'),
        (text("U,A,2026-01-15,-1,1"), "row 6 (U), column path: must be from 0"),
        (text("U,A,2026-01-15,0,"), "row 6 (U), column value: is blank"),
        (text("U,A,2026-01-15,0,1x"), 'row 6 (U), column value: "1x" is not a number'),
        (text("T,A,2026-04-15,3,nan"), "row 6 (T), column value: nan is not a finite number"),
        (text("U,A,2026-01-15,0,inf"), "row 6 (U), column value: inf is not a finite number"),
        (text("U,A,2026-01-15,0,1,5"), "Row #6: Expected 5 columns, got 6"),
        (text("U,A,2026-04-15,0,1"), "U on 2026-04-15 has 1 values, and needs one value for each path from 0 to 2"),
        (text(ROWS[-1]), "T on 2026-04-15 has 4 values"),
        (text(*(f"U,A,2026-04-15,{path},1" for path in (1, 1, 1))), "U on 2026-04-15 repeats a path and lacks another"),
        (text(rows=ROWS[:1]), "has no row dated after as_of"),
        (text(rows=[]), "has no row dated after as_of"),
        ("", "the file is empty"),
        (text(header=HEADER.replace("value", "vaule")), 'column vaule: is not known. Did you mean "value"?'),
        (text(header=HEADER.replace("path", "scenario")), "column path: there is no such column"),
        (text(header=HEADER.replace("netting_set", "book")), "has no column netting_set. Name a table"),
        (with_factors(1, 0.9, 0, 0.9), "row 4 (T), column discount_factor: must be positive"),
        (with_factors(0.9, 0.9, 0.9, 0.9), "row 2 (T), column discount_factor: must be 1 on as_of"),
        (with_factors(1, 0.9, "", 0.9), "is given for 2 of the 3 paths on 2026-04-15"),
        (
            with_factors(1, 0.9, 0.9, 0.9) + "".join(f"U,A,2026-04-15,{p},1,{0.9 - p / 100}\n" for p in range(3)),
            "row 7 (U), column discount_factor: is 0.89, and an earlier row has 0.9 for path 1",
        ),
    ],
)
def test_a_fault_is_named_with_its_row(cube, message, tmp_path):
    assert message in refused(tmp_path, cube)


@pytest.mark.parametrize(
    ("column", "cell", "message"),
    [
        ("value", [1.0, None, 1.0], "row 4 (T), column value: nan is not a finite"),
        ("value", [], "row 4 (T), column value: is blank"),
        ("value", [1.0, 1.0], "T on 2026-07-16 has 2 values"),
        ("unpaid", [1.0], "row 4 (T), column unpaid: lists 1 numbers for 3 values"),
    ],
)
def test_a_fault_in_a_list_is_named_with_its_row(column, cell, message, tmp_path):
    rows = [row | {"unpaid": None} for row in listed_table(TRADES).to_pylist()]
    rows[2][column] = cell
    assert message in refused(tmp_path, pa.Table.from_pylist(rows), name="cube.arrow")


@pytest.mark.parametrize("name", ["cube.arrow", "cube.parquet", "cube.csv.gz"])
@pytest.mark.parametrize("share", [0.0, 0.7])
def test_a_file_that_was_cut_short_is_refused(name, share, tmp_path):
    run_file = run_folder(tmp_path, long_table(TRADES), name=name)
    content = (tmp_path / name).read_bytes()
    (tmp_path / name).write_bytes(content[: int(share * len(content))])
    with pytest.raises(InputError, match=name):
        aggregate(run_file)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["metrics=['cva', 'kva']"], "kva needs a model, and a cube has none: economic capital is a tail"),
        (["metrics=['mva']"], "mva needs a model, and a cube has none: initial margin"),
        (["metrics=['fva']", "layers.fva.method=nested"], "nested needs a model"),
        (["metrics=['fva']", "bank.capital_funds_margin=true"], "capital_funds_margin: needs a model"),
        (["aggregate.lagged_values=lineal"], 'Did you mean "linear"?'),
        (["aggregate.laged_values=linear"], 'Did you mean "aggregate.lagged_values"?'),
        (["inputs.cube=gone.csv"], "--set, key inputs.cube: no such file"),
        (["inputs.cube=run.toml"], "the name must end in one of .parquet, .arrow"),
    ],
)
def test_a_setting_that_a_cube_cannot_serve_is_refused_with_the_reason(overrides, message, tmp_path):
    assert message in refused(tmp_path, text(), *overrides)


def test_initial_margin_is_refused(tmp_path):
    sets = {"A": {"csa": "bilateral", "mpor_days": 14, "im": "both"}}
    assert "row 2 (A), column im: initial margin needs a model" in refused(tmp_path, text(), sets=sets)


def test_a_cube_in_another_currency_is_refused(tmp_path):
    cube = long_table(TRADES).replace_schema_metadata({"xva.base_currency": "USD"})
    assert "its base_currency is USD, and the run's is EUR" in refused(tmp_path, cube, name="cube.parquet")


def test_the_curve_is_needed_only_without_discount_factors(tmp_path):
    def without_curve(cube):
        run_file = run_folder(tmp_path, cube, name="cube.csv")
        run_file.write_text(run_file.read_text().replace('curves = "curves.csv"\n', ""))
        return aggregate(run_file)

    whole, half = (figure(without_curve(with_factors(1, each, each, each)), "cva") for each in (1, 0.5))
    assert half == pytest.approx(whole / 2)
    with pytest.raises(InputError, match="has no discount_factor after 2026-01-15"):
        without_curve(text())


def test_what_is_not_used_or_looks_wrong_gets_a_notice(tmp_path):
    cube = "\ufeff" + with_factors(1, 1.2, 1.2, 1.2).replace("\n", ",desk\r\n").replace(",", ";")
    results = aggregate(run_folder(tmp_path, cube, name="cube.csv"), "simulation.paths=50", "inputs.trades=credit.csv")
    assert noticed(results, 'column "desk" is not known')
    assert noticed(results, "Are they numeraires")
    assert noticed(results, "no effect on a cube: simulation.paths")
    assert noticed(results, "inputs.trades is not used")
