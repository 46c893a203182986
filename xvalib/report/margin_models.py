"""Initial margin by value at risk, by SIMM and by the schedule, side by side."""

import pyarrow as pa

from xvalib.report import labels
from xvalib.report.kit.charts import Lines
from xvalib.report.kit.parts import Part, charts, noted
from xvalib.report.profile_sections import MARGIN, largest_sets, line
from xvalib.report.rules import IM_MODELS
from xvalib.report.selection import ByMetric, Listing, Profiles, estimate


def section(profiles: Profiles, standing: pa.Table | None, sets: dict[str, ByMetric]) -> list[Part]:
    """Return the largest netting set under each model, if the book uses several.

    They are those of one counterparty if it has as many models as any, as its sets are the likeliest to compare.
    """
    if standing is None:
        return []
    columns = (standing[column].to_pylist() for column in ("name", "counterparty", "im_model"))
    terms = {name: (party, model) for name, party, model in zip(*columns, strict=True)}
    of_bank: dict[str, str] = {}
    by_party: dict[str, dict[str, str]] = {}
    for name in largest_sets(profiles, [metric for metric, _, _ in MARGIN.lines]):
        party, model = terms[name]
        for models in (of_bank, by_party.setdefault(party, {})):
            models.setdefault(model, name)
    if len(of_bank) < 2:
        return []
    chosen = max([*by_party.values(), of_bank], key=len)
    shown = [(style, text, chosen[model]) for style, (model, text) in enumerate(IM_MODELS.items()) if model in chosen]
    found = []
    for metric, side, _ in MARGIN.lines:
        lines = [line(profiles, "netting_set", name, metric, f"{name}: {text}", n) for n, text, name in shown]
        found.append(Lines(f"{side} margin by model", lines, note=MARGIN.note))
    note = "The largest netting set under each model. They compare like with like only if they hold the same trades."
    return noted(note, charts(*found), _listing(profiles, shown, sets))


def _listing(profiles: Profiles, shown: list[tuple[int, str, str]], sets: dict[str, ByMetric]) -> Listing:
    rows, columns = [], {"Netting set": "name", "Model": "text"}
    for _, model, name in shown:
        cells = {}
        for metric, side, _ in MARGIN.lines:
            values = profiles.curve("netting_set", name, metric).values
            cells[f"{side} today"] = labels.amount(float(values[0]) if len(values) else None)
            cells[f"{side}, peak"] = labels.amount(profiles.peak("netting_set", name, metric))
        cells |= {"MVA": estimate(sets[name], "mva")} if "mva" in sets.get(name, {}) else {}
        rows.append([name, model, *cells.values()])
        columns |= dict.fromkeys(cells, "number")
    return Listing("", columns, rows)
