"""XVA attribution: the snapshots between two runs, each differing from the one before it by a single cause."""

from collections.abc import Iterator

from xvalib.simulation.dates import timeline_of
from xvalib.snapshot.inputs import Inputs
from xvalib.snapshot.snapshot import Snapshot

_SAME_DATE = 4  # days by which a whole number of months may differ, counted from two dates


def attribution_steps(before: Snapshot, now: Snapshot) -> Iterator[tuple[str, Snapshot]]:
    """Yield each cause, and the snapshot after it. What is then left to reach `now` is the change of agreements.

    Ended trades go first, as today's market may lack their curves. If none has ended, that step is left out.
    """
    ids, agreements = {trade.book_id for trade in now.trades}, now.agreements.values
    kept = before.select(lambda trade: trade.book_id in ids, before.agreements.names & agreements.keys())
    if (len(kept.trades), kept.agreements.names) != (len(before.trades), before.agreements.names):
        yield "ended_trades", kept
    yield "time", kept.roll(now)
    called = [each.with_balances_of(agreements[name]) for name, each in kept.agreements.values.items()]
    yield "market", now.select(netting_sets=()).add(kept.trades, called)
    yield "new_trades", now.with_agreements([*agreements.values(), *called])


def share_random_numbers(one: Inputs, other: Inputs, sampler: str) -> bool:
    """Return whether two runs have the same draws. Another factor or date shifts those that come after it."""
    if [each.name for each in one.dynamics.factors] != [each.name for each in other.dynamics.factors]:
        return False
    days, other_days = timeline_of(one).days, timeline_of(other).days
    if len(days) != len(other_days) and sampler not in ("mc", "antithetic"):  # a bridge starts from the last date
        return False
    return all(abs(a - b) <= _SAME_DATE for a, b in zip(days[:-1], other_days[:-1], strict=False))
