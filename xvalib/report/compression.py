"""A compression, for the page and the terminal."""

from xvalib.report import labels, whatif
from xvalib.report.charts import AmountSeries, amount_chart
from xvalib.report.markup import Markup, element, joined, noted
from xvalib.report.selection import Listing
from xvalib.report.whatif import listed, rows_of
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


def _chart(results: Results, name: str, title: str, across: tuple[str, str], lines: dict[str, str]) -> Markup:
    series = [
        AmountSeries(label, style, [(row[across[0]], row[column]) for row in rows_of(results, name)])
        for (column, label), style in zip(lines.items(), ("epe", "ene"), strict=True)
    ]
    return amount_chart(title, across[1], series)


def sections(results: Results) -> dict[str, Markup]:
    note = "The changes in this report are those of the proposal, on fresh paths that played no part in choosing it."
    convergence = _chart(
        results, "convergence", "Fitness: the change in the objective, plus the penalties",
        ("evaluations", "Evaluations"), {"best_fitness": "Best so far", "mean_fitness": "Mean of the population"},
    )  # fmt: skip
    savings = {"saving": "On fresh paths", "search_saving": "In the search"}
    frontier = _chart(results, "frontier", "Saving against DV01", ("dv01", "DV01"), savings)
    return {
        "Proposal": noted(note, listed(_proposal(results), _finalists(results))),
        **whatif.sections(results),
        "Convergence": element("div", convergence, class_="two"),
        "Frontier": frontier and joined(element("div", frontier, class_="two"), listed(_frontier(results))),
    }
