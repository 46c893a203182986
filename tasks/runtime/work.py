"""What a run will cost, said before it starts, and how each layer will be computed, in words."""

import logging
from collections.abc import Iterator
from dataclasses import replace

from xvalib.errors import InputError, Problem
from xvalib.layers.engine.work import Work
from xvalib.settings import METHODS, LayerSettings, Settings

_HEAVY = 120.0  # seconds of one core
_log = logging.getLogger("xvalib.work")


def duration(seconds: float) -> str:
    for unit, size in (("years", 365 * 86400), ("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:,.0f} {unit}"
    return "1 second" if seconds < 1.5 else f"{seconds:.0f} seconds"


def describe(work: Work, overhead: float = 0.0) -> str:
    """Return the estimate in words. `overhead` is the seconds of the run beside its layers' paths."""
    heaviest = max(work.seconds, key=work.seconds.__getitem__)
    text = f"about {duration(work.total + overhead)} of one core"
    if work.total > overhead:
        text += f", most of it in layers.{heaviest}"
    if work.steps:
        text = f"{work.steps:.1e} inner steps and {text}"
    if deep := [f"layers.{name}" for name in METHODS if getattr(work.layers, name).recursive]:
        text += f", with `recursive` true in {', '.join(deep)}, which multiplies the work of the layers above"
    return text


def admit(work: Work, settings: Settings, runs: float = 1) -> None:
    """Raise InputError if so many runs of the tree would take longer than `simulation.work_limit`."""
    work = replace(work, seconds={name: runs * each for name, each in work.seconds.items()})
    if work.total > 3600 * settings.simulation.work_limit:
        cause = (
            f"the run would take {describe(work)}, and the limit is {settings.simulation.work_limit:g} hours. "
            "Lower the path counts, or insist with --set simulation.work_limit=none"
        )
        raise InputError([Problem(settings.sources.run_name, None, "simulation.work_limit", cause)])


def announce(work: Work, first_layer: str, overhead: float) -> None:
    """Warn of a long run, as the first stage that is not cached begins."""
    names = list(METHODS)
    if (
        sum(work.seconds[name] for name in names[names.index(first_layer) :]) + overhead * (first_layer == names[0])
        > _HEAVY
    ):
        _log.warning("The whole run is estimated at %s.", describe(work, overhead))


def method_in_words(settings: LayerSettings, paths: int) -> str:
    if settings.branches and (settings.outer_paths or 0) < paths:
        return f"{settings.method}, and a fit to it on the other paths"
    return settings.method


def work_notices(work: Work, settings: Settings) -> Iterator[str]:
    """Yield what a layer chose, to stay cheap, that the run file did not ask for."""
    paths, names = settings.simulation.paths, list(METHODS)
    for place, name in enumerate(names):
        asked, chosen = getattr(settings.layers, name), getattr(work.layers, name)
        if asked.method != chosen.method:
            yield f"layers.{name}.method = {asked.method} has no effect: this run does not need that layer."
        elif work.seconds[name] and (asked.outer_paths or 0) > (chosen.outer_paths or paths):
            yield f"layers.{name}.outer_paths = {asked.outer_paths} exceeds simulation.paths, so all {paths} branch."
        if name == "ec" or not chosen.branches:
            continue
        if chosen.outer_paths < paths and not asked.outer_paths:
            yield (
                f"layers.{name} branches on {chosen.outer_paths:,} of the {paths:,} outer paths, and a regression on "
                f"those values serves the rest. Set layers.{name}.outer_paths for more."
            )
        above = [each for each in names[place + 1 :] if work.seconds[each]]
        if not chosen.recursive and asked.recursive is None and any(getattr(work.layers, n).branches for n in above):
            yield (
                f"On the inner paths of the layers above it, layers.{name} is a regression on its nested values. "
                f"Set layers.{name}.recursive = true to branch there too, which takes far longer."
            )
