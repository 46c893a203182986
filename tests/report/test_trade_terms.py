"""The terms beside each trade's value."""

from datetime import date

import pyarrow as pa

from tests.inputs.run_folder import EQUITY_FORWARD, FX_FORWARD, SWAP, load
from xvalib.examples import folder
from xvalib.inputs.run_file.reader import read_settings
from xvalib.inputs.tables.reader import read_inputs
from xvalib.results import NPV_SCHEMA
from xvalib.snapshot.trade_terms import with_trade_terms


def test_each_value_has_its_trades_terms_and_a_package_those_of_its_largest_row(tmp_path):
    package = [SWAP | {"id": "P1", "package": "P"}, FX_FORWARD | {"id": "P2", "package": "P", "notional": 2e6}]
    gone = EQUITY_FORWARD | {"id": "OLD", "underlying": "DELISTED", "maturity": date(2025, 1, 15)}
    inputs = load(tmp_path, trades=[SWAP, EQUITY_FORWARD, gone, *package])
    ids = ["SWP", "P", "EQF", "OLD", "OTHER"]
    npv = with_trade_terms(pa.table([ids, ["NS"] * 5, [0.0] * 5], schema=NPV_SCHEMA), inputs.terms, inputs.netting_sets)
    assert npv.column_names == [*NPV_SCHEMA.names, "counterparty", "type", "currency", "notional", "maturity"]
    assert [tuple(row.values())[3:] for row in npv.to_pylist()] == [
        ("ALPHA", "swap", "EUR", 1e6, SWAP["maturity"]),
        ("ALPHA", "package", "USD", 2e6, SWAP["maturity"]),
        ("ALPHA", "equity_forward", "USD", 1e4, EQUITY_FORWARD["maturity"]),
        ("ALPHA", "equity_forward", None, None, gone["maturity"]),
        ("ALPHA", None, None, None, None),
    ]


def test_a_script_without_a_notional_has_a_blank_and_a_digital_its_payout():
    inputs = read_inputs(read_settings(folder("exotics") / "run.toml").sources)
    values = pa.table([["AUTOCALL", "DIGITAL"], ["INSURER", "FUND"], [0.0] * 2], schema=NPV_SCHEMA)
    assert with_trade_terms(values, inputs.terms, inputs.netting_sets)["notional"].to_pylist() == [None, 400_000]
