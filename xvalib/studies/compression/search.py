"""The genetic search, and the random and exhaustive ones that it is measured against."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.studies.compression.space import DIRECTION, MARKET, Proposal, Space

_RETRIES = 20  # to turn a chromosome that has been tried into one that has not
_NEAR_SHARE = 0.5  # of the mutations of an ordered gene, those that move it a short way
_NOTHING = 1e-7  # of a notional: a smaller change may be rounding
_ENUMERATED_AT_ONCE = 20_000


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
