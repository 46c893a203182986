"""Algorithm 1 against an engine whose right counts are known in closed form."""

import math

import pytest

from tests.studies.engine import Engine, subject
from xvalib.errors import InputError
from xvalib.report.tuning import conclusion, trace_table
from xvalib.studies.trials import OutOfTime, Trial
from xvalib.studies.tuning import tune

PATHS, MTM, IM = "simulation.paths", "layers.mtm.inner_paths", "layers.im.inner_paths"


def needed(target, spread=1.0):
    return (1.96 * spread / target) ** 2


@pytest.mark.parametrize("target", [0.05, 0.01, 0.001])
def test_the_outer_count_is_just_enough(target):
    tuning = tune(subject(mtm="analytic"), target, Engine())
    assert tuning.reached
    assert needed(target) <= tuning.best.counts[PATHS] <= 1.25 * needed(target)
    assert list(tuning.best.counts) == [PATHS]


def test_an_outer_count_that_overshoots_is_brought_back():
    engine = Engine()

    def noisy_at_first(changes):
        engine.spread = 1000.0 if engine.calls else 2000.0
        return engine(changes)

    tuning = tune(subject(mtm="analytic"), 0.04, noisy_at_first)
    assert max(call[PATHS] for call in engine.calls) > 4 * needed(0.04)
    assert needed(0.04) <= tuning.best.counts[PATHS] <= 1.25 * needed(0.04)


def test_inner_counts_start_at_the_root_with_a_full_tail_and_are_cut_innermost_first():
    tuning = tune(subject(mtm="nested", im="nested"), 0.01, Engine(biases={"mtm": 1.0, "im": 1.0}))
    for step in (step for step in tuning.steps if step.purpose == "outer"):
        assert step.counts[MTM] == pytest.approx(math.sqrt(step.counts[PATHS]), abs=2)
        assert step.counts[IM] == max(step.counts[MTM], 100)
    cuts = [step.layer for step in tuning.steps if step.purpose == "cut"]
    assert cuts == sorted(cuts, key=["mtm", "im"].index)
    assert (tuning.best.counts[MTM], tuning.best.counts[IM]) == (8, 100)


@pytest.mark.parametrize("states_bias", [True, False])
@pytest.mark.parametrize("bias", [300.0, -300.0, 30_000.0, -8_000.0])
def test_the_inner_count_ends_within_a_halving_of_the_least_that_keeps_its_bias_inside(bias, states_bias):
    tuning = tune(subject(mtm="nested"), 0.01, Engine(biases={"mtm": bias}, states_bias=states_bias))
    least = abs(bias) / 10
    assert tuning.reached
    assert 0.99 * least <= tuning.best.counts[MTM] < 2.05 * least
    assert tuning.best.biases["mtm"].value == pytest.approx(bias / tuning.best.counts[MTM], rel=0.1)
    assert any(step.purpose == "pair" for step in tuning.steps) != states_bias


def test_a_bias_that_a_small_run_shows_is_not_found_again_by_the_largest():
    tuning = tune(subject(mtm="nested"), 0.01, Engine(biases={"mtm": 5000.0}))
    assert next(step for step in tuning.steps if step.counts[PATHS] >= needed(0.01)).counts[MTM] >= 500


def test_biases_that_fit_alone_but_not_together_are_not_both_accepted():
    engine = Engine(biases={"mtm": 800.0, "im": 1100.0})
    tuning = tune(subject(mtm="nested", im="nested"), 0.01, engine)
    assert abs(tuning.best.trial.value - engine.value) <= 0.01 * tuning.best.trial.value


def test_cuts_stop_when_the_value_drifts_further_than_the_halves_admit():
    tuning = tune(subject(mtm="nested"), 0.01, Engine(biases={"mtm": 60.0}, power=0.5))
    # At 8 inner paths the halves say 8.8, which is inside the target, and the bias is 21.
    assert tuning.best.counts[MTM] > 20


def test_a_cut_that_widens_the_interval_past_the_target_is_undone():
    tuning = tune(subject(mtm="nested"), 0.01, Engine(biases={"mtm": 0.0}, inner_spread=3000.0))
    assert tuning.reached
    assert tuning.steps[-1].trial.relative_error > 0.01 >= tuning.best.trial.relative_error


def test_kva_searches_the_branching_paths_and_keeps_enough_outer_paths_under_them():
    key = "layers.ec.outer_paths"
    engine = Engine(biases={"ec": -100.0}, outer_key=key)
    best = tune(subject("kva", mtm="analytic", ec="regression"), 0.01, engine).best
    assert needed(0.01) <= best.counts[key] == best.counts[PATHS]
    assert engine.calls[0] == {PATHS: 10_000, key: 64, "layers.ec.inner_paths": 400}


def test_a_budget_is_used_but_not_overrun():
    engine = Engine(seconds_a_path=1e-4)
    tuning = tune(subject(mtm="analytic"), 0.001, engine, lambda: 10 - engine.spent)
    assert 5 < engine.spent <= 10
    assert not tuning.reached
    assert tuning.best.counts[PATHS] == max(call[PATHS] for call in engine.calls)
    said = " ".join(conclusion(tuning))
    assert "NOT reached" in said and "time budget" in said
    assert f"{196 / math.sqrt(tuning.best.counts[PATHS]):.2f} %" in said


def test_a_run_that_is_cut_short_leaves_the_one_before_and_claims_no_unmeasured_bias():
    engine = Engine(biases={"mtm": 1.0}, states_bias=False)

    def once(changes):
        if engine.calls:
            raise OutOfTime
        return engine(changes)

    tuning = tune(subject(mtm="nested"), 0.5, once)
    assert tuning.best.trial.relative_error < 0.5
    assert (tuning.reached, tuning.unmeasured) == (False, ["mtm"])
    assert trace_table(tuning)["chosen"].to_pylist() == [True]


def test_a_refusal_ends_the_search_unless_nothing_has_run():
    tuning = tune(subject(mtm="analytic"), 0.001, Engine(most_paths=20_000))
    assert "simulation.work_limit" in tuning.stopped
    assert 1024 < tuning.best.counts[PATHS] <= 20_000
    with pytest.raises(InputError, match="too much"):
        tune(subject(mtm="analytic"), 0.001, Engine(most_paths=10))


def test_a_metric_of_zero_is_an_error_but_a_rare_loss_is_not():
    with pytest.raises(InputError, match="cva is zero"):
        tune(subject(mtm="nested"), 0.05, Engine(value=0.0, spread=0.0, biases={"mtm": 0.0}))
    rare = tune(subject(mtm="analytic"), 0.01, lambda keys: Engine()(keys) if keys[PATHS] > 2000 else Trial(0.0, 0.0))
    assert rare.reached
