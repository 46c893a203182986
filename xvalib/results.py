"""What a run returns."""

from dataclasses import dataclass, field
from datetime import date
from typing import Literal

import pyarrow as pa

_TEXT, _NUMBER = pa.string(), pa.float64()
_KEY = [("scope", _TEXT), ("name", _TEXT), ("metric", _TEXT)]
_ESTIMATE = [("value", _NUMBER), ("std_error", _NUMBER)]

XVA_SCHEMA = pa.schema([*_KEY, *_ESTIMATE, ("ci_low", _NUMBER), ("ci_high", _NUMBER), ("method", _TEXT)])
PROFILES_SCHEMA = pa.schema([*_KEY, ("date", pa.date32()), *_ESTIMATE])
NPV_SCHEMA = pa.schema([("id", _TEXT), ("netting_set", _TEXT), ("npv", _NUMBER)])
ERRORS_SCHEMA = pa.schema(
    [
        ("layer", _TEXT),
        ("source", _TEXT),  # grid, nested, regression, formula or iteration
        ("metric", _TEXT),
        ("effect", _NUMBER),  # on the bank's figure: about that figure less the truth
        ("std_error", _NUMBER),  # of the effect
        ("exceeds_interval", pa.bool_()),
        ("measure", _TEXT),  # what `size` is, in words
        ("size", _NUMBER),
    ]
)


def _workings(texts: str, numbers: str) -> pa.Schema:
    return pa.schema([*((name, _TEXT) for name in texts.split()), *((name, _NUMBER) for name in numbers.split())])


EXTRA_SCHEMAS = {  # of the tables that only some runs have
    "exercise": pa.schema(
        [
            *(("id", _TEXT), ("metric", _TEXT), ("method", _TEXT), *_ESTIMATE),
            *(("out_of_sample", _NUMBER), ("out_of_sample_std_error", _NUMBER), ("adjustment", _NUMBER)),
        ]
    ),
    "boundaries": pa.schema(
        [
            ("id", _TEXT),
            ("metric", _TEXT),
            ("date", pa.date32()),
            ("index", _TEXT),
            ("level", _NUMBER),
            ("shift", _NUMBER),
        ]
    ),
    "calibration": pa.schema(
        [
            *(("factor", _TEXT), ("kind", _TEXT), ("bucket", _TEXT)),
            *(("quote", _NUMBER), ("repriced", _NUMBER), ("error", _NUMBER)),
        ]
    ),
    # The workings of SA-CCR. An `id` beside a netting set is a trade that stands alone, as its set does not net.
    "saccr_trades": _workings(
        "netting_set id type asset_class hedging_set entity subclass",
        "bucket start end maturity expiry forward strike shift volatility delta notional duration maturity_factor "
        "effective_notional margined_maturity_factor margined_effective_notional maturity_weight",
    ),
    "saccr_hedging_sets": _workings(
        "netting_set id treatment asset_class hedging_set entity subclass",
        "bucket effective_notional supervisory_factor correlation hedging_set_addon",
    ),
    "saccr_sets": _workings(
        "netting_set id counterparty treatment",
        "value variation_margin nica uncalled rc addon multiplier ead reported_ead effective_maturity",
    ),
    "crif": pa.schema(
        [
            *(("ValuationDate", pa.date32()), ("PortfolioID", _TEXT), ("IMModel", _TEXT), ("ProductClass", _TEXT)),
            *((name, _TEXT) for name in ("RiskType", "Qualifier", "Bucket", "Label1", "Label2")),
            *(("Amount", _NUMBER), ("AmountCurrency", _TEXT), ("AmountUSD", _NUMBER)),
        ]
    ),
    # The bucket `all` is the parallel bump; the others come in order of time.
    "sensitivities": pa.schema(
        [*_KEY, ("risk", _TEXT), ("factor", _TEXT), ("bucket", _TEXT), ("bump", _NUMBER), *_ESTIMATE]
    ),
    "sa_cva": pa.schema(
        [
            *((name, _TEXT) for name in ("class", "measure", "bucket", "factor", "tenor")),
            *((name, _NUMBER) for name in ("sensitivity", "std_error", "hedge", "weight", "weighted_sensitivity")),
            *((name, _NUMBER) for name in ("bucket_sum", "bucket_k", "class_k")),
            *(("grade", _TEXT), ("family", _TEXT)),
        ]
    ),
    # A hedge's terms have the names of the trades table's columns.
    "hedges": pa.schema(
        [
            *((name, _TEXT) for name in ("metric", "risk", "factor", "bucket", "type", "direction", "currency")),
            *((name, _NUMBER) for name in ("notional", "std_error", "sensitivity", "residual")),
            *(("start", pa.date32()), ("maturity", pa.date32()), ("fixed_rate", _NUMBER), ("index", _TEXT)),
            *(("underlying", _TEXT), ("quantity", _NUMBER), ("strike", _NUMBER), ("spread", _NUMBER)),
            *(("currency2", _TEXT), ("notional2", _NUMBER), ("index2", _TEXT), ("index_lag", _TEXT), ("note", _TEXT)),
        ]
    ),
}


@dataclass(frozen=True)
class StageRun:
    """One stage's state, time and method in a run."""

    name: str
    state: Literal["computed", "cached"]
    seconds: float  # in this run
    method: str = ""  # in words; blank for a stage that is no layer of the tree
    paths: int = 0  # outer paths used
    inner_paths: int = 0  # per node; 0 unless nested


@dataclass(frozen=True)
class MartingaleTest:
    """Whether the trading loss has no drift on fresh paths, at the place where the evidence against it is strongest."""

    passed: bool
    paths: int
    date: date
    against: str  # the variable that predicts the loss best
    score: float  # that drift, in standard errors
    critical_score: float
    drift: float  # that drift, as a share of today's reserves
    material_drift: float  # the test fails when both the score and the drift exceed their limits


@dataclass(frozen=True)
class Results:
    """The tables of a run, in the base currency. A table that the run did not reach is empty."""

    as_of: date
    base_currency: str
    xva: pa.Table
    profiles: pa.Table
    npv: pa.Table
    stages: tuple[StageRun, ...]
    notices: tuple[str, ...]
    martingale: MartingaleTest | None
    assumptions: tuple[tuple[str, str], ...] = ()  # labels and texts, for people to read
    errors: pa.Table = field(default_factory=ERRORS_SCHEMA.empty_table)  # what the intervals leave out
    tables: dict[str, pa.Table] = field(default_factory=dict)  # those that only some runs have, by their files' names
    pfe_confidence: float = 0.95  # the level of every PFE
    standing: pa.Table | None = None  # each netting set's terms, collateral and credit today, for the report
    trade_groups: dict[str, list[str]] = field(default_factory=dict)  # by grouping: the group of each row of `npv`
