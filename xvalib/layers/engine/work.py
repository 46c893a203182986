"""How long a run will take, and the counts that it chooses where the run file leaves them open.

The estimate is a model in the size of the book, not a timing, so the same run file makes the same choices anywhere.
Its constants are in a unit of time on one core of the machine of the benchmarks.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from xvalib.layers.engine.levels import LEVELS, capital_levels
from xvalib.layers.engine.sizes import dated_prices
from xvalib.layers.revaluation.sets import option_sets
from xvalib.metrics import reaches
from xvalib.products.agreements import NettingSet
from xvalib.products.book import Exercisable
from xvalib.settings import Layers, LayerSettings, Settings
from xvalib.simulation.dates import timeline_of
from xvalib.snapshot.inputs import Inputs
from xvalib.snapshot.support import require_support

FITTED_LAYERS = ("mtm", "im", "cva", "fva")  # innermost first
PICARD_NODES = 4000  # on each date, for the capital that funds variation margin

# Seconds. Scale the last two with the unit, or runs would choose other counts.
_UNIT, _CHEAP_LAYER, _CHEAP_RECURSION = 0.5e-9, 50.0, 30.0
_FEWEST_BRANCHING, _FEWEST_TRAINING = 256, 20_000
_TAIL = 32  # inner paths in a node's tail
_EC_NODES = {"nested": 5120, "multilevel": 6400, "regression": 160_000, "unconditional": 160_000}  # over all dates
_SMALL_BOOK, _MOST_SCALED = 16, 4  # with fewer netting sets, multilevel capital takes more nodes: up to this many times
_CHECKED, _FEWEST_CHECKED, _CHECKED_VALUES = 256, 64, 2**17  # paths of today's tail; the last is those times the sets
_CHECK_PATHS = 16  # from each of those to the end of the book
_REPEATED = 3.0  # what a path of a tail costs again for the counterparties' shares, with the levels' tails overlapping
_EC_SAMPLES = 8  # from each node, where the nodes of a date are pooled
_TODAY = 2**16
CHARTED = 2000  # outer paths for the chart of KVA over time
_PICARD_PASSES = 4
_SURFACE, _DECISION = 15.0, 40.0  # of an option with early exercise, for one driver
_LINEAR_CONTRACT, _OPTION_CONTRACT = 8, 60  # of any other contract: as a CDS, or as a surface of several terms
_GROSS_TRADE = 8  # of a trade whose netting is not enforceable, which is valued on its own
# Of a margin that revalues a set's options: for one underlying on the outer paths, and for each decision of an option.
_REVALUED, _REVALUED_DECISION, _REVALUED_INNER = 8000.0, 8000.0, 0.15  # the last is an inner node's share of that
_RULES = {"schedule": (10, 6), "simm": (300, 0)}  # of a margin by a rule: for each netting set, and for each trade
_FINE_DAY = 1.0  # of a CIR factor, for each day


@dataclass(frozen=True)
class Work:
    layers: Layers  # with every count chosen
    seconds: dict[str, float]  # of one core, by layer
    steps: float  # inner paths times their steps, over all layers

    @property
    def total(self) -> float:
        return sum(self.seconds.values())


def plan_work(settings: Settings, inputs: Inputs) -> Work:
    """Return the layers' settings with every open count chosen, and the estimate of their work.

    Raises InputError for settings that the book does not allow.
    """
    require_support(settings, inputs)
    model = _CostModel(settings, inputs)
    layers = replace(settings.layers, ec=model.capital_counts())
    for name in FITTED_LAYERS:
        layers = replace(layers, **{name: model.counts(layers, name)})
    for name in FITTED_LAYERS:
        asked = getattr(settings.layers, name).recursive
        if getattr(layers, name).branches and asked is not False:
            deeper = replace(layers, **{name: replace(getattr(layers, name), recursive=True)})
            if asked or model.work(deeper).total - model.work(layers).total <= _CHEAP_RECURSION:
                layers = deeper
    return model.work(layers)


class _CostModel:
    def __init__(self, settings: Settings, inputs: Inputs) -> None:
        self._settings, self._paths = settings, settings.simulation.paths
        timeline, factors, sets = timeline_of(inputs), inputs.dynamics.factors, inputs.netting_sets
        self._steps = steps = max(len(timeline.grid) - 1, 1)
        rates = sum(factor.kind.has_integral and bool(factor.is_stochastic) for factor in factors)
        self._margined = [each for each in sets if each.im_by_var]
        self._has_mpor = any(each.mpor_days for each in sets)
        self._sets, self._closeouts = len(sets), len(timeline.closeouts)
        origins = [0, *timeline.capital_dates] if timeline.last else []
        self._capital_dates = max(len(origins) - 1, 0)
        self._window = sum(len(timeline.funded_steps(n)) + bool(timeline.integration) for n in origins) / max(
            len(origins), 1
        )
        self._draw = 7.0 * (len(factors) + rates)
        self._market = self._draw * len(timeline.days) / steps
        self._flows = 5 + 6 * min(len(inputs.book.flows.kind) / steps, 300.0 * len(factors))
        self._value = 15 + (45 + 3 * len(sets)) * rates + 5 * len(sets) + 8 * len(inputs.book.options.trade)
        self._value += 4 * dated_prices(inputs)
        for option in inputs.book.exercisables:
            drivers, expiry = len(option.equities) or 1, option.times[-1]
            self._value += (_SURFACE if drivers == 1 else 4 * _SURFACE * drivers) * expiry / timeline.days[-1]
            self._market += _DECISION * drivers * min(len(option.times), expiry) / steps
        others = [each for each in inputs.book.contracts if not isinstance(each, Exercisable)]
        direct = sum(_OPTION_CONTRACT if each.is_option else _LINEAR_CONTRACT for each in others)
        self._value, self._flows = self._value + direct, self._flows + direct
        self._value += _GROSS_TRADE * sum(not sets[n].netting_enforceable for n in inputs.book.netting_set.tolist())
        self._market += _FINE_DAY * sum(factor.kind.is_intensity for factor in factors) * timeline.days[-1] / steps
        moving = len(factors) - max(len(inputs.dynamics.intensities) - 8, 0)  # a set's CDS meet few of many intensities
        self._margin = len(self._margined) * (15 + 3 * moving**2)
        self._margin += _rules(inputs)
        self._revalued = _revaluation(inputs, int(timeline.days[-1]))
        self._reserve = 20 + 8 * len(sets)
        self._reached = {"mtm", *(["im"] if any(each.im != "none" for each in sets) else [])}
        self._reached |= {"cva", "fva"} if reaches(settings.metrics, "fva") else set()
        self._reached |= {"ec"} if reaches(settings.metrics, "capital") else set()

    def capital_counts(self) -> LayerSettings:
        asked, beyond = self._settings.layers.ec, 1 - self._settings.bank.ec_confidence
        nodes = _EC_NODES[asked.method]
        inner = max(1024, round(_TAIL / beyond)) if asked.branches else round(_EC_SAMPLES * 0.025 / beyond) + 1
        if asked.method == "multilevel":
            # A small book's paths are cheap, and its tail may rest on rare defaults, which only more paths can find.
            nodes *= min(max(_SMALL_BOOK // max(self._sets, 1), 1), _MOST_SCALED)
            inner = 1 << (inner - 1).bit_length()  # defaults are stratified in each aligned power of two of paths
        fewest = nodes // (400 if asked.method == "multilevel" else 80)
        nodes = min(max(nodes // max(self._capital_dates, 1), fewest), nodes // 5)
        nodes -= nodes % 2 * (asked.method == "multilevel")  # whole antithetic pairs
        inner = _in_levels(asked, asked.inner_paths or inner)
        return replace(asked, inner_paths=inner, outer_paths=min(asked.outer_paths or nodes, self._paths))

    def counts(self, layers: Layers, name: str) -> LayerSettings:
        asked: LayerSettings = getattr(layers, name)
        if name not in self._reached or (name == "im" and not self._margined):  # a rule has no method
            return getattr(Layers, name)
        if not asked.branches:
            trained = asked.method == "regression" and name in ("mtm", "im")
            training = asked.outer_paths or max(self._paths, _FEWEST_TRAINING)
            return replace(asked, outer_paths=training) if trained else asked
        inner = {"mtm": 256, "im": margin_inner_paths(self._margined), "cva": 128, "fva": 128}[name]
        inner = _in_levels(asked, asked.inner_paths or inner)
        # A multilevel layer's stored values are those of its first level.
        asked = replace(asked, inner_paths=inner >> LEVELS if asked.method == "multilevel" else inner, recursive=False)
        each = self.work(replace(layers, **{name: replace(asked, outer_paths=1)}), name).seconds[name]
        cheap = max(int(_CHEAP_LAYER / each) // 250 * 250, _FEWEST_BRANCHING)
        return replace(asked, outer_paths=min(asked.outer_paths or cheap, self._paths))

    def _capital_windows(self, settings: LayerSettings) -> float:
        """Return the capital stage's work, in inner paths over one year."""
        dates, confidence = self._capital_dates, self._settings.bank.ec_confidence
        paths = dates * capital_levels(settings, confidence, dates).paths + (settings.today_paths or _TODAY)
        steps = dates * min(self._paths, CHARTED) + checked_tail(self._paths, self._sets) * _CHECK_PATHS * self._steps
        return paths * (1 + _REPEATED * (1 - confidence)) + steps / max(self._window, 1)

    def work(self, layers: Layers, until: str = "ec") -> Work:
        """Return the work up to a layer. A cost is one complex number: units of time, and inner steps as imaginary."""
        half, asked = (self._steps + 1) / 2, {"mtm": self._value + 0j, "im": self._margin + 0j}
        asked |= {"cva": self._reserve + 0j, "fva": self._reserve + 0j}
        totals: dict[str, complex] = {}
        for name in (*FITTED_LAYERS, "ec"):
            settings: LayerSettings = getattr(layers, name)
            market = self._market + (asked["mtm"] + asked["im"]) * (1 + self._has_mpor) + 1j
            by_path = {
                "mtm": half * (self._market + self._flows + 1j),
                "im": self._draw + asked["mtm"] + self._flows + 25 + 1j,
                "cva": half * market,
                "fva": half * (market + asked["cva"] + 60),
                "ec": self._window * (market + asked["cva"] + asked["fva"]),
            }[name]
            inner, outer = settings.inner_paths or 0, settings.outer_paths or 0
            dates = self._closeouts * (1 + self._has_mpor if name in ("mtm", "im") else 1)
            if name not in self._reached:
                totals[name] = 0j
            elif name == "ec":
                totals[name] = self._capital_windows(settings) * by_path
            elif settings.branches:
                # The layer's checks, or its finer levels, branch again.
                totals[name] = dates * outer * inner * by_path * (3 if settings.method == "multilevel" else 1.3)
                asked[name] = inner * by_path if settings.recursive else asked[name]
            else:
                totals[name] = 3 * dates * max(self._paths, outer) * asked[name]
            if name == "im" and name in self._reached and settings.method in ("auto", "regression"):
                totals[name] += dates * (outer or self._paths) * self._revalued
                asked[name] += _REVALUED_INNER * self._revalued * (settings.method == "auto")
            if name == until:
                break
        if self._settings.bank.capital_funds_margin and totals.get("fva"):
            flat = self._market + (self._value + self._margin) * (1 + self._has_mpor) + 3 * self._reserve + 1j
            pooled = self._capital_dates * min(PICARD_NODES, self._paths) * _EC_SAMPLES * self._window * flat
            totals["fva"] = _PICARD_PASSES * (totals["fva"] + pooled)
        seconds = {name: _UNIT * total.real for name, total in totals.items()}
        return Work(layers, seconds, sum(total.imag for total in totals.values()))


def _rules(inputs: Inputs) -> int:
    """Return the cost of a node's margins that come from a rule."""
    trades = np.bincount(inputs.book.netting_set, minlength=len(inputs.netting_sets)).tolist()
    costs = (_RULES[each.im_rule] if each.im_rule else (0, 0) for each in inputs.netting_sets)
    return sum(of_set + of_trade * count for (of_set, of_trade), count in zip(costs, trades, strict=True))


def _revaluation(inputs: Inputs, last_day: int) -> float:
    """Return the mean cost of a node's revalued margins. A set with few options among its trades seldom has any."""
    book, cost = inputs.book, 0.0
    for n in option_sets(inputs).tolist():
        own = book.netting_set == n
        european, early = own[book.options.trade], [each for each in book.exercisables if own[each.trade]]
        expiry = max([book.options.fixing[european].max(initial=0), *(each.times[-1] for each in early)])
        underlyings = len(set(book.options.reference[european].tolist())) + len(early)
        decisions = sum(min(len(each.times) * inputs.netting_sets[n].mpor_days, each.times[-1] * 14) for each in early)
        whole = _REVALUED * min(underlyings, 6) ** 1.5 * expiry + _REVALUED_DECISION * decisions
        cost += whole / max(last_day, 1) * min(2 * own[list(set(book.option_trades))].sum() / own.sum(), 1.0) ** 2
    return float(cost)


def margin_inner_paths(netting_sets: Sequence[NettingSet]) -> int:
    """Return the default inner paths of a nested initial margin: enough to fill the thinnest tail."""
    beyond = min((1 - each.im_confidence for each in netting_sets if each.im_by_var), default=1.0)
    return max(512, round(_TAIL / beyond))


def checked_tail(paths: int, sets: int) -> int:
    """Return the paths of today's tail at whose ends the fitted reserves are checked, given the outer paths."""
    return min(max(_CHECKED_VALUES // max(sets, 1), _FEWEST_CHECKED), _CHECKED, paths // 8)


def _in_levels(settings: LayerSettings, inner: int) -> int:
    """Return the inner paths, rounded up so that a multilevel method can halve them down to at least two."""
    unit = 2**LEVELS
    return max(math.ceil(inner / unit), 2) * unit if settings.method == "multilevel" else inner
