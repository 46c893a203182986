"""Files that cannot be imported at all."""

from datetime import date

import pytest

from tests.inputs.ore.setups import carry, inputs_of, lgm, model, swap, table, tag, trade
from xvalib.errors import InputError
from xvalib.inputs.ore.parsers import parse_day
from xvalib.inputs.text import xml_tree


def portfolio(text):
    return {"files": {"Input/portfolio.xml": text}}


FAULTS = {
    "portfolio.xml, line 2: is not well-formed XML: mismatched tag": portfolio("<Portfolio>\n<Trade></Portfolio>"),
    "portfolio.xml, line 1: is not well-formed XML: no element found": portfolio(""),
    "is not well-formed XML: undefined entity": portfolio("<Portfolio>&bank;</Portfolio>"),
    "a DOCTYPE is not read": portfolio('<!DOCTYPE Portfolio [<!ENTITY bank "BANK">]><Portfolio>&bank;</Portfolio>'),
    "line 1: a DOCTYPE": portfolio('<!DOCTYPE Portfolio [<!ENTITY more SYSTEM "netting.xml">]><Portfolio/>'),
    "nested more than 64 deep": portfolio("<Portfolio>" * 100 + "</Portfolio>" * 100),
    "its encoding cannot be read": portfolio('<?xml version="1.0" encoding="no-such"?><Portfolio/>'),
    "should begin with <Portfolio>": portfolio("<Simulation/>"),
    "Trade: has no id": portfolio("<Portfolio><Trade/></Portfolio>"),
    "trade: a portfolio holds only Trade elements": portfolio('<Portfolio><trade id="A"/></Portfolio>'),
    'the id "SWAP" is already on line 1': portfolio(tag("Portfolio", swap(), swap())),
    "portfolioFile: there is no file": {"setup": {"portfolioFile": "absent.xml"}},
    "csaFile: there is no file": {"xva": {"csaFile": "absent.xml"}},
    'asofDate: "tomorrow" is not a date': {"setup": {"asofDate": "tomorrow"}},
    "Are these another day's reports?": {"setup": {"asofDate": "2026-01-20"}},
    "marketdata.csv, line 2, datumDate": {"files": {"Output/marketdata.csv": "#datumDate\n2026-01-14\n"}},
    "there is no curves.csv": {"files": {"Output/curves.csv": None}},
    'curves.csv, line 2, EUR: "#N/A" is not a number': {
        "files": {"Output/curves.csv": "#Tenor,Date,EUR\n1M,2026-02-16,#N/A"}
    },
    'configuration to "term"': {"markets": {"pricing": "term", "simulation": "term"}},
    "fixings.txt, line 1, EUR-EURIBOR-6M: has more": {"files": {"Input/fixings.txt": "2026-01-14 EUR-EURIBOR-6M 0,02"}},
    "Grid: must have from 1 to 20,000 steps": {"sampling": {"Grid": "9999999,1D"}},
    "Grid: must end by 2150-12-31": {"sampling": {"Grid": "9000,1Y"}},
    "the imported run.toml": {"sampling": {"Samples": 1}},
    "DomesticCcy": {"cross_asset": model(DomesticCcy="USD")},
    "needs 2 initial values": {"cross_asset": model(lgm('ccy="EUR"', "0.01", "1.0"))},
    "mean reversion is one number": {"cross_asset": model(lgm('ccy="EUR"', reversion=-0.01))},
    "only an LGM model": {"cross_asset": model(tag('HWModel ccy="EUR"', CalibrationType="None"))},
    "No live trade would be left": portfolio(tag("Portfolio", trade("B", "FxTaRF"))),
}


@pytest.mark.parametrize("message", FAULTS)
def test_a_fault_is_told_with_its_place_and_cannot_be_waved_through(tmp_path, message):
    with pytest.raises(InputError) as caught:
        carry(tmp_path, swap(), leave_out_all=True, **FAULTS[message])
    assert message in str(caught.value)
    assert not (tmp_path / "run").exists()


def test_a_file_beyond_the_limit_is_not_read(tmp_path, monkeypatch):
    monkeypatch.setattr(xml_tree, "LARGEST_FILE", 100)
    with pytest.raises(InputError, match=r"ore\.xml: is larger than the limit of 100 bytes"):
        carry(tmp_path, swap())


def test_a_folder_in_use_is_left_alone(tmp_path):
    (tmp_path / "run").mkdir()
    (tmp_path / "run/trades.csv").write_text("mine")
    with pytest.raises(InputError, match="already in use"):
        carry(tmp_path, swap())
    assert [path.read_text() for path in (tmp_path / "run").iterdir()] == ["mine"]


def test_a_name_to_leave_out_must_be_one_that_is_listed(tmp_path):
    with pytest.raises(InputError, match=r'"TARFF" is not among .* Did you mean "TARF"'):
        carry(tmp_path, swap(), trade("TARF", "FxTaRF"), leave_out=["TARFF"])


def test_names_reach_the_engine_unchanged_and_no_csv_holds_a_formula(tmp_path):
    names = ["=1+1", 'Müller, "A" <b>']
    text = tag("Portfolio", *map(swap, names), trade("@TARF", "FxTaRF")).encode("utf-16")
    carry(tmp_path, leave_out_all=True, values={"=1+1": 0.0}, **portfolio(text))
    assert list(inputs_of(tmp_path).book.ids) == names
    assert not (tmp_path / "run/trades.csv").exists()
    assert table(tmp_path, "reconciliation")[0]["id"] == "'=1+1"
    assert table(tmp_path, "left_out")[0]["name"] == "'@TARF"


@pytest.mark.parametrize("text", ["20160205", "2016-02-05", "2016/02/05", "05/02/2016", "05.02.16", "42405"])
def test_ores_formats_of_a_date(text):
    assert parse_day(text) == date(2016, 2, 5)
