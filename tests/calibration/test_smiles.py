"""A smile's quotes: their strikes, the record of their fit, and what is refused."""

from contextlib import nullcontext

import numpy as np
import pytest
import QuantLib as ql

from tests.calibration.quoted_market import changed, factor_of
from tests.calibration.test_surfaces import SMILE
from tests.inputs.run_folder import AMERICAN, EQUITY_FORWARD, FX_FORWARD, load, only_problem, write_run
from tests.layers.paths.books import OUT
from tests.layers.smile.surfaces import FX, LOGNORMAL, STOCK, smiling
from xvalib.errors import InputError
from xvalib.inputs.run_file.reader import read_settings
from xvalib.inputs.tables.reader import read_inputs
from xvalib.snapshot.bumping import refit
from xvalib.snapshot.quotes import calibration_table, list_quotes
from xvalib.snapshot.support import require_support
from xvalib.store.keys import fingerprint
from xvalib.store.records import load_record, save_record

DELTAS = ql.DeltaVolQuote
TYPES = {"forward": DELTAS.Fwd, "spot": DELTAS.Spot, "forward_premium": DELTAS.PaFwd, "spot_premium": DELTAS.PaSpot}


def book(rows):
    return smiling(rows) | {"trades": [FX_FORWARD, EQUITY_FORWARD]}


@pytest.mark.slow
@pytest.mark.parametrize("kind", TYPES)
@pytest.mark.parametrize("pair", ["EURUSD", "USDEUR"])
def test_the_strikes_of_deltas_are_quantlibs(tmp_path, pair, kind):
    inputs = load(tmp_path, **book([row | {"factor": pair, "delta_type": kind} for row in SMILE]))
    first, second = (float(inputs.market.discount_curve(each).at(365)) for each in (pair[:3], pair[3:]))
    spot, turn = (0.86, 1) if pair == "USDEUR" else (1 / 0.86, -1)
    quoted, expected = inputs.calibration.spot_options["USDEUR"], []
    for delta, quote in {-0.1: 0.0905, -0.25: 0.084, 0: 0.08, 0.25: 0.08, 0.1: 0.0835}.items():
        own = ql.BlackDeltaCalculator(
            ql.Option.Put if delta < 0 else ql.Option.Call, TYPES[kind], spot, second, first, quote
        )
        expected.append((quote, own.strikeFromDelta(delta) if delta else own.atmStrike(DELTAS.AtmDeltaNeutral)))
    strikes = spot * first / second * np.exp(turn * quoted.smile.moneyness)
    np.testing.assert_allclose(np.column_stack([quoted.fit.quotes, strikes]), expected, rtol=1e-8)


@pytest.mark.slow
def test_the_fit_is_recorded_stored_and_bumped_quote_by_quote(tmp_path):
    inputs = load(tmp_path, **book(rows := [*STOCK, {"factor": "STOCK", "expiry": "1Y", LOGNORMAL: 0.24}]))
    table = calibration_table(inputs).to_pylist()
    assert sorted(row["quote"] for row in table) == sorted(row[LOGNORMAL] for row in rows)
    assert 0 < max(abs(row["error"]) for row in table) < 2e-5
    save_record(tmp_path / "record", inputs)
    assert fingerprint(load_record(tmp_path / "record", type(inputs))) == fingerprint(inputs)

    quotes = {(each.factor, each.bucket): each for each in list_quotes(inputs)}
    by_hand = load(tmp_path, **book(changed(rows, -1 % len(rows), **{LOGNORMAL: 0.241})))
    tables = book(rows)
    higher = load(tmp_path, **tables | {"spots": changed(tables["spots"], 2, value=101)})
    for quote, wanted in (
        (quotes["STOCK", "1Y ATM"].bumped(0.001), by_hand),
        (quotes["STOCK", "spot"].bumped(1), higher),
    ):
        old, ours, theirs = (
            factor_of(each, "STOCK").smile.slices[1].local for each in (inputs, refit(inputs, [quote]), wanted)
        )
        np.testing.assert_allclose(ours, theirs, rtol=1e-6)
        assert np.abs(ours - old).max() > 1e-3


@pytest.mark.parametrize(
    ("rows", "at", "cells", "column", "words"),
    [
        (STOCK[:5], 2, {LOGNORMAL: 0.4}, LOGNORMAL, "an arbitrage: it is too high beside"),
        (STOCK[:5], 0, {"strike": 5}, LOGNORMAL, "more than 6 standard deviations from the forward"),
        (STOCK[:5], 1, {"strike": STOCK[0]["strike"]}, "strike", "row 2 has the same expiry and strike"),
        (STOCK[:5], 1, {"strike": -90}, "strike", "positive"),
        (STOCK[:1], 0, {}, "strike", "no expiry has several quotes"),
        (FX[:5], 1, {"quote": "atm"}, "quote", "does not apply to a quote with a strike"),
        (SMILE[:4], 3, {}, "quote", "needs a bf row"),
        (SMILE, 4, {"delta_type": "forward"}, "delta_type", "Use one type for an expiry"),
        (SMILE, 1, {LOGNORMAL: -0.4}, LOGNORMAL, "it gives a volatility of -0.118"),
    ],
)
def test_a_bad_quote_is_one_problem_on_its_row(tmp_path, rows, at, cells, column, words):
    problem = only_problem(tmp_path, **book(changed(rows, at, **cells)))
    assert (problem.file, problem.row, problem.column) == ("volatilities.csv", at + 2, column)
    assert words in problem.cause


def test_a_later_option_that_is_worth_less_is_an_arbitrage(tmp_path):
    with pytest.raises(InputError, match=r"row \d+.*an arbitrage: it is worth less than the earlier 6M"):
        load(tmp_path, **book([*STOCK[:5], *(row | {LOGNORMAL: 0.14} for row in STOCK[5:])]))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("trade", "rows", "refused"),
    [
        (AMERICAN, STOCK[:5], True),
        (AMERICAN, FX[:5], False),
        (OUT | {"underlying": "GBPUSD", "strike": 1.3, "barrier": 1.5}, FX[:5], True),
        (OUT, FX[:5], False),
    ],
)
def test_an_option_that_needs_a_lognormal_price_is_refused_by_name(tmp_path, trade, rows, refused):
    settings = read_settings(write_run(tmp_path, **smiling(rows) | {"trades": [trade | {"id": "OPT"}, FX_FORWARD]}))
    inputs = read_inputs(settings.sources)
    with pytest.raises(InputError, match=r"a smile cannot be combined .* as in OPT\.") if refused else nullcontext():
        require_support(settings, inputs)
    assert any(factor.smile for factor in inputs.dynamics.factors)
