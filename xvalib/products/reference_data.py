"""What a trade may refer to."""

from dataclasses import dataclass
from datetime import date
from typing import Any

from xvalib.errors import did_you_mean
from xvalib.inputs.text.catalogue import Catalogue
from xvalib.inputs.text.tables import Row
from xvalib.market.curves import Curve, Equity
from xvalib.market.indices import History
from xvalib.settings import Sources


@dataclass(frozen=True)
class ReferenceData:
    sources: Sources
    curves: Catalogue[Curve]
    fx: Catalogue[float]  # by names like "USDEUR", the base currency last
    equities: Catalogue[Equity]
    fixings: Catalogue[dict[date, float]]
    credit: Catalogue[Any]

    @property
    def as_of(self) -> date:
        return self.sources.as_of

    def require_currency(self, currency: str, row: Row, column: str) -> float | None:
        """Check that a live trade's currency can be discounted and converted, and give its FX rate."""
        sources = self.sources
        if currency not in sources.discounting and currency != sources.base_currency:
            hint = did_you_mean(currency, sources.discounting)
            row.fail(column, f"no curve for {currency} under [discounting] in {sources.run_name}{hint}")
            return None
        return self.fx.find(currency + sources.base_currency, row, column)

    def history(self, name: str) -> History:
        return self.fixings.values.get(name, {})

    def fx_fixing(self, pair: str, day: date) -> float | None:
        """It may be given either way round."""
        inverse = self.history(pair[3:] + pair[:3]).get(day)
        return self.history(pair).get(day, 1.0 / inverse if inverse else None)

    def discount_curve(self, currency: str) -> Curve | None:
        """None if it is at fault, which is reported elsewhere."""
        return self.curves.values.get(self.sources.discounting.get(currency, ""))

    def report_missing_fixings(self, name: str, days: list[date], row: Row, column: str) -> None:
        row.ok = False
        fixings, file = self.fixings, self.fixings.table.file
        if not fixings.table.complete or (name in fixings.names and name not in fixings.values):
            return  # they may be among the rows that are already reported
        more = f" and {len(days) - 1} later dates up to {days[-1]}" if len(days) > 1 else ""
        place = f" in {file}" if file else ": the run file names no fixings table under [inputs]"
        hint = did_you_mean(name, fixings.names) if fixings.lacks(name) else ""
        row.fail(column, f"no fixing of {name} on {days[0]}{more}{place}{hint}")
