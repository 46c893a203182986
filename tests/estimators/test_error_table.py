import numpy as np
import pyarrow as pa

from xvalib.estimators.means import Estimates
from xvalib.estimators.rows import BANK, ErrorRow, error_notices, errors_table, xva_rows


def test_every_figure_of_the_bank_is_set_against_its_interval():
    metrics = "cva", "dva", "cva_independent", "ftd_cva", "ftd_dva", "mva", "fva", "ca", "ec", "kva"
    figure, effect = (Estimates(np.array(value), np.array(1.0)) for value in (100.0, -10.0))
    xva = pa.concat_tables(xva_rows([BANK], metric, figure, "nested") for metric in metrics)
    errors = errors_table([ErrorRow.of("ec", "nested", metric, effect) for metric in metrics], xva)
    assert errors["exceeds_interval"].to_pylist() == [True] * len(metrics)
    assert "KVA by -10.0%" in next(error_notices(errors, xva))
