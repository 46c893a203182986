"""What the netting hands to the stages after it, beside its cubes."""

from dataclasses import dataclass

from xvalib.arrays import Ints
from xvalib.models.timeline import Timeline


@dataclass(frozen=True)
class Netted:
    timeline: Timeline
    paths: int
    last_payments: Ints  # by netting set
    assumptions: dict[str, str]  # for people to read
