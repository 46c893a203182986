"""From the columns of a CRIF to its netted lines. Each distinct cell is checked once, and errors name its rows."""

import re
from collections.abc import Callable, Collection
from datetime import date
from typing import NamedTuple

import numpy as np

from xvalib.arrays import Bools, Floats, Ints
from xvalib.errors import Diagnostics, Problem, did_you_mean, not_one_of
from xvalib.inputs.crif.columns import Columns, read_columns
from xvalib.inputs.text.headers import LOOKALIKES, letters, lookalikes
from xvalib.inputs.text.unused import Wording
from xvalib.regulatory import schedule
from xvalib.regulatory.simm.calibration import PRODUCT_CLASSES, RESIDUAL, SimmCalibration
from xvalib.regulatory.simm.crif import ADD_ON_TYPES, FACTOR, FIXED, GROSS, MULTIPLIER, NOTIONAL, PV, Crif
from xvalib.regulatory.simm.factors import Coded, Factors, distinct, joined
from xvalib.regulatory.simm.weights import FX, RISK_TYPES, Refused, Weights
from xvalib.settings import Format

LEFT_OUT = Wording("{what}, so that nothing was taken from {count} row{rows}.", "row")
UNKNOWN = Wording('{title} "{text}" is not known, and is {taken} of its own in {count} row{rows}{hint}', "row")
SOLE_PORTFOLIO = "portfolio"  # the name of the one that a CRIF with no `PortfolioID` holds

_TYPES = (*RISK_TYPES, *ADD_ON_TYPES, PV)
_MODELS = ("SIMM", "Schedule", "SIMM-R", "SIMM-P")
_SCHEDULE_CLASSES = ("Rates", "Credit", "FX", "Equity", "Commodity", "Other")
_CURVES = ("OIS", "Libor1m", "Libor3m", "Libor6m", "Libor12m", "Prime", "Municipal")
_REGULATORS = (  # as ORE spells them
    "AMFQ APRA BACEN BANX CFTC ESA FINMA HKMA JFSA KFSC MAS NONREG OJK OSFI RBI SANT SEC SEC-unseg SFC UK USPR "
    "Included Excluded Unspecified"
)
_NAMED = 10  # unknown texts of one column, each with a notice
_BLANK = "is blank, and needs a value"
_REGULATIONS = ("collect_regulations", "post_regulations")


def is_doubtful(notice: str) -> bool:
    """Return whether a notice is of the wording `LEFT_OUT` or `UNKNOWN`, which `--strict` refuses."""
    return ", so that nothing was taken from " in notice or '" is not known, and is a ' in notice


def read_crif(
    source: str, calibration: SimmCalibration | None, diagnostics: Diagnostics, *, as_of: date | None, form: Format
) -> Crif | None:
    """Return the netted lines of a file or a `HeldTable`; or None, with its faults in `diagnostics`.

    `as_of` takes the place of its `ValuationDate`. With no calibration, tenors and buckets are not checked.
    """
    if (columns := read_columns(source, form, as_of or date.today(), diagnostics)) is None:
        return None
    crif = _Reader(columns).crif(calibration, as_of)
    return None if diagnostics.problems else crif


def _spelt_as(choices: Collection[str]) -> Callable[[str], str]:
    """Return a function from a text to the choice that it means, or else to itself."""
    known = {letters(choice): choice for choice in choices}
    return lambda text: known.get(letters(text), text)


def _bucket(text: str) -> str:
    whole = re.fullmatch(r"0*(\d+)(?:[.,]0*)?", text)
    return whole[1] if whole else RESIDUAL if text.lower() == RESIDUAL.lower() else text


def _regulations(text: str) -> str:
    """Return the regulations of a cell such as `[SEC, CFTC]`, sorted and between commas."""
    return ",".join(sorted({name.strip().upper() for name in re.split(r"[][,;|]", text)} - {""}))


def _respelt(column: Coded, rows: Bools, spell: Callable[[str], str]) -> Coded:
    """Return the column with the texts of some rows respelt."""
    used = np.unique(column.codes[rows])
    if (texts := [spell(column.values[code]) for code in used.tolist()]) == [column.values[code] for code in used]:
        return column
    codes = column.codes.astype(np.int64)
    codes[rows] = len(column.values) + used.searchsorted(codes[rows])
    return Coded((*column.values, *texts), codes).mapped(str)


def _codes_among(column: Coded, rows: Bools) -> list[int]:
    return np.flatnonzero(np.bincount(column.codes[rows])).tolist()


class _Trades(NamedTuple):
    """The rows that go to the schedule."""

    rows: Ints
    of: Ints  # each row's trade
    is_notional: Bools


class _Reader:
    def __init__(self, columns: Columns) -> None:
        self._columns = columns
        self._types = columns.text("RiskType").mapped(_spelt_as(_TYPES))
        self._models = columns.text("IMModel").mapped(_spelt_as(_MODELS))
        self._products = columns.text("ProductClass").mapped(_spelt_as((*PRODUCT_CLASSES, *_SCHEDULE_CLASSES)))
        self._sides = [columns.text(title).mapped(_regulations) for title in _REGULATIONS]
        self._portfolios = columns.text("PortfolioID")

    def crif(self, calibration: SimmCalibration | None, as_of: date | None) -> Crif | None:
        columns, types = self._columns, self._types
        is_used, is_schedule = self._used()
        if not is_used.any():
            if not columns.diagnostics.problems:
                columns.diagnostics.add(Problem(columns.file, cause="has no row from which a margin follows"))
            return None
        as_of, amounts = self._valuation_date(as_of), self._amounts(is_used)
        portfolios = self._named_portfolios(is_used)
        labels = [columns.text(title) for title in ("Qualifier", "Bucket", "Label1", "Label2")]
        labels[1:3] = labels[1].mapped(_bucket), labels[2].mapped(str.lower)
        factors = Factors(portfolios.codes, self._products, types, *labels)
        # Sensitivities net by their cells, the schedule's rows by trade, and parameters not at all.
        key = joined(factors.portfolio, *(each.codes for each in (*factors[1:], *self._sides)))
        apart = np.flatnonzero(is_schedule | ~types.each(RISK_TYPES.__contains__) | ~is_used)
        own = np.where(is_used[apart], 1 + np.arange(len(apart)), 0)
        if len(trades := np.flatnonzero(is_schedule & is_used)):
            own[apart.searchsorted(trades)] = len(apart) + 1 + self._schedule(trades, portfolios, amounts, as_of)
        key[apart] = key.max() + 1 + own
        rows, line_of = distinct(key)
        sums, lines = np.bincount(line_of, amounts).astype(float, copy=False), np.flatnonzero(is_used[rows])
        rows, is_gross = rows[lines], (is_schedule[rows] & types.take(rows).each(NOTIONAL.__eq__))[lines]
        factors = self._tidied(factors.take(rows), is_gross)
        places = np.full(len(sums), -1)
        places[lines] = np.arange(len(lines))
        self._check(factors, sums[lines], calibration, lambda: places[line_of])
        collect, post = (side.take(rows) for side in self._sides)
        self._note_unregulated(is_used, portfolios)
        is_curve = factors.risk_type.each("Risk_IRCurve".__eq__)
        self._note_unknown("Label2", factors.label2, is_curve, _CURVES, lambda: places[line_of])
        for title, side in zip(_REGULATIONS, (collect, post), strict=True):
            self._note_unknown(title, side, side.each(bool), _REGULATORS.upper().split(), lambda: places[line_of])
        self._note_lookalikes(factors)
        currencies = {each.upper() for each in columns.text("AmountCurrency").values} - {""}
        about = columns.numbers[rows], currencies.pop() if len(currencies) == 1 else ""
        return Crif(columns.file, as_of, tuple(portfolios.values), factors, sums[lines], collect, post, *about)

    def _leave_out(self, rows: Bools, what: str) -> None:
        if len(places := np.flatnonzero(rows)):
            self._columns.diagnostics.notice(
                LEFT_OUT.notice(self._columns.file, what=what, **self._columns.some(places))
            )

    def _refuse(self, column: Coded, title: str, choices: Collection[str], among: Bools, why: str = "") -> Bools:
        """Return which of some rows hold none of the choices, and report them."""
        is_wrong = among & ~column.each(choices.__contains__)
        rows = np.flatnonzero(is_wrong)

        def cause(n: int) -> str:
            text = column.values[column.codes[rows[n]]]
            return why + not_one_of(text, filter(None, choices)) if text else _BLANK

        self._columns.fail(rows, title, cause)
        return is_wrong

    def _used(self) -> tuple[Bools, Bools]:
        """Return which rows count, and which are the schedule's."""
        columns, types = self._columns, self._types
        is_used = types.each(bool)
        if len(untyped := np.flatnonzero(~is_used)):  # those that are blank throughout are no rows
            is_used[untyped] = np.any([columns.text(title, untyped).each(bool) for title in columns.cells], axis=0)
        is_used &= ~self._refuse(types, "RiskType", _TYPES, is_used)
        is_used &= ~self._refuse(self._models, "IMModel", ("", *_MODELS), is_used)
        is_schedule = self._models.each("Schedule".__eq__)
        idle = is_used & ~is_schedule & types.each(PV.__eq__)
        self._leave_out(idle, "a PV counts only where IMModel is Schedule")
        foreign = is_used & is_schedule & ~types.each((NOTIONAL, PV).__contains__)
        self._leave_out(foreign, "where IMModel is Schedule, only Notional and PV count")
        return is_used & ~idle & ~foreign, is_schedule

    def _valuation_date(self, given: date | None) -> date | None:
        columns = self._columns
        days = columns.days("ValuationDate")
        if not (first := int(days[np.argmax(days > 0)])) > 0:
            return given
        others, own = np.flatnonzero((days != first) & (days > 0)), date.fromordinal(first)
        row = columns.numbers[np.argmax(days > 0)]
        if given is None:
            cause = f"but row {row} has {own}. A CRIF is of one date; --as-of takes these rows all the same"
            columns.fail(others, "ValuationDate", lambda n: f"is {date.fromordinal(days[others[n]])}, {cause}")
        elif len(others) or own != given:
            columns.diagnostics.notice(f"{columns.file}: {given} is taken as the date, whatever ValuationDate says.")
        return given or own

    def _amounts(self, is_used: Bools) -> Floats:
        """Return each row's amount in USD, or else its plain number if it has no currency."""
        columns = self._columns
        amounts = np.array(columns.amounts("AmountUSD"))
        is_number = self._types.each((MULTIPLIER, FACTOR).__contains__)
        rows = np.flatnonzero(is_used & (np.isnan(amounts) | is_number))
        own, currencies = columns.amounts("Amount", rows), columns.text("AmountCurrency", rows).mapped(str.upper)
        is_taken = ~np.isnan(own) & (is_number[rows] | currencies.each("USD".__eq__))
        amounts[rows[is_taken]] = own[is_taken]
        lacking = np.flatnonzero(np.isnan(amounts[rows]))

        def cause(n: int) -> str:
            currency = currencies.values[currencies.codes[lacking[n]]] or "no currency"
            return _BLANK if np.isnan(own[lacking[n]]) else f"is blank, and Amount is in {currency}. Give it in USD"

        only_amount = "AmountUSD" not in columns.cells and "Amount" in columns.cells and np.isnan(own[lacking]).all()
        columns.fail(rows[lacking], "Amount" if only_amount else "AmountUSD", cause)
        amounts[rows[lacking]] = 1.0
        rows = np.flatnonzero(is_used & self._types.each(NOTIONAL.__eq__) & ~self._models.each("Schedule".__eq__))
        amounts[rows] = np.abs(amounts[rows])
        return amounts

    def _named_portfolios(self, is_used: Bools) -> Coded:
        """Return each row's portfolio, among the sorted names of those that have a row that counts."""
        column = self._portfolios
        is_present = np.zeros(len(column.values), bool)
        is_present[column.codes[is_used]] = True
        names = sorted(column.values[code] for code in np.flatnonzero(is_present).tolist())
        if names[0] == "" and len(names) > 1:
            self._columns.fail(np.flatnonzero(is_used & ~column.each(bool)), "PortfolioID", _BLANK)
        places = {name: place for place, name in enumerate(names)}
        codes = column.each(lambda name: places.get(name, 0), np.int64)
        return Coded([name or SOLE_PORTFOLIO for name in names], codes)

    def _schedule(self, rows: Ints, portfolios: Coded, amounts: Floats, as_of: date | None) -> Ints:
        """Turn the notionals of these rows into gross margins, and return a number for the line that each nets into."""
        columns, ids = self._columns, self._columns.text("TradeID", rows)
        columns.fail(rows[~ids.each(bool)], "TradeID", "is blank, and the schedule needs it to pair Notional and PV")
        firsts, trade_of = distinct(portfolios.codes[rows], ids.codes)
        trades = _Trades(rows, trade_of, self._types.take(rows).each(NOTIONAL.__eq__))
        for name, own in ((NOTIONAL, trades.is_notional), (PV, ~trades.is_notional)):
            lacking = np.sort(firsts[np.bincount(trade_of[own], minlength=len(firsts)) == 0])
            lacking = lacking[ids.take(lacking).each(bool)]
            columns.fail(rows[lacking], "RiskType", f"this trade of the schedule has no {name} row")
        among = np.zeros(len(amounts), bool)
        among[rows] = True
        self._refuse(self._products, "ProductClass", ("", *_SCHEDULE_CLASSES), among, "for the schedule, ")
        places = {name: 1 + schedule.CLASSES.index(name.lower()) for name in _SCHEDULE_CLASSES}
        classes = self._products.take(rows).each(lambda name: places.get(name, -1 if name else 0), np.int64)
        classes, ends = (
            self._term(trades, "ProductClass", classes),
            self._term(trades, "EndDate", columns.days("EndDate", rows)),
        )
        if as_of is None:
            cause = "the schedule needs today's date. Add the column ValuationDate, or give --as-of"
            columns.diagnostics.add(Problem(columns.file, cause=cause))
        else:
            days_left = ends - as_of.toordinal()
            if len(ended := rows[(days_left < 0) & (ends > 0) & trades.is_notional]):
                text = "EndDate is past, and the schedule's shortest band was taken, in {count} row{rows}."
                columns.diagnostics.notice(f"{columns.file}: {text.format(**columns.some(ended))}")
            rates = schedule.margin_rates(np.maximum(classes - 1, 0), as_of, days_left)
            amounts[rows] *= np.where(trades.is_notional, rates, 1.0)
        return distinct(trade_of, trades.is_notional.astype(np.int64), *(side.codes[rows] for side in self._sides))[1]

    def _term(self, trades: _Trades, title: str, values: Ints) -> Ints:
        """Return each row's trade's value, on which its rows must agree. Blank is 0, and unreadable is -1."""
        own = np.zeros(trades.of.max() + 1, np.int64)
        own[trades.of[values != 0][::-1]] = values[values != 0][::-1]
        shared = own[trades.of]
        self._columns.fail(trades.rows[(shared == 0) & trades.is_notional], title, _BLANK)
        differs = (values > 0) & (shared > 0) & (values != shared)
        self._columns.fail(trades.rows[differs], title, "is not that of an earlier row of this trade")
        return shared

    def _tidied(self, factors: Factors, is_gross: Bools) -> Factors:
        """Return the lines with currencies, curves and classes in their usual spelling, and the schedule's marked."""
        types = factors.risk_type
        is_currency = types.each(lambda name: name in RISK_TYPES and RISK_TYPES[name].risk_class <= FX)
        qualifier = _respelt(factors.qualifier, is_currency, lambda text: text.upper().replace("/", ""))
        qualifier = _respelt(qualifier, types.each(MULTIPLIER.__eq__), _spelt_as(PRODUCT_CLASSES))
        label2 = _respelt(factors.label2, types.each("Risk_IRCurve".__eq__), _spelt_as(_CURVES))
        return factors._replace(
            risk_type=_respelt(types, is_gross, lambda _: GROSS), qualifier=qualifier, label2=label2
        )

    def _check(
        self, factors: Factors, amounts: Floats, calibration: SimmCalibration | None, line_of: Callable[[], Ints]
    ) -> None:
        """Report the rows of each line that is at fault. `line_of` returns each row's line, or -1."""
        types, qualifier = factors.risk_type, factors.qualifier

        def fail(is_wrong: Bools, title: str, cause: Callable[[int], str]) -> None:
            if is_wrong.any():
                rows = np.flatnonzero(np.append(is_wrong, False)[lines := line_of()])
                self._columns.fail(rows, title, lambda n: cause(lines[rows[n]]))

        def refuse(column: Coded, title: str, among: Bools) -> None:
            def cause(line: int) -> str:
                return not_one_of(text, PRODUCT_CLASSES) if (text := column.values[column.codes[line]]) else _BLANK

            fail(among & ~column.each(PRODUCT_CLASSES.__contains__), title, cause)

        is_risk, is_multiplier = types.each(RISK_TYPES.__contains__), types.each(MULTIPLIER.__eq__)
        refuse(factors.product_class, "ProductClass", is_risk)
        refuse(qualifier, "Qualifier", is_multiplier)
        is_named = types.each(lambda name: name == FACTOR or (name in RISK_TYPES and RISK_TYPES[name].risk_class > FX))
        fail(is_named & ~qualifier.each(bool), "Qualifier", lambda _: _BLANK)
        title = "Amount" if "Amount" in self._columns.cells else "AmountUSD"
        negative = types.each((MULTIPLIER, FACTOR, FIXED).__contains__) & (amounts < 0.0)
        fail(negative, title, lambda line: f"must not be negative, and is {amounts[line]:g}")
        fail(~np.isfinite(amounts), title, lambda _: "the sum of this factor's amounts is too large")
        if calibration is not None:
            found, sorts = Weights(calibration, "USD").of(factors)
            refusals = {place: each for place, each in enumerate(found) if isinstance(each, Refused)}
            for title in ("Qualifier", "Bucket", "Label1"):
                if places := [place for place, each in refusals.items() if each.column == title]:
                    fail(np.isin(sorts, places), title, lambda line: refusals[sorts[line]].cause)

    def _note_unregulated(self, is_used: Bools, portfolios: Coded) -> None:
        for title, side in zip(_REGULATIONS, self._sides, strict=True):
            if (is_named := is_used & side.each(bool)).any():
                has_any = np.zeros(len(portfolios.values), bool)
                has_any[portfolios.codes[is_named]] = True
                what = f"for that side, {title} is blank where other rows of the portfolio name theirs"
                self._leave_out(is_used & ~is_named & has_any[portfolios.codes], what)

    def _note_unknown(
        self, title: str, column: Coded, among: Bools, known: Collection[str], line_of: Callable[[], Ints]
    ) -> None:
        """Name the curves or regulations of some lines that are not known: their rows net with no others."""
        is_curve, codes = title == "Label2", dict[str, list[int]]()
        for code in _codes_among(column, among):
            for name in [column.values[code]] if is_curve else column.values[code].split(","):
                if name not in known:
                    codes.setdefault(name, []).append(code)
        for name in sorted(codes)[:_NAMED]:
            rows = np.flatnonzero(np.append(among & np.isin(column.codes, codes[name]), False)[line_of()])
            hint = did_you_mean(name, known) or (f". The usual ones are {', '.join(known)}." if is_curve else ".")
            fields = {"title": title, "text": name, "taken": "a curve" if is_curve else "a regulation", "hint": hint}
            self._columns.diagnostics.notice(UNKNOWN.notice(self._columns.file, **fields, **self._columns.some(rows)))

    def _note_lookalikes(self, factors: Factors) -> None:
        """Name the qualifiers, and the labels of credit, that are spelt in several ways and so do not net."""
        types = factors.risk_type
        is_credit = types.each(lambda name: name.startswith("Risk_Credit"))
        is_named = types.each(lambda name: name in (FACTOR, NOTIONAL) or name in RISK_TYPES)
        for title, column, among in (("Qualifier", factors.qualifier, is_named), ("Label2", factors.label2, is_credit)):
            for alike in lookalikes(column.values[code] for code in _codes_among(column, among)):
                text = f"{self._columns.file}: under {title}, {LOOKALIKES}"
                self._columns.diagnostics.notice_about(text, " and ".join(f'"{name}"' for name in alike))
