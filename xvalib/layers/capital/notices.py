"""When economic capital or KVA is less sure than its error bar says."""

import math
from collections.abc import Iterator

from xvalib.inputs.settings import Settings
from xvalib.layers.capital.kva import TODAY_ERROR, Capital

_FEWEST_IN_TAIL = 10


def capital_notices(capital: Capital, settings: Settings) -> Iterator[str]:
    today, later, beyond = capital.today, capital.later, 1 - settings.bank.ec_confidence
    inner = later.inner_paths if settings.layers.ec.branches else 0
    for key, paths in (("inner_paths", inner), ("today_paths", today.paths)):
        if 0 < paths * beyond < _FEWEST_IN_TAIL - 1e-9:
            yield (
                f"layers.ec.{key} = {paths} leaves {paths * beyond:.3g} paths in the tail of the loss, so economic "
                f"capital is biased low. Use {math.ceil(_FEWEST_IN_TAIL / beyond - 1e-6)} or more."
            )
    if today.rare_default_losses is not None:
        yield (
            f"Only {today.rare_default_losses} of the {today.paths:,} paths of today's economic capital had a default "
            "loss. If such losses can occur within a year, it may be low by more than its error bar: raise "
            "layers.ec.today_paths."
        )
    elif not settings.layers.ec.today_paths and today.inner_error > TODAY_ERROR * today.value > 0:
        yield (
            f"Today's economic capital stopped at {today.paths:,} paths with an error of "
            f"{today.inner_error / today.value:.1%}. Set layers.ec.today_paths for more."
        )
