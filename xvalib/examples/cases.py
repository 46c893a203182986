"""The cases of `xva selftest`: run folders, some with an `expected.csv` of values from ORE, formulas or quadrature."""

import csv
from pathlib import Path
from typing import NamedTuple

_HERE = Path(__file__).resolve().parent
_PLACES = (_HERE / "reference", _HERE.parents[1] / "tests" / "cases")  # in a wheel, and in a checkout


class Reference(NamedTuple):
    """A figure that was found without this engine."""

    key: tuple[str, str, str, str]  # the table, the name, the metric, and a profile's date
    value: float
    tolerance: float
    source: str


class Case(NamedTuple):
    name: str
    covers: str
    book: str  # the name of its run folder
    overrides: tuple[str, ...] = ()
    has_references: bool = True  # or else it only compares one back end with another
    risk: bool = False  # whether it adds CVA's sensitivities
    is_example: bool = False  # whether its book is one of `xva example`

    @property
    def folder(self) -> Path:
        if self.is_example:
            return _HERE / self.book
        return next((place for place in _PLACES if place.is_dir()), _PLACES[0]) / self.book

    def references(self) -> list[Reference]:
        if not self.has_references:
            return []
        with (self.folder / "expected.csv").open(encoding="utf-8", newline="") as stream:
            return [
                Reference(
                    (row["file"], row["name"], row["metric"], row["date"]),
                    float(row["value"]),
                    float(row["tolerance"]),
                    row["source"],
                )
                for row in csv.DictReader(stream)
            ]


def _nested(layer: str, inner_paths: int) -> tuple[str, ...]:
    settings = "method=nested", f"inner_paths={inner_paths}", "outer_paths=128", "recursive=false"
    return tuple(f"layers.{layer}.{each}" for each in settings)


_RQMC = "simulation.sampler=rqmc", "simulation.paths=25000"
_CAPITAL = "layers.ec.outer_paths=768", "layers.ec.inner_paths=1600"
_SMALL = "simulation.paths=2048", "layers.ec.outer_paths=64", "layers.ec.inner_paths=256", "layers.ec.today_paths=4096"
_NESTED = *_SMALL, *_nested("mtm", 32), *_nested("im", 128), *_nested("cva", 32), *_nested("fva", 64)
_REGRESSED = [f"layers.{layer}.{each}" for layer in ("mtm", "im") for each in ("method=regression", "outer_paths=2048")]
_FITTED = *_SMALL, *_REGRESSED, "layers.ec.method=multilevel", "simulation.sampler=antithetic"
_DAILY = "simulation.time_integration=continuous", "simulation.paths=512", "metrics=exposure,cva,dva,mva,fva"
_RULES = "simulation.paths=512", "metrics=cva,mva"
_BY_REGRESSION = "early_exercise.method=lsm", "simulation.paths=4096", "simulation.sampler=sobol", "simulation.grid=1Y"

CASES = (
    Case("collateral", "swaps and FX options under margin; randomised Sobol", "collateral", _RQMC),
    Case("swaption", "European and Bermudan swaptions", "swaption", _RQMC),
    Case("american", "an American put, with default and funding", "american"),
    Case("cds", "CDS, with common shocks", "cds"),
    Case("wrong_way", "a CIR intensity", "wrong_way", ("simulation.paths=100000",)),
    Case("continuous", "CVA, DVA and FVA in continuous time", "continuous", ("simulation.paths=32768",)),
    Case("full_tree", "initial margin, MVA, FVA, nested capital and KVA", "full_tree", _CAPITAL),
    Case("inflation", "inflation swaps", "inflation"),
    Case("commodity", "commodity forwards, swaps and options", "commodity"),
    Case("two_factor", "two rate factors", "two_factor"),
    Case("barriers", "barriers, digitals, an Asian and a TaRF", "barriers"),
    Case("regulatory", "SA-CCR, BA-CVA and their KVA", "regulatory_kva"),
    Case("rules", "margin by SIMM and the schedule", "regulatory", _RULES, False, is_example=True),
    Case("smile", "local volatility", "smile", ("simulation.paths=1024",), False, is_example=True),
    Case("products", "a mixed book through every layer; margin on options", "mixed", (), False),
    Case("daily", "that book in continuous time", "mixed", _DAILY, False),
    Case("nested", "every layer by nested simulation", "full_tree", _NESTED, False),
    Case("fitted", "regressed layers, multilevel capital; antithetic", "full_tree", _FITTED, False),
    Case("exercise", "Longstaff-Schwartz; Sobol", "swaption", _BY_REGRESSION, False),
    Case("risk", "pathwise sensitivities", "collateral", ("simulation.paths=1024", "simulation.grid=1Y"), False, True),
)
