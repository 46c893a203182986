"""The results that Python gets: the engine's tables, as frames and charts too."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pyarrow as pa

from xvalib import results as engine
from xvalib.errors import InputError, Problem, not_one_of

if TYPE_CHECKING:
    import pandas as pd

    from xvalib.report.plots import Plot


@dataclass(frozen=True, repr=False)
class Results(engine.Results):
    """The tables of a run or a study, in the base currency.

    `xva`, `profiles`, `npv` and `errors` are Arrow tables, and `tables` has the others by name. `notices` holds the
    warnings, which Python does not print.
    """

    def frame(self, name: str = "xva") -> "pd.DataFrame":
        """Return the table that the command writes as `name`.csv, as a new pandas frame with `datetime64` dates.

        Raises:
            InputError: if these results have no such table.
            ImportError: if pandas is not installed.
        """
        own = {"xva": self.xva, "profiles": self.profiles, "npv": self.npv, "errors": self.errors}
        return frame_of(own | self.tables, name)

    def plot(self, chart: str | None = None, name: str | None = None) -> "Plot":
        """Return charts of the report, which a notebook shows and `save("FILE.html")` writes.

        Args:
            chart: `exposure`, `initial_margin`, `capital`, `adjustments` or `sensitivities`; a study's own, such as
                `frontier`; or one profile, such as `pfe`. By default, the main chart of these results.
            name: a netting set, a counterparty or a group. By default, the bank and its largest netting sets.

        Raises:
            InputError: if these results have no such chart. It lists those that they have.
        """
        from xvalib.report.plots import plot

        return plot(self, chart, name)

    def __repr__(self) -> str:
        from xvalib.report.glance import results_glance

        return results_glance(self).text()

    def _repr_html_(self) -> str:
        from xvalib.report.glance import results_glance

        return results_glance(self).html()


def public(results: engine.Results) -> Results:
    return Results(**vars(results))


def frame_of(tables: Mapping[str, pa.Table], name: str) -> "pd.DataFrame":
    """Return one of the tables as a pandas frame. Its `name` may have the ending of its file."""
    if (stem := str(name).removesuffix(".csv").removesuffix(".parquet")) not in tables:
        raise InputError([Problem("frame", cause=f"these results have no such table: {not_one_of(stem, tables)}")])
    try:
        import pandas as pd
    except ImportError:
        advice = 'Install it, as with pip install "xva-engine[pandas]", or use the Arrow tables, such as results.xva'
        raise ImportError(f"frame() needs pandas. {advice}", name="pandas") from None
    frame: pd.DataFrame = tables[stem].to_pandas(date_as_object=False)
    return frame
