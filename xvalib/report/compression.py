"""A compression, for the page and the terminal."""

from xvalib.report import labels, whatif
from xvalib.report.headline import half_width
from xvalib.report.kit.charts import Axis, Line, Lines
from xvalib.report.kit.parts import Answer, Part, Text, charts, noted, present
from xvalib.report.selection import Listing
from xvalib.report.whatif import rows_of
from xvalib.results import Results

_RISKS = {"dv01": "DV01", "curve_risk": "Curve risk", "fx_risk": "FX risk"}
_FRESH = {"saving": "On fresh paths", "std_error": "Std. error"}


def _proposal(results: Results) -> Listing:
    rows = []
    for row in rows_of(results, "proposal"):
        price = next(row[name] for name in ("fixed_rate", "spread", "strike") if row.get(name) is not None)
        rows.append([
            row["id"], row["type"], row["direction"], row["index"] or row["underlying"], labels.amount(row["notional"]),
            str(row["start"] or labels.MISSING), str(row["maturity"]),
            f"{price:.6g}" if row["type"] == "fx_forward" else f"{100 * price:z.4f} %",
        ])  # fmt: skip
    columns = {"Trade": "name", "Type": "", "Direction": "", "On": "name", "Notional": "number", "Start": ""}
    return Listing("The proposal", columns | {"Maturity": "", "At par": "number"}, rows)


def _listing(results: Results, name: str, title: str, figures: dict[str, str]) -> Listing:
    rows = [
        [*(labels.amount(row[column], row["saving"]) for column in figures), row["trades"]]
        for row in rows_of(results, name)
    ]
    return Listing(title, dict.fromkeys(figures.values(), "number") | {"Trades": ""}, rows)


def _finalists(results: Results) -> Listing:
    figures = {"search_saving": "In the search", "tree_saving": "By the tree"} | _FRESH | {"penalty": "Penalty"}
    return _listing(results, "finalists", "What the finalists save, the winner first", figures | _RISKS)


def _frontier(results: Results) -> Listing:
    figures = {"max_dv01": "Limit", "dv01": "DV01", "search_saving": "In the search"} | _FRESH
    return _listing(results, "frontier", "The best saving under each limit on DV01, by the search's proxy", figures)


def listings(results: Results) -> list[Listing]:
    changes = [each._replace(title=f"{each.title}, on fresh paths") for each in whatif.change_listings(results)]
    return [_proposal(results), *changes, _finalists(results), _frontier(results)]


def _chart(results: Results, name: str, title: str, across: str, axis: Axis, columns: dict[str, str]) -> Lines:
    rows = rows_of(results, name)
    lines = [
        Line(label, style, [row[across] for row in rows], [row[column] for row in rows], errors, signed=True)
        for style, (column, label) in enumerate(columns.items())
        for errors in [[half_width(row["std_error"]) for row in rows] if column == "saving" else []]
    ]
    return Lines(title, lines, x=axis)


def convergence(results: Results) -> Lines:
    title, axis = "Fitness: the change in the objective, plus the penalties", Axis("number", "Evaluations")
    columns = {"best_fitness": "Best so far", "mean_fitness": "Mean of the population"}
    return _chart(results, "convergence", title, "evaluations", axis, columns)


def frontier(results: Results) -> Lines:
    columns = {"saving": "On fresh paths", "search_saving": "In the search"}
    return _chart(results, "frontier", "Saving against DV01", "dv01", Axis("amount", "DV01"), columns)


def answer(results: Results) -> Answer:
    lead, currency = list[Part](), results.base_currency
    if (finalists := rows_of(results, "finalists")) and (count := len(rows_of(results, "proposal"))):
        saving, error = finalists[0]["saving"], half_width(finalists[0]["std_error"])
        doubt = "" if error is None or saving > error else " That is no clear saving."
        text = f"The proposal of {labels.counted(count, 'trade')} saves {currency} {labels.short(saving)}"
        lead.append(Text(f"{text} on fresh paths.{doubt}"))
    note = "The changes in this report are those of the proposal, on fresh paths that played no part in choosing it."
    sections = {
        "The search": present(charts(frontier(results), convergence(results)), _finalists(results), _frontier(results)),
        **whatif.sections(results),
    }
    return Answer("Compression", [*lead, *whatif.change_cards(results), *noted(note, _proposal(results))], sections)
