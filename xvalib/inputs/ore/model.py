"""ORE's cross-asset model as the model and correlations tables."""

import math
from collections.abc import Callable, Collection
from datetime import date, timedelta
from itertools import pairwise

from xvalib.inputs.ore.deals import Cells
from xvalib.inputs.ore.elements import ImportLog
from xvalib.inputs.ore.parsers import one_of, parse_flag, parse_reals
from xvalib.inputs.text.xml_tree import Node, parse_real
from xvalib.market.curves import DAYS_PER_YEAR

VolatilitySteps = list[tuple[int, float]]  # each volatility with the day up to which it holds

_SECTIONS = {
    "IR": ("InterestRateModels", "LGM", ("Volatility", "Reversion")),
    "FX": ("ForeignExchangeModels", "CrossCcyLGM", ("Sigma",)),
    "EQ": ("EquityModels", "CrossAssetLGM", ("Sigma",)),
}
_KEYS = ("ccy", "key", "foreignCcy", "name")
_STEP_DECAY = 0.005  # how much a short rate's volatility may fall within one step of its table
_BEYOND = 400  # days past the book, for the last margin period and for capital's year


class OreModel:
    def __init__(self, node: Node, base_currency: str, as_of: date) -> None:
        self._node, self._base, self._as_of = node, base_currency, as_of
        node.expect("DomesticCcy", str, base_currency, f"the engine simulates in the base currency, {base_currency}")

    @property
    def is_calibrated(self) -> bool:
        """Whether ORE fits any of its parameters to the market."""
        sections = _SECTIONS.values()
        return any(_is_fitted(each, names) for name, tag, names in sections for each in self._node.items(name, tag))

    def rate(self, currency: str, horizon: date, calibration: Callable[[], Node]) -> list[Cells]:
        """Return a short rate's rows. Hagan's volatility, Hull-White's times `exp(a t)`, becomes steps."""
        node = self._parameters("IR", currency, calibration)
        volatility, reversion = node.need("Volatility"), node.need("Reversion")
        levels = set(reversion.value("InitialValue", parse_reals))
        if len(levels) != 1 or min(levels) < 0.0:
            raise reversion.error("the engine's mean reversion is one number, and not negative")
        steps, level = _steps(volatility), levels.pop()
        kinds = [each.value(each.tag + "Type", one_of("Hagan", "HullWhite")) for each in (volatility, reversion)]
        if kinds == ["HullWhite", "Hagan"]:
            raise node.error("a HullWhite volatility needs a HullWhite reversion")
        if kinds[1] == "Hagan":  # a constant slope of H is no reversion at all
            steps, level = [(day, level * value) for day, value in steps], 0.0
        elif kinds[0] == "Hagan" and level > 0.0:
            steps = _decayed(steps, level, (horizon - self._as_of).days + _BEYOND)
        return [row | {"mean_reversion": level} for row in self._rows(currency, steps)]

    def fx(self, currency: str, calibration: Callable[[], Node]) -> list[Cells]:
        return self._rows(currency + self._base, _steps(self._parameters("FX", currency, calibration).need("Sigma")))

    def equity(self, name: str, calibration: Callable[[], Node]) -> list[Cells]:
        return self._rows(name, _steps(self._parameters("EQ", name, calibration).need("Sigma")))

    def correlations(self, currencies: Collection[str], equities: Collection[str]) -> list[Cells]:
        """Return the rows of the correlations among these currencies' and equities' factors."""
        pairs = [pair for each in currencies if each != self._base for pair in (each + self._base, self._base + each)]
        factors_of: dict[str, Collection[str]] = {"IR": currencies, "FX": pairs, "EQ": equities}
        known = {f"{kind}:{name}": name for kind, names in factors_of.items() for name in names}
        rows: list[Cells] = []
        for node in self._node.items("InstantaneousCorrelations", "Correlation"):
            factors = [node.attributes.get(key, "") for key in ("factor1", "factor2")]
            if not all(":" in factor for factor in factors):
                raise node.error('needs a factor1 and a factor2 such as "IR:EUR" and "FX:USDEUR"')
            if all(factor in known for factor in factors):
                first, second = (known[factor] for factor in factors)
                rows.append({"factor1": first, "factor2": second, "correlation": node.parsed(parse_real)})
        return rows

    def list_omissions(self, credit_names: Collection[str], log: ImportLog) -> None:
        for node in self._node.items("CreditNames", "CreditName"):
            if node.text in credit_names:
                cause = "ORE's credit models are not carried over, so its intensity is deterministic"
                log.omit(f"{node.text}/CreditModel", node.error(cause))
        if self._node.value("Measure", str, "LGM") != "BA":
            log.notice("ORE's PFE is a quantile in the LGM measure, and the engine's in the bank account's.")

    def _parameters(self, kind: str, name: str, calibration: Callable[[], Node]) -> Node:
        group, item = ("Equities", "Equity") if kind == "EQ" else ("Currencies", "Currency")
        if name not in [each.text for each in self._node.items(group, item)]:
            raise self._node.error(f'its {group} have no "{name}"')
        node = _find(self._node, kind, name, "default")
        return _find(calibration(), kind, name) if _is_fitted(node, _SECTIONS[kind][2]) else node

    def _rows(self, factor: str, steps: VolatilitySteps) -> list[Cells]:
        if len(steps) == 1:
            return [{"factor": factor, "volatility": steps[0][1]}]
        return [{"factor": factor, "date": self._as_of + timedelta(day), "volatility": value} for day, value in steps]


def _find(model: Node, kind: str, *names: str) -> Node:
    """Return the model of the first name that has one. A rate's may go by the name of an index of its currency."""
    section, tag, _ = _SECTIONS[kind]
    for name in names:
        for node in model.need(section).children:
            key = next((node.attributes[each] for each in _KEYS if each in node.attributes), "")
            if key == name or (kind == "IR" and key.startswith(name + "-")):
                if node.tag != tag:
                    raise node.error(f"only an {tag} model is carried over for {names[0]}")
                return node
    raise model.need(section).error(f'has no {tag} for "{names[0]}"')


def _is_fitted(node: Node, parameters: tuple[str, ...]) -> bool:
    asked = any(each.value("Calibrate", parse_flag, False) for name in parameters for each in node.all(name))
    return asked and node.value("CalibrationType", str, "").lower() != "none"


def _steps(node: Node) -> VolatilitySteps:
    values = node.value("InitialValue", parse_reals)
    constant = node.value("ParamType", str, "Piecewise").lower() == "constant"
    times = () if constant else node.value("TimeGrid", parse_reals, ())
    days = [round(min(max(time, 0.0), 100.0) * DAYS_PER_YEAR) for time in times]
    if len(values) != len(days) + 1:
        raise node.error(f"needs {len(days) + 1} initial values for its time grid, not {len(values)}")
    if any(earlier >= later for earlier, later in pairwise([0, *days, 100 * DAYS_PER_YEAR])):
        raise node.need("TimeGrid").error("must rise by a day or more at each step, and end within 100 years")
    if min(values) < 0.0:
        raise node.need("InitialValue").error("a volatility must not be negative")
    return list(zip([*days, (days or [0])[-1] + 365], values, strict=True))


def _decayed(steps: VolatilitySteps, reversion: float, last_day: int) -> VolatilitySteps:
    """Return Hull-White volatilities for Hagan's, such that the state's variance is ORE's at the end of each step."""
    width = min(max(int(_STEP_DECAY / reversion * DAYS_PER_YEAR), 7), 365)
    edges = sorted({*range(0, last_day + width, width), *(day for day, _ in steps[:-1] if day < last_day)})
    decayed = []
    for start, end in pairwise(edges):
        hagan = next((value for day, value in steps[:-1] if end <= day), steps[-1][1])
        growth = 2.0 * reversion * (end - start) / DAYS_PER_YEAR
        decay = math.exp(-reversion * end / DAYS_PER_YEAR)
        decayed.append((end, hagan * decay * math.sqrt(growth / -math.expm1(-growth))))
    return decayed
