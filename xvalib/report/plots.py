"""The report's charts apart from the page, for a notebook or a file of their own."""

import os
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from xvalib.errors import InputError, Problem, did_you_mean, not_one_of
from xvalib.report import capital, clearing, compression, exercise, labels, profile_sections, sensitivities, whatif
from xvalib.report.kit.charts import (
    BLUE,
)
from xvalib.report.kit.parts import (
    Page,
    Part,
    charts,
    present,
)
from xvalib.report.kit.render import filled, render
from xvalib.report.selection import Profiles, figures_by_scope
from xvalib.results import Results

_Drawings = dict[str, Callable[[], list[Part]]]
_Legend = Sequence[tuple[str, str, int]]  # each profile's metric, label and style


class Plot:
    """Charts. A notebook shows them, and `save` writes them."""

    def __init__(self, page: Page) -> None:
        self._page = page

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one HTML file, which needs no network. Raises InputError unless its name ends in `.html`."""
        if (file := Path(path).expanduser()).suffix.lower() not in (".html", ".htm"):
            raise InputError([Problem(file.name, cause="a plot is saved as HTML, so the name must end in .html")])
        file.write_bytes(render(self._page).encode())

    def __repr__(self) -> str:
        return f"<Plot: {labels.visible(self._page.title)}. A notebook shows it, and save() writes it>"

    def _repr_html_(self) -> str:
        return filled("frame.html", title=self._page.title, document=render(self._page, framed=True))


def plot(results: Results, chart: str | None, name: str | None) -> Plot:
    """Return a chart by its name, or the first that the results have. Raises InputError if they lack it."""
    profiles = Profiles(results.profiles)
    drawings = _of_whole(results, profiles) if name is None else _of_part(results, profiles, str(name))
    for each in drawings if chart is None else drawings.keys() & {chart}:
        if body := drawings[each]():
            title = each.upper() if len(each) <= 4 else each.replace("_", " ").capitalize()
            facts = [f"As of {results.as_of}", f"amounts in {results.base_currency}"]
            return Plot(Page(title, facts, results.base_currency, {title: body}))
    drawn = [each for each, draw in drawings.items() if draw()]
    cause = f"no such chart: {not_one_of(str(chart), drawn)}" if drawn else "these results have no chart"
    raise InputError([Problem("plot", cause=cause)])


def _of_whole(results: Results, profiles: Profiles) -> _Drawings:
    """Return a function that draws each chart, or nothing if it has no figures. The main chart comes first."""
    tables, scopes = results.tables, figures_by_scope(results.xva, "bank", "counterparty")
    clients, bank = scopes.get("counterparty", {}), scopes.get("bank", {}).get("total", {})
    if "proposal" in tables:
        return {
            "frontier": lambda: present(charts(compression.frontier(results))),
            "convergence": lambda: present(charts(compression.convergence(results))),
            "exposure": lambda: whatif.exposure(results),
        }
    if "levels" in tables:
        return {"exposure": lambda: whatif.exposure(results)}
    return {
        "sensitivities": lambda: sensitivities.section(sensitivities.ladders(tables.get("sensitivities")), clients),
        "exposure": lambda: profile_sections.exposure(profiles, results.pfe_confidence),
        "initial_margin": lambda: profile_sections.initial_margin(profiles),
        "capital": lambda: [*capital.economic(profiles, {}), *present(charts(capital.against_regulatory(profiles)))],
        "adjustments": lambda: profile_sections.adjustments(profiles),
        "exercise": lambda: exercise.section(tables.get("exercise"), tables.get("boundaries")),
        "default_fund": lambda: clearing.section(clients, bank, profiles),
    } | _profile_charts(profiles, [("bank", "total")], _single_profiles(results))


def _of_part(results: Results, profiles: Profiles, name: str) -> _Drawings:
    """Return the charts of a name, in each scope that has it."""
    names = {scope: profiles.names(scope) for scope in results.profiles["scope"].unique().to_pylist()}
    if not (places := [(scope, name) for scope in names if name in names[scope]]):
        hint = did_you_mean(name, (each for own in names.values() for each in own))
        raise InputError([Problem("plot", cause=f'these results have no profile of "{name}"{hint}')])
    means, tail, margin, _ = (chart.lines for chart in profile_sections.row_charts(results.pfe_confidence))
    whole = {"exposure": [*means, *tail], "initial_margin": margin}
    return _profile_charts(profiles, places, whole | _single_profiles(results))


def _single_profiles(results: Results) -> dict[str, _Legend]:
    lines = [line for chart in profile_sections.row_charts(results.pfe_confidence) for line in chart.lines]
    return {line[0]: [line] for line in [("ee", "EE", BLUE), *lines]}


def _profile_charts(profiles: Profiles, places: list[tuple[str, str]], legends: dict[str, _Legend]) -> _Drawings:
    def draw(legend: _Legend) -> list[Part]:
        titles = ("Bank" if scope == "bank" else f"{name} ({scope.replace('_', ' ')})" for scope, name in places)
        pairs = zip(places, titles, strict=True)
        return present(charts(*(profile_sections.mean_chart(profiles, *at, title, legend) for at, title in pairs)))

    return {chart: partial(draw, legend) for chart, legend in legends.items()}
