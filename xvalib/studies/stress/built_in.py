"""The scenarios that run when no table gives any."""

from datetime import date

from xvalib.errors import Origin
from xvalib.market.dates import add_months
from xvalib.settings import Settings
from xvalib.snapshot.inputs import Inputs
from xvalib.snapshot.shifts.scenario import Scenario
from xvalib.snapshot.shifts.shift import ALL, Shift, ShiftedRisk

BUILT_IN = "the built-in scenarios"  # in place of a file's name

_ROWS: tuple[tuple[str, ShiftedRisk, float, int], ...] = (  # the last is a tenor in years, or 0
    ("rates +100bp", "rates", 0.01, 0),
    ("rates -100bp", "rates", -0.01, 0),
    ("steepener", "rates", -0.0025, 2),
    ("steepener", "rates", 0.005, 10),
    ("credit +100bp", "credit", 0.01, 0),
    ("recovery -10%", "recovery", -0.1, 0),
    ("spots +10%", "spot", 0.1, 0),
    ("spots -10%", "spot", -0.1, 0),
    ("volatility +25%", "volatility", 0.25, 0),
    ("funding +50bp", "funding", 0.005, 0),
)


def built_in_scenarios(settings: Settings, inputs: Inputs) -> tuple[Scenario, ...]:
    """Return those that move something of this book's."""
    bank, idle = settings.bank, set[str]()
    if not any(factor.kind.is_traded for factor in inputs.dynamics.factors):
        idle.add("spot")
    if not any(factor.is_stochastic for factor in inputs.dynamics.factors):
        idle.add("volatility")
    if not (bank.funding_spread or bank.im_funding_spread or bank.borrowing or bank.lending):
        idle.add("funding")
    by_name: dict[str, list[Shift]] = {}
    for name, risk, size, years in (row for row in _ROWS if row[1] not in idle):
        by_name.setdefault(name, []).append(
            Shift(risk, ALL, size, _day(inputs.as_of, years), Origin(BUILT_IN, None, name))
        )
    return tuple(Scenario(name, tuple(shifts)) for name, shifts in by_name.items())


def _day(as_of: date, years: int) -> int | None:
    return (add_months(as_of, 12 * years) - as_of).days if years else None
