"""The sweep and its table, against an engine whose errors are known."""

import math
import re
from dataclasses import replace

import pytest

from tests.report.rendered import drawings, parse_text
from tests.studies.engine import Engine, subject
from xvalib.errors import InputError
from xvalib.examples import folder
from xvalib.inputs.run_file.reader import read_settings
from xvalib.products.agreements import NettingSet
from xvalib.report.comparison import render_comparison
from xvalib.report.kit.charts import Axis, Line, Lines
from xvalib.report.kit.still import still
from xvalib.settings import METHODS
from xvalib.studies.comparison import compare
from xvalib.studies.subject import subject_of
from xvalib.studies.sweep import SweepChoices, plan_sweep
from xvalib.studies.trials import OutOfTime, RunOverrides, Trial

RUN_FILE = folder("full_tree") / "run.toml"
SETTINGS = read_settings(RUN_FILE)
COUNTS = SweepChoices(outer_paths=(400, 100), inner_paths=(10, 40))


def rows_of(engine, about=None, choices=COUNTS):
    comparison = compare(plan_sweep(about or subject(mtm="analytic"), SETTINGS, choices), engine)
    return {row["variant"]: row for row in comparison.table().to_pylist()}, comparison


@pytest.mark.parametrize(
    ("metric", "im", "layers"),
    [
        ("cva", "receive", "mtm im"),
        ("cva", "post", "mtm"),
        ("mva", "post", "mtm im"),
        ("fva", "none", "mtm cva fva"),
        ("ec", "both", "mtm im cva fva"),
        ("kva", "both", "mtm im cva fva ec"),
    ],
)
def test_only_the_layers_under_the_metric_count(metric, im, layers):
    about = subject_of(metric, SETTINGS, [NettingSet("set", "name", im=im, im_confidence=0.99)])
    assert list(about.methods) == layers.split()
    assert about.fewest_inner["ec"] == 400
    assert im == "none" or about.fewest_inner["im"] == 1000


def test_capital_is_under_fva_when_it_funds_margin():
    settings = replace(SETTINGS, bank=replace(SETTINGS.bank, capital_funds_margin=True))
    assert "ec" in subject_of("fva", settings, []).nested


def test_the_default_sweep_tries_every_method_and_changes_one_layer_at_a_time():
    sweep = plan_sweep(subject_of("kva", SETTINGS, [NettingSet("set", "name", im="both")]), SETTINGS, SweepChoices())
    assert {(v.layer, v.method) for v in sweep.variants} == {(layer, m) for layer in METHODS for m in METHODS[layer]}
    shared = sweep.changes(sweep.reference).keys()
    for variant in sweep.variants:
        assert all(key.startswith(f"layers.{variant.layer}.") for key in sweep.changes(variant).keys() - shared)


def test_the_run_files_count_is_capped_but_one_from_set_is_not():
    insisted = read_settings(RUN_FILE, ["simulation.paths=200000"])
    tops = [
        plan_sweep(subject_of("cva", each, []), each, SweepChoices()).reference.outer for each in (SETTINGS, insisted)
    ]
    assert tops == [4096, 200_000]


@pytest.mark.parametrize(("states_bias", "source"), [(True, "nested"), (False, "paired runs")])
def test_the_error_joins_the_standard_error_with_the_bias_or_else_the_gap(states_bias, source):
    rows, _ = rows_of(Engine(biases={"mtm": 800.0}, shifts={"regression": -7.0}, states_bias=states_bias))
    for name, outer, bias in (("400x10", 400, 80), ("400x40", 400, 20), ("100x40", 100, 20)):
        row = rows[f"mtm nested {name}"]
        assert (row["bias"], row["gap"], row["bias_source"]) == (pytest.approx(bias), pytest.approx(bias), source)
        assert row["error"] == pytest.approx(math.hypot(1000 / math.sqrt(outer), bias))
    regression = rows["mtm regression 100"]
    assert (regression["bias"], regression["error"]) == (None, pytest.approx(math.hypot(100, 7)))


def test_a_proxy_is_charged_with_its_gap_even_if_it_states_a_small_bias():
    engine = Engine(biases={"ec": 40.0}, shifts={"unconditional": 300.0}, outer_key="layers.ec.outer_paths")
    rows, _ = rows_of(engine, subject("kva", ec="nested"))
    assert rows["ec unconditional 400x40"]["error"] == pytest.approx(math.hypot(50, 301))


def test_a_refused_variant_is_listed_with_its_reason_as_text():
    rows, comparison = rows_of(Engine(most_paths=5000))
    refused = [row for row in rows.values() if row["status"] != "done"]
    assert [(row["variant"], row["value"]) for row in refused] == [("mtm nested 400x40", None)]
    assert refused[0]["reason"] == "simulation.work_limit: too much <work>"
    page = render_comparison(comparison, "2026-01-15", "EUR")
    assert "too much &lt;work&gt;" in page
    assert sum(len(line["x"]) for each in drawings(parse_text(page)) for line in each["lines"]) == len(rows) - 2


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        (SweepChoices(layers=("ec",)), "does not depend on the ec layer"),
        (SweepChoices(layers=("mtn",)), 'Did you mean "mtm"'),
        (SweepChoices(methods=("symmetric",)), "for mtm, .* is not one of"),
        (SweepChoices(outer_paths=(0, 100)), "at least 4"),
        (SweepChoices(methods=("analytic",), inner_paths=(64,)), "has inner paths"),
    ],
)
def test_choices_that_make_no_sense_are_refused(choices, message):
    with pytest.raises(InputError, match=message):
        plan_sweep(subject(mtm="analytic"), SETTINGS, choices)


def test_a_power_law_is_drawn_as_evenly_spaced_points():
    line, axis = Line("", 0, [100.0**k for k in range(3)], [10.0**-k for k in range(3)]), Axis("number", log=True)
    drawn = re.search(r'points="(.*?)"', still(Lines("", [line], (), axis, axis)))[1].split()
    for first, second, third in (map(float, axis) for axis in zip(*(each.split(",") for each in drawn), strict=True)):
        assert 0 < second - first == pytest.approx(third - second, abs=0.2)


def test_a_short_budget_runs_each_method_once_and_halves_nothing(caplog: pytest.LogCaptureFixture) -> None:
    sweep, engine = plan_sweep(subject(mtm="analytic"), SETTINGS, COUNTS), Engine(states_bias=False)
    runs_left = 1 + len(METHODS["mtm"])

    def run(changes: RunOverrides) -> Trial:
        nonlocal runs_left
        if not runs_left:
            raise OutOfTime
        runs_left -= 1
        return engine(changes)

    with caplog.at_level("INFO", "xvalib.studies.comparison"):
        entries = compare(sweep, run, lambda: runs_left).entries
    assert tuple(entry.variant for entry in entries) == sweep.variants
    assert [(e.variant.method, e.variant.outer) for e in entries if e.trial] == [(m, 400) for m in METHODS["mtm"]]
    assert "Halving" not in caplog.text


def test_the_outer_count_of_kva_is_called_ec_nodes() -> None:
    _, comparison = rows_of(Engine(outer_key="layers.ec.outer_paths"), subject("kva", ec="nested"))
    page = render_comparison(comparison, "2026-01-15", "EUR")
    assert "on 400 EC nodes" in page and "outer paths" not in page.lower()
