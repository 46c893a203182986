"""The stages of the tree, each with what its cache key reads."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa

from tasks.runtime.job import Output
from tasks.runtime.stage import FITS, Stage, stage
from tasks.sensitivities import check_choices
from xvalib.estimators.means import Batches
from xvalib.layers.capital.kva import Capital
from xvalib.layers.evaluation.capital import capital_results, default_fund_results, shared_capital
from xvalib.metrics import METRICS, with_parts
from xvalib.results import NPV_SCHEMA
from xvalib.simulation.dates import timeline_of
from xvalib.snapshot.checks import NOT_LOCAL, check_sampler
from xvalib.snapshot.inputs import Inputs
from xvalib.snapshot.metrics import run_metrics
from xvalib.store.records import load_record, save_record
from xvalib.store.results import StageResults

_BY_PATH = "by_path.parquet"  # the bank's CVA + MVA
BATCHES = "batches.parquet"  # the stage's metrics by netting set, as sums over independent batches
BORROWS, TAILS = "borrows.parquet", "tails.parquet"  # what the trades' shares of FVA and of KVA start from
_REVALUED = "revalues the options"  # in the notice that names the netting sets
_SAMPLERS = {
    "mc": "", "antithetic": ", antithetic", "sobol": ", Sobol", "rqmc": ", randomised Sobol",
    "direct": ", randomised Sobol, each date on its own",
}  # fmt: skip


@stage(layer="mtm")
def scenarios(stage: Stage, inputs: Output) -> Output:
    """Simulate the outer paths. They are the same for any curves and spots, which enter only when a price is read."""
    book, simulation = stage.inputs, stage.settings.simulation
    check_sampler(stage.settings, book)
    if simulation.local_models:  # the main job has split the book by now, and turned it off for each part
        raise stage.job.refusal("simulation.local_models", NOT_LOCAL)
    if stage.job.risk is not None:  # before the work that they would wait for
        check_choices(stage.job, book)

    def build(folder: Path) -> None:
        with stage.engine(folder) as engine:
            engine.outer(engine.analytic_tree).write_scenarios(folder, stage.progress())

    reads = book.dynamics, timeline_of(book), stage.scheme, simulation.seed, stage.backend
    steps = "Gaussian steps and local volatility" if book.dynamics.smiles else "exact Gaussian steps"
    return stage.output(stage.obtain(reads, build), steps + _SAMPLERS[simulation.sampler])


@stage(layer="mtm")
def mtm(stage: Stage, inputs: Output, paths: Output) -> Output:
    """Store the cube of clean values, and each trade's value today."""
    book, sets = stage.inputs.book, stage.inputs.netting_sets

    def build(folder: Path) -> StageResults:
        from xvalib.layers.engine.engine import Fits
        from xvalib.layers.evaluation.cubes import write_mtm

        with stage.engine(folder) as engine:
            save_record(folder / FITS, Fits(mtm=write_mtm(engine.flat(), folder, stage.progress)))
            values = engine.analytic_tree.analytic.npv()
            measured = [each.accuracy(values) for each in engine.analytic_tree.pricers]
        npv = pa.table([list(book.ids), [sets[n].name for n in book.netting_set], values], schema=NPV_SCHEMA)
        own = (StageResults(notices=notices, errors=errors) for errors, notices in measured)
        return StageResults.joined([StageResults({"npv": npv}), *own])

    mpors = [(each.name, each.mpor_days, each.im != "none" and stage.layer.method != "analytic") for each in sets]
    gross = [each.name for each in sets if not each.netting_enforceable]
    market = stage.inputs.market, stage.inputs.early_exercise, _reference_credit(stage.inputs)
    return stage.layer_output(stage.obtain((paths.key, book, market, mpors, gross, stage.layers_read()), build))


def _reference_credit(inputs: Inputs) -> tuple[object, ...]:
    """Return the curves behind the reference names, and all the names, whose order numbers the draws of defaults."""
    credit = inputs.credit
    if not credit.references:
        return ()
    shocks = [shock if credit.references.keys() & shock.members else shock.members for shock in credit.shocks]
    return credit.references, list(credit.counterparties), shocks


@stage(layer="im")
def im(stage: Stage, inputs: Output, paths: Output, values: Output) -> Output:
    """Store the cubes of variation margin and initial margin, and today's margins by any rule."""

    def build(folder: Path) -> StageResults:
        from xvalib.layers.engine.engine import Fits
        from xvalib.layers.evaluation.cubes import margin_notices, rule_tables, write_im

        with stage.engine(folder) as engine:
            save_record(folder / FITS, Fits(im=write_im(engine, folder, stage.progress)))
            tree = engine.analytic_tree
            return StageResults(rule_tables(tree), margin_notices(tree, stage.layer.method))

    terms = [
        replace(
            each, counterparty="", independent_amount=0.0, collateral_spread_receive=0.0, collateral_spread_post=0.0
        )
        for each in stage.inputs.netting_sets
    ]
    layers = stage.layers_read(*["mtm"] * stage.layer.branches)
    obtained = stage.obtain((values.key, terms, layers, _rule_reads(stage.inputs)), build)
    if stage.job.netted:
        return stage.output(obtained, "variation margin")
    revalued = any(_REVALUED in notice for notice in StageResults.load(Path(obtained[0].folder)).notices)
    formula = " (delta-gamma, and options revalued)" if revalued else " (delta-gamma)"
    rules = sorted({each.im_rule for each in terms} - {""})
    if rules and not any(each.im_by_var for each in terms):
        return stage.output(obtained, ", ".join(rules))
    return stage.layer_output(obtained, formula * stage.layer.by_formula + "".join(f", {name}" for name in rules))


def _rule_reads(inputs: Inputs) -> dict[str, tuple[object, ...]]:
    """Return what the rules of initial margin read beyond the values. A book with none imports no layer for it."""
    if all(each.im_model == "var" for each in inputs.netting_sets):
        return {}
    from xvalib.layers.collateral.ruled import rules_of

    return {name: rule.reads(inputs) for name, rule in rules_of(inputs).items()}


@stage(layer="cva")
def cva(stage: Stage, inputs: Output, paths: Output, values: Output, margins: Output) -> Output:
    """Find exposure, CVA, DVA and MVA today, and fit the reserves that FVA and capital need at later nodes."""
    book, settings, has_model = stage.inputs, stage.settings, stage.job.netted is None
    metrics, reserves = with_parts(run_metrics(settings, book)), stage.job.needs("fva")
    further = [name for name in metrics if METRICS[name].stage == "cva" and not METRICS[name].default]
    further = [name for name in further if METRICS[name].part_of != "exposure"]
    has_im = any(each.im != "none" for each in book.netting_sets)
    profiles, shares = "exposure" in metrics or ("ec" in metrics and has_im), "cva" in metrics and has_model
    shares &= "cva" in settings.outputs.allocate

    def build(folder: Path) -> StageResults:
        from xvalib.layers.checks.layers import layer_errors
        from xvalib.layers.engine.engine import Fits
        from xvalib.layers.evaluation.cubes import write_reserves
        from xvalib.layers.evaluation.cva import cva_results

        with stage.engine(folder) as engine:
            results, by_path, by_set = cva_results(engine, further, profiles, shares, stage.progress)
            save_record(folder / _BY_PATH, by_path)
            save_record(folder / BATCHES, by_set)
            if reserves:
                save_record(folder / FITS, Fits(cva=write_reserves(engine, folder, stage.progress)))
            elif has_model:  # or else `fva` checks the layers, with their effects on FVA too
                results.errors.extend(layer_errors(engine))
        return results

    funded = any(not METRICS[name].per_netting_set for name in further)
    funding = (settings.bank.funding_spread, settings.layers.fva.spectrum) if funded else None
    im_spread = settings.bank.im_funding_spread if has_model or has_im else None
    reads = margins.key, book.netting_sets, book.credit, im_spread, stage.layers_read("mtm", "im")
    rates = {"fca": settings.bank.borrowing, "fba": settings.bank.lending}
    of_sets = {name: (rate, settings.bank.funding_survival) for name, rate in rates.items() if name in further}
    level = settings.outputs.pfe_confidence if profiles else None
    obtained = stage.obtain((reads, further, level, shares, reserves, funding, of_sets), build)
    return stage.layer_output(obtained) if reserves and has_model else stage.output(obtained, "outer paths")


@stage(layer="fva")
def fva(stage: Stage, inputs: Output, paths: Output, values: Output, margins: Output, cva: Output) -> Output:
    """Solve the backward equation of the bank's FVA, and check every layer so far on fresh paths."""
    bank, has_model = stage.settings.bank, stage.job.netted is None

    def build(folder: Path) -> StageResults:
        from xvalib.layers.evaluation.fva import fva_results

        below = load_record(cva.folder / _BY_PATH, np.ndarray)
        sets_below = load_record(cva.folder / BATCHES, dict[str, Batches])
        errors = StageResults.load(cva.folder, with_tables=False).errors
        with stage.engine(folder) as engine:
            found = fva_results(engine, below, sets_below, errors, has_model, stage.progress)
        save_record(folder / FITS, found.fits)
        save_record(folder / BATCHES, found.by_set)
        save_record(folder / BORROWS, np.packbits(found.borrows, axis=1))
        return found.results

    confidence = bank.ec_confidence if bank.capital_funds_margin else None
    reads = cva.key, bank.funding_spread, confidence, stage.layers_read("mtm", "im", "cva")
    return stage.layer_output(stage.obtain(reads, build))


@stage(layer="ec")
def capital(
    stage: Stage, inputs: Output, paths: Output, values: Output, margins: Output, cva: Output, fva: Output
) -> Output:
    """Find economic capital and KVA. The nested simulation is an artifact of its own, for any hurdle rate."""
    settings, layer, house = stage.settings, stage.layer, stage.settings.clearing_house

    def simulate(folder: Path) -> None:
        from xvalib.layers.capital.nodes import sample_capital

        with stage.engine(folder) as engine:
            sample = sample_capital(engine, stage.progress)
            later = shared_capital(engine, sample.later, stage.progress("shares of funding"))
        save_record(folder / "capital.parquet", replace(sample, later=later))

    nodes, reused = stage.obtain((fva.key, settings.bank.ec_confidence, layer), simulate, "ec")

    def build(folder: Path) -> StageResults:
        sample = load_record(nodes.path / "capital.parquet", Capital)
        parts = [capital_results(sample, stage.inputs, settings, layer)]
        save_record(folder / BATCHES, {"kva": sample.later.kva_shares(settings.bank.hurdle_rate)})
        save_record(folder / TAILS, sample.later)
        if house:
            with stage.engine(folder) as engine:
                progress = stage.progress("unconditional proxy")
                parts.append(default_fund_results(engine, sample, settings, house, progress))
        return StageResults.joined(parts)

    artifact, cached = stage.obtain((nodes.key, settings.bank.hurdle_rate, house), build)
    return stage.output((artifact, cached and reused), layer.method, layer.outer_paths or 0, layer.inner_paths or 0)
