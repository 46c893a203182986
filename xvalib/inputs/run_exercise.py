"""The `[early_exercise]` section of the run file."""

from dataclasses import replace

from xvalib.inputs import limits
from xvalib.inputs.run_keys import RunKeys, one_of, parse_boolean, whole_between
from xvalib.inputs.settings import CLEAN_VALUES, PRICERS, EarlyExercise

_MOST_STEPS = 10_000
_SIMULATING = ("auto", "lsm", "sgbm_now", "sgbm_later")
_USED_BY = {"paths": _SIMULATING, "bundles": ("auto", "sgbm_now", "sgbm_later"), "clean_value": _SIMULATING}


def read_early_exercise(keys: RunKeys) -> EarlyExercise:
    usual = EarlyExercise()
    asked = EarlyExercise(
        keys.scalar("early_exercise.method", one_of(PRICERS), usual.method),
        keys.scalar("early_exercise.american_steps", whole_between(1, _MOST_STEPS), usual.american_steps),
        keys.scalar("early_exercise.extinguish", parse_boolean, usual.extinguish),
        keys.scalar("early_exercise.paths", whole_between(2, limits.PATHS), None),
        keys.scalar("early_exercise.bundles", whole_between(1, limits.PATHS), None),
        keys.scalar("early_exercise.clean_value", one_of(CLEAN_VALUES), usual.clean_value),
    )
    for name, users in _USED_BY.items():
        if asked.method not in users and getattr(asked, name) != getattr(usual, name):
            # No error, so that `--set` can switch the method of a file that has counts.
            keys.findings.notice(f"early_exercise.{name} is ignored: the method {asked.method} does not use it.")
            asked = replace(asked, **{name: getattr(usual, name)})
    if asked.paths and asked.bundles and asked.bundles > asked.paths:
        keys.fail("early_exercise.bundles", f"{asked.bundles:,} is more than the {asked.paths:,} paths that fill them")
    return asked
