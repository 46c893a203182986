"""Netting sets, grouped by their margin period of risk: those of a group are valued on the same dates."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xvalib.arrays import Bools, Floats, Ints
from xvalib.products.agreements import NettingSet


@dataclass(frozen=True, eq=False)
class MporGroup:
    """The netting sets of one margin period of risk. A layer's values for it have a row for each."""

    mpor_days: int
    members: Ints  # places among all netting sets
    sets: tuple[NettingSet, ...]
    row_of: Ints  # for each of all netting sets; -1 outside the group
    has_unpaid: bool  # whether a close-out can find flows unpaid: in a margin period of risk, or on a name's default

    def terms(self, name: str) -> Floats:
        """Return one field of each set's agreement."""
        return np.array([getattr(netting_set, name) for netting_set in self.sets], dtype=float)

    @cached_property
    def has_vm(self) -> bool:
        return any(netting_set.csa != "none" for netting_set in self.sets)

    @cached_property
    def has_minimums(self) -> bool:
        """Whether some set has a minimum transfer amount, so that its balance depends on the earlier calls."""
        return any(netting_set.mta_receive or netting_set.mta_post for netting_set in self.sets)

    @cached_property
    def given_balances(self) -> Bools:
        """Which sets start from an `initial_collateral`, and not from their target. Shape `[sets, 1]`."""
        return np.array([[netting_set.initial_collateral is not None] for netting_set in self.sets])

    @cached_property
    def has_im(self) -> bool:
        return any(netting_set.im != "none" for netting_set in self.sets)

    @cached_property
    def by_var(self) -> Bools:
        """Whether each set exchanges initial margin that is a value at risk, and not that of a rule."""
        return np.array([netting_set.im_by_var for netting_set in self.sets])

    @cached_property
    def has_var(self) -> bool:
        return bool(self.by_var.any())

    @cached_property
    def is_gross(self) -> Bools:
        """Whether each set's netting is not enforceable."""
        return np.array([not netting_set.netting_enforceable for netting_set in self.sets])

    @cached_property
    def has_gross(self) -> bool:
        return bool(self.is_gross.any())

    @cached_property
    def has_foreign_cash(self) -> bool:
        """Whether some set's variation margin is in a currency other than the base."""
        return any(netting_set.csa_currency for netting_set in self.sets)

    @cached_property
    def im_thresholds(self) -> Floats:
        """The thresholds of posted and received margin, `[2, sets]`. Infinite for a side that never posts."""
        sides = [[each.im in (side, "both") for each in self.sets] for side in ("post", "receive")]
        return np.where(sides, self.terms("im_threshold"), np.inf)

    @cached_property
    def im_today(self) -> Floats:
        """The actual balances posted and received, `[2, sets]`. NaN where none is given."""
        return np.stack([self.terms("im_posted_today"), self.terms("im_received_today")])

    def label(self, quantity: str) -> str:
        """Return the name under which blocks and cubes hold a quantity of this group."""
        return f"{quantity}_{self.mpor_days}d"


def group_by_mpor(netting_sets: tuple[NettingSet, ...], on_credit: Collection[int] = ()) -> tuple[MporGroup, ...]:
    """Return the groups. `on_credit` numbers the sets whose payments depend on some name's default."""
    mpors = np.array([netting_set.mpor_days for netting_set in netting_sets], dtype=np.int64)
    groups = []
    for mpor_days in np.unique(mpors).tolist():
        members = np.flatnonzero(mpors == mpor_days)
        row_of = np.where(mpors == mpor_days, np.cumsum(mpors == mpor_days) - 1, -1)
        has_unpaid = bool(mpor_days) or any(row_of[n] >= 0 for n in on_credit)
        groups.append(MporGroup(mpor_days, members, tuple(netting_sets[n] for n in members), row_of, has_unpaid))
    return tuple(groups)
