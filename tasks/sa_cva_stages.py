"""The stages of SA-CVA, which `xva risk` adds: one before anything is simulated, and one for the sensitivities."""

from pathlib import Path

from tasks.reading import SNAPSHOT, load_snapshot
from tasks.runtime.job import Output
from tasks.runtime.stage import Stage, stage
from tasks.runtime.trees import INPUTS
from xvalib.errors import Diagnostics, name_some
from xvalib.estimators.rows import BANK, xva_rows
from xvalib.store.records import load_record, save_record
from xvalib.store.results import StageResults
from xvalib.studies.risk.choices import SA_CVA


@stage(top="studies", until="inputs", rerun="inputs")
def sa_cva_book(stage: Stage, inputs: Output) -> Output:
    """Check that the tables give every factor its bucket. If a margin period is too short, store the edited book."""
    if stage.settings.simulation.local_models:
        cause = f"simulates counterparties apart, and {SA_CVA} needs the whole book on the same paths. Turn it off"
        raise stage.job.refusal("simulation.local_models", cause)

    def build(folder: Path) -> StageResults:
        from xvalib.studies.risk.sa_cva.factors import book_factors, least_margin_period, with_margin_floor
        from xvalib.studies.risk.sa_cva.spreads import obligors_of

        snapshot, diagnostics = load_snapshot(stage.job, inputs), Diagnostics()
        factors = book_factors(snapshot, stage.inputs, diagnostics)
        obligors_of([each.name for each in factors.hedges], snapshot, stage.inputs)  # whose curves must fit
        snapshot, changed = with_margin_floor(snapshot)
        if changed:
            save_record(folder / SNAPSHOT, snapshot)
            save_record(folder / INPUTS, snapshot.resolve())
            diagnostics.notice(
                f"SA-CVA, and no other figure, raises the margin period of risk to {least_margin_period()} days in: "
                f"{name_some(changed)}."
            )
        return StageResults(notices=list(diagnostics.notices))

    return stage.output(stage.obtain(inputs.key, build))


@stage(top="studies", until="report", rerun="capital", spreads=True)
def sa_cva(stage: Stage, book: Output, paths: Output, values: Output, margins: Output) -> Output:
    """Find the sensitivities of the book, whose margin periods are those of the rule, and the capital."""
    choices, reads = stage.job.risk, (SA_CVA, book.key, margins.key, stage.settings.bank, stage.work.layers)
    assert choices is not None
    narrowed = bool(choices.risks or choices.factors or choices.buckets == "parallel")

    def build(folder: Path) -> StageResults:
        from tasks.sa_cva_study import SaCvaStudy
        from xvalib.studies.risk.sa_cva.table import sa_cva_workings

        with stage.engine(folder) as engine:
            study = SaCvaStudy(stage, engine, load_snapshot(stage.job, book), reads)
            capital, workings = sa_cva_workings(study.sensitivities(), study.sizes, stage.scheme.sampler != "sobol")
        save_record(folder / "method.parquet", "; ".join(study.methods))
        rows = xva_rows([BANK], SA_CVA, capital, "pathwise" if study.is_pathwise else "revaluation")
        notices = ["SA-CVA takes all its risk factors: --risk, --factor and --buckets do not narrow it."] * narrowed
        return StageResults({"xva": rows, SA_CVA: workings}, notices + study.notices)

    obtained = stage.obtain((reads, choices.method, narrowed), build)
    return stage.output(obtained, load_record(obtained[0].path / "method.parquet", str))
