"""Chromosomes, their proposals and market risks; the genetic search, and the random and exhaustive ones beside it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.settings import Compression
from xvalib.studies.compression.candidates import AtPar

Proposal = tuple[tuple[int, int], ...]  # each trade's candidate and its signed steps of notional, by candidate

MARKET, START, MATURITY, NOTIONAL, DIRECTION = range(5)  # the genes of a trade
_SHRINKINGS = 60
_RETRIES = 20  # to turn a chromosome that has been tried into one that has not
_NEAR_SHARE = 0.5  # of the mutations of an ordered gene, those that move it a short way
_NOTHING = 1e-7  # of a notional: a smaller change may be rounding
_ENUMERATED_AT_ONCE = 20_000


class Risks(NamedTuple):
    """The market risks of some proposals, in the base currency. No currency offsets another."""

    dv01: Floats
    curve_risk: Floats  # the buckets' DV01s that cancel in `dv01`
    fx_risk: Floats
    notional: Floats


@dataclass(frozen=True)
class Space:
    """The search space. Genes are `[chromosomes, free trades, 5]`. The `held` trades are part of every proposal."""

    par: AtPar
    asked: Compression
    free: int = 1
    held: Proposal = ()

    def with_settings(self, **settings: float) -> "Space":
        return replace(self, asked=replace(self.asked, **settings))  # type: ignore[arg-type]

    @property
    def bounds(self) -> tuple[Ints, Ints]:
        """Each gene's least and greatest allele. One of several trades may vanish."""
        greatest = np.array([*(np.array(self.par.candidates.numbers.shape) - 1), self.asked.notional_steps, 1])
        return np.array([0, 0, 0, int(self.free == 1), 0]), greatest

    def random(self, count: int, random: np.random.Generator) -> Ints:
        return random.integers(*self.bounds, (count, self.free, 5), endpoint=True)

    def every(self) -> Ints:
        """Return every chromosome of one free trade."""
        least, greatest = self.bounds
        return (np.indices(tuple(greatest - least + 1)).reshape(5, -1).T + least)[:, None]

    def proposals(self, genes: Ints) -> list[Proposal]:
        """Return each chromosome's proposal. Two trades on one candidate net, to at most the largest notional."""
        numbers = self.par.candidates.numbers[genes[..., MARKET], genes[..., START], genes[..., MATURITY]]
        steps, most, found = genes[..., NOTIONAL] * (1 - 2 * genes[..., DIRECTION]), self.asked.notional_steps, []
        for own_numbers, own_steps in zip(numbers.tolist(), steps.tolist(), strict=True):
            net = dict(self.held)
            for number, size in zip(own_numbers, own_steps, strict=True):
                net[number] = net.get(number, 0) + size
            found.append(tuple((number, max(min(net[number], most), -most)) for number in sorted(net) if net[number]))
        return found

    def risks(self, proposals: list[Proposal]) -> Risks:
        numbers, steps = as_arrays(proposals)
        rates = np.einsum("nt,ntcb->ncb", steps, self.par.rate_risks[numbers])
        dv01, fx = np.abs(rates.sum(axis=2)).sum(axis=1), np.einsum("nt,ntc->nc", steps, self.par.fx_risks[numbers])
        curve = np.maximum(np.abs(rates).sum(axis=(1, 2)) - dv01, 0.0)
        return Risks(dv01, curve, np.abs(fx).sum(axis=1), np.abs(steps).sum(axis=1) * self.par.candidates.step)

    def penalties(self, proposals: list[Proposal]) -> Floats:
        risks, asked = self.risks(proposals), self.asked
        rates = asked.dv01_penalty * risks.dv01 + asked.curve_penalty * risks.curve_risk
        return rates + asked.fx_penalty * risks.fx_risk

    def excess(self, proposals: list[Proposal]) -> Floats:
        """Return each proposal's risk as a multiple of its tightest limit."""
        risks = self.risks(proposals)
        return np.maximum(risks.dv01 / self.asked.max_dv01, risks.notional / self.asked.max_total_notional) - 1e-12

    def within_limits(self, genes: Ints) -> Ints:
        """Return the genes with notionals shrunk to fit: a limit costs no evaluation, and its edge is well searched."""
        genes, over = genes.copy(), np.arange(len(genes))
        for _ in range(_SHRINKINGS):
            excess = self.excess(self.proposals(genes[over]))
            if not len(over := over[excess > 1]):
                break
            genes[over, :, NOTIONAL] = genes[over, :, NOTIONAL] / excess[excess > 1, None]
        genes[over, :, NOTIONAL] = 0
        return genes


def as_arrays(proposals: list[Proposal]) -> tuple[Ints, Floats]:
    """Return the candidates and their steps of notional, padded with zeros. Shape `[proposals, trades]`."""
    width = max(map(len, proposals), default=0) or 1
    pairs = np.array([(*each, *[(0, 0)] * (width - len(each))) for each in proposals], np.int64).reshape(-1, width, 2)
    return pairs[..., 0].copy(), pairs[..., 1].astype(float)


class Generation(NamedTuple):
    evaluations: int  # so far
    best: float  # the fitness, so far
    mean: float  # of the population


class Archive:
    """The change in cost of every proposal so far. Those of a population that are new are found in one call."""

    def __init__(self, evaluate: Callable[[list[Proposal]], Floats]) -> None:
        self._evaluate, self.changes = evaluate, dict[Proposal, float]({(): 0.0})

    def of(self, proposals: list[Proposal]) -> Floats:
        if new := sorted({each for each in proposals if each not in self.changes}):
            self.changes.update(zip(new, self._evaluate(new).tolist(), strict=True))
        return np.array([self.changes[each] for each in proposals])

    def ranked(self, space: Space) -> list[Proposal]:
        """Return the empty proposal and those within the limits that change something, the fittest first."""
        proposals = list(self.changes)
        changes, notionals = self.of(proposals), space.risks(proposals).notional
        kept = (space.excess(proposals) <= 1) & (np.abs(changes) >= _NOTHING * notionals)
        return [proposals[n] for n in np.argsort(changes + space.penalties(proposals), kind="stable") if kept[n]]


def search(space: Space, archive: Archive, random: np.random.Generator) -> list[Generation]:
    """Search for the trades asked for, and return the generations. Trades sought in turn share the budget evenly."""
    asked, history = space.asked, list[Generation]()
    rounds, free = (1, asked.trades) if asked.together else (asked.trades, 1)
    space = replace(space, free=free)
    for _ in range(rounds):
        run, done = _Run(space, archive, random, max(asked.evaluations // rounds, 1)), history[-1][0] if history else 0
        {"genetic": run.genetic, "random": run.at_random, "exhaustive": run.exhaustive}[asked.search]()
        history += [each._replace(evaluations=done + each.evaluations) for each in run.history]
        if run.best == space.held:
            break
        space = replace(space, held=run.best)
    return history


def frontier(space: Space, archive: Archive, random: np.random.Generator) -> list[tuple[float, Proposal]]:
    """Return the best proposal under each of some DV01 limits, up to the DV01 of the best with no DV01 penalty."""
    points = space.asked.frontier_points
    free = space.with_settings(dv01_penalty=0.0)
    if points and space.asked.dv01_penalty:
        search(free, archive, random)
    if not points or not (highest := float(free.risks(archive.ranked(free)[:1]).dv01[0])):
        return []
    quick = free.with_settings(evaluations=space.asked.evaluations // 4)
    limited = [quick.with_settings(max_dv01=highest * (n + 1) / points) for n in range(points)]
    for each in limited[:-1]:
        search(each, archive, random)
    return [(each.asked.max_dv01, archive.ranked(each)[0]) for each in limited]


class _Run:
    """One search within a budget of evaluations. Only a proposal that it has not tried before counts as one."""

    def __init__(self, space: Space, archive: Archive, random: np.random.Generator, budget: int) -> None:
        self._space, self._archive, self._random, self._budget = space, archive, random, budget
        self._tried, self.best, self.history = {space.held}, space.held, list[Generation]()
        self._least = float(self._fitness([space.held])[0])

    def exhaustive(self) -> None:
        every = self._space.every()
        self._budget = len(every)
        for first in range(0, len(every), _ENUMERATED_AT_ONCE):
            self._record(self._try(every[first : first + _ENUMERATED_AT_ONCE], None)[1])

    def at_random(self) -> None:
        while len(fitness := self._try_random()[1]):
            self._record(fitness)

    def genetic(self) -> None:
        """Breed generations, keeping the fittest of the parents and their children."""
        size = self._space.asked.population
        genes, fitness = self._try_random()
        while len(fitness):
            order = np.argsort(fitness, kind="stable")[:size]
            genes, fitness = genes[order], fitness[order]
            self._record(fitness)
            children, theirs = self._try(self._children(genes, size), self._mutated)
            if not len(children):
                children, theirs = self._try_random()
            if not len(children):
                break
            genes, fitness = np.concatenate([genes, children]), np.append(fitness, theirs)

    def _fitness(self, proposals: list[Proposal]) -> Floats:
        return self._archive.of(proposals) + self._space.penalties(proposals)

    def _record(self, fitness: Floats) -> None:
        if len(fitness):
            self.history.append(Generation(len(self._tried) - 1, self._least, float(fitness.mean())))

    def _try_random(self) -> tuple[Ints, Floats]:
        space, random = self._space, self._random
        return self._try(space.random(space.asked.population, random), lambda old: space.random(len(old), random))

    def _try(self, genes: Ints, vary: Callable[[Ints], Ints] | None) -> tuple[Ints, Floats]:
        """Return the untried chromosomes that the budget allows, and their fitness. `vary` changes the others."""
        new, proposals = [genes[:0]], list[Proposal]()
        for _ in range(_RETRIES):
            genes, kept = self._space.within_limits(genes), np.zeros(len(genes), dtype=bool)
            for n, proposal in enumerate(self._space.proposals(genes)):
                if proposal not in self._tried and len(self._tried) <= self._budget:
                    self._tried.add(proposal)
                    proposals.append(proposal)
                    kept[n] = True
            new.append(genes[kept])
            if vary is None or kept.all() or len(self._tried) > self._budget:
                break
            genes = vary(genes[~kept])
        fitness = self._fitness(proposals)
        if len(fitness) and fitness.min() < self._least:
            self._least, self.best = float(fitness.min()), proposals[fitness.argmin()]
        return np.concatenate(new), fitness

    def _children(self, ranked: Ints, count: int) -> Ints:
        """Return children of parents drawn in proportion to their rank. Some cross over in pairs, and some mutate."""
        asked, random, ranks = self._space.asked, self._random, np.arange(len(ranked), 0, -1)
        children = ranked[random.choice(len(ranked), count, p=ranks / ranks.sum())]
        pairs, flat = int(asked.crossover_rate * count / 2), children.reshape(count, -1)
        flat[: 2 * pairs] = crossed(flat[:pairs], flat[pairs : 2 * pairs], asked.crossover, random)
        mutants = random.choice(count, int(asked.mutation_rate * count), replace=False)
        children[mutants] = self._mutated(children[mutants])
        return children

    def _mutated(self, genes: Ints) -> Ints:
        """Return the chromosomes with one gene of each mutated. A gene with more alleles is likelier."""
        random, (least, greatest), count = self._random, self._space.bounds, len(genes)
        alleles = greatest - least + 1
        chances = np.log(alleles)
        gene, trade = random.choice(5, count, p=chances / chances.sum()), random.integers(genes.shape[1], size=count)
        at, genes = (np.arange(count), trade, gene), genes.copy()
        anywhere = least[gene] + (genes[at] - least[gene] + random.integers(1, alleles[gene])) % alleles[gene]
        reach = random.geometric(1 / (1 + alleles[gene] / 20)) * random.choice([-1, 1], count)
        near = (random.random(count) < _NEAR_SHARE) & (gene != MARKET) & (gene != DIRECTION)
        genes[at] = np.where(near, np.clip(genes[at] + reach, least[gene], greatest[gene]), anywhere)
        return genes


def crossed(mothers: Ints, fathers: Ints, kind: str, random: np.random.Generator) -> Ints:
    """Return two children of each pair of rows: all the first ones, and then all the second."""
    count, genes = mothers.shape
    if kind == "uniform":
        swapped = random.random((count, genes)) < 0.5
    else:
        swapped = np.arange(genes) >= random.integers(1, genes, (count, 1))
    return np.concatenate([np.where(swapped, fathers, mothers), np.where(swapped, mothers, fathers)])
