"""The variants of a comparison: each layer's methods and counts in turn, the other layers as the run file has them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from xvalib.errors import InputError, Problem, not_one_of
from xvalib.settings import METHODS, Settings
from xvalib.studies.subject import NODES, PATHS, Subject, takes_inner_paths
from xvalib.studies.trials import RunOverrides

_MOST_PATHS, _MOST_NODES = 4096, 128  # by default: dozens of variants must finish in minutes
_STEP, _RUNGS = 4, 3  # of a default ladder of counts
_FIRST_INNER = 16
_SPECTRA = (0.9, 0.95)


@dataclass(frozen=True)
class SweepChoices:
    """What the user narrowed the sweep to. Empty: the default."""

    layers: tuple[str, ...] = ()
    methods: tuple[str, ...] = ()
    outer_paths: tuple[int, ...] = ()
    inner_paths: tuple[int, ...] = ()


@dataclass(frozen=True)
class Variant:
    layer: str  # blank for the reference
    method: str
    outer: int
    inner: int | None = None
    spectrum: float | None = None

    @property
    def series(self) -> str:
        return self.method + (f", {100 * self.spectrum:g} % of the spectrum" if self.spectrum else "")

    @property
    def name(self) -> str:
        counts = f"{self.outer}" + (f"x{self.inner}" if self.inner else "")
        kept = f" spectrum={self.spectrum:g}" if self.spectrum else ""
        return f"{self.layer} {self.method} {counts}{kept}" if self.layer else "reference"


@dataclass(frozen=True)
class Sweep:
    subject: Subject
    reference: Variant
    variants: tuple[Variant, ...]

    def changes(self, variant: Variant) -> RunOverrides:
        """Return the run file's keys that a variant overrides."""
        own = {"method": variant.method, "inner_paths": variant.inner, "spectrum": variant.spectrum}
        keys = {f"layers.{variant.layer}.{key}": value for key, value in own.items() if value and variant.layer}
        if "ec" in self.subject.methods:  # or a count of its nodes would turn the default method into plain nesting
            keys.setdefault("layers.ec.method", self.subject.methods["ec"])
        return {**self.subject.outer_counts(variant.outer), **keys}

    def at_full_size(self, variant: Variant) -> Variant:
        """Return the variant on the reference's outer paths, where a gap to it holds little sampling noise."""
        return replace(variant, outer=self.reference.outer)

    def each_method_first(self) -> list[Variant]:
        """Return the variants, led by each method's cheapest at full size, so that a short budget compares all."""
        leading: dict[tuple[str, str], Variant] = {}
        for variant in self.variants:
            if variant.outer == self.reference.outer:
                leading.setdefault((variant.layer, variant.method), variant)
        return list(dict.fromkeys([*leading.values(), *self.variants]))


def plan_sweep(subject: Subject, settings: Settings, choices: SweepChoices) -> Sweep:
    """Return the variants to compare. Raises InputError for a choice that leaves nothing to sweep."""
    _check(subject, choices)
    outer = sorted(set(choices.outer_paths)) or _outer_ladder(subject, settings)
    inner = sorted(set(choices.inner_paths))
    if subject.outer_key != PATHS:  # every variant then fits its reserves on the same paths
        subject = replace(subject, paths=max(_capped(PATHS, subject.paths, _MOST_PATHS, settings), outer[-1]))
    variants = [
        variant
        for layer in subject.methods
        for method in METHODS[layer]
        if layer in (choices.layers or METHODS) and method in (choices.methods or METHODS[layer])
        for variant in _variants(layer, method, outer, inner or _inner_ladder(subject, layer))
    ]
    if choices.inner_paths and not any(variant.inner for variant in variants):
        raise InputError([Problem("--inner-paths", cause="none of the methods to compare has inner paths")])
    return Sweep(subject, Variant("", "", outer[-1]), tuple(variants))


def _variants(layer: str, method: str, outer: list[int], inner: list[int]) -> Iterator[Variant]:
    """Yield a cross, not a grid: outer counts at the middle inner count, and inner counts at the largest outer."""
    if takes_inner_paths(layer, method):
        yield from (Variant(layer, method, count, inner[len(inner) // 2]) for count in outer[:-1])
        yield from (Variant(layer, method, outer[-1], count) for count in inner)
    else:
        yield from (Variant(layer, method, count) for count in outer)
    if (layer, method) == ("fva", "regression"):
        yield from (Variant(layer, method, outer[-1], spectrum=share) for share in _SPECTRA)


def _outer_ladder(subject: Subject, settings: Settings) -> list[int]:
    if subject.outer_key == NODES:
        top = min(_capped(NODES, settings.layers.ec.outer_paths or _MOST_NODES, _MOST_NODES, settings), subject.paths)
    else:
        top = _capped(PATHS, subject.paths, _MOST_PATHS, settings)
    smaller = [top // _STEP**rung for rung in reversed(range(1, _RUNGS))]
    return [*(count for count in smaller if count >= subject.fewest_outer // _STEP), top]


def _capped(key: str, count: int, most: int, settings: Settings) -> int:
    return count if key in settings.overridden else min(count, most)


def _inner_ladder(subject: Subject, layer: str) -> list[int]:
    first = max(subject.fewest_inner[layer], _FIRST_INNER)
    step = _STEP if layer == "ec" else 2  # the other layers branch on far more nodes
    return [(first + first % 2) * step**rung for rung in range(_RUNGS)]


def _check(subject: Subject, choices: SweepChoices) -> None:
    problems = []
    for layer in choices.layers:
        if layer not in METHODS:
            problems.append(Problem("--layers", cause=not_one_of(layer, METHODS)))
        elif layer not in subject.methods:
            cause = f"on this book {subject.metric} does not depend on the {layer} layer, only on "
            problems.append(Problem("--layers", cause=cause + ", ".join(subject.methods)))
    layers = [layer for layer in subject.methods if problems or layer in (choices.layers or METHODS)]
    known = dict.fromkeys(method for layer in layers for method in METHODS[layer])
    problems += [
        Problem("--methods", cause=f"for {', '.join(layers)}, {not_one_of(method, known)}")
        for method in choices.methods
        if method not in known
    ]
    problems += [
        Problem(option, cause=f"a count must be at least 4, not {min(counts)}")
        for option, counts in (("--outer-paths", choices.outer_paths), ("--inner-paths", choices.inner_paths))
        if counts and min(counts) < 4
    ]
    if problems:
        raise InputError(problems)
