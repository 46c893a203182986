"""Each fitted instrument's repricing error."""

import pyarrow as pa

from xvalib.calibration.quotes import list_quotes
from xvalib.inputs.validated import Inputs
from xvalib.results import EXTRA_SCHEMAS


def calibration_table(inputs: Inputs) -> pa.Table:
    """A row an instrument, in the unit of its quote. It has no rows if nothing was fitted."""
    rows = [
        vars(quote) | {"quote": quote.value, "error": quote.error}
        for quote in list_quotes(inputs)
        if quote.repriced is not None
    ]
    return pa.Table.from_pylist(rows, schema=EXTRA_SCHEMAS["calibration"])
