"""Chromosomes, the proposals that they stand for, and their market risks."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.settings import Compression
from xvalib.studies.compression.par import AtPar

Proposal = tuple[tuple[int, int], ...]  # each trade's candidate and its signed steps of notional, by candidate

MARKET, START, MATURITY, NOTIONAL, DIRECTION = range(5)  # the genes of a trade
_SHRINKINGS = 60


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
