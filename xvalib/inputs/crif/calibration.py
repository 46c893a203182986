"""A calibration of SIMM in the format of ORE's `simmcalibration.xml`, checked for gaps and asymmetry."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from itertools import combinations, combinations_with_replacement
from pathlib import Path

from xvalib.errors import Diagnostics, did_you_mean, not_one_of
from xvalib.inputs.text.xml_tree import Node, OreError, parse_positive, parse_real, read_xml
from xvalib.regulatory.simm.calibration import (
    OTHER,
    RESIDUAL,
    RISK_CLASSES,
    TENORS,
    BucketParameters,
    CurrencyGroups,
    FxParameters,
    Matrix,
    RateParameters,
    SimmCalibration,
)

UNREAD = "elements that the method does not use were not read"  # in a notice
_ATTRIBUTES = ("bucket", "label1", "label2")
_MILLION = 1e6
Parse = Callable[[str], float]


def read_calibration(path: str | Path, diagnostics: Diagnostics) -> SimmCalibration | None:
    """Return the file's ten-day calibration; or None, with all its faults in `diagnostics`."""
    reader = _Reader(diagnostics)
    try:
        root = read_xml(Path(path), "SIMMCalibrationData")
        found = root.all("SIMMCalibration")
        if len(found) != 1:
            names = ", ".join(f'"{each.attributes.get("id", "")}"' for each in found)
            raise root.error(f"has several calibrations ({names}). Keep one" if found else "has no SIMMCalibration")
        calibration = reader.calibration(found[0])
    except OreError as error:
        reader.fail(error)
        return None
    return calibration if reader.ok else None


def _threshold(text: str) -> float:
    return parse_positive(text) * _MILLION


def _correlation(text: str) -> float:
    if abs(value := parse_real(text)) > 1.0:
        raise ValueError(f"must be a correlation, from -1 to 1, not {text}")
    return value


def _ten_day(parent: Node, name: str) -> Node:
    """Return the one child of that name that is for ten days, as an unmarked one is."""
    for each in parent.all(name):
        if (days := each.attributes.get("mporDays", "10")) not in ("1", "10"):
            raise each.error(f"its mporDays: {not_one_of(days, ('1', '10'))}")
    found = [each for each in parent.all(name) if each.attributes.get("mporDays", "10") == "10"]
    if not found:
        others = {each.tag for each in parent.children if not each.is_read}
        close = did_you_mean(name, others).split('"')
        hint = f'. Is "{close[1]}" a misspelling of it?' if len(close) > 1 else ""
        raise parent.error(f'has no {name} with mporDays="10"' if parent.all(name) else f"has no {name}{hint}")
    if len(found) > 1:
        raise found[1].error(f"is already given on line {found[0].line}")
    return found[0]


def _spelt(key: dict[str, str]) -> str:
    return " ".join(f'{name}="{value}"' for name, value in key.items())


class _Entries:
    """The numbers of one element, by their attributes. An entry that lacks an attribute holds for all its values."""

    def __init__(self, reader: "_Reader", node: Node, parse: Parse, **known: Sequence[str]) -> None:
        self._reader, self._node, self._names = reader, node, tuple(known)
        self._entries: dict[tuple[str, ...], tuple[float, Node]] = {}
        for entry in node.children:
            entry.is_read = True
            for name in _ATTRIBUTES:
                if (value := entry.attributes.get(name)) and value not in known.get(name, ()):
                    cause = not_one_of(value, known[name]) if name in known else "has no meaning here"
                    reader.fail(entry.error(f"its {name}: {cause}"))
                    break
            else:
                key = tuple(entry.attributes.get(name, "") for name in known)
                if key in self._entries:
                    reader.fail(entry.error(f"is already given on line {self._entries[key][1].line}"))
                self._entries.setdefault(key, (reader.number(entry, parse), entry))

    def _find(self, key: tuple[str, ...]) -> tuple[float, Node] | None:
        for count in range(len(key) + 1):
            for blanks in combinations(range(len(key)), count):
                if found := self._entries.get(tuple("" if n in blanks else part for n, part in enumerate(key))):
                    return found
        return None

    def _missing(self, key: tuple[str, ...]) -> float:
        wanted = f" for {_spelt(dict(zip(self._names, key, strict=True)))}" if key else ""
        self._reader.fail(self._node.error(f"has no entry{wanted}"))
        return math.nan

    def at(self, *key: str) -> float:
        return found[0] if (found := self._find(key)) else self._missing(key)

    def along(self, keys: Iterable[str], *first: str) -> tuple[float, ...]:
        return tuple(self.at(*first, key) for key in keys)

    def symmetric(self, labels: Sequence[str], *first: str, diagonal: float | None = None) -> Matrix:
        """Return the entries between all labels, each of which must equal its mirror image."""
        values = {}
        for a, b in combinations_with_replacement(labels, 2):
            if a == b and diagonal is not None:
                given = self._entries.get((*first, a, a))
                if given and abs(given[0] - diagonal) > 0.0:
                    self._reader.fail(given[1].error(f"must be {diagonal:g} between {a} and itself"))
                values[a, a] = diagonal
                continue
            values[a, b], values[b, a] = self.at(*first, a, b), self.at(*first, b, a)
            one, other = self._find((*first, a, b)), self._find((*first, b, a))
            if one and other and abs(one[0] - other[0]) > 0.0:
                cause = f"is {other[1].text} between {b} and {a}, but {one[1].text} the other way on line {one[1].line}"
                self._reader.fail(other[1].error(cause))
        return tuple(tuple(values[a, b] for b in labels) for a in labels)


class _Reader:
    def __init__(self, diagnostics: Diagnostics) -> None:
        self._diagnostics, self.ok = diagnostics, True

    def fail(self, error: OreError) -> None:
        self._diagnostics.add(error.fault)
        self.ok = False

    def number(self, node: Node, parse: Parse) -> float:
        try:
            return node.parsed(parse)
        except OreError as error:
            self.fail(error)
            return math.nan

    def _scalar(self, parent: Node, name: str, parse: Parse = parse_positive) -> float:
        return self.number(_ten_day(parent, name), parse)

    def _table(self, parent: Node, name: str, parse: Parse, **known: Sequence[str]) -> _Entries:
        return _Entries(self, _ten_day(parent, name), parse, **known)

    def calibration(self, node: Node) -> SimmCalibration:
        rates, fx, *others = ([_ten_day(_ten_day(node, name), part) for part in _PARTS] for name in RISK_CLASSES)
        psi = self._table(node, "RiskClassCorrelations", _correlation, label1=RISK_CLASSES, label2=RISK_CLASSES)
        qualifying, non_qualifying, equity, commodity = (
            self._bucketed(*parts, is_credit=place < 2) for place, parts in enumerate(others)
        )
        calibration = SimmCalibration(
            node.attributes.get("id", ""), self._rates(*rates), self._fx(*fx), qualifying, non_qualifying, equity,
            commodity, self._scalar(others[0][0], "BaseCorrelation"),
            self._scalar(others[0][1], "BaseCorrelation", _correlation), psi.symmetric(RISK_CLASSES, diagonal=1.0),
        )  # fmt: skip
        node.ignore("VersionNames", "AdditionalFields")
        for each in node.walk():
            if each.attributes.get("mporDays") == "1":
                each.ignore(*(child.name for child in each.children))
                each.is_read = True
        for each in node.unread():
            text = f"{node.file}: {UNREAD}"
            self._diagnostics.notice_about(text, f"{each.tag} (line {each.line})")
        return calibration

    def _groups(self, parent: Node, *empty: str) -> CurrencyGroups:
        """Return the listed groups, and any of those that may be `empty`."""
        node, listed = _ten_day(parent, "CurrencyLists"), dict[str, Node]()
        for entry in node.all("Currency"):
            if not entry.attributes.get("bucket"):
                self.fail(entry.error("has no bucket"))
            elif entry.text != OTHER and not re.fullmatch("[A-Z]{3}", entry.text):
                self.fail(entry.error(f'"{entry.text}" is not a currency, such as EUR, nor "{OTHER}"'))
            elif listed.setdefault(entry.text, entry) is not entry:
                self.fail(entry.error(f"{entry.text} is already given on line {listed[entry.text].line}"))
        if OTHER not in listed:
            raise node.error(f'has no "{OTHER}", which gives the group of the currencies that it does not list')
        names = _in_order([*empty, *(entry.attributes["bucket"] for entry in listed.values())])
        return CurrencyGroups(names, {name: names.index(each.attributes["bucket"]) for name, each in listed.items()})

    def _rates(self, weights: Node, correlations: Node, thresholds: Node) -> RateParameters:
        groups, sizes = self._groups(weights), self._groups(thresholds)
        delta = self._table(weights, "Delta", parse_positive, bucket=groups.names, label1=TENORS)
        tenors = self._table(correlations, "IntraBucket", _correlation, label1=TENORS, label2=TENORS)
        return RateParameters(
            groups=groups,
            delta_weights=tuple(delta.along(TENORS, group) for group in groups.names),
            vega_weight=self._table(weights, "Vega", parse_positive).at(),
            inflation_weight=self._scalar(weights, "Inflation"),
            basis_weight=self._scalar(weights, "XCcyBasis"),
            volatility_ratio=self._scalar(weights, "HistoricalVolatilityRatio"),
            tenor_correlations=tenors.symmetric(TENORS, diagonal=1.0),
            curve_correlation=self._scalar(correlations, "SubCurves", _correlation),
            inflation_correlation=self._scalar(correlations, "Inflation", _correlation),
            basis_correlation=self._scalar(correlations, "XCcyBasis", _correlation),
            currency_correlation=self._scalar(correlations, "Outer", _correlation),
            threshold_groups=sizes,
            delta_thresholds=self._by_bucket(thresholds, "Delta", _threshold, sizes.names),
            vega_thresholds=self._by_bucket(thresholds, "Vega", _threshold, sizes.names),
        )

    def _by_bucket(self, parent: Node, name: str, parse: Parse, buckets: Sequence[str]) -> tuple[float, ...]:
        return self._table(parent, name, parse, bucket=buckets).along(buckets)

    def _fx(self, weights: Node, correlations: Node, thresholds: Node) -> FxParameters:
        # Some versions give weights for volatile currencies, and list none.
        pairs_of_groups = (each.attributes for each in _ten_day(weights, "Delta").children)
        weighted = (
            own["label1"] for own in pairs_of_groups if own.get("label1") and own["label1"] == own.get("label2")
        )
        groups, sizes = self._groups(weights, *weighted), self._groups(thresholds)
        names, places = groups.names, range(len(sizes.names))
        within = self._table(correlations, "IntraBucket", _correlation, bucket=names, label1=names, label2=names)
        pairs = list(combinations_with_replacement(places, 2))
        vega = self._by_bucket(thresholds, "Vega", _threshold, [str(n + 1) for n in range(len(pairs))])
        return FxParameters(
            groups=groups,
            delta_weights=self._table(weights, "Delta", parse_positive, label1=names, label2=names).symmetric(names),
            vega_weight=self._table(weights, "Vega", parse_positive).at(),
            volatility_ratio=self._scalar(weights, "HistoricalVolatilityRatio"),
            delta_correlations=tuple(within.symmetric(names, group) for group in names),
            vega_correlation=self._scalar(correlations, "Volatility", _correlation),
            threshold_groups=sizes,
            delta_thresholds=self._by_bucket(thresholds, "Delta", _threshold, sizes.names),
            vega_thresholds=tuple(tuple(vega[pairs.index((min(a, b), max(a, b)))] for b in places) for a in places),
        )

    def _bucketed(self, weights: Node, correlations: Node, thresholds: Node, *, is_credit: bool) -> BucketParameters:
        named = [entry.attributes.get("bucket") for entry in _ten_day(weights, "Delta").children]
        for entry in _ten_day(correlations, "InterBucket").children:
            named += [entry.attributes.get("label1"), entry.attributes.get("label2")]
        named += [entry.attributes.get("bucket") for entry in _ten_day(thresholds, "Delta").children]
        buckets = _in_order(name for name in named if name and (name.isdecimal() or name == RESIDUAL))
        if not (usual := [name for name in buckets if name != RESIDUAL]):
            raise _ten_day(weights, "Delta").error("names no bucket")
        across = self._table(correlations, "InterBucket", _correlation, label1=usual, label2=usual)
        matrix, padding = across.symmetric(usual, diagonal=1.0), len(buckets) - len(usual)
        if is_credit:
            labels = {"label1": ("aggregate", "residual"), "label2": ("same", "different")}
            within = self._table(correlations, "IntraBucket", _correlation, **labels)
            same, different = (
                tuple(within.at("residual" if name == RESIDUAL else "aggregate", relation) for name in buckets)
                for relation in labels["label2"]
            )
        else:
            same = different = self._by_bucket(correlations, "IntraBucket", _correlation, buckets)
        return BucketParameters(
            buckets=buckets,
            delta_weights=self._by_bucket(weights, "Delta", parse_positive, buckets),
            vega_weights=self._by_bucket(weights, "Vega", parse_positive, buckets),
            volatility_ratio=1.0 if is_credit else self._scalar(weights, "HistoricalVolatilityRatio"),
            same_correlations=same,
            different_correlations=different,
            bucket_correlations=(*(row + (0.0,) * padding for row in matrix), *[(0.0,) * len(buckets)] * padding),
            delta_thresholds=self._by_bucket(thresholds, "Delta", _threshold, buckets),
            vega_thresholds=self._by_bucket(thresholds, "Vega", _threshold, buckets),
        )


_PARTS = ("RiskWeights", "Correlations", "ConcentrationThresholds")


def _in_order(names: Iterable[str]) -> tuple[str, ...]:
    """Return the distinct names, numbers first and by their value."""
    return tuple(sorted(set(names), key=lambda name: (not name.isdecimal(), len(name), name)))
