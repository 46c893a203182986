"""The book as registers: counterparties, netting sets, trades and groups, each row with a view of its own."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from xvalib.arrays import Floats, Ints
from xvalib.columns import coded, filled
from xvalib.metrics import ALLOCATED, PAIRED
from xvalib.report import labels
from xvalib.report.credit_limits import use
from xvalib.report.kit.charts import Bars, BarSeries
from xvalib.report.kit.registers import BLANK, Figures, Register, Words, by_size
from xvalib.report.rules import IM_MODELS
from xvalib.report.selection import VARIANTS, bank_figures, group_scopes, metrics_of, rows_with, value_of
from xvalib.results import Results
from xvalib.snapshot.standing import SPREAD_YEARS

MOST_TRADES = 100_000
_BARS, _HALF_A_CENT = 8, 0.005
_COSTS = ("CVA", "MVA", "FVA", "KVA")
_TODAY = {"current_exposure": "Current exposure", "collateral": "Collateral", "npv": "Clean value"}
_CSAS = {"none": "none", "bilateral": "two-way", "receive": "received only", "post": "posted only"}
_SIDES = {"receive": "received only", "post": "posted only", "both": "two-way"}


class Book(NamedTuple):
    counterparties: Register
    netting_sets: Register
    trades: Register
    groups: list[Register]

    @property
    def registers(self) -> list[Register]:
        return [self.counterparties, self.netting_sets, self.trades, *self.groups]


def book(results: Results) -> Book:
    """Return the registers, each with its largest rows first."""
    groups = [_group(results, scope, f"group{n}") for n, scope in enumerate(group_scopes(results.xva), 1)]
    return Book(counterparties(results), _netting_sets(results), _trades(results), groups)


class _Rows:
    """The names of a scope, and the means to line up a table's rows with them."""

    def __init__(self, results: Results, scope: str, *others: Sequence[str | None]) -> None:
        self._results, self.scope, self._xva = results, scope, rows_with(results.xva, "scope", [scope])
        given = (name for names in (*others, coded(self._xva["name"])[0]) for name in names if name is not None)
        self._places = {name: n for n, name in enumerate(dict.fromkeys(given))}

    def of(self, names: pa.ChunkedArray) -> Ints:
        """Return the place of each of these names; one past the last for any other."""
        distinct, places = coded(names)
        return np.array([self._places.get(name, len(self._places)) for name in distinct], np.int64)[places]

    def spread(self, places: Ints, values: Floats | Ints, blank: float = BLANK) -> Floats:
        column = np.full(len(self._places) + 1, blank)
        column[places] = values
        return column[:-1]

    def total(self, places: Ints, values: Floats) -> Floats:
        """Return the sum of each name's values; `BLANK` if it has none."""
        size, known = len(self._places), values != BLANK
        sums, counts = (np.bincount(places[known], each, size + 1)[:size] for each in (values[known], None))
        return np.where(counts > 0, sums, BLANK)

    def highest(self, places: Ints, values: Floats) -> Floats:
        """Return the highest of each name's values; `BLANK` if it has none."""
        found, known = np.full(len(self._places) + 1, -np.inf), values != BLANK
        np.maximum.at(found, places[known], values[known])
        return np.where(found == -np.inf, BLANK, found)[:-1]

    def words(self, heading: str, places: Ints, texts: tuple[Sequence[Any], Ints], **options: Any) -> Words:
        """Return a column of text, from its distinct values and each of the table's rows' place among them."""
        words = [*(None if each is None else str(each) for each in texts[0]), None]
        return Words(heading, words, self.spread(places, texts[1], len(words) - 1).astype(np.int64), **options)

    def figures(self, also_listed: Collection[str] = ()) -> list[Figures]:
        """Return a column for each metric. The table lists the adjustments, or else all, and those `also_listed`."""
        bank, changes = bank_figures(self._results.xva), "levels" in self._results.tables
        xva, (present, metric_of) = self._xva, coded(self._xva["metric"])
        places, values = self.of(xva["name"]), filled(xva["value"], BLANK)
        halves = (filled(xva["ci_high"], np.nan) - filled(xva["ci_low"], np.nan)) / 2
        main = [each for each in metrics_of([present]) if each in ALLOCATED and VARIANTS.get(each) not in present]
        columns = []
        for metric in [*main, *(each for each in metrics_of([present]) if each not in main)]:
            own = metric_of == present.index(metric)
            column = self.spread(places[own], values[own]), self.spread(places[own], halves[own], np.nan)
            whole = value_of(bank, metric) if metric in PAIRED else None
            listed = not main or metric in main or metric in also_listed
            columns.append(Figures(labels.title(metric, changes), *column, whole=whole, listed=listed))
        return columns

    def register(
        self, key: str, noun: str, plural: str, columns: Sequence[Words | Figures], first: int = 10,
        most: int | None = None,
    ) -> Register:  # fmt: skip
        """Return the register, ranked by the first adjustment, which gains a column of shares."""
        scope = "" if "levels" in self._results.tables else self.scope  # a change has no view
        names = Words(noun[:1].upper() + noun[1:], list(self._places), np.arange(len(self._places)), scope)
        columns = [each for each in columns if not _is_blank(each)]
        amounts = [each for each in columns if isinstance(each, Figures) and each.kind == "amount"]
        lead = next((each for each in amounts if each.whole), None)
        if lead and lead.whole:
            with np.errstate(over="ignore", invalid="ignore"):
                shares = np.where(lead.values == BLANK, BLANK, lead.values / lead.whole)
            place = next(n for n, each in enumerate(columns) if each is lead) + 1
            heading = f"Share of {lead.heading if scope else 'the change'}"
            columns.insert(place, Figures(heading, shares, kind="share"))
        register = Register(key, noun, plural, [names, *columns], first, scope)
        return register.ranked((lead or amounts[0]).values, most) if amounts else register


def _is_blank(column: Words | Figures) -> bool:
    if isinstance(column, Figures):
        return bool(np.all(column.values == BLANK))
    return not any(column.words[place] for place in np.unique(column.places).tolist())


def _column(table: pa.Table | None, name: str) -> list[Any]:
    return coded(table[name])[0] if table is not None and name in table.column_names else []


def _today(rows: _Rows, standing: pa.Table | None, key: str) -> list[Figures]:
    if standing is None:
        return []
    columns = []
    for name, heading in _TODAY.items():
        totals = rows.total(rows.of(standing[key]), filled(standing[name], BLANK))
        columns.append(Figures(heading, np.where(np.abs(totals) < _HALF_A_CENT, 0.0, totals), listed=name != "npv"))
    return columns


def _with_today(figures: Sequence[Figures], today: Sequence[Figures]) -> list[Figures]:
    """Return the adjustments and capital, then today's exposure, then the other metrics."""
    return [*(each for each in figures if each.whole is not None), *today, *(f for f in figures if f.whole is None)]


def counterparties(results: Results) -> Register:
    standing, limits = results.standing, results.tables.get("limits") if results.standing is not None else None
    rows = _Rows(results, "counterparty", _column(standing, "counterparty"), _column(limits, "counterparty"))
    columns = _with_today(rows.figures(["ec", "saccr_ead", "peak_pfe"]), _today(rows, standing, "counterparty"))
    if limits is not None:
        columns.append(Figures("Limit use", rows.highest(rows.of(limits["counterparty"]), use(limits)), kind="use"))
    if standing is not None:
        places = rows.of(standing["counterparty"])
        spread, recovery = (rows.spread(places, filled(standing[each], BLANK)) for each in ("spread", "recovery"))
        columns.append(Figures(f"{SPREAD_YEARS}Y spread", spread, kind="spread"))
        columns.append(Figures("Recovery", recovery, kind="use", listed=False))
    return rows.register("counterparties", "counterparty", "counterparties", columns, 25)


def _netting_sets(results: Results) -> Register:
    standing = results.standing
    rows = _Rows(results, "netting_set", _column(standing, "name"), _column(results.npv, "netting_set"))
    columns: list[Words | Figures] = []
    if standing is not None:
        places, terms = rows.of(standing["name"]), [_terms(row, results.base_currency) for row in standing.to_pylist()]
        columns.append(rows.words("Counterparty", places, coded(standing["counterparty"]), scope="counterparty"))
        for n, heading in enumerate(terms[0] if terms else ()):
            texts = Words.of(heading, [each[heading] for each in terms])
            columns.append(rows.words(heading, places, (texts.words, texts.places), listed=n < 2 and any(texts.words)))
    columns += _with_today(rows.figures(["saccr_ead", "peak_pfe"]), _today(rows, standing, "name"))
    return rows.register("sets", "netting set", "netting sets", columns)


def _terms(row: Mapping[str, Any], base_currency: str) -> dict[str, str | None]:
    """Return a netting set's terms in words, by heading. Those that do not apply are None."""
    currency, has_csa, has_im = row["csa_currency"] or base_currency, row["csa"] != "none", row["im"] != "none"

    def money(name: str, unit: str = currency) -> str:
        return "never called" if row[name] == np.inf else f"{unit} {row[name]:,.15g}"

    def given(name: str, unit: str = currency) -> str | None:
        return money(name, unit) if row[name] else None

    def by_side(name: str) -> str | None:
        sides = [side for side in ("receive", "post") if row["csa"] in ("bilateral", side)]
        texts = {money(f"{name}_{side}"): side for side in sides}
        return ", ".join(text + f" to {side}" * (len(texts) > 1) for text, side in texts.items()) or None

    spreads = " and ".join(f"{1e4 * row[f'collateral_spread_{side}']:+g} bp" for side in ("receive", "post"))
    has_spread = row["collateral_spread_receive"] or row["collateral_spread_post"]
    model = f"{100 * row['im_confidence']:g} %" if has_im and row["im_model"] == "var" else None
    return {
        "CSA": _CSAS[row["csa"]],
        "Initial margin": f"{IM_MODELS[row['im_model']]}, {_SIDES[row['im']]}" if has_im else None,
        "Threshold": by_side("threshold"),
        "Minimum transfer": by_side("mta"),
        "Rounding": given("rounding"),
        "Margin period of risk": labels.counted(row["mpor_days"], "day") if has_csa or has_im else None,
        "Collateral earns": row["collateral_index"] or None,
        "Spread held and posted": spreads if has_spread else None,
        "Independent amount": given("independent_amount", base_currency),
        "IM confidence": model,
        "IM threshold": given("im_threshold", base_currency),
        "Netting": None if row["netting_enforceable"] else "not enforceable",
    }


def _trades(results: Results) -> Register:
    npv = results.npv
    rows = _Rows(results, "trade", _column(npv, "id"))
    places = rows.of(npv["id"])

    def words(heading: str, name: str, **options: Any) -> list[Words]:
        return [rows.words(heading, places, coded(npv[name]), **options)] if name in npv.column_names else []

    def figures(heading: str, name: str, **options: Any) -> list[Figures]:
        given = name in npv.column_names
        return [Figures(heading, rows.spread(places, filled(npv[name], BLANK)), **options)] if given else []

    groups = [
        rows.words(scope, places, (own.words, own.places), scope=scope)
        for scope in group_scopes(results.xva)
        if scope in results.trade_groups
        for own in [Words.of(scope, results.trade_groups[scope])]
    ]
    columns: list[Words | Figures] = [
        *words("Netting set", "netting_set", scope="netting_set"),
        *words("Counterparty", "counterparty", scope="counterparty"),
        *groups, *words("Type", "type"), *words("Maturity", "maturity"), *words("Currency", "currency"),
        *figures("Notional", "notional", kind="size"), *figures("Clean value", "npv"), *rows.figures(),
    ]  # fmt: skip
    return rows.register("trades", "trade", "trades", columns, most=MOST_TRADES)


def _group(results: Results, scope: str, key: str) -> Register:
    rows = _Rows(results, scope)
    register = rows.register(key, scope, f"groups by {scope}", rows.figures())
    return replace(register, columns=[replace(register.names, heading=scope), *register.columns[1:]])


def largest_bars(register: Register, title: str) -> Bars | None:
    """Return the rows with the largest costs: CVA, MVA, FVA and KVA, or else the first amount."""
    amounts = [each for each in register.listed if isinstance(each, Figures) and each.kind == "amount"]
    costs = [each for each in amounts if each.heading in _COSTS and each.scale] or amounts[:1]
    if not costs:
        return None
    values = np.array([np.where(each.values == BLANK, 0.0, each.values) for each in costs])
    rows = by_size(values.sum(axis=0))[:_BARS]
    series = []
    for each, own in zip(costs, values, strict=True):
        halves = [] if each.half_widths is None else each.half_widths[rows].tolist()
        fill = _COSTS.index(each.heading) if each.heading in _COSTS else 0
        series.append(BarSeries(each.heading, own[rows].tolist(), halves, fill))
    names = [register.names.words[place] or "" for place in register.names.places[rows].tolist()]
    note = f"{' + '.join(each.heading for each in costs)}{labels.among(len(rows), register.count)}"
    return Bars(title, names, series, note, register.scope)
