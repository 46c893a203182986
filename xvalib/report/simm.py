"""The margins of a CRIF, for the page and the terminal."""

from typing import TextIO

import numpy as np

from xvalib.columns import among, coded, taken
from xvalib.report import labels, terminal
from xvalib.report.headline import amount_card
from xvalib.report.kit.parts import (
    Answer,
    Cards,
    noted,
)
from xvalib.report.rules import calibration_name
from xvalib.report.selection import Listing, bank_figures
from xvalib.results import Results

LICENCE = "Use of SIMM needs ISDA's licence. Neither ISDA nor a regulator has certified this calculation."
_HEADINGS = {"simm": "SIMM received", "simm_posted": "SIMM posted"}
_HEADINGS |= {"schedule_im": "Schedule received", "schedule_im_posted": "Schedule posted"}
_MEASURES = {"delta": "Delta", "vega": "Vega", "curvature": "Curvature", "base_correlation": "Base correlation"}
_ON_PAGE, _IN_DETAIL, _IN_TERMINAL = 200, 20, 15  # portfolios


def assumptions(calibration: str, calculation_currency: str) -> tuple[tuple[str, str], ...]:
    """Return the labels and texts that say what the figures rest on."""
    return (
        ("Calibration", f"{calibration_name(calibration)}, for ten days"),
        ("Calculation currency", calculation_currency),
        ("Licence", LICENCE),
    )


def _small_print(results: Results) -> str:
    """Return the two choices that move the margin, and the licence."""
    given = dict(results.assumptions)
    currency = f"The calculation currency, which has no FX risk, is {given['Calculation currency']}."
    return f"The calibration is {given['Calibration']}. {currency} {LICENCE}"


def _largest(results: Results, most: int) -> tuple[list[str], int]:
    """Return the portfolios with the most margin on both sides together, and how many there are in all."""
    rows = taken(results.xva, np.flatnonzero(among(results.xva["scope"], {"netting_set"})))
    names, places = coded(rows["name"])
    sizes = np.bincount(places, rows["value"].to_numpy(), len(names))
    return [names[place] for place in np.argsort(-sizes, kind="stable")[:most]], len(names)


def _portfolios(results: Results, most: int) -> Listing:
    (names, count), xva = _largest(results, most), results.xva
    shown = taken(xva, np.flatnonzero(among(xva["name"], set(names)) | among(xva["scope"], {"bank"})))
    figures = {(row["scope"], row["name"], row["metric"]): row["value"] for row in shown.to_pylist()}
    metrics = [metric for metric in _HEADINGS if ("bank", "total", metric) in figures]

    def cells(label: str, *key: str) -> list[str]:
        return [label, *(labels.amount(figures.get((key[0], key[1], metric))) for metric in metrics)]

    rows = [*(cells(name, "netting_set", name) for name in names), cells("All portfolios", "bank", "total")]
    title = f"Initial margin as of {results.as_of}, in USD" + f" (the largest {most} of {count:,})" * (count > most)
    return Listing(title, {"Portfolio": "name"} | {_HEADINGS[metric]: "number" for metric in metrics}, rows)


def _by_measure(results: Results, names: list[str]) -> Listing:
    parts, lines = results.tables["simm"], dict[str, dict[tuple[str, ...], dict[str, float]]]()
    for row in taken(parts, np.flatnonzero(among(parts["portfolio"], set(names)))).to_pylist():
        key = row["side"], row["product_class"], row["risk_class"]
        lines.setdefault(row["portfolio"], {}).setdefault(key, {})[row["measure"]] = row["value"]
    rows = [
        [name, *key, *(labels.amount(values.get(measure)) for measure in _MEASURES)]
        for name in names
        for key, values in lines.get(name, {}).items()
    ]
    columns = {"Portfolio": "name", "Side": "", "Product class": "", "Risk class": ""}
    return Listing("By risk class", columns | dict.fromkeys(_MEASURES.values(), "number"), rows)


def _totals(results: Results, names: list[str]) -> Listing:
    totals, ranks = results.tables["simm_totals"], {name: rank for rank, name in enumerate(names)}
    found = taken(totals, np.flatnonzero(among(totals["portfolio"], ranks))).to_pylist()
    found.sort(key=lambda row: ranks[row["portfolio"]])
    figures = {"product_classes": "Product classes", "add_ons": "Add-ons", "simm": "SIMM"}
    figures |= {"schedule_gross": "Schedule, gross", "net_to_gross": "Net to gross", "schedule_im": "Schedule"}
    figures = {name: text for name, text in figures.items() if any(row[name] is not None for row in found)}
    keys = ["portfolio", "side", *["regulation"] * any(row["regulation"] for row in found)]
    rows = [[*(row[key] for key in keys), *(labels.amount(row[name]) for name in figures)] for row in found]
    columns = {key.capitalize(): "name" for key in keys} | dict.fromkeys(figures.values(), "number")
    return Listing("Totals", columns, rows)


def answer(results: Results) -> Answer:
    bank = bank_figures(results.xva)
    cards = [amount_card(text, "USD", bank[metric].value, None) for metric, text in _HEADINGS.items() if metric in bank]
    names, count = _largest(results, _IN_DETAIL)
    which = f"Of the {_IN_DETAIL} largest portfolios. " * (count > _IN_DETAIL)
    note = f"{which}Margins by risk class are before multipliers, under the regulation that gives the most."
    workings = noted(note, _totals(results, names), _by_measure(results, names))
    opening = noted(_small_print(results), Cards(cards), _portfolios(results, _ON_PAGE))
    return Answer("Initial margin", opening, {"Workings": workings})


def listings(results: Results) -> list[Listing]:
    return [_portfolios(results, _IN_TERMINAL)]


def print_margins(results: Results, file: TextIO) -> None:
    blocks = [*map(terminal.listing_lines, listings(results)), terminal.stage_lines(results.stages)]
    terminal.print_blocks([*blocks, terminal.prose_lines(_small_print(results))], results, file)
