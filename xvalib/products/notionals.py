"""The column `notional_steps`: a notional that amortises or accretes."""

from datetime import date

import numpy as np

from xvalib.inputs.text.cells import parse_number, split_list
from xvalib.inputs.text.tables import Row
from xvalib.market.calendars import as_dates
from xvalib.market.schedules import coupon_periods
from xvalib.products.parts import Leg, NotionalSteps


def read_steps(row: Row, column: str, start: date, maturity: date) -> NotionalSteps:
    def parse(text: str) -> NotionalSteps:
        steps: dict[date, float] = {}
        for item in split_list(text) or [text]:
            written, equals, amount = (part.strip() for part in item.partition("="))
            if not equals:
                raise ValueError(f'"{item}" is not a date and a notional, as in 2027-03-16=8000000|2028-03-16=6000000')
            if (day := row.table.dates.parse(written)) in steps:
                raise ValueError(f"lists {day} twice")
            if row.ok and not start < day < maturity:
                raise ValueError(f"{day} is not between the start, {start}, and the maturity, {maturity}")
            steps[day] = parse_number(row.table.numbers.plain(amount))
            if steps[day] < 0.0:
                raise ValueError(f"the notional from {day} is negative. Give what is outstanding, not its change")
        return tuple(sorted(steps.items()))

    return row.read(column, parse, (), ())


def note_steps_within_periods(row: Row, leg: Leg) -> None:
    starts = coupon_periods(leg.rule, as_dates([leg.start]), as_dates([leg.maturity])).start
    days = leg.rule.adjust(as_dates([day for day, _ in leg.steps]))
    if len(within := np.flatnonzero(~np.isin(days, starts))):
        text = f"{row.table.file}: a notional step within a leg's period counts for that leg from its next period"
        row.table.diagnostics.notice_about(text, f"{row.label} ({leg.steps[within[0]][0]})")
