"""The profiles behind the view of each counterparty, netting set and group."""

from collections.abc import Sequence

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.report.kit.charts import EPOCH, ORANGE
from xvalib.report.kit.registers import Details, Register
from xvalib.report.profile_sections import row_charts
from xvalib.report.selection import Z_95, Profiles
from xvalib.results import Results
from xvalib.snapshot.credit_limits import written_end

MOST_NAMES, MOST_DATES = 5_000, 125  # of each scope. More dates leave room for fewer names
_LIMIT = "limit", "Limit", ORANGE


def details(results: Results, profiles: Profiles, registers: Sequence[Register]) -> Details | None:
    """Return the profiles of the registers' rows. A scope with too many keeps those with the highest peak PFE."""
    means, tail, *others = row_charts(results.pfe_confidence)
    charts = [means, tail._replace(lines=[*tail.lines, _LIMIT]), *others]
    metrics = [metric for chart in charts for metric, _, _ in chart.lines]
    names = {each.scope: found for each in registers if (found := profiles.names(each.scope))}
    if not len(days := profiles.days(names)):
        return None
    most, limits = MOST_NAMES * MOST_DATES // max(len(days), MOST_DATES), _limits(results, days)
    curves: dict[bytes, int] = {}

    def number(scope: str, name: str, metric: str) -> int:
        """Return the number of a curve, which is kept if it is new; -1 if there is none."""
        if metric == _LIMIT[0]:
            if scope != "counterparty" or name not in limits:
                return -1
            curve = np.array([limits[name], np.zeros(len(days))], "<f4")
        elif not profiles.has(scope, name, metric):
            return -1
        else:
            profile, curve = profiles.curve(scope, name, metric), np.full((2, len(days)), np.nan, "<f4")
            curve[:, days.searchsorted(profile.days)] = profile.values, Z_95 * profile.errors
        content = curve.T.tobytes().rstrip(b"\0")
        return curves.setdefault(content + bytes(-len(content) % 8), len(curves))

    places = {}
    for register in (each for each in registers if each.scope in names):
        scope, own = register.scope, np.full((register.count, len(metrics)), -1)
        kept = set(sorted(names[scope], key=lambda name: -profiles.peak(scope, name, "pfe"))[:most])
        for row, place in enumerate(register.names.places.tolist()):
            if (name := register.names.words[place]) in kept:
                own[row] = [number(scope, name, metric) for metric in metrics]
        places[register.key] = own
    cut = f"The page has the profiles of the {most:,} with the highest peak PFE. All are in profiles.csv."
    is_cut = any(len(each) > most for each in names.values())
    return Details(charts, days.tolist(), metrics, places, list(curves), cut * is_cut)


def _limits(results: Results, days: Ints) -> dict[str, Floats]:
    """Return each counterparty's limit on each of these days; infinite where it has none."""
    found: dict[str, Floats] = {}
    for row in reversed(results.tables["limits"].to_pylist() if "limits" in results.tables else []):
        end = written_end(row["tenor"], results.as_of).toordinal() - EPOCH
        found.setdefault(row["counterparty"], np.full(len(days), np.inf))[days <= end] = row["limit"]
    return found
