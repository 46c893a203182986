"""Today's market as ORE built it, in the terms of the run folder's tables."""

import math
from collections.abc import Sequence
from datetime import date, timedelta
from functools import cached_property

import numpy as np

from xvalib.inputs.ore.deals import OreTrade
from xvalib.inputs.ore.elements import Node
from xvalib.inputs.ore.ledger import Ledger, Unfit
from xvalib.inputs.ore.master import Master
from xvalib.inputs.ore.package import equity_probe
from xvalib.inputs.ore.quotes import read_lines
from xvalib.inputs.ore.reports import Reports
from xvalib.inputs.ore.spellings import parse_real
from xvalib.inputs.ore.todays_market import TodaysMarket, curve_id
from xvalib.market.calendars import as_dates, calendar_of
from xvalib.market.curves import DAYS_PER_YEAR, Curve, Equity

_NO_BEND = 3e-8  # in the logarithm of a discount factor; ORE reports its pillars to eight decimals
_SAME_CURVE = 2e-3  # no interpolation between the report's dates misses a pillar by so much
_FORWARD_TOLERANCE = 1e-5
_SPOT_LAG = 2


class OreMarket:
    """Each method raises Unfit if ORE's files do not have its answer."""

    def __init__(self, master: Master, reports: Reports, ledger: Ledger) -> None:
        self._master, self._reports, self._ledger = master, reports, ledger
        self._today, self._configuration = TodaysMarket(master), master.configuration("simulation")

    def discount_curve(self, currency: str) -> Curve:
        return self.yield_curve(currency, "DiscountingCurves")

    def yield_curve(self, name: str, section: str) -> Curve:
        spec = self._spec(section, name)
        reported = self._reports.curve(name)
        coarse, pillars = self._curve(reported), self._reports.pillars(curve_id(spec))
        for day, factor in pillars.items():
            offset = (day - self._master.as_of).days
            if offset <= coarse.days[-1] and abs(math.log(factor) - coarse.log_at(offset)) > _SAME_CURVE:
                cause = f"{curve_id(spec)} on {day} is not what {self._reports.curves_name} has for {name}"
                raise Unfit("todaysmarketcalibration.csv", cause + ". Are both from one run?")
        return _thinned(self._curve(pillars | reported))

    def credit(self, name: str) -> tuple[Curve, float]:
        """The survival curve and the recovery rate."""
        definition = self._today.definition("DefaultCurve", self._spec("DefaultCurves", name))
        given = [node for node in definition.walk() if node.tag == "RecoveryRate" and node.text]
        if len({node.text for node in given}) != 1:
            raise definition.unfit(f"needs one RecoveryRate for {name}")
        recovery = self._quote(given[0]) if "/" in given[0].text else given[0].parsed(parse_real)
        return _thinned(self._curve(self._reports.curve(name)), 1e-10), recovery

    def fx_rate(self, currency: str) -> float:
        """In the base currency per unit, for exchange today."""
        if currency in self._reports.fx_rates:
            return self._reports.fx_rates[currency]
        base, as_of = self._master.base_currency, self._master.as_of
        direct, inverse = (
            self._quotes.get("FX/RATE/{}/{}".format(*pair)) for pair in ((currency, base), (base, currency))
        )
        if not (spot := direct or (inverse and 1.0 / inverse)):
            raise self._master.setup.need("marketDataFile").unfit(f"has no FX/RATE between {currency} and {base}")
        self._ledger.notice_about(
            "No report has these FX rates, so their quotes are taken to settle in two days", currency
        )
        lag = (calendar_of(("WEEKENDS",)).advance(as_dates([as_of]), _SPOT_LAG)[0].item() - as_of).days
        return spot * float(self.discount_curve(base).at(lag) / self.discount_curve(currency).at(lag))

    def equity(self, name: str, deals: Sequence[OreTrade]) -> Equity:
        """With the one dividend yield that comes nearest to ORE's forward prices for these trades."""
        definition = self._today.definition("EquityCurve", self._spec("EquityCurves", name))
        currency, quote = definition.value("Currency", str), definition.need("SpotQuote")
        if quote.text.rpartition("/")[2] != currency:
            raise quote.unfit(f"is not a price in {currency}, the currency of {name}")
        spot, known, as_of = self._quote(quote), self._reports.forwards, self._master.as_of
        ahead = [deal for deal in deals if deal.maturity > as_of and deal.equity_currency == currency]
        forwards = {
            (deal.maturity - as_of).days: price
            for deal in ahead
            if (price := known.get(equity_probe(name, deal.maturity)) or known.get(deal.id, 0.0)) > 0.0
        }
        if spot <= 0.0:
            raise quote.unfit(f"must be a price above 0, and is {spot:g}")
        if not forwards:
            if ahead:
                cause = f"has no forward price of {name}. ORE writes one for a forward or a European option"
                raise Unfit("additional_results.csv", cause + ", if the npv analytic has additionalResults = Y")
            return Equity(spot, currency, 0.0)
        days = np.array(list(forwards))
        years = days / DAYS_PER_YEAR
        paid_out = -np.log(np.array(list(forwards.values())) / spot) - self.discount_curve(currency).log_at(days)
        dividend_yield = float(paid_out @ years / (years @ years))
        if (miss := np.abs(paid_out - dividend_yield * years).max()) > _FORWARD_TOLERANCE:
            cause = (
                f"the engine has one dividend yield, and the best, {dividend_yield:.3%}, misses a forward by {miss:.3%}"
            )
            self._ledger.omit(f"{name}/dividends", definition.unfit(cause))
        return Equity(spot, currency, dividend_yield)

    def _spec(self, section: str, name: str) -> Node:
        """Exposures come from ORE's simulation market, so that is the one to carry over."""
        spec = self._today.spec(section, name, self._configuration)
        if (reported := self._today.spec(section, name, self._reports.configuration)).text != spec.text:
            cause = f"has {reported.text} for {name}, but the simulation uses {spec.text}. Set the curves analytic's "
            raise Unfit(self._reports.curves_name, f'{cause}configuration to "{self._configuration}"')
        if (priced := self._today.spec(section, name, self._master.configuration("pricing"))).text != spec.text:
            cause = f"ORE prices {name} today on {priced.text} and simulates {spec.text}. The engine uses the second"
            self._ledger.omit("Markets/pricing", priced.unfit(cause))
        return spec

    def _curve(self, points: dict[date, float]) -> Curve:
        if not points:
            raise Unfit(self._reports.curves_name, "has no date after the asofDate")
        days = sorted(points)
        offsets = np.array([(day - self._master.as_of) // timedelta(1) for day in days], dtype=np.int64)
        return Curve(offsets, np.log([points[day] for day in days]))

    def _quote(self, node: Node) -> float:
        if node.text not in self._quotes:
            raise node.unfit(f"the market data of {self._master.as_of} has no {node.text}")
        return self._quotes[node.text]

    @cached_property
    def _quotes(self) -> dict[str, float]:
        kinds = ("FX/RATE/", "RECOVERY_RATE/", "EQUITY/PRICE/")
        lines = read_lines(self._master.files("marketDataFile"), lambda name: name.startswith(kinds))
        return dict(reversed([(name, value) for day, name, value in lines if day == self._master.as_of]))


def _thinned(curve: Curve, tolerance: float = _NO_BEND) -> Curve:
    """Without the points that interpolation gives back."""
    days, logs = np.append(0, curve.days), np.append(0.0, curve.logs)
    kept, spans = {len(days) - 1}, [(0, len(days) - 1)]
    while spans:
        first, last = spans.pop()
        gaps = np.abs(logs[first:last] - np.interp(days[first:last], days[[first, last]], logs[[first, last]]))
        if gaps.max() > tolerance:
            kept.add(bend := first + int(gaps.argmax()))
            spans += [(first, bend), (bend, last)]
    return Curve(days[sorted(kept)], logs[sorted(kept)])
