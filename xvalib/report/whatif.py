"""A what-if, for the page and the terminal."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TextIO

from xvalib.errors import name_some
from xvalib.report import labels, terminal
from xvalib.report.book import counterparties
from xvalib.report.headline import card_metrics, metric_card
from xvalib.report.kit.charts import (
    BLUE,
    GREY,
    Line,
    Lines,
    day_numbers,
)
from xvalib.report.kit.parts import (
    Alert,
    Answer,
    Card,
    Flagged,
    Part,
    Sections,
    Text,
    card_rows,
    charts,
    noted,
    present,
)
from xvalib.report.selection import Z_95, Listing, bank_figures
from xvalib.results import Results

_SETS_SHOWN, _TRADES_SHOWN = 6, 20


def _changes(results: Results, scope: str, title: str) -> Listing:
    levels = {(row["name"], row["metric"]): row for row in rows_of(results, "levels") if row["scope"] == scope}
    rows, names = [], list(dict.fromkeys(name for name, _ in levels))[:_SETS_SHOWN]
    for row in sorted(results.xva.to_pylist(), key=lambda row: row["name"]):
        level, value = levels.get((row["name"], row["metric"]), {}), row["value"]
        if row["scope"] == scope and row["name"] in names:
            rows.append([
                row["name"], labels.heading(row["metric"]), labels.amount(level.get("before")),
                labels.amount(level.get("after")), labels.amount(value), labels.amount(row["std_error"], value),
                labels.interval(value, row["ci_low"], row["ci_high"]),
            ])  # fmt: skip
    figures = dict.fromkeys(("Before", "After", "Change", "Std. error", "95 % interval"), "number")
    if scope == "bank":
        return Listing(title, {"Metric": ""} | figures, [row[1:] for row in rows])
    title += f" ({len(names)} of {len({name for name, _ in levels})})"
    return Listing(title, {"Netting set": "name", "Metric": ""} | figures, rows)


def rows_of(results: Results, name: str) -> list[dict]:
    return results.tables[name].to_pylist() if name in results.tables else []


def _ranking(results: Results) -> Listing:
    rows: dict[int, list[str]] = {}
    for row in rows_of(results, "ranking"):
        cells = rows.setdefault(row["rank"], [str(row["rank"]), row["netting_set"], row["counterparty"]])
        error = "" if row["std_error"] is None else f" ± {labels.amount(row['std_error'], row['value'])}"
        cells.append(labels.amount(row["value"]) + error * (row["metric"] == "ftp"))
    metrics = {labels.heading(row["metric"]): "number" for row in rows_of(results, "ranking")}
    columns = {"Rank": "number", "Netting set": "name", "Counterparty": "name"} | metrics
    return Listing("Cheapest first, ± one standard error. The other tables are of the first", columns, [*rows.values()])


def _trades(results: Results) -> Listing:
    rows = [[row["id"], row["netting_set"], labels.amount(row["npv"])] for row in results.npv.to_pylist()]
    title = f"What each trade adds to the clean value ({min(len(rows), _TRADES_SHOWN)} of {len(rows):,})"
    return Listing(title, {"Trade": "name", "Netting set": "name", "NPV": "number"}, rows[:_TRADES_SHOWN])


def _with_error(value: float | None, error: float | None, scale: float = 1.0, decimals: int = 2) -> str:
    if value is None:
        return labels.MISSING
    return f"{value * scale:z,.{decimals}f}" + ("" if error is None else f" ± {error * scale:,.{decimals}f}")


def _quotes(results: Results) -> Listing:
    every = rows_of(results, "quote")
    rows = [
        [
            row["id"], *(labels.amount(row[name]) for name in ("npv", "ftp", "annuity")),
            _with_error(row["running_bp"], row["running_bp_std_error"]), _with_error(row["par_rate"], None, 100, 4),
            _with_error(row["break_even_rate"], row["break_even_std_error"], 100, 4),
        ]
        for row in every[:_TRADES_SHOWN]
    ]  # fmt: skip
    figures = dict.fromkeys(("NPV", "FTP", "Annuity", "Running, bp", "Par, %", "Break-even, %"), "number")
    return Listing(f"Quotes, ± one standard error ({len(rows)} of {len(every):,})", {"Trade": "name"} | figures, rows)


def _price(results: Results) -> Listing:
    parts = [(f"{'less ' * (row['sign'] < 0)}{labels.heading(row['metric'])}", row) for row in rows_of(results, "ftp")]
    totals = [("FTP", row) for row in results.xva.to_pylist() if row["metric"] == "ftp" and parts]
    scale = max((abs(row["value"]) for _, row in parts), default=0.0)
    rows = [[name, *(labels.amount(row[key], scale) for key in ("value", "std_error"))] for name, row in parts + totals]
    return Listing("The transfer price", {"Part": "", "Amount": "number", "Std. error": "number"}, rows)


def _limits(results: Results) -> Listing:
    names = {row["name"] for row in rows_of(results, "levels") if row["scope"] == "counterparty"}
    own = [row for row in rows_of(results, "limits") if row["counterparty"] in names]
    states = {(False, True): "NEW BREACH", (True, True): "BREACH", (True, False): "cured", (False, False): "within"}
    rows = [
        [
            row["counterparty"], row["tenor"] or "no end",
            *(labels.amount(row[name]) for name in ("limit", "peak_pfe_before", "peak_pfe")),
            *(_with_error(row[name], None, 100, 1) for name in ("utilisation_before", "utilisation")),
            (Flagged if row["breach"] else str)(states.get((row["breach_before"], row["breach"]), "not checked")),
        ]
        for row in sorted(own, key=lambda row: not row["breach"])[:_TRADES_SHOWN]
    ]  # fmt: skip
    figures = dict.fromkeys(("Limit", "Peak PFE before", "PFE after", "Used before, %", "After, %"), "number")
    columns = {"Counterparty": "name", "Up to": "text"} | figures | {"State": "text"}
    return Listing(f"Credit limits of the counterparties that change ({len(rows)} of {len(own):,})", columns, rows)


def _deal(results: Results) -> list[Listing]:
    return [_ranking(results), _quotes(results), _price(results), _limits(results)]


def change_listings(results: Results) -> list[Listing]:
    title = f"Changes for the bank as of {results.as_of}, in {results.base_currency}"
    return [_changes(results, "bank", title), _changes(results, "netting_set", "Changes by netting set")]


def listings(results: Results) -> list[Listing]:
    return [*_deal(results), *change_listings(results), _trades(results)]


def exposure(results: Results) -> list[Part]:
    """Return the exposure of the first netting sets that change, before and after."""
    rows, found = rows_of(results, "exposure"), []
    for name in list(dict.fromkeys(row["netting_set"] for row in rows))[:_SETS_SHOWN]:
        for metric, title in labels.exposures(results.pfe_confidence).items():
            own = [row for row in rows if (row["netting_set"], row["metric"]) == (name, metric)]
            lines = [
                Line(case.capitalize(), style, day_numbers(row["date"] for row in own), [row[case] for row in own])
                for case, style in (("before", GREY), ("after", BLUE))
            ]
            found.append(Lines(f"{name}: {title}", lines))
    return noted("After collateral. EPE and ENE are discounted to today; PFE is not.", charts(*found, across=3))


def change_cards(results: Results, *after_price: Card) -> list[Part]:
    """Return a card for the transfer price, then those given, then one for each change with its two levels."""
    bank = bank_figures(results.xva)
    levels = {
        row["metric"]: [labels.movement(row["before"], row["after"])]
        for row in rows_of(results, "levels")
        if row["scope"] == "bank"
    }

    def cards(metrics: list[str]) -> list[Card]:
        return [metric_card(m, bank[m], results.base_currency, *levels.get(m, ()), change=True) for m in metrics]

    large, small = card_metrics(bank.keys() - {"ftp", "ca"})
    formula = " ".join(map(labels.heading, (bank["ftp"].method or "").split())) if "ftp" in bank else ""
    price = [metric_card("ftp", bank["ftp"], results.base_currency, formula)] if "ftp" in bank else []
    price = [replace(each, heading="Transfer price") for each in price]
    return card_rows([*price, *after_price, *cards(large)], cards(small))


def _quote_cards(results: Results) -> list[Card]:
    """Return the running price and the break-even rate, if one trade is quoted."""
    if len(quotes := rows_of(results, "quote")) != 1:
        return []
    price = bank_figures(results.xva).get("ftp")  # whose errors come from the same batches of paths
    reach = price.half_width / price.std_error if price and price.half_width and price.std_error else Z_95

    def card(heading: str, value: float, error: float | None, form: str, remark: str) -> Card:
        lines = [f"± {form.format(reach * error)} at 95 %"] if error else []
        return Card(heading, form.format(value), lines=[*lines, remark])

    (row,), cards = quotes, []
    if row["running_bp"] is not None:
        running = row["running_bp"], row["running_bp_std_error"]
        cards.append(card("Running price", *running, "{:z,.2f} bp", "on the fixed rate"))
    if row["break_even_rate"] is not None:
        par = f"par is {_with_error(row['par_rate'], None, 100, 4)} %"
        error = row["break_even_std_error"] and 100 * row["break_even_std_error"]
        cards.append(card("Break-even rate", 100 * row["break_even_rate"], error, "{:z.4f} %", par))
    return cards


def _lead(results: Results) -> list[Part]:
    """Return what the change does to credit limits, and where it is cheapest."""
    names = {row["name"] for row in rows_of(results, "levels") if row["scope"] == "counterparty"}
    breached = [row for row in rows_of(results, "limits") if row["counterparty"] in names and row["breach"]]
    parts: list[Part] = []
    if new := dict.fromkeys(row["counterparty"] for row in breached if not row["breach_before"]):
        parts.append(Alert(f"The change breaches a credit limit of {name_some(new, 5)}.", "The deal"))
    if old := dict.fromkeys(row["counterparty"] for row in breached if row["counterparty"] not in new):
        parts.append(Alert(f"A credit limit of {name_some(old, 5)} stays breached.", "The deal"))
    if ranking := rows_of(results, "ranking"):
        parts.append(Text(f"The deal is cheapest in {ranking[0]['netting_set']}, with {ranking[0]['counterparty']}."))
    return parts


def sections(results: Results) -> Sections:
    note = "A change is the book after, less the book before, on the same random numbers."
    return {
        "Exposure before and after": exposure(results),
        "The deal": present(*_deal(results)),
        "Before and after": noted(note, *change_listings(results), _trades(results)),
        "Changes by counterparty": present(counterparties(results)),
    }


def answer(results: Results) -> Answer:
    return Answer("Change in XVA", [*_lead(results), *change_cards(results, *_quote_cards(results))], sections(results))


def print_changes(results: Results, shown: Sequence[Listing], file: TextIO) -> None:
    terminal.print_blocks([*map(terminal.listing_lines, shown), terminal.stage_lines(results.stages)], results, file)
