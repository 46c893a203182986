"""The bumps to the market whose effects are wanted."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass
from itertools import groupby
from typing import ClassVar

from xvalib.calibration.records import UnfitQuotes
from xvalib.errors import name_some
from xvalib.models.factors import FactorKind
from xvalib.snapshot.bumping import refit
from xvalib.snapshot.inputs import Inputs
from xvalib.snapshot.quotes import Quote, list_quotes
from xvalib.studies.risk.factors import proxy_users
from xvalib.studies.risk.names import CreditNames
from xvalib.studies.risk.table import Label

PARALLEL = "all"
# All are small enough for a change to be nearly linear. That of a price is a share of it.
_BASIS_POINT, _LOGNORMAL, _SPOT = 1e-4, 1e-3, 1e-3
_VEGAS = {kind.terms.vega: kind for kind in FactorKind if kind.terms.vega}
_WHOLE = ("spot", "flat")  # buckets that, alone, are all there is
_CREDIT = FactorKind.CREDIT.terms.delta


@dataclass(frozen=True)
class Bump:
    """A small move of one quote, or of all the quotes of one risk and factor."""

    risk: str
    factor: str
    bucket: str
    quotes: tuple[Quote, ...]
    linear_share: ClassVar[float] = 1.0  # of a delta's bump, within which a change is linear

    @property
    def size(self) -> float | None:
        """The size of the move; None where its quotes are of different kinds."""
        sizes = set(map(_size, self.quotes))
        return sizes.pop() if len(sizes) == 1 else None

    @property
    def is_vega(self) -> bool:
        return self.risk in _VEGAS

    @property
    def is_credit(self) -> bool:
        return self.risk == _CREDIT

    @property
    def label(self) -> Label:
        return Label(self.risk, self.factor, self.bucket, self.size, self.is_credit)

    def applied(self, inputs: Inputs, share: float = 1.0) -> tuple[Inputs, float]:
        """Return the inputs after a share of the bump, and that share. Its sign is flipped if no model fits."""
        try:
            return self._moved(inputs, share), share
        except UnfitQuotes:
            return self._moved(inputs, -share), -share

    def moved_quotes(self, share: float) -> tuple[Quote, ...]:
        return tuple(shifted(each, share * _size(each)) for each in self.quotes)

    def least_inputs(self, inputs: Inputs, names: CreditNames) -> Inputs:
        """Return all of the inputs that tell whether it can be fitted: for a name's credit, just that name's."""
        is_of_names = self.quotes[0].kind in ("cds_spread", "hazard_rate")
        return names.alone(dict.fromkeys(each.factor for each in self.quotes)) if is_of_names else inputs

    def _moved(self, inputs: Inputs, share: float) -> Inputs:
        return refit(inputs, self.moved_quotes(share), hold_volatilities=not self.is_vega)


def shifted(quote: Quote, size: float) -> Quote:
    """Return the quote after a bump of this size, which for a price is a share of it."""
    return quote.bumped(size * (quote.value if quote.is_price else 1))


def _size(quote: Quote) -> float:
    if quote.is_price:
        return _SPOT
    of_price = quote.risk in _VEGAS and _VEGAS[quote.risk].is_traded
    return _LOGNORMAL if of_price or quote.kind == "lognormal_volatility" else _BASIS_POINT


def quotes_by_factor(inputs: Inputs) -> dict[tuple[str, str], tuple[Quote, ...]]:
    """Return the quotes that the model reads, by risk and factor."""
    grouped = groupby(list_quotes(inputs), lambda quote: (quote.risk, quote.factor))
    return {key: tuple(quote for quote in found if not quote.idle) for key, found in grouped}


def list_bumps(inputs: Inputs, risks: Collection[str], factors: Collection[str]) -> tuple[list[Bump], list[str]]:
    """Return each factor's parallel bump and then its buckets; and notices. No `factors` stand for all.

    A chosen proxy curve moves the quotes of all the names that use it.
    """
    bumps, still, unfit, by_factor, credit = [], [], [], quotes_by_factor(inputs), CreditNames(inputs)
    proxies = {name: users for name, users in proxy_users(inputs.credit).items() if name in factors}
    by_factor |= {
        (_CREDIT, name): tuple(quote for user in users for quote in by_factor[_CREDIT, user])
        for name, users in proxies.items()
    }
    for (risk, factor), quotes in by_factor.items():
        if risk not in risks or (factors and factor not in factors):
            continue
        parallel, by_pillar = Bump(risk, factor, PARALLEL, quotes), defaultdict(list)
        if parallel.is_vega and not any(quote.value for quote in quotes):
            still.append(factor)
            continue
        for quote in (quote for quote in quotes if quote.bucket not in _WHOLE or len(quotes) > 1):
            by_pillar[quote.position].append(quote)
        for bump in (parallel, *(Bump(risk, factor, each[0].bucket, tuple(each)) for each in by_pillar.values())):
            try:
                if risk != FactorKind.RATE.terms.delta:  # a curve always fits, and takes longest
                    bump.applied(bump.least_inputs(inputs, credit))
                bumps.append(bump)
            except UnfitQuotes:
                unfit.append(f"{factor} {bump.bucket}")
    matrices = sorted({bump.factor for bump in bumps if bump.is_vega} & inputs.calibration.matrices.keys())
    causes = {
        "swaption matrices have a bucket only for the quotes that the co-terminal fit reads": matrices,
        "have no volatility, and so no vega": still,
        "can move neither way and still be fitted": unfit,
    }
    notices = [f"These {cause}: {name_some(names)}." for cause, names in causes.items() if names]
    sums = [f"The rows of {name} are for all that use its curve: {name_some(each)}." for name, each in proxies.items()]
    return bumps, notices + sums
