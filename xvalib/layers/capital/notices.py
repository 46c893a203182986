"""When economic capital or KVA is less sure than its error bar says."""

import math
from collections.abc import Iterator

from xvalib.inputs.settings import Settings
from xvalib.layers.capital.kva import TODAY_ERROR, Capital

_FEWEST_IN_TAIL = 10
_LEAST_BIAS = 0.005  # of KVA, to be worth a notice


def capital_notices(capital: Capital, settings: Settings) -> Iterator[str]:
    today, later, beyond = capital.today, capital.later, 1 - settings.bank.ec_confidence
    for key, paths in (("inner_paths", later.inner_paths), ("today_paths", today.paths)):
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
    (kva, error), (bias, bias_error) = later.kva(settings.bank.hurdle_rate), later.kva_bias(settings.bank.hurdle_rate)
    if abs(bias) > max(2 * error, 2 * bias_error, _LEAST_BIAS * kva) and kva > 0:
        yield (
            f"With half its {later.inner_paths:,} inner paths, KVA would change by {bias / kva:+.1%}, which is more "
            "than its interval. Expect a bias of about that size, and raise layers.ec.inner_paths."
        )
    wanted, paths = settings.layers.ec.outer_paths or 0, settings.simulation.paths
    if wanted > paths:
        yield f"layers.ec.outer_paths = {wanted} exceeds simulation.paths, so all {paths} outer paths branch."
