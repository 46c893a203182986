"""A stage's key covers all the source that the stage runs, and an edit above it keeps its artifact."""

import shutil
import sys
from pathlib import Path

import pytest

import flows
from flows.cli import main
from tasks.runtime import trees
from tasks.runtime.stage import Stage
from xvalib.examples import copy_example
from xvalib.store import keys

ROOT = Path(flows.__file__).parents[1]
MIXED = ROOT / "tests" / "cases" / "mixed" / "run.toml"
SMALL = ["simulation.paths=16", "simulation.grid=2Y", "early_exercise.paths=256", 'metrics=["cva"]']


@pytest.mark.slow
def test_every_function_that_a_stage_calls_is_in_the_source_of_its_key(tmp_path, monkeypatch):
    called, usual = {}, Stage.obtain

    def obtain(stage, reads, build, name=""):
        files = called.setdefault((stage.kind.name, stage.kind.top), set())

        def traced(folder):
            outer = sys.getprofile()
            sys.setprofile(lambda frame, *_: files.add(frame.f_code.co_filename))
            try:
                return build(folder)
            finally:
                sys.setprofile(outer)

        return usual(stage, reads, traced, name)

    monkeypatch.setenv("XVA_HOME", str(tmp_path / "store"))
    small, tiny_capital = [f"--set={each}" for each in SMALL], "--set=layers.ec={inner_paths=8, today_paths=64}"
    copy_example("cube", tmp_path / "cube")
    commands = (
        ["run", MIXED, *small, '--set=metrics=["kva"]', tiny_capital],
        ["risk", MIXED, *small, "--factor=Corp"],
        ["whatif", MIXED, "--remove=FRA", *small],
        ["compress", MIXED, "--netting-set=OPEN", "--set=compression={evaluations=40, finalists=1}", *small],
        ["aggregate", tmp_path / "cube" / "run.toml"],
    )
    assert not any(main(list(map(str, command))) for command in commands)  # to trace a compilation would take minutes
    monkeypatch.setattr(Stage, "obtain", obtain)
    trees.tree_of.cache_clear()
    monkeypatch.setenv("XVA_HOME", str(tmp_path / "another"))
    assert not any(main(list(map(str, command))) for command in commands)

    assert {name for name, _ in called} >= {"inputs", "mtm", "capital", "risk", "whatif", "repricing"}
    assert str(ROOT / "xvalib" / "products" / "book.py") in called["mtm", "layers"]
    cube_tree = str(ROOT / "xvalib" / "inputs" / "cube" / "tree.py")  # in the key of the netting, which theirs hold
    for (name, top), files in called.items():
        own = [file for file in files - {cube_tree} if file.startswith((str(ROOT / "xvalib"), str(ROOT / "tasks")))]
        hashed = [ROOT / part for part in trees.source_parts(top)]
        assert not [file for file in own if not any(map(Path(file).is_relative_to, hashed))], name


@pytest.mark.parametrize(
    ("edited", "computed"),
    [
        ("xvalib/products/book.py", ["inputs", "scenarios", "mtm"]),
        ("xvalib/settings.py", ["inputs", "scenarios", "mtm"]),
        ("xvalib/inputs/text/cells.py", ["inputs"]),
        ("xvalib/studies/attribution.py", []),
        ("xvalib/report/page.py", []),
    ],
)
def test_an_edit_to_the_source_recomputes_the_stages_that_may_run_it(tmp_path, monkeypatch, edited, computed):
    def run():
        keys._part_digest.cache_clear()
        trees.engine_source.cache_clear()
        results = flows.run(tmp_path / "book" / "run.toml", overrides=SMALL[:2], until="mtm")
        return [stage.name for stage in results.stages if stage.state == "computed"]

    for package in ("tasks", "xvalib"):
        shutil.copytree(ROOT / package, tmp_path / package, ignore=shutil.ignore_patterns("__pycache__"))
    copy_example("swap", tmp_path / "book")
    monkeypatch.setenv("XVA_HOME", str(tmp_path / "store"))
    run()
    with (tmp_path / edited).open("a") as file:
        file.write("# edited\n")
    with monkeypatch.context() as patch:
        patch.setattr(keys, "_INSTALL_ROOT", tmp_path)
        found = run()
    assert run() == [] and found == computed
