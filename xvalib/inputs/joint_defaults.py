"""Whether a run has the paths to see a party default together with a name that it has sold protection on."""

import math

from xvalib.inputs.errors import name_some
from xvalib.inputs.settings import Settings
from xvalib.inputs.validated import Inputs

_FEWEST = 30  # paths that a shock strikes, for a normal interval to hold


def joint_default_notices(settings: Settings, inputs: Inputs) -> list[str]:
    """Those defaults are simulated, so a sample without them has both too small a mean and too small an error."""
    book, credit, paths, chances = inputs.book, inputs.credit, settings.simulation.paths, dict[str, float]()
    seen_by_cva = {"cva", "fva", "ec", "kva"} & set(settings.metrics)
    for each in book.protections:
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
