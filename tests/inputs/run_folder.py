"""A small run folder of invented data, for tests to vary."""

import csv
from datetime import date, timedelta

import pytest

from xvalib.errors import InputError
from xvalib.inputs.run_file.reader import read_settings
from xvalib.inputs.tables.reader import read_inputs

AS_OF = date(2026, 1, 15)
ZERO_RATES = {"EUR-ESTR": 0.02, "EUR-EURIBOR-6M": 0.023, "EUR-EURIBOR-3M": 0.022, "USD-SOFR": 0.04, "GBP-SONIA": 0.037}
SWAP = {
    "id": "SWP",
    "netting_set": "NS",
    "type": "swap",
    "direction": "payer",
    "currency": "EUR",
    "notional": 1e6,
    "start": date(2026, 3, 16),
    "maturity": date(2031, 3, 16),
    "fixed_rate": 0.026,
    "index": "EUR-EURIBOR-6M",
}
_DEAL = {"netting_set": "NS", "direction": "buy", "maturity": date(2027, 1, 15)}
FX_FORWARD = {"id": "FXF", "type": "fx_forward", "underlying": "USDEUR", "notional": 1e6, "strike": 0.85, **_DEAL}
EQUITY_FORWARD = {"id": "EQF", "type": "equity_forward", "underlying": "STOCK", "quantity": 100, "strike": 95, **_DEAL}
AMERICAN = EQUITY_FORWARD | {"id": "AME", "type": "equity_option", "option_type": "put", "exercise": "american"}
CAP = SWAP | {"id": "CAP", "type": "cap", "direction": "buy", "fixed_rate": "", "strike": 0.025}
SWAPTION = SWAP | {"id": "SWO", "type": "swaption", "direction": "buy", "option_type": "payer"}
SWAPTION |= {"exercise": "bermudan", "exercise_dates": "2027-03-12|2028-03-14"}
CDS = SWAP | {"id": "CDS", "type": "cds", "direction": "buy", "underlying": "BETA", "index": ""}
CDS |= {"start": date(2025, 12, 20), "maturity": date(2030, 12, 20), "fixed_rate": 0.01}
XCCY = SWAP | {"type": "xccy_swap", "fixed_rate": "", "index": "EUR-EURIBOR-3M", "maturity": date(2029, 3, 16)}
XCCY |= {"currency2": "USD", "notional2": 1.2e6, "index2": "USD-SOFR", "float_frequency2": "3M", "calendar2": "TARGET"}
FIXED_XCCY = XCCY | {"index2": "", "float_frequency2": "", "fixed_rate2": 0.04, "fixed_frequency2": "6M"}
TABLES = {
    "trades": [SWAP],
    "netting_sets": [{"netting_set": "NS", "counterparty": "ALPHA"}],
    "curves": [
        {"curve": name, "tenor": f"{years}Y", "zero_rate": round(rate + 0.0004 * years, 6)}
        for name, rate in ZERO_RATES.items()
        for years in (1, 3, 10, 30)
    ],
    "credit": [
        {"name": name, "tenor": "5Y", "recovery": 0.4, "hazard_rate": hazard}
        for name, hazard in (("ALPHA", 0.02), ("BETA", 0.03), ("BANK", 0.01))
    ],
    "model": [
        *({"factor": name, "volatility": 0.008, "mean_reversion": 0.03} for name in ("EUR", "USD", "GBP")),
        *({"factor": name, "volatility": 0.1} for name in ("USDEUR", "GBPEUR", "STOCK")),
    ],
    "spots": [
        {"name": "USDEUR", "value": 0.86},
        {"name": "GBPEUR", "value": 1.15},
        {"name": "STOCK", "value": 100, "currency": "USD", "dividend_yield": 0.01},
    ],
}
TWO_STOCKS = {
    "spots": [*TABLES["spots"], {"name": "OTHER", "value": 80, "currency": "USD"}],
    "model": [*TABLES["model"], {"factor": "OTHER", "volatility": 0.2}],
}


def daily_fixings(index, until=AS_OF, days=400):
    """Return a different rate for every calendar day before `until`, holidays included."""
    return [
        {"index": index, "date": until - timedelta(back), "rate": round(0.02 + 1e-4 * (back * 37 % 101), 6)}
        for back in range(1, days)
    ]


def columns_of(rows):
    return list(dict.fromkeys(column for row in rows for column in row))


def write_csv(path, rows):
    if isinstance(rows, str):
        path.write_text(rows, encoding="utf-8")
        return
    with path.open("w", newline="") as stream:
        writer = csv.DictWriter(stream, columns_of(rows))
        writer.writeheader()
        writer.writerows(rows)


def write_run(folder, extra="", **tables):
    """Write a run folder. Each table is a list of rows or a CSV text; `extra` goes at the end of the run file."""
    folder.mkdir(exist_ok=True)
    tables = TABLES | tables
    for name, rows in tables.items():
        write_csv(folder / f"{name}.csv", rows)
    inputs = "".join(f'{name} = "{name}.csv"\n' for name in tables)
    discounting = 'EUR = "EUR-ESTR"\nUSD = "USD-SOFR"\nGBP = "GBP-SONIA"\n'
    path = folder / "run.toml"
    path.write_text(f'as_of = {AS_OF}\nbase_currency = "EUR"\n[inputs]\n{inputs}[discounting]\n{discounting}{extra}')
    return path


def load(folder, *overrides, **tables):
    return read_inputs(read_settings(write_run(folder, **tables), overrides).sources)


def problems(folder, *overrides, **tables):
    with pytest.raises(InputError) as caught:
        load(folder, *overrides, **tables)
    return caught.value.problems


def only_problem(folder, *overrides, **tables):
    (problem,) = problems(folder, *overrides, **tables)
    return problem


def noticed(inputs, *words):
    return any(all(word in notice for word in words) for notice in inputs.notices)
