"""The regulatory inputs that a run rests on, in words, and what a reader of such figures must be told."""

from collections import Counter
from collections.abc import Collection, Sequence

from xvalib.errors import name_some
from xvalib.metrics import REGULATORY_CAPITAL
from xvalib.snapshot.inputs import Inputs

CALIBRATION = "SIMM calibration"  # the label of its line among a run's assumptions
IM_MODELS = {"var": "value at risk", "simm": "SIMM", "schedule": "schedule"}
_RULED = {*REGULATORY_CAPITAL, "sa_cva", "schedule_im"}


def calibration_name(name: str) -> str:
    return f'"{name}"' if name else "unnamed"


def rule_lines(inputs: Inputs) -> list[tuple[str, str]]:
    """Return the label and the text of each regulatory input. The text is blank for one that the run lacks."""
    tables, shifts = inputs.regulatory.tables, inputs.regulatory.rate_shifts
    entities, hedges = (tables.entities.values, tables.hedges) if tables else ({}, ())
    calibration = tables.simm_calibration if tables and inputs.regulatory.simm else None
    models = Counter[str](each.im_model for each in inputs.netting_sets if each.im != "none")
    counts = [f"{models[model]:,} by {text}" for model, text in IM_MODELS.items() if model in models]
    hedged = dict.fromkeys(f"{each.name} ({each.relation})" for each in hedges)
    return [
        ("Initial margin", ", ".join(counts) if models.keys() - {"var"} else ""),
        (CALIBRATION, calibration_name(calibration.name) if calibration else ""),
        ("Entities", f"{len(entities):,}: {name_some(entities)}" if entities else ""),
        ("CVA hedges", f"{len(hedges):,}: {name_some(hedged)}" if hedges else ""),
        ("Rate shifts", ", ".join(f"{currency} {shift * 1e4:g}bp" for currency, shift in shifts.items() if shift)),
    ]


def caveat(metrics: Collection[str], assumptions: Sequence[tuple[str, str]]) -> str:
    """Return the small print under regulatory figures, which names any calibration of SIMM; blank if there are none."""
    if calibration := dict(assumptions).get(CALIBRATION):
        licence = f"SIMM's calibration is {calibration}, and use of SIMM needs ISDA's licence."
        return f"{licence} Neither ISDA nor a regulator has certified the regulatory figures."
    return "No regulator has certified the regulatory figures." * bool(_RULED.intersection(metrics))
