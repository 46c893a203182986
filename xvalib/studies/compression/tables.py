"""What a search found, as tables."""

from collections.abc import Sequence

import pyarrow as pa

from xvalib.studies.compression.candidates import Candidates
from xvalib.studies.compression.space import Proposal

_TEXT, _NUMBER, _WHOLE = pa.string(), pa.float64(), pa.int64()
_TRADES = pa.schema(
    [
        *((name, _TEXT) for name in ("id", "netting_set", "type", "direction", "currency")),
        *(("notional", _NUMBER), ("start", pa.date32()), ("maturity", pa.date32()), ("fixed_rate", _NUMBER)),
        *(("index", _TEXT), ("spread", _NUMBER), ("currency2", _TEXT), ("notional2", _NUMBER), ("index2", _TEXT)),
        *(("underlying", _TEXT), ("strike", _NUMBER)),
    ]
)
_ALWAYS = 10  # of those columns, the first so many
_SAVING = [("search_saving", _NUMBER), ("saving", _NUMBER), ("std_error", _NUMBER)]
_RISKS = [(name, _NUMBER) for name in ("dv01", "curve_risk", "fx_risk", "notional")]
FINALISTS = pa.schema(
    [("rank", _WHOLE), ("trades", _TEXT), *_RISKS, ("penalty", _NUMBER), ("tree_saving", _NUMBER), *_SAVING]
)
FRONTIER = pa.schema([("max_dv01", _NUMBER), ("trades", _TEXT), *_RISKS, *_SAVING])
CONVERGENCE = pa.schema([("evaluations", _WHOLE), ("best_fitness", _NUMBER), ("mean_fitness", _NUMBER)])


def proposal_table(rows: Sequence[dict[str, object]]) -> pa.Table:
    used = [field for n, field in enumerate(_TRADES) if n < _ALWAYS or any(field.name in row for row in rows)]
    return pa.Table.from_pylist(list(rows), pa.schema(used))


def in_words(proposal: Proposal, candidates: Candidates) -> str:
    return "; ".join(candidates.trades[number].in_words(steps) for number, steps in proposal) or "none"
