"""Write the tables of the "bank" example: python -m benchmarks.demo_bank xvalib/examples/bank"""

import argparse
import random
from pathlib import Path

from benchmarks.demo_bank.clients import client_tables
from benchmarks.demo_bank.market import market_tables
from benchmarks.demo_bank.trades import trade_table
from benchmarks.run_tables import write_tables

SEED = 1


def write_bank(folder: Path) -> None:
    trades = trade_table(random.Random(SEED))
    write_tables(folder, {"trades": trades, **client_tables(), **market_tables(random.Random(SEED))})


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, metavar="DIR")
    write_bank(parser.parse_args().folder)
