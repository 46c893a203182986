"""How closely the fitted curves and volatilities reprice their quotes."""

from typing import NamedTuple

import pyarrow as pa

from xvalib.report import labels
from xvalib.report.kit.parts import (
    Fold,
    Note,
    Part,
    Text,
)
from xvalib.report.selection import Listing, size
from xvalib.snapshot.quotes import COTERMINAL

FITS_SHOWN = 20
_VOLATILITIES = ("normal_volatility", "lognormal_volatility")
_KINDS = {"cds_spread": "CDS spread"}


class RepricedQuote(NamedTuple):
    factor: str
    kind: str
    bucket: str
    quote: float
    repriced: float
    error: float


def _quotes(calibration: pa.Table | None) -> list[RepricedQuote]:
    return [] if calibration is None else [RepricedQuote(**row) for row in calibration.to_pylist()]


def _worst(rows: list[RepricedQuote]) -> RepricedQuote:
    return max(rows, key=lambda row: size(row.error))


def _kind(row: RepricedQuote) -> str:
    return _KINDS.get(row.kind, row.kind.replace(COTERMINAL, "co-terminal ").replace("_", " "))


def _error(row: RepricedQuote) -> str:
    return f"{1e4 * row.error:z.2g}" if abs(row.error) < 99e-4 else f"{1e4 * row.error:,.0f}"


def _quoted(row: RepricedQuote, value: float) -> str:
    kind = row.kind.removeprefix(COTERMINAL)
    return f"{1e4 * value:z,.2f} bp" if kind in ("normal_volatility", "cds_spread") else f"{100 * value:z.4f} %"


def summary(calibration: pa.Table | None) -> str:
    """Return the number of fitted quotes and the largest error in words, or "" if nothing was fitted."""
    if not (rows := _quotes(calibration)):
        return ""
    names = {row.factor for row in rows if row.kind.startswith(COTERMINAL)}
    cells = [row for row in rows if row.factor in names and row.kind in _VOLATILITIES]
    fitted = [row for row in rows if row.factor not in names or row.kind not in _VOLATILITIES]
    text = f"Fitted to {labels.counted(len(fitted), 'quote')}. The largest repricing error is {_largest(fitted)}."
    if cells:
        text += f" Of a swaption matrix only the co-terminals are fitted: its largest error is {_largest(cells)}."
    return text


def _largest(rows: list[RepricedQuote]) -> str:
    worst = _worst(rows)
    return f"{_error(worst)} bp, on the {worst.bucket} {_kind(worst)} of {worst.factor}"


def section(calibration: pa.Table | None) -> list[Part]:
    fits: dict[tuple[str, str], list[RepricedQuote]] = {}
    for row in _quotes(calibration):
        fits.setdefault((row.factor, row.kind), []).append(row)
    if not fits:
        return []
    worst = {key: _worst(rows) for key, rows in fits.items()}
    chosen = set(sorted(fits, key=lambda key: -size(worst[key].error))[:FITS_SHOWN])
    shown = [key for key in fits if key in chosen]
    keys = {"Factor": "name", "Quoted as": "text"}
    overview = Listing(
        "",
        keys | {"Quotes": "number", "Buckets": "text", "Largest error, bp": "number", "At": "text"},
        [
            [row.factor, _kind(row), f"{len(rows):,}", span, _error(row), row.bucket]
            for rows, row in ((fits[key], worst[key]) for key in shown)
            for span in [" to ".join(dict.fromkeys((rows[0].bucket, rows[-1].bucket)))]
        ],
    )
    details = Listing(
        "",
        keys | {"Bucket": "text"} | dict.fromkeys(("Quote", "Repriced", "Error, bp"), "number"),
        [
            [row.factor, _kind(row), row.bucket, _quoted(row, row.quote), _quoted(row, row.repriced), _error(row)]
            for key in shown
            for row in fits[key]
        ],
    )
    note = "An error is what the fitted model would quote, less the quote. All are in calibration.csv."
    if len(shown) < len(fits):
        note += f" These are the {len(shown)} of {len(fits):,} fits with the largest errors."
    return [Text(summary(calibration)), overview, Note(note), Fold("Each quote of these fits", [details])]
