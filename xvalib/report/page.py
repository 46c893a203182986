"""The HTML report: one file, with no script and no external request."""

from collections.abc import Mapping
from pathlib import Path

from xvalib.report import (
    approximations,
    calibration,
    clearing,
    exercise,
    labels,
    profile_sections,
    sensitivities,
    table_sections,
    variants,
)
from xvalib.report.markup import Markup, element, joined
from xvalib.report.selection import Profiles, figures_by_scope
from xvalib.results import Results

HEAD = Markup(
    '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
    '<meta http-equiv="Content-Security-Policy" '
    "content=\"default-src 'none'; style-src 'unsafe-inline'; img-src data:\">"
    '<link rel="icon" href="data:,">'  # or a browser asks the server for one
)


def _holds_changes(results: Results) -> bool:
    """As after a what-if or a compression. A reader must not take such figures for the bank's levels."""
    return "levels" in results.tables


def _sections(results: Results, extra: Mapping[str, Markup]) -> dict[str, Markup]:
    scopes, profiles = figures_by_scope(results.xva), Profiles(results.profiles)
    bank = scopes.get("bank", {}).get("total", {})
    clients, tables = scopes.get("counterparty", {}), results.tables
    errors = approximations.approximations(results.errors)
    changes = _holds_changes(results)
    first = "Change for the bank" if changes else "Clearing house" if "default_fund" in bank else "Bank"
    sections = {
        first: table_sections.headline(bank, {row.metric for row in errors if row.metric and row.exceeds_interval}),
        "Notices": table_sections.notices(results.notices),
        **extra,
        "Sensitivities": sensitivities.section(sensitivities.ladders(tables.get("sensitivities")), clients),
        "Default fund": clearing.section(clients, bank, profiles),
        "Variants": variants.section(clients, bank),
        "Early exercise": exercise.section(tables.get("exercise"), tables.get("boundaries")),
        "What the intervals leave out": approximations.section(errors, bank),
        "Assumptions": table_sections.assumptions(results.assumptions),
        "Calibration": calibration.section(tables.get("calibration")),
        "Exposure": profile_sections.exposure(profiles),
        "Initial margin": profile_sections.initial_margin(profiles),
        "Economic capital": joined(profile_sections.capital(profiles), table_sections.capital_shares(clients, bank)),
        "Adjustments over time": profile_sections.adjustments(profiles),
        "Changes by counterparty" if changes else "Largest counterparties": table_sections.counterparties(
            clients, bank
        ),
        "Largest trades": Markup() if changes else table_sections.trades(scopes.get("trade", {}), bank, results),
        "The tree": table_sections.tree(results.stages),
        "Martingale test": table_sections.martingale(results.martingale),
    }
    return {title: body for title, body in sections.items() if body}


def _anchor(title: str) -> str:
    return title.lower().replace(" ", "-")


def _alerts(results: Results) -> Markup:
    """What a reader must know before trusting, or looking for, the figures."""
    alerts = []
    if results.martingale and not results.martingale.passed:
        text = "The martingale test failed: the fitted reserves are off, and FVA, EC and KVA may be wrong."
        alerts.append(element("p", text, class_="alert"))
    if not results.xva.num_rows and not results.profiles.num_rows:
        alerts.append(element("p", "This run has no XVA figures and no profiles.", class_="notices"))
    return joined(*alerts)


def render_page(results: Results, version: str, extra: Mapping[str, Markup] | None = None) -> str:
    sections = _sections(results, extra or {})
    name, touched = ("Change in XVA", " added or removed") if _holds_changes(results) else ("XVA report", "")
    facts = [f"As of {results.as_of}", f"amounts in {results.base_currency}"]
    if count := results.npv.num_rows:
        sets = len(set(results.npv["netting_set"].to_pylist()))
        facts.append(f"{labels.counted(count, 'trade')}{touched} in {labels.counted(sets, 'netting set')}")
    header = element(
        "header",
        element("h1", name),
        element("p", " · ".join(facts)),
        element("nav", *(element("a", title, href=f"#{_anchor(title)}") for title in sections)),
    )
    parts = [element("section", element("h2", title), body, id=_anchor(title)) for title, body in sections.items()]
    footer = f"xva-engine {version}. The tables beside this file hold every figure; manifest.json says what was run."
    style = Markup(Path(__file__).with_name("report.css").read_text(encoding="utf-8"))
    head = element("head", HEAD, element("title", f"{name}, {results.as_of}"), element("style", style))
    body = element("body", header, element("main", _alerts(results), *parts), element("footer", footer))
    return f"<!DOCTYPE html>\n{element('html', head, body, lang='en')}\n"
