"""The HTML report of a run: its sections, in order."""

from collections.abc import Mapping

from xvalib.report import (
    approximations,
    calibration,
    clearing,
    credit_limits,
    exercise,
    hedges,
    labels,
    profile_sections,
    sa_cva,
    sensitivities,
    table_sections,
    variants,
)
from xvalib.report.markup import Markup, element, html_page, joined, masthead, notices
from xvalib.report.selection import Profiles, figures_by_scope, group_scopes
from xvalib.results import Results


def _holds_changes(results: Results) -> bool:
    """Return whether the figures are changes, from a what-if or a compression, and so not the bank's levels."""
    return "levels" in results.tables


def _sections(results: Results, extra: Mapping[str, Markup]) -> dict[str, Markup]:
    scopes, profiles = figures_by_scope(results.xva, "bank", "counterparty"), Profiles(results.profiles)
    bank = scopes.get("bank", {}).get("total", {})
    clients, tables = scopes.get("counterparty", {}), results.tables
    errors = approximations.approximations(results.errors)
    changes = _holds_changes(results)
    first = "Change for the bank" if changes else "Clearing house" if "default_fund" in bank else "Bank"
    by_client = "Changes by counterparty" if changes else "Largest counterparties"
    exceeded = {row.metric for row in errors if row.metric and row.exceeds_interval}
    sections = {
        first: table_sections.headline(bank, exceeded, "Time integration" not in dict(results.assumptions), changes),
        "Notices": notices(results.notices),
        **extra,
        "Credit limits": Markup() if changes else credit_limits.section(tables.get("limits")),
        "Sensitivities": sensitivities.section(sensitivities.ladders(tables.get("sensitivities")), clients),
        "Hedges": hedges.section(tables.get("hedges")),
        "SA-CVA": sa_cva.section(tables.get("sa_cva")),
        "Default fund": clearing.section(clients, bank, profiles),
        "Variants": variants.section(clients, bank),
        "Early exercise": exercise.section(tables.get("exercise"), tables.get("boundaries")),
        "What the intervals leave out": approximations.section(errors, bank),
        "Assumptions": table_sections.assumptions(results.assumptions),
        "Calibration": calibration.section(tables.get("calibration")),
        "Exposure": profile_sections.exposure(profiles, results.pfe_confidence),
        "Initial margin": profile_sections.initial_margin(profiles),
        "Economic capital": joined(profile_sections.capital(profiles), table_sections.capital_shares(clients, bank)),
        "Adjustments over time": profile_sections.adjustments(profiles),
        by_client: table_sections.counterparties(clients, bank, changes=changes),
        "Groups": table_sections.groups(figures_by_scope(results.xva, *group_scopes(results.xva)), bank),
        "Largest trades": Markup() if changes else table_sections.trades(bank, results),
        "The tree": table_sections.tree(results.stages),
        "Martingale test": table_sections.martingale(results.martingale),
    }
    return {title: body for title, body in sections.items() if body}


def _alerts(results: Results) -> Markup:
    """Return what a reader must know before trusting, or looking for, the figures."""
    alerts = []
    if results.martingale and not results.martingale.passed:
        text = "The martingale test failed: the fitted reserves are off, and FVA, EC and KVA may be wrong."
        alerts.append(element("p", text, class_="alert"))
    if not _holds_changes(results) and (count := credit_limits.breaches(results.tables.get("limits"))):
        link = element("a", f"{labels.counted(count, 'credit limit')} breached.", href="#credit-limits")
        alerts.append(element("p", link, class_="alert"))
    if not (results.xva.num_rows or results.profiles.num_rows or "stress" in results.tables):
        alerts.append(element("p", "This run has no XVA figures and no profiles.", class_="notices"))
    return joined(*alerts)


def render_page(results: Results, version: str, extra: Mapping[str, Markup] | None = None) -> str:
    """Return the text of `report.html`. The `extra` sections, by title, follow the notices."""
    sections = _sections(results, extra or {})
    changes = _holds_changes(results)
    name, touched = ("Change in XVA", " changed") if changes else ("XVA report", "")
    name = "Stress test" if "stress" in results.tables else name
    name = "Initial margin" if "simm_totals" in results.tables else name
    facts = [f"As of {results.as_of}", f"amounts in {results.base_currency}"]
    # An amended or novated trade has two rows.
    if count := len(set(results.npv["id"].to_pylist())) if changes else results.npv.num_rows:
        sets = len(set(results.npv["netting_set"].to_pylist()))
        facts.append(f"{labels.counted(count, 'trade')}{touched} in {labels.counted(sets, 'netting set')}")
    anchors = {title: title.lower().replace(" ", "-") for title in sections}
    parts = [element("section", element("h2", title), body, id=anchors[title]) for title, body in sections.items()]
    footer = f"xva-engine {version}. The tables beside this file hold every figure; manifest.json says what was run."
    header = masthead(name, " · ".join(facts), anchors)
    return html_page(f"{name}, {results.as_of}", header, [_alerts(results), *parts], footer)
