import pytest

from tests.inputs.run_folder import only_problem, problems, write_run
from xvalib.inputs.run_file.reader import read_settings
from xvalib.inputs.tables.reader import read_inputs
from xvalib.report.summary import assumptions, describe
from xvalib.settings import METHODS, Layers, LayerSettings


def read(tmp_path, *overrides):
    return read_settings(write_run(tmp_path), [f"layers.{each}" for each in overrides])


def test_auto_is_the_default_method(tmp_path):
    assert read(tmp_path, *(f"{layer}.method=auto" for layer in METHODS)).layers == Layers()


@pytest.mark.parametrize(("layer", "method"), [(layer, each) for layer in METHODS for each in METHODS[layer]])
def test_each_method_keeps_the_counts_that_it_uses_and_names_the_others(tmp_path, layer, method):
    settings = read(tmp_path, f"{layer}.method={method.upper()}", f"{layer}.inner_paths=2", f"{layer}.outer_paths=7")
    inner = layer == "ec" or method in ("nested", "multilevel")
    outer = inner or (layer, method) in (("mtm", "regression"), ("im", "regression"))
    assert getattr(settings.layers, layer) == LayerSettings(method, 2 if inner else None, 7 if outer else None)
    notices = " ".join(settings.notices)
    assert (f"layers.{layer}.inner_paths is ignored" in notices) != inner
    assert (f"layers.{layer}.outer_paths is ignored" in notices) != outer


@pytest.mark.parametrize(
    ("method", "key", "text", "value", "ignored"),
    [
        ("regression", "spectrum", "95%", 0.95, False),
        ("nested", "spectrum", "1", 1.0, False),
        ("symmetric", "spectrum", "0.9", None, True),
        ("nested", "recursive", "true", True, False),
        ("nested", "recursive", "false", False, False),
        ("nested", "recursive", "auto", None, False),
        ("regression", "recursive", "false", None, True),
        ("regression", "recursive", "auto", None, False),
    ],
)
def test_spectrum_and_recursion(tmp_path, method, key, text, value, ignored):
    settings = read(tmp_path, f"fva.method={method}", f"fva.{key}={text}")
    assert getattr(settings.layers.fva, key) == value
    assert any(f"layers.fva.{key} is ignored" in notice for notice in settings.notices) == ignored


@pytest.mark.parametrize(
    ("override", "cause"),
    [
        ("cva.method=analytic", "there is no formula for cva. Use regression or nested"),
        ("mtm.method=multilevel", "only im and ec"),
        ("ec.method=symmetric", "only fva"),
        ("im.method=nestd", 'Did you mean "nested"?'),
        ("im.inner_paths=1", "must be from 2"),
        ("im.today_paths=100", "applies only to layers.ec"),
        ("cva.spectrum=0.9", "applies only to layers.fva"),
        ("ec.recursive=true", "applies only to layers.mtm, layers.im, layers.cva, layers.fva"),
        ("fva.spectrum=0", "above 0"),
        ("fva.spectrum=95", "Write 95%"),
        ("fva.recursive=1", "not one of true, false, auto"),
        ("fva.inner_path=8", 'Did you mean "layers.fva.inner_paths"?'),
        ("mva.method=nested", "Use [layers.cva]"),
        ("mva.anything=1", "Use [layers.cva]"),
    ],
)
def test_bad_layers(tmp_path, override, cause):
    assert cause in only_problem(tmp_path, f"layers.{override}").cause


def test_an_empty_mva_section_is_refused_too(tmp_path):
    (problem,) = problems(tmp_path, extra="[layers.mva]\n")
    assert "Use [layers.cva]" in problem.cause


def test_the_summary_and_the_assumptions_show_methods_and_counts(tmp_path):
    overrides = ["mtm.method=regression", "mtm.outer_paths=20000", "im.method=nested", "im.inner_paths=256"]
    overrides += ["im.recursive=false", "fva.spectrum=0.95", "ec.outer_paths=64", "ec.inner_paths=1600"]
    settings = read(tmp_path, *overrides)
    inputs = read_inputs(settings.sources)
    expected = {
        ("Layer mtm", "regression, 20,000 training paths"),
        ("Layer im", "nested, 256 inner paths, not recursive, other counts chosen by the layer"),
        ("Layer cva", "regression"),
        ("Layer fva", "regression, 95% of the spectrum"),
        ("Layer ec", "nested, 64 outer paths, 1,600 inner paths"),
    }
    assert expected <= set(describe(settings, inputs)) & set(assumptions(settings, inputs))
