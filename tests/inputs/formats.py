"""A run folder with every table, and writers of the formats other than CSV."""

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq

from tests.inputs.run_folder import EQUITY_FORWARD, FX_FORWARD, SWAP, TABLES, columns_of, daily_fixings

FULL = TABLES | {
    "trades": [
        SWAP,
        SWAP | {"id": "OIS", "netting_set": "CSA", "index": "EUR-ESTR", "start": SWAP["start"].replace(year=2025)},
        FX_FORWARD,
        FX_FORWARD | {"id": "FXO", "type": "fx_option", "option_type": "put", "underlying": "GBPEUR"},
        EQUITY_FORWARD,
    ],
    "netting_sets": [
        *TABLES["netting_sets"],
        {"netting_set": "CSA", "counterparty": "BETA", "csa": "bilateral", "mpor_days": 14},
    ],
    "fixings": daily_fixings("EUR-ESTR"),
    "correlations": [{"factor1": "EUR", "factor2": name, "correlation": 0.3} for name in ("USD", "STOCK")],
    "shocks": [{"shock": name, "names": "BETA|ALPHA", "hazard_rate": 0.002} for name in ("SECTOR", "COUNTRY")],
}


def write_xlsx(path, rows):
    workbook = openpyxl.Workbook()
    workbook.active.append(columns_of(rows))
    for row in rows:
        workbook.active.append([row.get(column) for column in columns_of(rows)])
    workbook.save(path)


def write_parquet(path, rows):
    pq.write_table(pa.table({column: [row.get(column) for row in rows] for column in columns_of(rows)}), path)
