"""The sensitivities as ladders: for each metric, risk and factor, a parallel bump and its buckets."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import pyarrow as pa

from xvalib.models.factors import FactorKind
from xvalib.report import labels
from xvalib.report.headline import amount_card
from xvalib.report.kit.charts import (
    Bars,
    BarSeries,
)
from xvalib.report.kit.parts import (
    Cards,
    Heading,
    Note,
    Part,
    Text,
    charts,
    noted,
    present,
)
from xvalib.report.selection import Z_95, ByMetric, Listing, metrics_of, size, value_of
from xvalib.studies.risk.choices import ALL_RISKS, CROSS_GAMMAS, GAMMAS, JUMP_TO_DEFAULT, LOSS, NET_LOSS

FACTORS_SHOWN, FACTORS_PRINTED = 9, 3  # of each risk
JUMPS_PRINTED, COUNTERPARTIES_SHOWN, _CARDS, _BARS = 5, 12, 6, 8
COLUMNS_SHOWN = 4  # of the counterparties' table, besides their own credit
_MOST_ERRORS_PRINTED = 3  # with more metrics than that, a line has room for the first one's error only
_PARALLEL = "all"
_WORDS = {"ir": "rate", "fx": "FX", "cir": "CIR"}  # where a heading's word is not that of the risk's name
_PRICES = [kind.terms for kind in FactorKind if kind.is_traded]  # any other kind's bumps are in basis points
_UNITS: dict[str | None, tuple[float, str]] = {each.delta: (100.0, " % of spot") for each in _PRICES}
_UNITS |= {each.vega: (100.0, " %") for each in _PRICES}
_UNITS |= {risk: _UNITS[delta] for risk, delta in (GAMMAS | CROSS_GAMMAS).items() if delta in _UNITS}
_UNITS |= dict.fromkeys(("recovery", "correlation", "cir_volatility", "cir_mean_reversion"), (100.0, " %"))


class Rung(NamedTuple):
    """One bucket of a ladder."""

    bucket: str
    value: float | None
    half_width: float | None  # of the 95 % interval


_NOTHING = Rung("", None, None)


def scale_of(rungs: Sequence[Rung]) -> float:
    """Return the largest value or error, whose digits they all get."""
    return max((abs(each) for rung in rungs for each in rung[1:] if each and math.isfinite(each)), default=0.0)


@dataclass
class Ladder:
    """One figure's sensitivities to one risk of one factor."""

    scope: str
    name: str
    metric: str
    risk: str
    factor: str
    rungs: dict[str, Rung] = field(default_factory=dict)  # by bucket, the parallel bump among them
    bumps: dict[str, float | None] = field(default_factory=dict)  # the same

    @property
    def buckets(self) -> list[Rung]:
        return [rung for bucket, rung in self.rungs.items() if bucket != _PARALLEL]

    @property
    def parallel(self) -> Rung:
        """The parallel change. A lone bucket, such as a spot, is that. Buckets are not added, as errors are not."""
        return next(iter(self.rungs.values())) if len(self.rungs) == 1 else self.rungs.get(_PARALLEL, _NOTHING)

    @property
    def weight(self) -> float:
        """Its size in a ranking: gross, so that buckets which offset each other are not taken for no risk."""
        return max(size(self.parallel.value), sum(size(rung.value) for rung in self.buckets))

    @property
    def parallel_bump(self) -> str:
        return self.bump(self.parallel.bucket) if self.parallel.bucket else self.bump()

    def bump(self, *buckets: str) -> str:
        """Return the size of the bumps to those buckets, or to all, with its unit."""
        factor, unit = _UNITS.get(self.risk, (1e4, " bp"))
        sizes = dict.fromkeys(self.bumps.get(bucket) for bucket in buckets or self.bumps)
        return " or ".join(f"{factor * each:g}{unit}" for each in sizes if each is not None) or labels.MISSING


def ladders(sensitivities: pa.Table | None) -> list[Ladder]:
    found: dict[tuple[str, ...], Ladder] = {}
    names = ("scope", "name", "metric", "risk", "factor", "bucket", "bump", "value", "std_error")
    columns = [] if sensitivities is None else [sensitivities[name].to_pylist() for name in names]
    for scope, name, metric, risk, factor, bucket, bump, value, error in zip(*columns, strict=True):
        if (key := (scope, name, metric, risk, factor)) not in found:
            found[key] = Ladder(*key)
        found[key].rungs[bucket] = Rung(bucket, value, None if error is None else Z_95 * error)
        found[key].bumps[bucket] = bump
    return list(found.values())


def _words(risk: str) -> str:
    return " ".join(_WORDS.get(word, word) for word in risk.split("_"))


def _heading(risk: str) -> str:
    text = _words(risk)
    return text[:1].upper() + text[1:]


def _by_risk(of: Iterable[Ladder]) -> dict[str, list[Ladder]]:
    """Return the ladders by their risk's heading, the largest first, without those that are zero throughout."""
    risks: dict[str, list[Ladder]] = {_heading(risk): [] for risk in ALL_RISKS}
    for ladder in sorted((each for each in of if each.weight), key=lambda each: (-each.weight, each.factor)):
        risks.setdefault(_heading(ladder.risk), []).append(ladder)
    return {heading: found for heading, found in risks.items() if found}


def _jumps(everything: list[Ladder], count: int) -> Listing:
    """Return the largest losses on a default today, with the bank's change in each figure."""
    by_name: dict[str, dict[str, float | None]] = {}
    for each in (each for each in everything if (each.scope, each.risk) == ("bank", JUMP_TO_DEFAULT)):
        by_name.setdefault(each.factor, {})[each.metric] = each.parallel.value
    headings = {LOSS: "Loss", NET_LOSS: "Net of CVA"}
    metrics = sorted(metrics_of(by_name.values()), key=lambda metric: metric not in headings)
    names = sorted(by_name, key=lambda name: (-size(by_name[name].get(LOSS)), name))[:count]
    columns = {"Counterparty": "name"} | {headings.get(each) or labels.heading(each): "number" for each in metrics}
    rows = [[name, *(labels.amount(by_name[name].get(metric)) for metric in metrics)] for name in names]
    title = f"Largest losses on a default today, and the change in each figure ({len(names)} of {len(by_name):,})"
    return Listing(title, columns, rows)


def summary(everything: list[Ladder]) -> list[Listing]:
    """Return the largest parallel changes, the first metric's first ladder, and the largest jumps to default."""
    bumped = [each for each in everything if each.risk != JUMP_TO_DEFAULT]
    return [*_changes(bumped), _jumps(everything, JUMPS_PRINTED)]


def _changes(everything: list[Ladder]) -> list[Listing]:
    bank = {(each.metric, each.risk, each.factor): each for each in everything if each.scope == "bank"}
    metrics = metrics_of([[metric for metric, _, _ in bank]])
    with_errors = metrics if len(metrics) <= _MOST_ERRORS_PRINTED else metrics[:1]
    columns: dict[str, str] = {}
    for metric in metrics:
        columns |= {labels.heading(metric): "number"}
        columns |= {f"± {labels.heading(metric)}": "number"} if metric in with_errors else {}

    def cells(like: Ladder, bucket: str | None = None) -> list[str]:
        found = []
        for metric in metrics:
            ladder = bank.get((metric, like.risk, like.factor), replace(like, rungs={}))
            rung = ladder.parallel if bucket is None else ladder.rungs.get(bucket, _NOTHING)
            scale = scale_of([rung] if bucket is None else list(ladder.rungs.values()))
            found += [labels.amount(each, scale) for each in rung[1:][: 1 + (metric in with_errors)]]
        return found

    ranked = [_by_risk(each for each in bank.values() if each.metric == metric) for metric in metrics]
    chosen: dict[tuple[str, str], Ladder] = {}
    for risk in _by_risk(bank.values()):
        for place, risks in enumerate(ranked):
            for each in risks.get(risk, [])[: 1 if place else FACTORS_PRINTED]:
                chosen.setdefault((risk, each.factor), each)
    if bank and not chosen:
        rows = [[labels.heading(metric), "none for any bump"] for metric in metrics]
        return [Listing("Sensitivities", {"Metric": "text", "Change": "text"}, rows)]
    rows = [[*key, each.parallel_bump, *cells(each)] for key, each in chosen.items()]
    count = len({(risk, factor) for _, risk, factor in bank})
    title = f"Largest changes for a parallel bump ({len(rows)} of {count:,}; ± is half the 95 % interval)"
    listings = [Listing(title, {"Risk": "text", "Factor": "name", "Bump": "number"} | columns, rows)]
    for (risk, factor), each in chosen.items():
        if len(each.buckets) > 1:
            rows = [[rung.bucket, each.bump(rung.bucket), *cells(each, rung.bucket)] for rung in each.buckets]
            listings.append(Listing(f"{risk} ladder of {factor}", {"Bucket": "text", "Bump": "number"} | columns, rows))
            break
    return listings


def _cell(rung: Rung) -> str:
    return labels.plus_minus(rung.value, rung.half_width, scale_of([rung]))


def _bars(title: str, note: str, names: Sequence[str], rungs: Sequence[Rung]) -> Bars:
    series = BarSeries("Change", [rung.value for rung in rungs], [rung.half_width for rung in rungs])
    return Bars(title, names, [series], note)


def _chart(risk: str, ladder: Ladder) -> Bars:
    buckets = [rung.bucket for rung in ladder.buckets]
    note = f"Change in {labels.heading(ladder.metric)} for {ladder.bump(*buckets)}"
    note += "" if ladder.parallel.value is None else f"; in parallel {_cell(ladder.parallel)}"
    return _bars(f"{risk}: {ladder.factor}", note, buckets, ladder.buckets)


def opening(everything: list[Ladder], currency: str) -> list[Part]:
    """Return the first metric's largest parallel change of each risk, with a chart of it; and jumps to default."""
    bank = [each for each in everything if each.scope == "bank"]
    bumped = [each for each in bank if each.risk != JUMP_TO_DEFAULT]
    metric = next(iter(metrics_of([[each.metric for each in bumped]])), "")
    by_risk: dict[str, list[Ladder]] = {}
    for each in sorted(bumped, key=lambda each: -size(each.parallel.value)):
        if each.metric == metric and each.parallel.value:
            by_risk.setdefault(each.risk, []).append(each)
    change, cards, drawn = labels.title(metric, change=True), [], []
    for risk, found in list(by_risk.items())[:_CARDS]:
        first, shown = found[0], found[:_BARS]
        lines = first.factor, f"{change} for {first.parallel_bump}"
        cards.append(amount_card(f"Largest {_words(risk)}", currency, *first.parallel[1:], *lines, signed=True))
        if len(found) > 1:
            note = f"{lines[1]} in parallel{labels.among(len(shown), len(found))}"
            drawn.append(_bars(_heading(risk), note, [each.factor for each in shown], [e.parallel for e in shown]))
        elif len(first.buckets) > 1:
            drawn.append(_chart(_heading(risk), first))
    losses = [(e.factor, e.parallel.value) for e in bank if (e.risk, e.metric) == (JUMP_TO_DEFAULT, LOSS)]
    if largest := sorted((each for each in losses if each[1] and each[1] > 0), key=lambda each: -size(each[1]))[:_BARS]:
        names, values = zip(*largest, strict=True)
        cards.append(amount_card("Largest loss on a default today", currency, values[0], None, names[0]))
        bars = Bars("Jump to default", names, [BarSeries("Loss", values)], "The largest losses", "counterparty")
        drawn += [bars] * (len(names) > 1)
    if everything and not cards:
        return [Text("No parallel bump changes the bank's first figure, and no default today is a loss.")]
    return present(Cards(cards), charts(*drawn))


def _bank(bank: list[Ladder]) -> list[Part]:
    risks = _by_risk(bank)
    shown = [(risk, each) for risk, found in risks.items() for each in found[:FACTORS_SHOWN]]
    omitted = [f"{risk.lower()}: {len(of) - FACTORS_SHOWN:,}" for risk, of in risks.items() if len(of) > FACTORS_SHOWN]
    notes = [f"Smaller factors not shown, {'; '.join(omitted)}."] if omitted else []
    if zeros := len(bank) - sum(map(len, risks.values())):
        notes.append(f"Zero throughout, and not shown: {labels.counted(zeros, 'factor')}.")
    body = [[risk, each.factor, each.parallel_bump, _cell(each.parallel)] for risk, each in shown]
    columns = {"Risk": "text", "Factor": "name", "Bump": "number", "Parallel change": "number"}
    drawn = charts(*(_chart(risk, each) for risk, each in shown if len(each.buckets) > 1), across=3)
    return present(Listing("", columns, body), Note(" ".join(notes)), drawn)


def _counterparties(found: list[Ladder], figures: dict[str, ByMetric]) -> Listing:
    """Return the counterparties' largest parallel changes. Their own credit curves share one column."""
    own: tuple[str, str | None] = (FactorKind.CREDIT.terms.delta, None)
    rows: dict[str, dict[tuple[str, str | None], Rung]] = {}
    for each in found:
        key = own if (each.risk, each.factor) == (own[0], each.name) else (each.risk, each.factor)
        rows.setdefault(each.name, {})[key] = each.parallel
    levels = {name: value_of(figures.get(name, {}), found[0].metric) for name in rows}
    peaks = {name: max(size(rung.value) for rung in row.values()) for name, row in rows.items()}
    names = sorted(rows, key=lambda name: (-size(levels[name]), -peaks[name], name))[:COUNTERPARTIES_SHOWN]
    weights: dict[tuple[str, str | None], float] = {}
    for name in names:
        for key, rung in rows[name].items():
            if size(rung.value):
                weights[key] = weights.get(key, 0.0) + size(rung.value)
    if not weights:
        return Listing("", {}, [])
    others = sorted((key for key in weights if key != own), key=lambda key: -weights[key])
    keys = [own] * (own in weights) + others[:COLUMNS_SHOWN]
    headings = ["Own credit" if key == own else f"{_heading(key[0])}: {key[1]}" for key in keys]
    body = [[name, *(_cell(rows[name].get(key, _NOTHING)) for key in keys)] for name in names]
    title = (
        f"Largest counterparties ({len(names)} of {len(rows):,}), "
        f"and their largest parallel changes ({len(keys)} of {len(weights):,})"
    )
    return Listing(title, {"Counterparty": "name"} | dict.fromkeys(headings, "number"), body)


def section(everything: list[Ladder], counterparties: dict[str, ByMetric]) -> list[Part]:
    parts, bumped = list[Part](), [each for each in everything if each.risk != JUMP_TO_DEFAULT]
    for metric in metrics_of([[each.metric for each in bumped]]):
        bank, clients = (
            [each for each in bumped if (each.scope, each.metric) == (scope, metric)]
            for scope in ("bank", "counterparty")
        )
        parts += [
            Heading(f"Changes in {labels.heading(metric)}"),
            *_bank(bank),
            _counterparties(clients, counterparties),
        ]
    note = (
        "The change in each figure for the bump shown; positive if the figure rises. Whiskers and ± are the 95 % "
        "interval. Each ladder has its own scale. All are in sensitivities.csv."
    )
    return noted(note, *parts, _jumps(everything, COUNTERPARTIES_SHOWN))
