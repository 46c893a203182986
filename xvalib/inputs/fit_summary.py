"""The repricing errors, as `xva check` prints them."""

from itertools import groupby

from xvalib.calibration.quotes import Quote, list_quotes
from xvalib.inputs.validated import Inputs

_MOST_NAMES = 10  # beyond which the CDS share one line
_PLURALS = {
    "par_rate": "par rates",
    "cds_spread": "CDS spreads",
    "normal_volatility": "normal volatilities",
    "lognormal_volatility": "lognormal volatilities",
}


def describe_fits(inputs: Inputs) -> list[tuple[str, str]]:
    """Labels and their texts: a line for each curve, factor and credit name that was fitted."""
    fitted, names = (
        [quote for quote in list_quotes(inputs) if quote.repriced is not None],
        inputs.calibration.cds_spreads,
    )
    lumped: list[Quote] = []
    lines = []
    for (name, _), group in groupby(fitted, key=lambda quote: (quote.factor, quote.risk)):
        quotes = list(group)
        if quotes[0].kind == "cds_spread" and len(names) > _MOST_NAMES:
            lumped += quotes
            continue
        kinds = " and ".join(dict.fromkeys(_PLURALS[quote.kind] for quote in quotes))
        lines.append((f"Fit of {name}", f"{kinds}, errors in bp: {', '.join(map(_error, quotes))}"))
    if lumped:
        worst = max(lumped, key=lambda quote: abs(quote.error))
        text = (
            f"{len(lumped):,} CDS spreads of {len(names):,} names, largest error in bp: {worst.factor} {_error(worst)}"
        )
        lines.append(("Fit of credit", text))
    return lines


def _error(quote: Quote) -> str:
    return f"{quote.bucket} {quote.error * 1e4:.1g}"
