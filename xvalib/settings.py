"""A run file, validated, with its defaults filled in. A manifest stores these field names, so they may not change."""

import math
from dataclasses import dataclass, field
from datetime import date
from typing import Any, Literal, get_args

StageName = Literal["inputs", "scenarios", "mtm", "im", "cva", "fva", "capital", "regulatory", "report"]
Rows = str | tuple[dict[str, object], ...]  # a table's path, or its rows

STAGES: tuple[StageName, ...] = get_args(StageName)
METHODS = {  # of each layer, innermost first; the first method is the default
    "mtm": ("analytic", "regression", "nested"),
    "im": ("auto", "analytic", "regression", "nested", "multilevel"),
    "cva": ("regression", "nested"),
    "fva": ("regression", "nested", "symmetric"),
    "ec": ("multilevel", "nested", "regression", "unconditional"),
}
REQUIRED_TABLES = ("trades", "netting_sets", "curves", "credit", "model")
OPTIONAL_TABLES = (
    *("spots", "correlations", "fixings", "shocks", "volatilities", "indices", "dividends", "limits"),
    *("entities", "cva_hedges", "simm_calibration", "seasonality"),
)
SAMPLERS = ("mc", "antithetic", "sobol", "rqmc", "direct")
TIME_INTEGRATIONS = ("grid", "continuous")
PRICERS = ("auto", "grid", "cos", "lsm", "sgbm_now", "sgbm_later")
CLEAN_VALUES = ("auto", "grid", "cos", "own")
COVER_RULES = ("emir", "cover2")
FUNDING_SURVIVALS = ("both", "counterparty", "none")
PATH_EXPORTS = ("value", "vm", "im", "market")


@dataclass(frozen=True)
class TermSpread:
    """The funding spreads of loans from today to some days. Forward spreads are flat between those, and beyond."""

    days: tuple[int, ...]  # increasing, all positive
    spreads: tuple[float, ...]


Spread = float | TermSpread


@dataclass(frozen=True)
class EarlyExercise:
    method: str = "auto"  # one of PRICERS
    american_steps: int = 200
    extinguish: bool = True
    paths: int | None = None  # of a simulation method; None: chosen by it
    bundles: int | None = None
    clean_value: str = "auto"  # what a simulation method closes out at: "grid", "cos", or its "own" estimate


@dataclass(frozen=True)
class ClearingHouse:
    stress_confidence: float = 0.99  # of a member's stressed loss over its margin period
    rule: str = "emir"  # the larger of the largest exposure and the next two together; "cover2": the two largest


@dataclass(frozen=True)
class Compression:
    """Amounts are in the base currency. An empty list leaves the choice to the book."""

    objective: str = "cva"
    products: tuple[str, ...] = ("swap",)
    currencies: tuple[str, ...] = ()
    indices: tuple[str, ...] = ()
    starts: tuple[str, ...] = ("0D",)  # after the spot date
    maturities: tuple[str, ...] = ()  # after the start
    max_notional: float = math.inf  # of each trade; infinite: chosen from the netting set's size
    notional_steps: int = 100
    max_total_notional: float = math.inf
    max_dv01: float = math.inf
    dv01_penalty: float = 0.0
    curve_penalty: float = 0.0
    fx_penalty: float = 0.0
    trades: int = 1
    together: bool = True  # False: one after another
    search: str = "genetic"
    evaluations: int = 2000
    population: int = 100
    crossover: str = "uniform"
    crossover_rate: float = 0.5
    mutation_rate: float = 0.2
    seed: int = 1
    finalists: int = 3
    frontier_points: int = 6


@dataclass(frozen=True)
class Outputs:
    """What a run reports, beyond its metrics."""

    group_by: tuple[str, ...] = ()  # columns of the trades or the netting sets, each of which becomes a scope
    allocate: tuple[str, ...] = ("cva",)  # the metrics that go down to trades
    pfe_confidence: float = 0.95
    cashflows: bool = False
    workbook: bool = False
    paths: tuple[str, ...] = ()  # among PATH_EXPORTS


@dataclass(frozen=True)
class Format:
    """What decides where a file's own spelling cannot."""

    decimal_mark: str | None = None  # "." or ","
    date_order: str | None = None  # "dmy" or "mdy"
    encoding: str | None = None  # of a text file that is not Unicode


@dataclass(frozen=True)
class Checks:
    repair_correlations: bool = False
    front_office_tolerance: float = 1e-4  # of a trade's size


@dataclass(frozen=True)
class Sources:
    """All that reading the tables depends on."""

    as_of: date
    base_currency: str
    files: dict[str, str]  # table name -> absolute path, with "{as_of}" filled in
    discounting: dict[str, str]
    bank_name: str | None
    grid: str | tuple[date, ...] | None  # None: the default grid
    run_name: str = "run.toml"  # what error messages call the run file
    early_exercise: EarlyExercise = field(default_factory=EarlyExercise)
    book_metrics: tuple[str, ...] = ()  # the listed metrics that only some books have, to be checked against the book
    stress_confidence: float | None = None  # a clearing house's, to be checked against its members' margin
    formats: dict[str, Format] = field(default_factory=dict)  # by table
    checks: Checks = Checks()
    par_coupons: bool = False  # whether a trade's term rates are projected over their coupons' periods
    optional_breaks: str = "ignored"  # or "exercised"
    coterminal: dict[str, date] = field(default_factory=dict)  # by currency: where the fitted swaptions' swaps end
    funding_curves: dict[str, str] = field(default_factory=dict)  # the curves that `[bank]` names, by their keys
    time_integration: str = "grid"  # one of TIME_INTEGRATIONS
    lattice: str = "fine"  # of continuous time; "coarse" where the paths are too few to tell the two apart
    unlisted_correlations: str = "zero"  # of a credit factor; or "implied" by those that are listed
    group_by: tuple[str, ...] = ()  # the columns whose cells the trades and netting sets keep as labels
    regulatory_metrics: tuple[str, ...] | None = ()  # that are listed; None: all that the entities allow
    rate_shifts: dict[str, float] = field(default_factory=dict)  # by currency, in the supervisory delta of SA-CCR

    @property
    def implied_correlations(self) -> bool:
        return self.unlisted_correlations == "implied"


@dataclass(frozen=True)
class Bank:
    funding_spread: Spread = 0.0
    im_funding_spread: float = 0.0
    hurdle_rate: float = 0.0
    ec_confidence: float = 0.975
    capital_funds_margin: bool = False
    borrowing_curve: str | None = None  # of FCA
    lending_curve: str | None = None  # of FBA
    borrowing_spread: float | None = None  # over the base currency's discount curve; None: the curve or funding_spread
    lending_spread: float | None = None
    funding_survival: str = "both"  # whose survival weighs FCA and FBA: one of FUNDING_SURVIVALS
    capital_ratio: float = 0.08  # of regulatory capital to risk-weighted assets

    @property
    def borrowing(self) -> str | Spread:
        """The name of the curve that FCA borrows on, or else its spread."""
        return self.borrowing_curve or (self.funding_spread if self.borrowing_spread is None else self.borrowing_spread)

    @property
    def lending(self) -> str | Spread:
        """The name of the curve that FBA lends on, or else its spread."""
        return self.lending_curve or (self.funding_spread if self.lending_spread is None else self.lending_spread)


@dataclass(frozen=True)
class Simulation:
    paths: int = 10_000
    seed: int = 1
    sampler: str = "mc"
    backend: str = "auto"
    threads: int = 0  # 0: all cores
    memory_limit: int = 4 * 10**9  # bytes
    work_limit: float = 8.0  # estimated hours of one core; infinite for no limit
    replications: int = 16  # of a randomised sampler, which share the paths
    workers: int = 1  # local processes; 0: one for each GPU, or else for each core
    scheduler: str | None = None  # the address of a Dask scheduler
    shard_seconds: float = 10.0  # of estimated work in a shard
    local_models: bool = False  # whether each counterparty is simulated on just its own factors


@dataclass(frozen=True)
class LayerSettings:
    method: str  # one of METHODS
    inner_paths: int | None = None  # None: chosen by the layer
    outer_paths: int | None = None
    today_paths: int | None = None
    spectrum: float | None = None  # the share of the regressors' variance that is kept; None: all but the noise
    recursive: bool | None = None  # whether it also branches on the inner paths of the layers above; None: if cheap

    @property
    def branches(self) -> bool:
        return self.method in ("nested", "multilevel")

    @property
    def by_formula(self) -> bool:
        """Whether a node's value needs neither a fit nor inner paths."""
        return self.method in ("auto", "analytic")


@dataclass(frozen=True)
class Layers:
    mtm: LayerSettings = LayerSettings("analytic")
    im: LayerSettings = LayerSettings("auto")
    cva: LayerSettings = LayerSettings("regression")
    fva: LayerSettings = LayerSettings("regression")
    ec: LayerSettings = LayerSettings("multilevel")


@dataclass(frozen=True)
class Command:
    """What was asked for beside the run file, so that an output folder can be computed again."""

    form: str = "on_demand"  # the name of its flow
    options: dict[str, Any] = field(default_factory=dict)  # the request's own fields, in the types of JSON
    files: tuple[str, ...] = ()  # the further tables that those name


@dataclass(frozen=True)
class Settings:
    run_file: str  # absolute path
    sources: Sources
    metrics: tuple[
        str, ...
    ]  # in the order of `metrics.METRICS`. `metrics.run_metrics` adds those that the book turns on
    bank: Bank = field(default_factory=Bank)
    simulation: Simulation = field(default_factory=Simulation)
    layers: Layers = field(default_factory=Layers)
    notices: tuple[str, ...] = ()
    overridden: tuple[str, ...] = ()  # the keys that `--set` gave
    metrics_listed: bool = True  # False: the run file leaves them to default
    clearing_house: ClearingHouse | None = None  # exactly when default_fund is among the metrics
    exported_cube: str | None = None  # its file in the output folder
    compression: Compression = Compression()
    outputs: Outputs = Outputs()
    transfer_price: tuple[str, ...] | None = None  # its parts; None: those of the reserves and KVA that the run has
    break_even: bool = True  # whether a what-if solves for break-even rates, which prices the change again
    run_text: str = field(default="", compare=False)  # the keys after their overrides, as TOML
    command: Command = field(default_factory=Command, compare=False)


@dataclass(frozen=True)
class ChangeRequest:
    """What a user wants to change in a book."""

    add: Rows = ()  # trades
    remove: tuple[str, ...] = ()  # their ids
    against: tuple[str, ...] = ()  # netting sets or counterparties, in each of which the added trades are priced
    netting_sets: Rows = ()  # that the book lacks, or new terms for its own
    novate: tuple[str, ...] = ()  # the ids of trades that move
    to: str | None = None  # the netting set that they move to
