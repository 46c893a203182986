"""Every market number that a run depends on, as a flat list to bump or to report."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pyarrow as pa

from xvalib.arrays import Floats
from xvalib.calibration.records import FittedQuotes, Swaptions, buckets
from xvalib.market.curves import DAYS_PER_YEAR, Curve
from xvalib.market.forwards import Commodity, ForwardCurve
from xvalib.metrics import Risk
from xvalib.models.factors import Factor
from xvalib.results import EXTRA_SCHEMAS
from xvalib.snapshot.inputs import Inputs

Kind = Literal[
    "par_rate", "zero_rate", "cds_spread", "hazard_rate", "shock_hazard_rate", "spot", "price", "inflation_rate",
    "normal_volatility", "lognormal_volatility", "model_volatility",
]  # fmt: skip
COTERMINAL = "coterminal_"  # before the kind of a swaption whose quote is interpolated from a matrix


@dataclass(frozen=True)
class Quote:
    """One market number. A discount factor is listed as its zero rate, and a survival probability as a hazard rate."""

    risk: Risk
    factor: str  # a curve, a credit name, a shock, a factor of the model, or a quoted cross
    kind: Kind
    bucket: str
    position: int  # among the pillars of its curve, or the volatilities of its factor
    value: float
    repriced: float | None = None  # what the model would quote; None for a value that the model takes as it is
    idle: bool = False  # a cell of a swaption matrix that the fit does not read

    @property
    def error(self) -> float:
        return 0.0 if self.repriced is None else self.repriced - self.value

    @property
    def is_price(self) -> bool:
        """Whether it is positive, and its bumps are shares of it."""
        return self.kind in ("spot", "price")

    def bumped(self, by: float) -> "Quote":
        return replace(self, value=self.value + by, repriced=None)


def fitted_quotes(inputs: Inputs) -> list[Quote]:
    """Return those of `list_quotes` that a curve or a volatility was fitted to."""
    return [quote for quote in _quotes(inputs, with_hazard_rates=False) if quote.repriced is not None]


def list_quotes(inputs: Inputs) -> list[Quote]:
    """Return the quotes of curves, spots, volatilities and credit, each by name and then by date."""
    return _quotes(inputs, with_hazard_rates=True)


def _quotes(inputs: Inputs, with_hazard_rates: bool) -> list[Quote]:
    market = inputs.market
    quotes = [quote for name in sorted(market.curves | inputs.calibration.curves) for quote in _of_curve(inputs, name)]
    for currency, rate in market.fx.items():
        if currency != market.base_currency:
            quotes.append(Quote("fx_delta", currency + market.base_currency, "spot", "spot", 0, rate))
    quotes += [Quote("equity_delta", name, "spot", "spot", 0, each.spot) for name, each in market.equities.items()]
    quotes += [quote for name, curve in market.forwards.items() for quote in _of_forwards(inputs, name, curve)]
    for factor in inputs.dynamics.factors:
        if vega := factor.kind.terms.vega:
            quotes += _of_factor(inputs, factor, vega)
    for name, obligor in sorted(inputs.credit.obligors.items()):
        if (fit := inputs.calibration.cds_spreads.get(name)) is not None:
            quotes += _fitted("credit_delta", name, ["cds_spread"] * len(fit.buckets), fit)
        elif with_hazard_rates:
            quotes += _of_hazard_rates(inputs, name, "hazard_rate", obligor.survival)
    for shock in inputs.credit.shocks:
        quotes += _of_hazard_rates(inputs, shock.name, "shock_hazard_rate", shock.survival)
    return quotes


def zero_rates(curve: Curve) -> Floats:
    return -curve.logs / curve.days * DAYS_PER_YEAR


def hazard_rates(survival: Curve) -> Floats:
    return -np.diff(survival.logs, prepend=0.0) / np.diff(survival.days, prepend=0) * DAYS_PER_YEAR


def _of_curve(inputs: Inputs, name: str) -> list[Quote]:
    curve = inputs.market.curves.get(name) or inputs.calibration.curves[name]
    quotes = list(_given("ir_delta", name, "zero_rate", buckets(inputs.as_of, curve.days), zero_rates(curve)))
    if (par := inputs.calibration.par_rates.get(name)) is not None:
        fitted = _fitted("ir_delta", name, ["par_rate"] * len(par.pillars), par.fit)
        for pillar, quote in zip(par.pillars.tolist(), fitted, strict=True):
            quotes[pillar] = replace(quote, position=pillar)
    return quotes


def _of_forwards(inputs: Inputs, name: str, curve: ForwardCurve) -> Iterator[Quote]:
    if isinstance(curve, Commodity):
        return _given("commodity_delta", name, "price", ("spot", *buckets(inputs.as_of, curve.days[1:])), curve.quotes)
    return _given("inflation_delta", name, "inflation_rate", buckets(inputs.as_of, curve.days), curve.quotes)


def _of_factor(inputs: Inputs, factor: Factor, risk: Risk) -> Iterator[Quote]:
    name, calibration = factor.name, inputs.calibration
    if (matrix := calibration.matrices.get(name)) is not None:
        read = matrix.weights.sum(axis=0) > 0
        return (replace(each, idle=not read[each.position]) for each in _of_swaptions(risk, name, matrix.cells))
    if (swaptions := calibration.swaptions.get(name)) is not None:
        return _of_swaptions(risk, name, swaptions)
    if (options := calibration.spot_options.get(name)) is not None:
        return _fitted(risk, options.cross or name, ["lognormal_volatility"] * len(options.expiries), options.fit)
    ends = buckets(inputs.as_of, factor.days)
    return _given(risk, name, "model_volatility", (*ends, f"after {ends[-1]}" if ends else "flat"), factor.volatilities)


def _of_swaptions(risk: Risk, name: str, swaptions: Swaptions) -> Iterator[Quote]:
    kinds: list[Kind] = ["normal_volatility" if each else "lognormal_volatility" for each in swaptions.normal]
    return _fitted(risk, name, kinds, swaptions.fit)


def _of_hazard_rates(inputs: Inputs, name: str, kind: Kind, survival: Curve) -> Iterator[Quote]:
    return _given("credit_delta", name, kind, buckets(inputs.as_of, survival.days), hazard_rates(survival))


def _given(risk: Risk, name: str, kind: Kind, names: Sequence[str], values: Floats) -> Iterator[Quote]:
    for at, value in enumerate(values.tolist()):
        yield Quote(risk, name, kind, names[at], at, value)


def _fitted(risk: Risk, name: str, kinds: Sequence[Kind], fit: FittedQuotes) -> Iterator[Quote]:
    for at, kind in enumerate(kinds):
        yield Quote(risk, name, kind, fit.buckets[at], at, float(fit.quotes[at]), float(fit.repriced[at]))


def calibration_table(inputs: Inputs) -> pa.Table:
    """Return a row for each instrument, in the unit of its quote; last, those interpolated from a swaption matrix."""
    quotes: list[tuple[str, Quote]] = [(each.kind, each) for each in fitted_quotes(inputs)]
    for name, strip in inputs.calibration.swaptions.items():
        if name in inputs.calibration.matrices:
            quotes += [(COTERMINAL + each.kind, each) for each in _of_swaptions("ir_vega", name, strip)]
    rows = [vars(quote) | {"kind": kind, "quote": quote.value, "error": quote.error} for kind, quote in quotes]
    return pa.Table.from_pylist(rows, schema=EXTRA_SCHEMAS["calibration"])
