"""The market data and the model's rows that a book needs."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from datetime import date, timedelta
from functools import partial

from xvalib.inputs.ore.deals import Cells, OreTrade
from xvalib.inputs.ore.elements import ImportLog
from xvalib.inputs.ore.indices import index_rows
from xvalib.inputs.ore.market import OreMarket
from xvalib.inputs.ore.master import Master
from xvalib.inputs.ore.model import OreModel
from xvalib.inputs.ore.reports import Reports
from xvalib.inputs.text.xml_tree import OreError
from xvalib.market.curves import Curve

ImportedTables = dict[str, list[Cells]]
Requirement = tuple[str, str]  # a kind and a name

_OF_BANK = {"name": "credit", "borrowing_curve": "funding", "lending_curve": "funding"}


def discount_name(currency: str) -> str:
    return f"{currency}-DISCOUNT"


class Requirements:
    def __init__(
        self,
        master: Master,
        market: OreMarket,
        model: OreModel,
        reports: Reports,
        deals: Sequence[OreTrade],
        sets: dict[str, Cells],
    ) -> None:
        self._base, self._as_of, self._market, self._model = master.base_currency, master.as_of, market, model
        self._sets, self._deals = sets, deals
        self._calibration = partial(getattr, reports, "calibration")
        self.horizon: date = max((deal.last_date for deal in deals), default=master.as_of)
        self._users: dict[Requirement, list[OreTrade]] = defaultdict(list)
        for deal in deals:
            for key in self._required_by(deal):
                self._users[key].append(deal)
        self._met: dict[Requirement, ImportedTables] = {("currency", self._base): self._currency(self._base)}

    def meet(self, log: ImportLog) -> None:
        """Build the rows that each trade requires, and omit a trade if ORE's files do not have them."""
        for deal in self._deals:
            with log.attempt(deal.id, "trade"):
                for bond in deal.bonds:
                    self._market.check_bond(bond)
        for key, users in sorted(self._users.items()):
            try:
                self._tables(key)
            except OreError as why:
                for deal in users:
                    log.omit(deal.id, why, "trade")
                continue
            for deal in users if key[0] == "equity" else ():
                if (currency := self._met[key]["spots"][0]["currency"]) != deal.equity_currency:
                    cause = f"{key[1]} is priced in {currency}, and the engine has no quanto or composite trades"
                    log.omit(deal.id, deal.node.error(cause), "trade")

    def of(self, deals: Sequence[OreTrade], bank: dict[str, object]) -> dict[str, list[str]]:
        """Return the names of the currencies, indices, credits and equities that these trades and the bank require."""
        names: dict[str, list[str]] = defaultdict(list)
        own = {("currency", self._base), *((kind, str(bank[key])) for key, kind in _OF_BANK.items() if key in bank)}
        for kind, name in sorted(own.union(*map(self._required_by, deals))):
            if kind != "funding" or not any(name in deal.cells("index", "index2") for deal in deals):
                names[kind].append(name)
        return names

    def tables(self, names: dict[str, list[str]]) -> ImportedTables:
        tables: ImportedTables = {name: [] for name in ("curves", "credit", "model", "spots")}
        for kind, listed in names.items():
            for name in listed:
                for table, rows in self._tables((kind, name)).items():
                    tables[table] += rows
        tables["indices"] = index_rows(names.get("index", []))
        return tables | {"correlations": self._model.correlations(names["currency"], names.get("equity", []))}

    def _tables(self, key: Requirement) -> ImportedTables:
        makers: dict[str, Callable[[str], ImportedTables]] = {
            "currency": self._currency, "index": self._index, "credit": self._credit, "equity": self._equity,
            "funding": partial(self._index, section="YieldCurves"),
        }  # fmt: skip
        if key not in self._met:
            self._met[key] = makers[key[0]](key[1])
        return self._met[key]

    def _currency(self, name: str) -> ImportedTables:
        tables = {"curves": self._rows(self._market.discount_curve(name), "discount_factor", curve=discount_name(name))}
        tables["model"] = self._model.rate(name, self.horizon, self._calibration)
        if name != self._base:
            tables["model"] += self._model.fx(name, self._calibration)
            tables["spots"] = [{"name": name + self._base, "value": self._market.fx_rate(name)}]
        return tables

    def _index(self, name: str, section: str = "IndexForwardingCurves") -> ImportedTables:
        curve = self._market.yield_curve(name, section)
        return {"curves": self._rows(curve, "discount_factor", curve=name)}

    def _credit(self, name: str) -> ImportedTables:
        curve, recovery = self._market.credit(name)
        return {"credit": self._rows(curve, "survival_probability", name=name, recovery=recovery)}

    def _equity(self, name: str) -> ImportedTables:
        model = self._model.equity(name, self._calibration)
        equity = self._market.equity(name, self._users["equity", name])
        spot: Cells = {"name": name, "value": equity.spot, "currency": equity.currency}
        return {"spots": [spot | {"dividend_yield": equity.dividend_yield}], "model": model}

    def _rows(self, points: Curve, column: str, /, **shared: object) -> list[Cells]:
        pillars = zip(points.days.tolist(), points.at(points.days).tolist(), strict=True)
        return [shared | {"date": self._as_of + timedelta(day), column: value} for day, value in pillars]

    def _required_by(self, deal: OreTrade) -> set[Requirement]:
        names = {
            "currency": deal.currencies | {str(self._sets[deal.netting_set].get("csa_currency", self._base))},
            "index": deal.cells("index", "index2"),
            "credit": {deal.counterparty, *deal.underlyings("cds"), *deal.underlyings("bond")},
            "equity": deal.underlyings("equity_"),
        }
        return {(kind, name) for kind in names for name in names[kind]}
