"""Whether a run can use its sampler."""

from xvalib.inputs.errors import InputError, Problem, name_some
from xvalib.inputs.settings import Settings
from xvalib.inputs.validated import Inputs

_WHOLE_PATHS = ("fva", "ec", "kva", "reduced_cva", "reduced_fva")
NOT_LOCAL = "serves only `xva run` and `xva risk`. Turn it off for this command"
_REFUSAL = '"direct" draws each date on its own, but {}: {}. Use "rqmc"'


def check_sampler(settings: Settings, inputs: Inputs) -> None:
    """Direct simulation draws a date with no more of its past than a coupon or a margin period needs."""
    if settings.simulation.sampler != "direct":
        return
    book, layers = inputs.book, settings.layers
    stateful = [each.trade for each in book.rights] + [each.trade for each in book.protections]
    obstacles = {
        "these metrics follow whole paths": [metric for metric in settings.metrics if metric in _WHOLE_PATHS],
        "these layers are fitted on whole paths": [
            name for name in ("mtm", "im") if getattr(layers, name).method != "analytic"
        ],
        "these netting sets remember their balance, through a minimum transfer amount": [
            each.name for each in inputs.netting_sets if each.mta_receive or each.mta_post
        ],
        "these trades remember an exercise or a default": [book.ids[trade] for trade in stateful],
        "survival depends on the whole path of these intensities": [
            factor.name for factor in inputs.dynamics.factors if factor.kind == "credit"
        ],
    }
    problems = [
        Problem(settings.sources.run_name, None, "simulation.sampler", _REFUSAL.format(cause, name_some(names)))
        for cause, names in obstacles.items()
        if names
    ]
    if problems:
        raise InputError(problems)
