"""A small book with every kind of market data, its edits by hand, and its runs."""

import csv
import io

import pytest

import flows
from flows.api import as_overrides, launch
from flows.stress import StressRequest

RUN = """
as_of = 2026-01-15
base_currency = "EUR"
metrics = ["cva", "dva", "mva", "fca", "fba", "colva", "ftd_cva"]
[inputs]
{inputs}
[discounting]
EUR = "EUR-ESTR"
USD = "USD-SOFR"
GBP = "GBP-SONIA"
[bank]
name = "BANK"
funding_spread = 0.008
im_funding_spread = 0.005
borrowing_curve = "TREASURY"
lending_spread = 0.002
[simulation]
paths = 64
grid = "1Y"
threads = 1
backend = "cpu"
"""
TABLES = {
    "trades": """
        id,netting_set,type,direction,currency,notional,start,maturity,fixed_rate,index,underlying,strike,quantity
        SWAP,OPEN,swap,receiver,EUR,1e7,2026-03-16,2028-03-16,0.03,EUR-EURIBOR-6M,,,
        DOLLARS,MARGINED,fx_forward,buy,,5e6,,2028-06-15,,,USDEUR,0.75,
        POUNDS,PROXIED,fx_forward,buy,,2e6,,2027-06-15,,,GBPEUR,1.1,
        SHARES,DRIVEN,equity_forward,buy,,,,2028-06-15,,,ACME,90,1e4
        CDS,PROTECTION,cds,buy,EUR,3e6,2025-12-20,2028-06-20,0.01,,Corp,,
        BOND,SECOND,bond,buy,EUR,2e6,2025-06-16,2028-06-16,0.04,,Mill,,""",
    "netting_sets": """netting_set,counterparty,credit_curve,csa,threshold_receive,mpor_days,im,im_posted_today,\
independent_amount,collateral_spread_receive
        OPEN,Corp,,,,,,,,
        MARGINED,Dealer,,bilateral,4e5,14,both,150000,1e4,0.001
        PROXIED,Shop,Sector,,,,,,,
        DRIVEN,Fund,,,,,,,,
        PROTECTION,Insurer,,,,,,,,
        SECOND,Dealer,,,,,,,,""",
    "curves": """curve,tenor,zero_rate
        EUR-ESTR,1Y,0.02
        EUR-ESTR,2Y,0.022
        EUR-ESTR,3Y,0.023
        EUR-EURIBOR-6M,1Y,0.022
        EUR-EURIBOR-6M,3Y,0.025
        USD-SOFR,3Y,0.038
        GBP-SONIA,3Y,0.04
        TREASURY,3Y,0.03""",
    "credit": """name,tenor,recovery,hazard_rate,cds_spread
        BANK,5Y,0.4,0.015,
        Corp,1Y,0.4,0.03,
        Corp,3Y,0.4,0.05,
        Dealer,1Y,0.3,,0.01
        Dealer,3Y,0.3,,0.015
        Sector,5Y,0.2,0.02,
        Fund,5Y,0.5,0.06,
        Insurer,5Y,0.4,0.03,
        Mill,5Y,0.35,0.04,""",
    "shocks": """shock,names,hazard_rate
        SYSTEM,Dealer|BANK,0.003
        INDUSTRY,Insurer|Corp,0.01""",
    "model": """factor,volatility,mean_reversion,long_run_mean,initial_value
        EUR,0.007,0.03,,
        USD,0.009,0.05,,
        GBP,0.008,0.05,,
        USDEUR,0.08,,,
        GBPEUR,0.07,,,
        ACME,0.25,,,
        Fund,0.1,0.5,0.04,0.04
        Sector,0.05,0.4,,""",
    "spots": """name,value,currency
        EURUSD,1.25,
        GBPUSD,1.4,
        ACME,100,EUR""",
    "correlations": """factor1,factor2,correlation
        EUR,USD,0.5
        EURUSD,EUR,0.2
        Fund,ACME,-0.4""",
}


def rows_of(text):
    return list(csv.DictReader(io.StringIO("\n".join(line.strip() for line in text.strip().splitlines()))))


def write_table(path, rows):
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, list(dict.fromkeys(column for row in rows for column in row)))
        writer.writeheader()
        writer.writerows(rows)
    return path


def write_book(folder, *edits):
    """Write the book after some edits, each a function of its tables. Return the run file."""
    folder.mkdir(parents=True, exist_ok=True)
    tables = {name: rows_of(text) for name, text in TABLES.items()}
    for edit in edits:
        edit(tables)
    for name, rows in tables.items():
        write_table(folder / f"{name}.csv", rows)
    (folder / "run.toml").write_text(RUN.format(inputs="\n".join(f'{name} = "{name}.csv"' for name in tables)))
    return folder / "run.toml"


def put(table, name, column, *values):
    """Return the edit that writes the values down one name's rows."""

    def edit(tables):
        own = [row for row in tables[table] if next(iter(row.values())) == name]
        for row, value in zip(own, values, strict=True):
            row[column] = value

    return edit


def append(table, text):
    return lambda tables: tables[table].extend(rows_of(text))


def drop(table, *names):
    return lambda tables: tables.update({table: [r for r in tables[table] if next(iter(r.values())) not in names]})


def scenario_rows(scenarios):
    """Return the rows of scenarios that are given by name, each as lines of `risk,factor,shift,tenor`."""
    lines = [f"{name},{line}" for name, text in scenarios.items() for line in text.split(";")]
    return tuple(rows_of("\n".join(["scenario,risk,factor,shift,tenor", *lines])))


def stress(run_file, scenarios, keys=()):
    return launch(StressRequest(str(run_file), None, as_overrides(keys), scenarios=scenario_rows(scenarios)))


def column(results, scenario, name):
    rows = results.tables["stress"].to_pylist()
    return {(row["scope"], row["name"], row["metric"]): row[name] for row in rows if row["scenario"] == scenario}


def figures_of_run(run_file, keys=()):
    """Return a whole run's figures by scope, name and metric, with the clean value of the bank and of each set."""
    results = flows.run(run_file, overrides=keys)
    figures = {(row["scope"], row["name"], row["metric"]): row["value"] for row in results.xva.to_pylist()}
    for row in results.npv.to_pylist():
        for key in (("bank", "total", "npv"), ("netting_set", row["netting_set"], "npv")):
            figures[key] = figures.get(key, 0.0) + row["npv"]
    return figures


def assert_equals_run(found, run, ended=()):
    """Assert that the stress test has the run's figures, and zeros for the names that have `ended`."""
    found = {key: value for key, value in found.items() if "loss" not in key[2] and key[::2] != ("counterparty", "npv")}
    expected = {key: 0.0 if key[1] in ended else run.get(key, 0.0) if key[2] == "npv" else run[key] for key in found}
    assert found == pytest.approx(expected, rel=1e-9, abs=1e-6)
    assert {key[2] for key in found} >= {key[2] for key in run} - {"peak_pfe", "eepe"}
