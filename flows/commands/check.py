"""`xva check`."""

import time
from argparse import Namespace
from collections.abc import Iterator

from flows.commands.output import print_columns, print_json
from tasks.cluster import cluster_of
from tasks.work import describe as describe_work
from xvalib.errors import InputError, blaming_overrides, name_some
from xvalib.inputs.run_file.reader import read_settings
from xvalib.inputs.tables.reader import read_inputs
from xvalib.kernels import choice
from xvalib.kernels.backend import Backend
from xvalib.layers.engine.work import plan_work
from xvalib.layers.tree.tree import Tree
from xvalib.report.labels import visible
from xvalib.report.summary import describe
from xvalib.settings import Settings
from xvalib.snapshot.checks import check_sampler, joint_default_notices
from xvalib.snapshot.front_office import Difference, reconcile
from xvalib.snapshot.inputs import Inputs

_MOST_SHOWN = 20


def check(options: Namespace) -> None:
    started = time.perf_counter()
    settings = read_settings(options.run_file, options.overrides)
    with blaming_overrides(settings.sources.run_name, settings.overridden):
        inputs = read_inputs(settings.sources)
        check_sampler(settings, inputs)
    understood = [*describe(settings, inputs), ("Work", describe_work(plan_work(settings, inputs)))]
    notices = list(dict.fromkeys([*settings.notices, *inputs.notices, *joint_default_notices(settings, inputs)]))
    notices += (f"This machine cannot run it. {cause}." for cause in _obstacles(settings))
    differences = _reconcile(settings, inputs)
    apart = [each for each in differences if not each.agrees]
    if differences:
        tolerance = f"{settings.sources.checks.front_office_tolerance * 1e4:g}bp of their size"
        agreed = f"{len(differences) - len(apart):,} of {len(differences):,} values agree within {tolerance}"
        understood.append(("Front office", f"{agreed}; {len(inputs.book.ids) - len(differences):,} trades have none"))
    if apart:
        notices.append(f"These trades differ from their front-office values: {name_some(each.id for each in apart)}.")
    if reversed_ := [each.id for each in apart if abs(each.npv + each.front_office_value) <= each.allowed]:
        notices.append(f"These agree but for their sign, which should be the bank's: {name_some(reversed_)}.")
    if options.json:
        print_json(
            results=({"label": label, "text": text} for label, text in understood),
            stages=[{"name": "inputs", "state": "computed", "seconds": time.perf_counter() - started}],
            notices=notices,
            reconciliation=[each._asdict() | {"agrees": each.agrees} for each in differences],
        )
        return
    print_columns([(label, visible(text)) for label, text in understood])
    if apart:
        rows = [(visible(each.id), *(f"{amount:,.2f}" for amount in each[1:])) for each in apart[:_MOST_SHOWN]]
        print_columns([("Trade", "Engine", "Front office", "Difference", "Allowed"), *rows])
    for notice in notices:
        print(f"Notice: {visible(notice)}")
    print("The inputs are valid.")


def _obstacles(settings: Settings) -> Iterator[str]:
    """No fault of the inputs, which may be meant for another machine."""
    if settings.simulation.backend == "cuda":
        try:
            choice.choose("cuda")
        except choice.BackendUnavailable as error:
            yield f"simulation.backend: {error}"
    try:
        with cluster_of(settings):  # which starts nothing until it is given work
            pass
    except InputError as error:
        yield from (f"{each.column}: {each.cause}" for each in error.problems)


def _reconcile(settings: Settings, inputs: Inputs) -> list[Difference]:
    if not inputs.marks:
        return []
    npv = Tree(inputs, settings.simulation.seed, Backend()).analytic.npv().tolist()
    return reconcile(inputs.book.ids, npv, inputs.marks, settings.sources.checks.front_office_tolerance)
