"""How a benchmark gives its figures: Markdown on standard output, and a status that says if its targets hold."""

import operator
from collections.abc import Iterable, Sequence
from typing import NamedTuple

MISSED = 3  # the exit status when every figure was measured, and one misses its target
_RELATIONS = {"at least": operator.ge, "at most": operator.le, "under": operator.lt}


class Ratio(NamedTuple):
    name: str
    value: float
    target: tuple[str, float] | None = None

    @property
    def met(self) -> bool:
        return self.target is None or _RELATIONS[self.target[0]](self.value, self.target[1])

    def cells(self) -> list[str]:
        verdict = [f"{self.target[0]} {self.target[1]:g}", "yes" if self.met else "NO"] if self.target else ["", ""]
        return [self.name, f"{self.value:.2f}", *verdict]


def markdown(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (headings, ["---"] * len(headings), *rows))


def targets(ratios: Iterable[Ratio]) -> str:
    """Return the table of ratios, each beside its target and whether it is met."""
    return markdown(["measure", "result", "target", "met"], (ratio.cells() for ratio in ratios))


def status(met: Iterable[bool]) -> int:
    """Return a benchmark's exit status, from whether each of its targets is met."""
    return 0 if all(met) else MISSED
