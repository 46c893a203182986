from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from tests.calibration.quoted_market import CURVES, QUOTED, changed
from tests.inputs.run_folder import SWAP, TABLES, load
from xvalib.calibration.records import UnfitQuotes
from xvalib.snapshot.bumping import refit
from xvalib.snapshot.inputs import Inputs
from xvalib.snapshot.quotes import list_quotes
from xvalib.store.keys import fingerprint
from xvalib.store.records import load_record, save_record

CREDIT = [
    *({"name": "ALPHA", "tenor": t, "recovery": 0.4, "cds_spread": s} for t, s in {"1Y": 0.01, "5Y": 0.015}.items()),
    *({"name": "BANK", "tenor": t, "recovery": 0.4, "hazard_rate": h} for t, h in {"2Y": 0.01, "7Y": 0.02}.items()),
]
CDS = SWAP | {"id": "CDS", "type": "cds", "direction": "buy", "underlying": "BETA", "index": None}
# No trade is on EURIBOR, so only the swaptions use that curve.
MARKET = QUOTED | {
    "trades": [SWAP | {"index": "EUR-ESTR"}, *QUOTED["trades"][1:], CDS],
    "curves": [*CURVES, {"curve": "EUR-ESTR", "tenor": "3Y", "zero_rate": 0.021}],
    "credit": [*CREDIT, {"name": "BETA", "date": date(2030, 6, 20), "recovery": 0.25, "cds_spread": 0.03}],
    "shocks": [{"shock": "CRISIS", "names": "ALPHA|BANK", "tenor": "5Y", "hazard_rate": 0.004}],
    "spots": TABLES["spots"],
}
# Where each kind of quote is written: the table, the column of its name and that of its value.
PLACES = {
    "par_rate": ("curves", "curve", "par_rate"),
    "zero_rate": ("curves", "curve", "zero_rate"),
    "spot": ("spots", "name", "value"),
    "normal_volatility": ("volatilities", "factor", "normal_volatility"),
    "lognormal_volatility": ("volatilities", "factor", "lognormal_volatility"),
    "model_volatility": ("model", "factor", "volatility"),
    "cds_spread": ("credit", "name", "cds_spread"),
    "hazard_rate": ("credit", "name", "hazard_rate"),
    "shock_hazard_rate": ("shocks", "shock", "hazard_rate"),
}


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    """Return the inputs as a later stage has them: from the store."""
    folder = tmp_path_factory.mktemp("quoted")
    save_record(folder / "inputs.parquet", load(folder, "bank.name=BANK", **MARKET))
    return load_record(folder / "inputs.parquet", Inputs)


def find(inputs, factor, bucket):
    (quote,) = [each for each in list_quotes(inputs) if (each.factor, each.bucket) == (factor, bucket)]
    return quote


def rewritten(moves):
    tables = dict(MARKET)
    for quote, by in moves:
        table, name, column = PLACES[quote.kind]
        (at,) = [
            n
            for n, row in enumerate(MARKET[table])
            if row[name].replace("EURUSD", "USDEUR") == quote.factor and row.get(column) == pytest.approx(quote.value)
        ]
        tables[table] = changed(tables[table], at, **{column: quote.value + by})
    return tables


def numbers(inputs):
    market, credit = inputs.market, inputs.credit
    return np.concatenate(
        [
            *(curve.logs for curve in (market.curves | inputs.calibration.curves).values()),
            [*market.fx.values(), *(each.spot for each in market.equities.values())],
            *(factor.volatilities for factor in inputs.dynamics.factors),
            *(each.survival.logs for each in (*credit.obligors.values(), *credit.shocks)),
            [number for quote in list_quotes(inputs) for number in (quote.value, quote.error)],
        ]
    )


def test_every_market_number_is_listed_once_with_its_bucket(inputs):
    quotes = list_quotes(inputs)
    rows = sum(len(MARKET[table]) for table in ("curves", "spots", "volatilities", "credit", "shocks"))
    assert len({(each.risk, each.factor, each.bucket) for each in quotes}) == len(quotes) == rows + 2

    def ladder(risk, factor):
        return [each.bucket for each in quotes if (each.risk, each.factor) == (risk, factor)]

    assert ladder("ir_delta", "EUR-ESTR") == ["1W", "3M", "1Y", "18M", "3Y", "5Y", "12Y"]
    assert ladder("ir_vega", "EUR") == ["1Yx9Y", "3Yx7Y", "6Yx4Y", "9Yx1Y"]
    assert ladder("ir_vega", "GBP") == ["2Y", "after 2Y"]
    assert ladder("fx_vega", "USDEUR") == ["6M", "2Y", "5Y", "10Y"]
    assert ladder("credit_delta", "BETA") == ["2030-06-20"]
    assert ladder("equity_delta", "STOCK") == ladder("fx_delta", "GBPEUR") == ["spot"]


def test_each_bump_gives_what_reading_the_bumped_files_gives(inputs, tmp_path):
    quotes, random, before = list_quotes(inputs), np.random.default_rng(3), fingerprint(inputs)
    together = [[(each, random.uniform(-2e-4, 2e-4)) for each in quotes if random.random() < 0.3] for _ in range(4)]
    parallel = [(each, 0.02) for each in quotes if each.risk in ("ir_delta", "credit_delta")]
    for moves in [*([(each, 1e-4)] for each in quotes), *together, parallel]:
        bumped = refit(inputs, [quote.bumped(by) for quote, by in moves])
        assert numbers(bumped) == pytest.approx(
            numbers(load(tmp_path, "bank.name=BANK", **rewritten(moves))), abs=1e-11
        )
    assert fingerprint(inputs) == before


@pytest.mark.parametrize(
    ("factor", "bucket", "touched"),
    [
        ("EUR-ESTR", "5Y", {"EUR-ESTR", "EUR-EURIBOR-6M", "EUR", "USDEUR", "GBPEUR", "ALPHA", "BETA"}),
        ("EUR-EURIBOR-6M", "5Y", {"EUR-EURIBOR-6M", "EUR", "USDEUR", "GBPEUR"}),
        ("GBP-SONIA", "2Y", {"GBP-SONIA"}),
        ("USD", "5Yx5Y", {"USD", "USDEUR", "STOCK"}),
        ("GBP", "2Y", {"GBP", "GBPEUR"}),
        ("USDEUR", "2Y", {"USDEUR"}),
        ("USDEUR", "spot", set()),
        ("ALPHA", "1Y", {"ALPHA"}),
    ],
)
def test_a_bump_redoes_only_what_it_touches(inputs, factor, bucket, touched):
    def parts(of):
        factors = {each.name: each for each in of.dynamics.factors}
        return of.market.curves | of.calibration.curves | factors | of.credit.obligors | {"book": of.book}

    after = parts(refit(inputs, [find(inputs, factor, bucket).bumped(1e-4)]))
    assert {name for name, part in parts(inputs).items() if after[name] is not part} == touched


def test_held_volatilities_keep_the_scenarios_and_show_the_quotes_drift(inputs):
    curve = [each.bumped(1e-4) for each in list_quotes(inputs) if each.factor == "USD-SOFR"]
    held = refit(inputs, curve, hold_volatilities=True)
    assert held.dynamics is inputs.dynamics
    assert fingerprint(held.market) == fingerprint(refit(inputs, curve).market)
    # The same normal volatility is a lower lognormal one on a higher forward, which is near 4.4%.
    assert find(held, "USD", "5Yx5Y").error == pytest.approx(-0.21 * 1e-4 / 0.044, rel=0.2)


@pytest.mark.parametrize(
    ("factor", "bucket", "by", "words"),
    [
        ("EUR-ESTR", "12Y", 0.5, "no discount factor"),
        ("EUR", "6Yx4Y", -0.004, "too low after 3Yx7Y"),
        ("USDEUR", "5Y", -0.05, "too low"),
        ("ALPHA", "5Y", -0.014, "the hazard rate would be negative"),
        ("BANK", "2Y", -0.007, "the common shocks of BANK would exceed"),
        ("CRISIS", "5Y", 0.007, "the common shocks of BANK would exceed"),
        ("GBP", "2Y", -0.01, "a model_volatility cannot be -0.002"),
        ("STOCK", "spot", float("nan"), "it is nan"),
    ],
)
def test_a_bump_that_no_model_fits_is_named(inputs, factor, bucket, by, words):
    with pytest.raises(UnfitQuotes, match=f"^{factor} {bucket} cannot be fitted, as .*{words}"):
        refit(inputs, [find(inputs, factor, bucket).bumped(by)])


def test_a_quote_cannot_be_bumped_twice(inputs):
    quote = find(inputs, "ALPHA", "1Y")
    with pytest.raises(ValueError, match="bumped twice"):
        refit(inputs, [quote.bumped(1e-4), replace(quote, value=0.02)])
