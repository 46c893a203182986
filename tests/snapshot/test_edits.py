"""An edit of a snapshot in memory resolves to what files edited by hand give."""

import math
import random
from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from tests.inputs.run_folder import (
    AMERICAN,
    CAP,
    CDS,
    EQUITY_FORWARD,
    FX_FORWARD,
    SWAP,
    SWAPTION,
    TABLES,
    XCCY,
    write_run,
)
from xvalib import examples
from xvalib.errors import Diagnostics, InputError
from xvalib.inputs.run_file.reader import read_settings
from xvalib.inputs.tables.additions import read_additions
from xvalib.inputs.tables.reader import read_snapshot
from xvalib.inputs.trades.types import TRADE_TYPES
from xvalib.products.agreements import NettingSet
from xvalib.products.fx import FxForward
from xvalib.settings import ChangeRequest
from xvalib.snapshot.agreements import Agreement
from xvalib.snapshot.quotes import list_quotes
from xvalib.snapshot.snapshot import Snapshot
from xvalib.store.keys import fingerprint
from xvalib.store.records import load_record, save_record
from xvalib.studies.compression.candidates import Candidate

SETS = [
    {"netting_set": "NS", "counterparty": "ALPHA"},
    {"netting_set": "CSA", "counterparty": "Small", "credit_curve": "BETA", "csa": "bilateral", "mpor_days": 10},
]
FLOATER = {column: cell for column, cell in SWAP.items() if column != "fixed_rate"}
TRADES = [
    SWAP, CAP, CAP | {"id": "FLO", "type": "floor"}, SWAPTION, CDS, AMERICAN, EQUITY_FORWARD,
    XCCY | {"id": "XCY", "netting_set": "CSA"}, FX_FORWARD | {"netting_set": "CSA", "underlying": "GBPEUR"},
    FX_FORWARD | {"id": "FXO", "type": "fx_option", "option_type": "put"},
    SWAP | {"id": "FRA", "type": "fra", "maturity": date(2026, 9, 16)},
    CAP | {"id": "COL", "type": "collar", "strike2": 0.01}, FLOATER | {"id": "LEG", "type": "leg"},
    FLOATER | {"id": "BND", "type": "bond"}, FLOATER | {"id": "BAS", "type": "basis_swap", "index2": "EUR-EURIBOR-3M"},
    FX_FORWARD | {"id": "NDF", "type": "ndf"},
    FX_FORWARD | {"id": "FXS", "type": "fx_swap", "start": date(2026, 3, 16), "near_strike": 0.86},
    {"id": "FEE", "netting_set": "NS", "type": "cashflow", "direction": "payer", "currency": "EUR", "notional": 1e6,
     "payment_date": date(2026, 9, 16)},
    FLOATER | {"id": "EQS", "type": "equity_swap", "currency": "USD", "index": "USD-SOFR", "quantity": 100,
               "underlying": EQUITY_FORWARD["underlying"]},
]  # fmt: skip


def read(folder, *overrides, **tables):
    """Return the snapshot of some tables, whose files are then deleted."""
    run_file = write_run(folder, **{"trades": TRADES, "netting_sets": SETS} | tables)
    snapshot, _ = read_snapshot(read_settings(run_file, overrides).sources)
    for file in folder.iterdir():
        file.unlink()
    return snapshot


def same(one, other):
    return fingerprint(replace(one.resolve(), notices=())) == fingerprint(replace(other.resolve(), notices=()))


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return read(tmp_path_factory.mktemp("whole"))


OF_EXAMPLES = {  # a trade of each further type, with its start, maturity, notional and currency
    "inflation": {"PENSION-15Y": (date(2026, 1, 19), date(2041, 1, 19), 6e7, "EUR")},
    "commodity": {
        "FUEL-SWAP": (date(2026, 1, 31), date(2027, 12, 31), 40_000 * 72.5, "USD"),
        "FUEL-CAP": (None, date(2027, 6, 15), 200_000 * 72.5, "USD"),
        "WINTER-GAS": (None, date(2026, 12, 15), 150_000 * 34.0, "EUR"),
    },
    "exotics": {"TARF": (None, date(2027, 1, 18), 2e6, "USD"), "AUTOCALL": (None, date(2029, 1, 15), 0.0, "EUR")},
}


def test_every_type_of_trade_knows_its_terms(whole):
    data, trades = whole.reference_data(), {trade.id: trade for trade in whole.trades}
    types = {trade.type for trade in whole.trades}
    for name, expected in OF_EXAMPLES.items():
        book = read_snapshot(read_settings(examples.folder(name) / "run.toml").sources)[0]
        own = [each for each in book.trades if each.id in expected]
        assert {each.id: (*each.dates(), *each.notional(book.reference_data())) for each in own} == expected
        types |= {each.type for each in own}
    assert types == TRADE_TYPES.keys()
    for row in TRADES:
        trade = trades[row["id"]]
        assert (trade.type, trade.dates()) == (
            row["type"],
            (row.get("start"), row.get("maturity") or row["payment_date"]),
        )
        expected = (100 * 100.0, "USD") if "quantity" in row else (1e6, row.get("currency") or row["underlying"][:3])
        assert trade.notional(data) == expected
    classes = {name: trades[name].asset_class for name in ("SWP", "XCY", "FXO", "AME", "CDS")}
    assert classes == {"SWP": "rates", "XCY": "fx", "FXO": "fx", "AME": "equity", "CDS": "credit"}


def test_a_stored_snapshot_is_the_same(whole, tmp_path):
    save_record(tmp_path / "snapshot.parquet", whole)
    loaded = load_record(tmp_path / "snapshot.parquet", Snapshot)
    assert loaded.trades == whole.trades and fingerprint(loaded.resolve()) == fingerprint(whole.resolve())


@pytest.mark.parametrize("seed", range(8))
def test_trades_are_removed_selected_and_added_as_in_the_files(whole, tmp_path, seed):
    rows = random.Random(seed).sample(TRADES, 1 + seed)
    ids, by_hand = {row["id"] for row in rows}, read(tmp_path, trades=rows)
    others = [trade for trade in whole.trades if trade.id not in ids]
    assert same(whole.select(lambda trade: trade.id in ids), by_hand)
    assert same(whole.remove(*(trade.id for trade in others)), by_hand)
    assert same(by_hand.add(others), whole) and not same(by_hand, whole)


def test_a_netting_set_is_selected_and_added_with_its_proxy(whole, tmp_path):
    by_hand = read(tmp_path, trades=[row for row in TRADES if row["netting_set"] == "NS"], netting_sets=SETS[:1])
    assert same(whole.select(netting_sets=["NS"]), by_hand)
    agreement = Agreement(NettingSet("CSA", "Small", "bilateral", mpor_days=10), credit_curve="BETA")
    assert same(by_hand.add([each for each in whole.trades if each.netting_set == "CSA"], [agreement]), whole)


def test_a_bump_is_the_edited_quote_and_outlives_later_edits(whole, tmp_path):
    moves = {("EUR-ESTR", "3Y"): 0.001, ("USDEUR", "spot"): 0.04, ("USD", "flat"): 0.002, ("ALPHA", "5Y"): 0.01}
    listed = {(each.factor, each.bucket): each for each in list_quotes(whole.resolve())}
    quotes = [listed[key].bumped(by) for key, by in moves.items()]

    def edited(table, column, by, **where):
        return [row | {column: row[column] + by} if where.items() <= row.items() else row for row in TABLES[table]]

    by_hand = read(
        tmp_path,
        curves=edited("curves", "zero_rate", 0.001, curve="EUR-ESTR", tenor="3Y"),
        spots=edited("spots", "value", 0.04, name="USDEUR"),
        model=edited("model", "volatility", 0.002, factor="USD"),
        credit=edited("credit", "hazard_rate", 0.01, name="ALPHA"),
    )
    bumped = whole.bump(quotes).select(lambda trade: trade.id == "SWP")  # which needs no USD
    alone = by_hand.select(lambda trade: trade.id == "SWP")
    for one, other in ((bumped, alone), (bumped.remove("SWP").add(whole.trades), by_hand)):
        found, expected = ([quote.value for quote in list_quotes(each.resolve())] for each in (one, other))
        assert found == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (lambda each: each.remove("SWPP"), 'no trade "SWPP". Did you mean "SWP"'),
        (lambda each: each.select(netting_sets=["NO"]), 'no netting set "NO"'),
        (lambda each: each.add([replace(each.trades[0], origin=None)]), '"AME" is already on row 7 of trades.csv'),
        (lambda each: each.add((), [Agreement(NettingSet("NS", "BETA"))]), '"NS" is already on row 2 of netting_sets'),
        (lambda each: each.add((), [Agreement(NettingSet("NEW", "NOBODY"))]), 'no credit name "NOBODY"'),
        (lambda each: each.add((), [Agreement(NettingSet("NEW", "BETA", im="both"))]), "none without a CSA"),
        (lambda each: each.add([forward("JPYEUR", netting_set="NS")]), 'trade "NEW", column underlying: no curve'),
        (lambda each: each.add([forward("USDEUR")]), "column netting_set: is blank"),
        (lambda each: each.add([forward("USDEUR", netting_set="NO")]), 'no netting set "NO"'),
        (lambda each: each.bump([replace(list_quotes(each.resolve())[0], kind="par_rate")]), "has no par_rate"),
    ],
)  # fmt: skip
def test_a_bad_edit_is_refused_by_name(whole, edit, words):
    with pytest.raises(InputError, match=words):
        edit(whole).resolve()


def forward(pair, **names):
    return FxForward(pair, 1e6, 1.0, date(2027, 1, 15), date(2027, 1, 15), id="NEW", **names)


@pytest.mark.parametrize("steps", [3, -2])
@pytest.mark.parametrize(
    ("kind", "index", "base_index"),
    [("swap", "USD-SOFR", ""), ("xccy_swap", "USD-SOFR", "EUR-EURIBOR-3M"), ("fx_forward", "", "")],
)
def test_a_proposed_trade_is_the_one_that_its_row_reads_as(whole, kind, index, base_index, steps):
    terms = date(2026, 1, 19), date(2029, 1, 19), "3Y", 1.16e5, 0.86, math.pi / 100
    candidate, diagnostics = Candidate(kind, "USD", index, "EUR", base_index, *terms), Diagnostics()
    (trade,), _ = read_additions(
        whole.sources, whole.market.indices, ChangeRequest((candidate.row("C", "NS", steps),)), diagnostics
    )
    assert not diagnostics.problems and trade == candidate.trade("C", "NS", steps)


def test_a_part_of_a_book_keeps_its_contracts_with_their_trades(whole):
    book = whole.resolve().book
    kept = np.isin(book.ids, ["CDS", "SWO", "XCY"])
    part, by_hand = book.select(kept), whole.select(lambda trade: trade.id in ("CDS", "SWO", "XCY")).resolve().book
    assert [(part.ids[each.trade], type(each)) for each in part.contracts] == [
        (by_hand.ids[each.trade], type(each)) for each in by_hand.contracts
    ]
    assert part.last_days().tolist() == by_hand.last_days().tolist() == book.last_days()[kept].tolist()
    assert part.currencies_and_prices() == by_hand.currencies_and_prices() == {"EUR", "USD"}
