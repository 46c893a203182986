import csv
from collections import Counter
from xml.etree import ElementTree

import pytest

from benchmarks.demo_bank.__main__ import write_bank
from benchmarks.make_book import write_book
from benchmarks.ore_peer.portfolio import portfolio
from benchmarks.ore_peer.run_folder import Run, Unsupported
from xvalib.examples import folder


def read(path):
    with path.open(newline="") as stream:
        return list(csv.DictReader(stream))


def test_the_shipped_bank_is_what_its_script_makes(tmp_path):
    write_bank(tmp_path)
    shipped = {path.name: path.read_text() for path in folder("bank").glob("*.csv")}
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == shipped


def test_the_bank_is_what_the_catalogue_says():
    trades, sets = read(folder("bank") / "trades.csv"), read(folder("bank") / "netting_sets.csv")
    assert len({trade["id"] for trade in trades}) == 1000
    assert len({row["counterparty"] for row in sets}) == 20
    assert {row["csa"] for row in sets} == {"none", "bilateral", "receive", "post"}
    assert {trade["currency"] for trade in trades if trade["type"] == "swap"} == {"EUR", "USD", "GBP"}
    assert "2045" < max(trade["maturity"] for trade in trades) < "2046-01-15"


def test_the_benchmark_book_is_seeded_and_mixed(tmp_path):
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        write_book(tmp_path / name, 100, 20, 500, seed)
    a, b, c = (read(tmp_path / name / "trades.csv") for name in "abc")
    assert a == b != c
    assert Counter(trade["type"] for trade in a) == {"swap": 80, "xccy_swap": 10, "fx_forward": 10}
    assert set(Counter(trade["netting_set"] for trade in a).values()) == {5}


def test_ore_gets_the_legs_the_right_way_round():
    trades = ElementTree.fromstring(portfolio(Run(folder("swap") / "run.toml")))
    pays = {
        trade.get("id"): {leg.findtext("LegType"): leg.findtext("Payer") for leg in trade.iter("LegData")}
        for trade in trades
    }
    assert pays == {
        "IRS_20Y": {"Fixed": "True", "Floating": "False"},
        "IRS_SEASONED": {"Fixed": "False", "Floating": "True"},
    }


def test_the_peer_refuses_what_ore_would_not_compute():
    with pytest.raises(Unsupported, match="kva"):
        Run(folder("full_tree") / "run.toml")
