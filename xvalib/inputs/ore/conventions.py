"""ORE's conventions file, for the lag from an FX forward's value date to its payment."""

from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

from xvalib.inputs.ore.master import Master
from xvalib.inputs.ore.parsers import parse_calendar, parse_days, parse_roll
from xvalib.inputs.text.xml_tree import Node, read_xml

_USUAL_SPOT_DAYS = 2


class Settlement(NamedTuple):
    lag: int = 0  # business days
    calendar: tuple[str, ...] = ()
    roll: str = "unadjusted"


class FxConventions:
    def __init__(self, master: Master) -> None:
        self._master = master

    def settlement(self, currencies: tuple[str, str], fx_index: str) -> Settlement:
        """Return the convention named like the index, or else the pair's first by name, or else ORE's default."""
        if self._master.setup.child("conventionsFile") is None:
            return Settlement(0, joint_calendar(*currencies), "following")
        *source, first, second = (fx_index or "-".join(("FX", "GENERIC", *currencies))).split("-")
        named = (self._by_id.get("-".join((*source, *pair))) for pair in ((first, second), (second, first)))
        of_pair = (
            node
            for node in self._by_id.values()
            if {node.value(side + "Currency", str, "") for side in ("Source", "Target")} == {first, second}
        )
        if (node := next(filter(None, named), None) or next(of_pair, None)) is None:
            return Settlement(_USUAL_SPOT_DAYS, joint_calendar(*currencies), "following")
        calendar, roll = (
            node.value("AdvanceCalendar", parse_calendar, ()),
            node.value("Convention", parse_roll, "following"),
        )
        return Settlement(node.value("SpotDays", parse_days), calendar, roll)

    @cached_property
    def _by_id(self) -> dict[str, Node]:
        nodes = [
            node for file in self._master.files("conventionsFile") for node in read_xml(file, "Conventions").all("FX")
        ]
        return dict(sorted({node.value("Id", str): node for node in nodes}.items()))


def joint_calendar(*currencies: str) -> tuple[str, ...]:
    """Return the calendars of those of the currencies that have one here, and weekends."""
    names = {"WEEKENDS"}
    for currency in currencies:
        with suppress(ValueError):
            names.update(parse_calendar(currency))
    return tuple(sorted(names))
