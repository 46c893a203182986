"""From the parts of trades to the columns of a book."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import fields, replace
from datetime import date
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from xvalib.arrays import Ints
from xvalib.errors import RowCheck
from xvalib.market.calendars import as_dates
from xvalib.products.book import Book, Contract, Exercisable, FlowKind, Flows, Options, Swap
from xvalib.products.breaks import FlowColumns, settled
from xvalib.products.coupons import LegBatch, LegFlows
from xvalib.products.dividends import with_escrows
from xvalib.products.exercise import BrokenPeriods
from xvalib.products.parts import (
    Break,
    Caplets,
    EuropeanOption,
    Flow,
    Leg,
    Part,
    Payment,
    PricedLeg,
    RatePayment,
    ResettingLeg,
    SwapEntry,
)
from xvalib.products.resets import priced_flows, priced_leg
from xvalib.products.smile_option import SmileOption
from xvalib.products.trade import ReferenceData

_FLOAT_COLUMNS = ("amount", "quantity", "sign", "strike")
_NEVER = np.iinfo(np.int64).max


class ResolvedTrade(NamedTuple):
    """The parts of one row. Rows with the same id are one trade of the book."""

    id: str
    netting_set: int
    parts: Sequence[Part]
    row: RowCheck


class Pieces(NamedTuple):
    """What some rows pay, before any break and in no order. Each `trade` is the number of a row."""

    flows: list[FlowColumns]
    options: list[FlowColumns]
    contracts: list[Contract]
    swaptions: list[tuple[int, SwapEntry, list[FlowColumns]]]  # each with its row, and the flows that it enters
    breaks: Ints  # the day of each row's, or else a day that never comes


def assemble_book(trades: Sequence[ResolvedTrade], data: ReferenceData) -> Book:
    """Return the book of rows that are sorted by id. A missing fixing is reported on its row."""
    assembly, opens = Assembly(trades, data), [n == 0 or each.id != trades[n - 1].id for n, each in enumerate(trades)]
    numbers, firsts = np.cumsum(opens, dtype=np.int64) - 1, list(compress(trades, opens))
    sets = np.array([trade.netting_set for trade in firsts], dtype=np.int64)
    return assembly.book(assembly.pieces(), numbers, tuple(trade.id for trade in firsts), sets)


def _batch_order(leg: Leg, key: Hashable, sign: float, column: str) -> tuple[object, ...]:
    """Return a batch's place, which sets the order in which one day's flows add up, whatever the rows' order."""
    return (
        leg.currency,
        leg.index.name if leg.index else "",
        leg.day_count,
        leg.exchange != "none",
        str(leg.rule),
        sign,
        str(key),
        column,
    )


class _Names(dict[str, int]):
    """Numbers names in the order in which they turn up."""

    def __missing__(self, name: str) -> int:
        self[name] = len(self)
        return self[name]

    def add(self, *names: str) -> None:
        for name in names:
            self.setdefault(name, len(self))

    def ranks(self) -> Ints:
        """Return each number's place among the sorted names. An extra last entry maps -1, for no name, to itself."""
        return np.append(np.argsort(np.argsort(list(self))), -1).astype(np.int64)


class Assembly:
    """Turns the parts of rows into columns, with a number for each name that they refer to."""

    def __init__(self, trades: Sequence[ResolvedTrade], data: ReferenceData) -> None:
        self._trades, self._data, self.names = trades, data, _Names()

    def pieces(self) -> Pieces:
        """Return all that the rows pay. Like legs are worked out together."""
        data, as_of = self._data, self._data.as_of
        batches: dict[tuple[Hashable, float, str], list[tuple[int, Leg]]] = defaultdict(list)  # by leg and option
        payments, options, swaptions, contracts = [], [], [], list[Contract]()
        resetting: list[FlowColumns] = []
        breaks = np.full(len(self._trades), _NEVER)
        has_dividends = any(equity.dividends for equity in data.equities.values.values())
        for number, trade in enumerate(self._trades):
            for part in with_escrows(trade.parts, data) if has_dividends else trade.parts:
                if isinstance(part, Leg):
                    batches[LegBatch.key(part), 0.0, ""].append((number, part))
                elif isinstance(part, ResettingLeg | PricedLeg):
                    priced = part if isinstance(part, PricedLeg) else priced_leg(part, trade.row, data)
                    resetting += self.priced_blocks(number, priced)
                elif isinstance(part, Break):
                    breaks[number] = (part.day - as_of).days
                elif isinstance(part, Caplets):
                    batches[LegBatch.key(part.leg), part.sign, part.column].append((number, part.leg))
                elif isinstance(part, EuropeanOption) and (smiling := SmileOption.of(number, part, data)):
                    contracts.append(smiling)
                    self.names.add(part.currency, part.reference)
                elif isinstance(part, EuropeanOption):
                    options.append(_option_row(number, part, self.names, as_of))
                elif isinstance(part, SwapEntry):
                    swaptions.append((number, part, self.entered_flows(number, part)))
                elif isinstance(part, Contract):
                    contracts.append(replace(part, trade=number))
                    self.names.add(part.currency, *part.equities, *part.curves)
                else:
                    payments.append(_flow_row(number, part, self.names, as_of))
        flow_blocks, option_blocks = [_columns(Flows, payments), *resetting], [_columns(Options, options)]
        for (_, sign, column), members in sorted(
            batches.items(), key=lambda batch: _batch_order(batch[1][0][1], *batch[0])
        ):
            for block in self.leg_blocks(members, (sign, column)):
                (option_blocks if "strike" in block else flow_blocks).append(block)
        return Pieces(flow_blocks, option_blocks, contracts, [each for each in swaptions if each[2]], breaks)

    def book(self, pieces: Pieces, numbers: Ints, ids: tuple[str, ...], netting_set: Ints) -> Book:
        """Return the book in which row `n` is part of trade `numbers[n]`. The pieces are emptied."""
        flow_blocks, option_blocks, contracts, swaptions, breaks = pieces
        if (breaks < _NEVER).any():
            flow_blocks[:] = [each for block in flow_blocks for each in self.broken(block, breaks[block["trade"]])]
        rank, as_of = self.names.ranks(), self._data.as_of
        contracts += [_swaption(number, part, _joined(blocks, rank), as_of) for number, part, blocks in swaptions]
        flows, caplets = (_joined(blocks, rank, numbers) for blocks in (flow_blocks, option_blocks))
        held = tuple(each.renumbered(numbers) for each in sorted(contracts, key=lambda contract: contract.trade))
        return Book(ids, netting_set, tuple(sorted(self.names)), Flows(**flows), Options(**caplets), held)

    def leg_blocks(
        self, members: list[tuple[int, Leg]], option: tuple[float, str] = (0.0, ""), entered: LegBatch | None = None
    ) -> Iterator[FlowColumns]:
        """Yield the flows of like legs; or only those of the periods `entered`, with their starts.

        With an `option`, the sign and the column of `Caplets`, yield the options on their coupons instead.
        """
        numbers, legs = np.array([number for number, _ in members], dtype=np.int64), [leg for _, leg in members]
        data, (sign, column) = self._data, option
        batch = entered or LegBatch(legs, data.rates)
        for flows in batch.caplets(sign) if sign else batch.flows():
            if not len(flows.leg):
                continue
            block = self._block(flows, numbers, legs[0])
            if flows.strike is not None:
                signs = np.full(len(flows.leg), flows.sign)
                block |= {"quantity": block.pop("amount"), "sign": signs, "strike": flows.strike}
                for number in np.unique(block["trade"][flows.strike <= 0.0]):
                    self._trades[number].row.fail(column, "is so low that a period would lose the whole notional")
            yield block if entered is None else block | {"period_start": flows.period_start}
        for (at, index), days in batch.missing_fixings.items():
            data.report_missing_fixings(index, days, self._trades[numbers[at]].row, "index" + legs[at].suffix)

    def entered_flows(self, number: int, part: SwapEntry) -> list[FlowColumns]:
        """Return the flows that some exercise enters, with their periods' starts and whether those are broken."""
        blocks, rates = [], self._data.rates
        for leg in part.legs:
            batches = [(1, LegBatch([leg], rates, part.dates[0]))]
            if part.is_american and (broken := BrokenPeriods.of(leg, as_dates(part.dates), rates)):
                batches.append((len(broken.periods().leg), broken))
            for is_broken, (count, batch) in enumerate(batches):
                for block in self.leg_blocks([(number, leg)] * count, entered=batch):
                    blocks.append(block | {"broken": np.full(len(block["trade"]), bool(is_broken))})
        return blocks

    def priced_blocks(self, number: int, part: PricedLeg) -> Iterator[FlowColumns]:
        for flows, resets in priced_flows(part, self._trades[number].row, self._data):
            if not len(flows.leg):
                continue
            block = self._block(flows, np.array([number], dtype=np.int64), part.leg)
            if resets is not None:
                none, days = np.zeros_like(flows.leg), self._data.rates.days(resets)
                unit = none + self.names[part.reference]
                priced = {"kind": none + FlowKind.PRICE, "reference": unit, "fixing": days, "start": none, "end": none}
                block |= priced if flows.kind == FlowKind.FIXED else {"unit": unit, "reset": days}
            yield block

    def broken(self, block: FlowColumns, breaks: Ints) -> Iterator[FlowColumns]:
        """Yield the same flows, with those that are due after their trade's break settled on it."""
        late, names, data = block["payment"] > breaks, list(self.names), self._data
        yield {name: column[~late] for name, column in block.items()}
        for currency, reference in set(zip(block["currency"][late], block["reference"][late], strict=True)):
            chosen = late & (block["currency"] == currency) & (block["reference"] == reference)
            projection = data.curves.values.get(names[reference]) if reference >= 0 else None
            if (curve := data.discount_curve(names[currency])) is not None:
                discount = self.names[data.sources.discounting[names[currency]]], curve
                flows = {name: column[chosen] for name, column in block.items()}
                yield from settled(flows, breaks[chosen], discount, projection)

    def _block(self, flows: LegFlows, numbers: Ints, leg: Leg) -> FlowColumns:
        size, is_fixed = len(flows.leg), flows.kind == FlowKind.FIXED
        constants = {"reference": -1 if is_fixed else self.names[flows.curve], "currency": self.names[leg.currency]}
        constants |= {
            "kind": int(flows.kind),
            "unit": -1,
            "reset": 0,
            "in_arrears": int(leg.coupon.in_arrears and not is_fixed),
        }
        block: FlowColumns = {"trade": numbers[flows.leg], "amount": flows.amount}
        block |= {name: _constant(value, size) for name, value in constants.items()}
        for name in ("fixing", "start", "end", "payment"):
            days = getattr(flows, name)
            block[name] = _constant(0, size) if days is None else self._data.rates.days(days)
        if leg.issuer and (issuer := self._data.issuer(leg.issuer)):
            block["amount"] = flows.amount * issuer.survival.at(block["payment"])
        return block


def _constant(value: int, size: int) -> Ints:
    """Return a column of one value, which takes no memory."""
    return np.ndarray(size, np.int64, np.array(value, np.int64), strides=(0,))


def _joined(blocks: list[FlowColumns], rank: Ints, numbers: Ints | None = None) -> FlowColumns:
    """Return the blocks as one, in the order of trades and then payments, and referring to the sorted names.

    Row `n` becomes trade `numbers[n]`. The blocks are emptied column by column, so no book is held twice.
    """

    def taken(name: str) -> Any:
        return np.concatenate([block.pop(name) for block in blocks])

    names, trades, payments = list(blocks[0]), taken("trade"), taken("payment")
    trades = trades if numbers is None else numbers[trades]
    order = np.argsort((trades << 32) + payments, kind="stable")
    columns = {"trade": trades[order], "payment": payments[order]}
    del trades, payments
    for name in (name for name in names if name not in columns):
        columns[name] = taken(name)[order]
        if name in ("currency", "reference", "unit"):
            rank.take(columns[name], out=columns[name], mode="wrap")
    return columns


def _swaption(trade: int, part: SwapEntry, columns: FlowColumns, as_of: date) -> Exercisable:
    dates = as_dates(part.dates)
    days = (dates - np.datetime64(as_of, "D")).astype(np.int64)
    entries = days[dates.searchsorted(columns.pop("period_start"), side="right") - 1]
    broken, times = columns.pop("broken"), days[days > 0].astype(np.float64)
    swap = Swap(Flows(**columns), entries, part.physical, broken, part.par_yield, part.cancels)
    return Exercisable(trade, part.legs[0].currency, part.quantity, times, swap, part.dates[0] == as_of)


def _flow_row(trade: int, part: Flow, names: _Names, as_of: date) -> tuple[float, ...]:
    currency, payment = names[part.currency], (part.payment - as_of).days
    if isinstance(part, Payment):
        return trade, FlowKind.FIXED, currency, -1, part.amount, 0, 0, 0, payment, -1, 0, 0
    fixing = (part.fixing - as_of).days
    if isinstance(part, RatePayment):
        days = fixing, (part.start - as_of).days, (part.end - as_of).days, payment
        return trade, FlowKind.TERM_RATE, currency, names[part.curve], part.amount, *days, -1, 0, part.in_arrears
    reference, (start, end) = (
        names[part.reference],
        (((day or as_of) - as_of).days for day in (part.base, part.delivery)),
    )
    base = reference if part.base else -1, max(start, 0)
    return trade, FlowKind.PRICE, currency, reference, part.quantity, fixing, start, end, payment, *base, 0


def _option_row(trade: int, part: EuropeanOption, names: _Names, as_of: date) -> tuple[float, ...]:
    days = (part.fixing - as_of).days, 0, ((part.delivery or as_of) - as_of).days, (part.payment - as_of).days
    references = names[part.currency], names[part.reference]
    return trade, FlowKind.PRICE, *references, part.quantity, part.sign, part.strike, *days, 0


def _columns(kind: type[Flows] | type[Options], rows: list[tuple[float, ...]]) -> FlowColumns:
    return {
        field.name: np.array([row[at] for row in rows], dtype=np.float64 if field.name in _FLOAT_COLUMNS else np.int64)
        for at, field in enumerate(fields(kind))
    }
