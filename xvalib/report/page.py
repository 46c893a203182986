"""The HTML report of a run or a study: its answer, then the book, then the checks."""

from xvalib.columns import coded
from xvalib.report import (
    attribution,
    capital,
    checks,
    clearing,
    credit_limits,
    exercise,
    headline,
    hedges,
    labels,
    margin_models,
    profile_sections,
    rules,
    sa_cva,
    sensitivities,
    variants,
)
from xvalib.report.book import MOST_TRADES, Book, book, largest_bars
from xvalib.report.details import details
from xvalib.report.kit.parts import Alert, Answer, Note, Page, Part, Sections, charts, noted, present
from xvalib.report.kit.render import render
from xvalib.report.selection import Profiles, bank_figures, figures_by_scope
from xvalib.results import Results

_GUIDE = "A name leads to its netting sets and trades. Point at a figure for its exact value and its 95 % interval."
_TODAY = (
    " Collateral is variation margin plus the independent amount, positive if the bank holds it. Current exposure is "
    "after that, and before initial margin."
)


def render_page(results: Results, version: str, answer: Answer | None = None) -> str:
    """Return the text of `report.html`. A command with no `answer` of its own opens with the bank's figures."""
    profiles, answer = Profiles(results.profiles), answer or _answer(results)
    warnings, notices = headline.alerts(results), headline.notices(results.notices)
    sections, behind = dict(answer.sections), None
    if answer.shows_book:
        registers = book(results)
        own = _of_book(results, registers, profiles, with_moves=not answer.opening)
        behind = details(results, profiles, registers.registers)
        bank = [*headline.cards(results), *_overview(results, registers, profiles)]
        sections = {**sections, "The bank's figures": bank, **own} if answer.opening else {**own, **sections}
        opening = answer.opening or bank
    else:
        opening = answer.opening
    if not opening:
        opening = [Alert("This run has no XVA figures and no profiles.", grave=False)]
    notices += present(Note(rules.caveat(bank_figures(results.xva), results.assumptions)))
    footer = f"xva-engine {version}. The tables beside this file hold every figure; manifest.json says what was run."
    page = Page(
        answer.title, _facts(results), results.base_currency,
        {"Summary": [*warnings, *opening, *notices], **sections}, checks.sections(results), footer, behind,
    )  # fmt: skip
    return render(page)


def _answer(results: Results) -> Answer:
    tables = results.tables
    if not tables.keys() & {"sensitivities", "sa_cva"}:
        is_house = "default_fund" in bank_figures(results.xva)
        return Answer("Clearing house report" if is_house else "XVA report", shows_book=True)
    ladders = sensitivities.ladders(tables.get("sensitivities"))
    clients = figures_by_scope(results.xva, "counterparty").get("counterparty", {})
    opening = [*sa_cva.opening(results), *sensitivities.opening(ladders, results.base_currency)]
    sections = {
        "Sensitivities": sensitivities.section(ladders, clients),
        "Hedges": hedges.section(tables.get("hedges")),
        "SA-CVA": sa_cva.section(tables.get("sa_cva")),
    }
    return Answer("XVA risk", opening, sections, shows_book=True)


def _facts(results: Results) -> list[str]:
    facts, changes = [f"As of {results.as_of}", f"amounts in {results.base_currency}"], "levels" in results.tables
    # An amended or novated trade has two rows.
    if count := len(set(results.npv["id"].to_pylist())) if changes else results.npv.num_rows:
        sets = labels.counted(len(coded(results.npv["netting_set"])[0]), "netting set")
        facts.append(f"{labels.counted(count, 'trade')}{' changed' * changes} in {sets}")
    return facts


def _overview(results: Results, registers: Book, profiles: Profiles) -> list[Part]:
    clients = registers.counterparties
    bars = largest_bars(clients, "Largest counterparties") if clients.count > 2 else None
    return present(charts(*profile_sections.bank_exposure(profiles, results.pfe_confidence), bars))


def _of_book(results: Results, registers: Book, profiles: Profiles, with_moves: bool) -> Sections:
    bank, tables = bank_figures(results.xva), results.tables
    clients = figures_by_scope(results.xva, "counterparty").get("counterparty", {})
    models = [] if results.standing is None else coded(results.standing["im_model"])[0]
    has_rules = "saccr_ead" in bank or len(models) > 1
    sets = figures_by_scope(results.xva, "netting_set").get("netting_set", {}) if has_rules else {}
    shares = "A negative share offsets other trades of its netting set."
    if results.npv.num_rows > MOST_TRADES:
        shares += f" These are the largest {MOST_TRADES:,} of {results.npv.num_rows:,}: all are in npv.csv and xva.csv."
    exposures, groups = profile_sections.set_exposures(profiles, results.pfe_confidence), list[Part]()
    for register in registers.groups:
        bars = largest_bars(register, f"By {register.noun}") if register.count > 1 else None
        groups += present(charts(bars), register)
    return {
        "Default fund": clearing.section(clients, bank, profiles),
        "Counterparties": noted(_GUIDE + _TODAY * (results.standing is not None), registers.counterparties),
        "Credit limits": credit_limits.section(tables.get("limits")),
        "Netting sets": present(registers.netting_sets, *exposures),
        "Trades": noted(shares, registers.trades),
        "Capital": [*capital.economic(profiles, clients), *capital.regulatory(profiles, bank, sets)],
        "Initial margin": [
            *margin_models.section(profiles, results.standing, sets), *profile_sections.initial_margin(profiles)
        ],
        "Groups": groups,
        "Since the previous run": attribution.section(results) if with_moves else [],
        "Adjustments over time": profile_sections.adjustments(profiles),
        "Variants": variants.section(clients, bank),
        "Early exercise": exercise.section(tables.get("exercise"), tables.get("boundaries")),
    }  # fmt: skip
