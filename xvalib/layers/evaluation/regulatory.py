"""The tables of regulatory capital and its KVA."""

from collections.abc import Collection

import numpy as np
import pyarrow as pa

from xvalib.errors import name_some
from xvalib.estimators.means import Estimates
from xvalib.estimators.rows import BANK, ErrorRow, profile_rows, xva_rows
from xvalib.layers.cva.scopes import Scopes
from xvalib.layers.engine.engine import Engine
from xvalib.layers.regulatory.capital import project, todays_node
from xvalib.layers.regulatory.workings import Workings
from xvalib.simulation.resources import Progress
from xvalib.store.results import StageResults

_SCOPES = {  # of the figures that have a row for each netting set
    "saccr_ead": ("bank", "counterparty", "netting_set"),
    "saccr_rc": ("netting_set",),
    "saccr_addon": ("netting_set",),
    "scva": ("counterparty", "netting_set"),
}


def regulatory_results(engine: Engine, metrics: Collection[str], progress: Progress) -> StageResults:
    """Return the rows of the `metrics`, the workings of SA-CCR, and with `regulatory_kva` the profiles."""
    found, outer = project(engine, metrics, True, progress), engine.outer()
    timeline, scopes, rows = outer.tree.timeline, Scopes(outer.tree.inputs.netting_sets), []
    for metric, own in found.today.items():
        keys, values = [BANK], own[:, 0]
        if metric in _SCOPES:
            places = [n for n, (scope, _) in enumerate(scopes.keys) if scope in _SCOPES[metric]]
            keys = [scopes.keys[n] for n in places]
            values = np.array([values[list(scopes.members[n])].sum() for n in places])
        rows.append(xva_rows(keys, metric, Estimates(values, 0 * values), "formula"))
    tables = Workings(*todays_node(engine)).tables()
    if kva := found.figures.get("regulatory_kva"):
        rows.append(xva_rows([BANK], "regulatory_kva", outer.scheme.or_blank(kva.estimates()), "outer paths"))
        dates = [timeline.date(index) for index in timeline.profile]
        tables["profiles"] = pa.concat_tables(
            profile_rows(
                scopes.keys if name in _SCOPES else [BANK], name, dates, Estimates(*np.moveaxis(np.array(each), 0, -1))
            )
            for name, each in found.profiles.items()
        )
    errors = [] if found.grid_gap is None else [ErrorRow.of_grid("regulatory", "regulatory_kva", found.grid_gap)]
    return StageResults({"xva": pa.concat_tables(rows), **tables}, _notices(engine, bool(kva)), errors)


def _notices(engine: Engine, is_projected: bool) -> list[str]:
    sets, notices = engine.analytic_tree.inputs.netting_sets, []
    if unshared := [each.name for each in sets if not each.netting_enforceable and each.independent_amount > 0]:
        notices.append(
            f"SA-CCR takes each trade of {name_some(unshared)} on its own, as netting is not enforceable, and gives "
            "none of them the independent amount."
        )
    if is_projected and engine.layers.im.method == "multilevel":
        notices.append("Regulatory KVA uses the initial margin of the first level, without the levels' corrections.")
    return notices
