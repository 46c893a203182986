"""The study of Renzitti (2018): the paths that each sampler needs to match 10,000 pseudo-random ones.

A book is a ten-year annual payer swap in each of some currencies, on an invented market. Its CVA and parallel
sensitivities are found path by path, at every moneyness. As in the paper's appendix B, a power of the paths is fitted
to the error of many trials, and solved for the error wanted.

A swap's discounted value depends on its own currency's factors alone. So one valuation with every curve moved gives
the deltas of all the currencies, and the like for vegas.
"""

from dataclasses import dataclass, replace
from datetime import date
from itertools import product

import numpy as np
import pyarrow as pa

from xvalib.arrays import Floats
from xvalib.kernels.backend import Backend
from xvalib.layers.tree.tree import Tree
from xvalib.market.curves import Curve, Market
from xvalib.models.credit import Credit, Obligor
from xvalib.models.factors import Dynamics, Factor, FactorKind, State
from xvalib.products.agreements import NettingSet
from xvalib.products.book import Book, FlowKind, Flows, Options
from xvalib.sampling.scheme import SamplingScheme
from xvalib.sampling.streams import Stream, root_ids
from xvalib.simulation.block import Block
from xvalib.simulation.resources import Progress
from xvalib.snapshot.inputs import Inputs

CURRENCIES = ("USD", "EUR", "GBP", "JPY", "CAD", "AUD", "CHF", "SEK", "NOK", "NZD", "DKK")
_RATES = (1.4, 0.4, 0.8, 0.1, 1.2, 2.0, 0.0, 0.6, 1.3, 2.3, 0.5)  # per cent, at ten years
_RATE_VOLATILITIES = (95, 70, 90, 45, 85, 80, 65, 75, 75, 80, 70)  # basis points
_FX_VOLATILITIES = (10, 11, 12, 9, 12, 10, 11, 12, 13, 10)  # per cent
_BETWEEN_RATES, _BETWEEN_FX, _RATE_WITH_OWN_FX = 0.5, 0.5, 0.1
_REVERSION, _HAZARD, _RECOVERY, _YEARS = 0.03, 0.015, 0.4, 10
_PAYMENTS = 365 * np.arange(1, _YEARS + 1)
SPREADS = (-300, -100, 0, 100, 300)  # basis points of the fixed rate over par
FIGURES = ("cva", "credit_delta", "delta", "vega")
_BASIS_POINT, _SPOT, _VOLATILITY = 1e-4, 1e-3, 1.01
_BLOCK = 2048
BOOKS = (1, 6, 11)  # currencies
REFERENCE_PATHS, REPLICATIONS = 10_000, 16
SAMPLERS = ("antithetic", "sobol", "rqmc", "direct")
# The paths of one trial. For rqmc a trial is one of its replications, and for direct a single scrambling.
_SIZES = {"mc": (32, 512, 16384), "antithetic": (32, 1024), "sobol": (32, 1024, 4096)}
_SIZES |= {"rqmc": (2, 64, 256, 1024), "direct": (4, 16, 64)}


def paper_book(currencies: int) -> Inputs:
    """Return two netting sets a currency: its swap at par, and the annuity that a higher fixed rate would pay."""
    names, none = CURRENCIES[:currencies], np.zeros(0, dtype=np.int64)
    years = _PAYMENTS / 365
    curves = {
        name: Curve(_PAYMENTS, -(rate / 100 + 0.0003 * (years - _YEARS)) * years)
        for name, rate in zip(names, _RATES, strict=False)
    }
    flows = []
    for n, curve in enumerate(curves.values()):
        par = (1 - curve.at(_PAYMENTS[-1])) / curve.at(_PAYMENTS).sum()
        for end in _PAYMENTS:
            flows += [
                (2 * n, FlowKind.TERM_RATE, n, n, 1.0, end - 365, end - 365, end, end, -1, 0),
                (2 * n, FlowKind.FIXED, n, -1, -1.0 - par, 0, 0, 0, end, -1, 0),
                (2 * n + 1, FlowKind.FIXED, n, -1, -1.0, 0, 0, 0, end, -1, 0),
            ]
    ids = tuple(f"{name} {part}" for name in names for part in ("swap", "annuity"))
    empty = np.zeros(0)
    options = Options(none, none, none, none, empty, empty, empty, none, none, none, none, none)
    columns = [*map(np.array, zip(*sorted(flows), strict=True)), np.zeros(len(flows), dtype=np.int64)]
    book = Book(ids, np.arange(len(ids)), names, Flows(*columns), options)
    factors = [
        Factor(name, FactorKind.RATE, name, _REVERSION, none, np.array([volatility / 1e4]))
        for name, volatility in zip(names, _RATE_VOLATILITIES, strict=False)
    ] + [
        Factor(name + names[0], FactorKind.FX, name, 0.0, none, np.array([volatility / 100]))
        for name, volatility in zip(names[1:], _FX_VOLATILITIES, strict=False)
    ]
    correlation, foreign = np.zeros((len(factors), len(factors))), np.arange(1, currencies)
    correlation[:currencies, :currencies], correlation[currencies:, currencies:] = _BETWEEN_RATES, _BETWEEN_FX
    correlation[foreign, foreign + currencies - 1] = correlation[foreign + currencies - 1, foreign] = _RATE_WITH_OWN_FX
    np.fill_diagonal(correlation, 1.0)
    return Inputs(
        date(2016, 8, 1), np.arange(4 * _YEARS + 1) * 365 // 4, book, tuple(NettingSet(id_, "CLIENT") for id_ in ids),
        Market(names[0], {name: name for name in names}, curves, dict.fromkeys(names, 1.0), {}),
        Dynamics(tuple(factors), correlation),
        Credit({"CLIENT": Obligor(_RECOVERY, Curve(_PAYMENTS, -_HAZARD * years))}, (), None), {}, (),
    )  # fmt: skip


def with_higher_rates(inputs: Inputs, by: float) -> Inputs:
    curves = {name: Curve(each.days, each.logs - by * each.days / 365) for name, each in inputs.market.curves.items()}
    return replace(inputs, market=replace(inputs.market, curves=curves))


def with_scaled_volatilities(inputs: Inputs, kind: FactorKind, scale: float) -> Inputs:
    factors = tuple(
        replace(each, volatilities=each.volatilities * scale) if each.kind == kind else each
        for each in inputs.dynamics.factors
    )
    return replace(inputs, dynamics=replace(inputs.dynamics, factors=factors))


class Payoffs:
    def __init__(self, currencies: int, seed: int) -> None:
        self._seed, self._inputs = seed, paper_book(currencies)
        moved = [with_scaled_volatilities(self._inputs, kind, _VOLATILITY) for kind in (FactorKind.RATE, FactorKind.FX)]
        moved = [self._inputs, with_higher_rates(self._inputs, _BASIS_POINT), *moved]
        self._trees = [Tree(each, seed, Backend()) for each in moved]
        # A volatility that is scaled on all days scales its factor's states.
        is_spot = self._trees[0].model.kinds == State.SPOT
        self._scales = [None, None, np.where(is_spot, 1.0, _VOLATILITY), np.where(is_spot, _VOLATILITY, 1.0)]
        client, days = self._inputs.credit.counterparties["CLIENT"], self._inputs.grid
        survivals = client.survival.at(days) * np.exp(np.outer([0, -_BASIS_POINT], days / 365))
        weights, wider = -(1 - client.recovery) * np.diff(survivals)
        self._weights = np.array([weights, wider - weights]).T
        self.figures = np.repeat(FIGURES, [1, 1, 2 * currencies - 1, 2 * currencies - 1])  # of each payoff

    def sample(self, scheme: SamplingScheme) -> Floats:
        """Return each path's CVA and sensitivities, in the order of `figures`. Shape `[spreads, payoffs, paths]`."""
        tree = Tree(self._inputs, self._seed, Backend(), scheme)
        out = np.zeros((len(SPREADS), len(self.figures), scheme.paths))
        for start in range(0, scheme.paths, _BLOCK):
            ids = root_ids(Stream.OUTER, start, min(start + _BLOCK, scheme.paths))
            blocks = [] if scheme.sampler == "direct" else self._twins(tree.scenarios.from_today(ids))
            for index, weights in zip(tree.timeline.grid[1:].tolist(), self._weights, strict=True):
                own = blocks or self._twins(tree.scenarios.straight_to(ids, tree.earliest(index), index))
                self._add_date(out[..., start : start + _BLOCK], own, index, weights)
        return out

    def _twins(self, block: Block) -> list[Block]:
        dates = block.last + 1 - block.first
        scaled = (None if each is None else block.states * np.tile(each, dates)[:, None] for each in self._scales)
        return [block.blank() if states is None else replace(block.blank(), states=states) for states in scaled]

    def _add_date(self, out: Floats, blocks: list[Block], index: int, weights: Floats) -> None:
        base, *moved = (
            tree.analytic.value(block, tree.groups[0], index) * tree.scenarios.discount(block, index)
            for tree, block in zip(self._trees, blocks, strict=True)
        )
        for block in blocks:
            block.forget(index + 1)
        by_curve, by_rate_volatility, by_fx_volatility = (each - base for each in moved)
        changes = weights[0] * np.concatenate([by_curve, _SPOT * base[2:], by_rate_volatility, by_fx_volatility[2:]])
        for spread, total in zip(np.array(SPREADS) * _BASIS_POINT, out, strict=True):
            exposure = np.maximum(base[::2].sum(axis=0) + spread * base[1::2].sum(axis=0), 0.0)
            total[:2] += weights[:, None] * exposure
            total[2:] += (changes[::2] + spread * changes[1::2]) * (exposure > 0)


@dataclass(frozen=True)
class Convergence:
    table: pa.Table  # a row for each sampler, book, spread and kind of figure
    errors: dict[tuple[int, str], list[tuple[int, float]]]  # by book and sampler: paths, CVA's relative error at par


def trial_errors(samples: Floats, size: int) -> Floats:
    """Return the standard deviation of the means of `size` paths. Every aligned run of them is a trial."""
    return samples.reshape(*samples.shape[:-1], -1, size).mean(axis=-1).std(axis=-1, ddof=1)


def convergence_rate(deviation: Floats, sizes: tuple[int, ...], errors: Floats) -> Floats:
    """Return the `rate` in `error = deviation / size**rate`, by least squares on logs. `errors` is `[sizes, ...]`."""
    logs = np.log(sizes)
    return np.tensordot(logs, np.log(deviation / errors), 1) / (logs @ logs)


def measure(trials: int, seed: int, progress: Progress, books: tuple[int, ...] = BOOKS) -> Convergence:
    """Return the paths with which each sampler matches the error of `REFERENCE_PATHS` pseudo-random ones."""
    rows, curves, par = [], {}, (SPREADS.index(0), 0)
    for done, currencies in enumerate(books):
        payoffs = Payoffs(currencies, seed)
        for step, sampler in enumerate(("rqmc", "sobol", "antithetic", "direct"), 1):
            sizes, count = _SIZES[sampler], trials * (4 if sampler == "direct" else 1)
            samples = payoffs.sample(SamplingScheme(sampler, count * sizes[-1], count))
            if sampler == "rqmc":  # each of whose paths is distributed as a pseudo-random one
                deviation, cva = samples.std(axis=-1, ddof=1), samples[par].mean()
                wanted = deviation / np.sqrt(REFERENCE_PATHS)
                curves[currencies, "mc"] = [(n, deviation[par] / np.sqrt(n) / cva) for n in _SIZES["mc"]]
            copies = REPLICATIONS if sampler == "rqmc" else 1
            if sampler == "antithetic":
                start, rates = trial_errors(samples, 2) * np.sqrt(2), np.full(deviation.shape, 0.5)
                errors = np.array([start / np.sqrt(size) for size in sizes])
            else:
                errors = np.array([trial_errors(samples, n) for n in sizes])
                # A direct path is a sum of independent dates, and so varies less than any other.
                start = samples.std(axis=-1, ddof=1) if sampler == "direct" else deviation
                rates = convergence_rate(start, sizes, errors)
            paths = copies * (start / np.sqrt(copies) / wanted) ** (1 / rates)
            curves[currencies, sampler] = [
                (copies * n, error[par] / np.sqrt(copies) / cva) for n, error in zip(sizes, errors, strict=True)
            ]
            rows += [
                {
                    "sampler": sampler, "currencies": currencies, "spread_bp": spread, "figure": figure,
                    "rate": rates[n, payoffs.figures == figure].mean(),
                    "equivalent_paths": paths[n, payoffs.figures == figure].mean(),
                }
                for (n, spread), figure in product(enumerate(SPREADS), FIGURES)
            ]  # fmt: skip
            progress(len(SAMPLERS) * done + step, len(SAMPLERS) * len(books))
    return Convergence(pa.Table.from_pylist(sorted(rows, key=lambda row: SAMPLERS.index(row["sampler"]))), curves)
