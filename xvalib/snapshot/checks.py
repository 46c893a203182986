"""Whether a run's sampler and number of paths suit its book."""

import math

from xvalib.errors import InputError, Problem, name_some
from xvalib.metrics import METRICS, reaches
from xvalib.settings import Settings
from xvalib.snapshot.inputs import Inputs

_FEWEST = 30  # paths that a shock strikes, for a normal interval to hold
NOT_LOCAL = "serves only `xva run` and `xva risk`. Turn it off for this command"
_REFUSAL = '"direct" draws each date on its own, but {}: {}. Use "rqmc"'


def check_sampler(settings: Settings, inputs: Inputs) -> None:
    """Refuse the `direct` sampler where a date needs more of its past than a coupon or a margin period does."""
    if settings.simulation.sampler != "direct":
        return
    book, layers = inputs.book, settings.layers
    obstacles = {
        "these metrics follow whole paths": [metric for metric in settings.metrics if METRICS[metric].whole_paths],
        "these layers are fitted on whole paths": [
            name for name in ("mtm", "im") if not getattr(layers, name).by_formula
        ],
        "these netting sets remember their balance, through a minimum transfer amount": [
            each.name for each in inputs.netting_sets if each.mta_receive or each.mta_post
        ],
        "these trades remember an exercise, a default or a fixing": [
            book.ids[each.trade] for each in book.contracts if each.remembers
        ],
        "survival depends on the whole path of these intensities": [each.name for each in inputs.dynamics.intensities],
    }
    problems = [
        Problem(settings.sources.run_name, None, "simulation.sampler", _REFUSAL.format(cause, name_some(names)))
        for cause, names in obstacles.items()
        if names
    ]
    if problems:
        raise InputError(problems)


def joint_default_notices(settings: Settings, inputs: Inputs) -> list[str]:
    """Return a notice if too few paths see a seller of protection default together with the reference name.

    Those defaults are simulated, so a sample without them has both too small a mean and too small an error.
    """
    book, credit, paths, chances = inputs.book, inputs.credit, settings.simulation.paths, dict[str, float]()
    seen_by_cva = "cva" in settings.metrics or reaches(settings.metrics, "fva")
    for each in book.cds:
        counterparty = inputs.netting_sets[book.netting_set[each.trade]].counterparty
        seller, seen = (
            (counterparty, seen_by_cva) if each.notional > 0 else (credit.bank_name, "dva" in settings.metrics)
        )
        for shock in credit.shocks:
            if seen and seller in shock.members and each.name in shock.members:
                chance = 1 - float(shock.survival.at(each.ends[-1]))
                chances[shock.name] = max(chances.get(shock.name, 0.0), chance)
    rare = {name: chance for name, chance in chances.items() if 0 < chance * paths < _FEWEST}
    if not rare:
        return []
    least = min(rare.values())
    return [
        f"These shocks default a seller of protection with its reference name, on as few as {least * paths:.2g} of the "
        f"{paths:,} paths on average: {name_some(sorted(rare))}. CVA or DVA may then miss a large loss, and its "
        f"interval too. Raise simulation.paths to {math.ceil(_FEWEST / least):,} or more."
    ]
