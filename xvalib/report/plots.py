"""The report's charts apart from the page, for a notebook or a file of their own."""

import os
import re
from collections.abc import Callable
from pathlib import Path

from xvalib.errors import InputError, Problem, did_you_mean, not_one_of
from xvalib.report import clearing, compression, exercise, labels, profile_sections, sensitivities, whatif
from xvalib.report.markup import Markup, element, html_page, joined, masthead, stylesheet
from xvalib.report.selection import Profiles, figures_by_scope
from xvalib.results import Results

_CLASS = "xva-plot"
_MARGINS = {"posted_im": "Posted", "received_im": "Received"}


class Plot:
    """Charts. A notebook shows them, and `save` writes them."""

    def __init__(self, title: str, facts: str, body: Markup) -> None:
        self._title, self._facts, self._body = title, facts, body

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one HTML file, which needs no network. Raises InputError unless its name ends in `.html`."""
        if (file := Path(path).expanduser()).suffix.lower() not in (".html", ".htm"):
            raise InputError([Problem(file.name, cause="a plot is saved as HTML, so the name must end in .html")])
        file.write_bytes(html_page(self._title, masthead(self._title, self._facts, {}), [self._body]).encode())

    def __repr__(self) -> str:
        return f"<Plot: {labels.visible(self._title)}. A notebook shows it, and save() writes it>"

    def _repr_html_(self) -> str:
        heading = element("p", element("strong", self._title), f" · {self._facts}")
        classes = f"{_CLASS} tex2jax_ignore mathjax_ignore"
        return str(element("div", element("style", _confined_style()), heading, self._body, class_=classes))


def plot(results: Results, chart: str | None, name: str | None) -> Plot:
    """Return a chart by its name, or the first that the results have. Raises InputError if they lack it."""
    profiles = Profiles(results.profiles)
    charts = _of_whole(results, profiles) if name is None else _of_part(results, profiles, str(name))
    for each in charts if chart is None else charts.keys() & {chart}:
        if body := charts[each]():
            title = each.upper() if len(each) <= 4 else each.replace("_", " ").capitalize()
            return Plot(title, f"As of {results.as_of}, in {results.base_currency}", body)
    drawn = [each for each, draw in charts.items() if draw()]
    cause = f"no such chart: {not_one_of(str(chart), drawn)}" if drawn else "these results have no chart"
    raise InputError([Problem("plot", cause=cause)])


def _of_whole(results: Results, profiles: Profiles) -> dict[str, Callable[[], Markup]]:
    """Return a function that draws each chart, or nothing if it has no figures. The main chart comes first."""
    tables, scopes = results.tables, figures_by_scope(results.xva, "bank", "counterparty")
    clients, bank = scopes.get("counterparty", {}), scopes.get("bank", {}).get("total", {})
    if "proposal" in tables:
        return {
            "frontier": lambda: compression.sections(results)["Frontier"],
            "convergence": lambda: compression.sections(results)["Convergence"],
            "exposure": lambda: whatif.sections(results)["Exposure before and after"],
        }
    if "levels" in tables:
        return {"exposure": lambda: whatif.sections(results)["Exposure before and after"]}
    return {
        "sensitivities": lambda: sensitivities.section(sensitivities.ladders(tables.get("sensitivities")), clients),
        "exposure": lambda: profile_sections.exposure(profiles, results.pfe_confidence),
        "initial_margin": lambda: profile_sections.initial_margin(profiles),
        "capital": lambda: profile_sections.capital(profiles),
        "adjustments": lambda: profile_sections.adjustments(profiles),
        "exercise": lambda: exercise.section(tables.get("exercise"), tables.get("boundaries")),
        "default_fund": lambda: clearing.section(clients, bank, profiles),
    } | _profile_charts(profiles, [("bank", "total")], _single_profiles(results))


def _of_part(results: Results, profiles: Profiles, name: str) -> dict[str, Callable[[], Markup]]:
    """Return the charts of a name, in each scope that has it."""
    names = {scope: profiles.names(scope) for scope in results.profiles["scope"].unique().to_pylist()}
    if not (places := [(scope, name) for scope in names if name in names[scope]]):
        hint = did_you_mean(name, (each for own in names.values() for each in own))
        raise InputError([Problem("plot", cause=f'these results have no profile of "{name}"{hint}')])
    whole = {"exposure": labels.exposures(results.pfe_confidence), "initial_margin": _MARGINS}
    return _profile_charts(profiles, places, whole | _single_profiles(results))


def _single_profiles(results: Results) -> dict[str, dict[str, str]]:
    legends = {"ee": "EE"} | labels.exposures(results.pfe_confidence) | _MARGINS
    return {metric: {metric: label} for metric, label in legends.items()}


def _profile_charts(
    profiles: Profiles, places: list[tuple[str, str]], legends: dict[str, dict[str, str]]
) -> dict[str, Callable[[], Markup]]:
    def drawing(legend: dict[str, str]) -> Callable[[], Markup]:
        def draw() -> Markup:
            titles = ("Bank" if scope == "bank" else f"{name} ({scope.replace('_', ' ')})" for scope, name in places)
            pairs = zip(places, titles, strict=True)
            found = joined(*(profile_sections.mean_chart(profiles, *at, title, legend, 520) for at, title in pairs))
            return element("div", found, class_="two") if found else found

        return draw

    return {chart: drawing(legend) for chart, legend in legends.items()}


def _confined_style() -> Markup:
    """Return the report's style sheet, with each rule confined to a plot, so that the notebook keeps its own look."""

    def confine(rule: re.Match[str]) -> str:
        selectors = (each.strip() for each in rule[0].split(","))
        return ", ".join(f".{_CLASS}" + f" {each}" * (each not in (":root", "body")) for each in selectors)

    return Markup(re.sub(r"(?:^|(?<=[{}]))[^{}@]+(?=\{)", confine, stylesheet("report.css")))
