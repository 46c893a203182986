"""Nested economic capital for the `full_tree` case in plain NumPy: the engine's test twin, and its yardstick.

    python -m benchmarks.plain_capital

prints its figures for today beside the case's references. It follows the equations and shares no code with the engine.
Times are days from today. Rates are flat and certain, and no flow falls in a margin period that the grid sees.
"""

import argparse
import csv
import math
import time
from datetime import date
from itertools import pairwise
from pathlib import Path
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from benchmarks.measure import hardware

Floats = NDArray[np.float64]
Bools = NDArray[np.bool_]

CASE = Path(__file__).parents[1] / "tests" / "cases" / "full_tree"
YEAR, MPOR = 365, 14
GRID = [(date(2026 + n // 4, 1 + 3 * (n % 4), 15) - date(2026, 1, 15)).days for n in range(14)]
MATURITY = (date(2029, 2, 4) - date(2026, 1, 15)).days
SPOT, RATE, DIVIDEND, VOLATILITY = 100.0, 0.03, 0.01, 0.25
OWN_A, OWN_B, SYSTEMIC = 0.025, 0.015, 0.005  # intensities of the shocks
FUNDING_SPREAD, IM_SPREAD = 0.02, 0.01
IM_CONFIDENCE, EC_CONFIDENCE = 0.85, 0.975

_WINDOW = 4  # grid steps in a year
_BATCH = 16_000  # inner paths at a time, so that the arrays stay in cache
_PRICES = SPOT * np.exp(np.linspace(-3, 3, 401))
_APART = 10 * _PRICES[-1]
# The tables for each case of who lives lie end to end, so that one np.interp serves paths of all four.
_KNOTS = (_PRICES + _APART * np.arange(4)[:, None]).ravel()
_NORMALS = np.linspace(-6, 6, 241)
_WEIGHTS = np.exp(-(_NORMALS**2) / 2) / np.exp(-(_NORMALS**2) / 2).sum()


class Forward(NamedTuple):
    quantity: float
    strike: float
    recovery: float  # of its counterparty

    def delta(self, day: int) -> float:
        return self.quantity * math.exp(-DIVIDEND * (MATURITY - day) / YEAR) * (day < MATURITY)

    def value(self, day: int, shares: Floats) -> Floats:
        return self.delta(day) * shares - self.quantity * self.strike * _discount(MATURITY - day) * (day < MATURITY)


A = Forward(10_000, 95.0, 0.4)  # unsecured
B = Forward(-30_000, 105.0, 0.3)  # with variation and initial margin


class Reserves(NamedTuple):
    """Each is `[grid dates, who lives, share prices]`. Who lives is 1 for A, plus 2 for B."""

    cva_a: Floats
    cva_b: Floats
    mva: Floats
    fva: Floats

    def today(self) -> dict[tuple[str, str], float]:
        keys = [("NS_A", "cva"), ("NS_B", "cva"), ("total", "mva"), ("total", "fva")]
        return {key: float(np.interp(SPOT, _PRICES, table[0, 3])) for key, table in zip(keys, self, strict=True)}


def drift(days: int) -> float:
    """Return the drift of the share's logarithm."""
    return (RATE - DIVIDEND - VOLATILITY**2 / 2) * days / YEAR


def _growth(days: int, normals: Floats) -> Floats:
    return np.exp(drift(days) + VOLATILITY * math.sqrt(days / YEAR) * normals)


def _discount(days: int) -> float:
    return math.exp(-RATE * days / YEAR)


def _share_gain(level: float) -> float:
    """Return a quantile of the discounted gain over a margin period, on a unit invested in the share."""
    deviation = VOLATILITY * math.sqrt(MPOR / YEAR)
    return math.expm1(deviation * NormalDist().inv_cdf(level) - deviation**2 / 2)


def _posted_margin(day: int, shares: Floats) -> Floats:
    return -B.delta(day) * _share_gain(IM_CONFIDENCE) * shares


def _loss_on_a(day: int, shares: Floats) -> Floats:
    return (1 - A.recovery) * np.maximum(A.value(day, shares), 0.0)


def _loss_on_b(day: int, lagged: Floats, shares: Floats) -> Floats:
    """Return the loss at B's default. With no threshold, the variation margin is the value at the last call."""
    received = B.delta(day - MPOR) * _share_gain(1 - IM_CONFIDENCE) * lagged
    return (1 - B.recovery) * np.maximum(B.value(day, shares) - B.value(day - MPOR, lagged) - received, 0.0)


def _need(day: int, shares: Floats, a_survives: Bools, reserves: Floats) -> Floats:
    """Return the funding requirement. B's variation margin equals its value after each call, so B needs no cash."""
    return np.maximum(a_survives * A.value(day, shares) - reserves, 0.0)


def _expected(values: Floats, days: int) -> Floats:
    """Return the expectation of a function of the share's price that many days later."""
    return np.interp(_PRICES[:, None] * _growth(days, _NORMALS), _PRICES, values) @ _WEIGHTS


def _transitions(years: float) -> Floats:
    """Return the transition probabilities. Shape `[survivors before, survivors after]`."""
    a, b, survival_probability = (math.exp(-intensity * years) for intensity in (OWN_A, OWN_B, SYSTEMIC))
    probabilities = survival_probability * np.kron([[1, 0], [1 - b, b]], [[1, 0], [1 - a, a]])
    probabilities[:, 0] += 1 - survival_probability
    return probabilities


def solve_reserves() -> Reserves:
    """Return the reserves, solved backward from the last date by quadrature."""
    tables = np.zeros((4, len(GRID), 4, len(_PRICES)))
    a_survives, b_survives = np.array([[False, True, False, True], [False, False, True, True]])[:, :, None]
    for step in range(len(GRID) - 1, 0, -1):
        day, days = GRID[step], GRID[step] - GRID[step - 1]
        years, later = days / YEAR, tables[:, step].copy()
        later[2] += years * IM_SPREAD * b_survives * _posted_margin(day, _PRICES)
        later[3] += years * FUNDING_SPREAD * _need(day, _PRICES, a_survives, tables[:, step].sum(axis=0))
        now = _transitions(years) @ np.apply_along_axis(_expected, -1, later, days)
        on_b = _loss_on_b(day, _PRICES[:, None], _PRICES[:, None] * _growth(MPOR, _NORMALS)) @ _WEIGHTS
        now[0] -= a_survives * math.expm1(-(OWN_A + SYSTEMIC) * years) * _expected(_loss_on_a(day, _PRICES), days)
        now[1] -= b_survives * math.expm1(-(OWN_B + SYSTEMIC) * years) * _expected(on_b, days - MPOR)
        tables[:, step - 1] = _discount(days) * now
    return Reserves(*tables)


def _read(table: Floats, shares: Floats, a_survives: Bools, b_survives: Bools) -> Floats:
    return np.interp(shares + _APART * (a_survives + 2 * b_survives), _KNOTS, table.ravel())


def _losses(totals: Floats, step: int, shares: Floats, alive: Bools, inner: int, rng: np.random.Generator) -> Floats:
    """Return the trading loss of a year, `[nodes, inner]`. The changes in the reserves telescope."""
    losses = np.repeat(-_read(totals[step], shares, *alive), inner)
    shares, (a_survives, b_survives) = np.repeat(shares, inner), np.repeat(alive, inner, axis=1)
    shocks = rng.standard_exponential((3, len(shares))) * (YEAR / np.array([[OWN_A], [OWN_B], [SYSTEMIC]]))
    default_a, default_b = GRID[step] + np.minimum(shocks[:2], shocks[2])
    for later, (before, day) in enumerate(pairwise(GRID[step : step + _WINDOW + 1]), step + 1):
        lagged = shares * _growth(day - MPOR - before, rng.standard_normal(len(shares)))
        shares = lagged * _growth(MPOR, rng.standard_normal(len(shares)))
        a_defaults, b_defaults = (
            np.flatnonzero(a_survives & (default_a <= day)),
            np.flatnonzero(b_survives & (default_b <= day)),
        )
        a_survives[a_defaults], b_survives[b_defaults] = False, False
        reserves = _read(totals[later], shares, a_survives, b_survives)
        costs = FUNDING_SPREAD * _need(day, shares, a_survives, reserves)
        costs += IM_SPREAD * _posted_margin(day, shares) * b_survives
        costs *= (day - before) / YEAR
        costs[a_defaults] += _loss_on_a(day, shares[a_defaults])
        costs[b_defaults] += _loss_on_b(day, lagged[b_defaults], shares[b_defaults])
        discount = _discount(day - GRID[step])
        losses += discount * costs
    return (losses + discount * reserves).reshape(-1, inner)


def _expected_shortfall(losses: Floats) -> Floats:
    tail = (1 - EC_CONFIDENCE) * losses.shape[1]
    edge = losses.shape[1] - math.ceil(tail - 1e-9)
    worst = np.partition(losses, edge, axis=1)[:, edge:]
    return worst[:, 0] + (worst - worst[:, :1]).sum(axis=1) / tail


def capital(
    reserves: Reserves, step: int, shares: Floats, alive: Bools, inner: int, rng: np.random.Generator
) -> Floats:
    """Return capital at nodes of a grid date before the last, from share prices and `alive[A and B, nodes]`."""
    totals, size = np.sum(reserves, axis=0), max(_BATCH // inner, 1)
    batches = (slice(first, first + size) for first in range(0, len(shares), size))
    found = [_expected_shortfall(_losses(totals, step, shares[n], alive[:, n], inner, rng)) for n in batches]
    return np.maximum(np.concatenate(found), 0.0)


def references() -> list[dict[str, str]]:
    with (CASE / "expected.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--inner-paths", type=int, default=100_000, help="in each batch of today's capital")
    parser.add_argument("--batches", type=int, default=64)
    args = parser.parse_args(argv)
    if min(args.inner_paths, args.batches) < 2:
        parser.error("the numbers must be at least 2")
    reserves, rng = solve_reserves(), np.random.default_rng(1)
    shares, alive = np.full(args.batches, SPOT), np.ones((2, args.batches), dtype=bool)
    started = time.perf_counter()
    batches = capital(reserves, 0, shares, alive, args.inner_paths, rng)
    seconds, error = time.perf_counter() - started, batches.std(ddof=1) / math.sqrt(args.batches)
    print(f"{hardware()}. EC from {args.batches} batches of {args.inner_paths:,} paths, in {seconds:.1f} s.\n")
    print("| name | metric | NumPy (s.e.) | reference | gap |\n| --- | --- | --- | --- | --- |")
    expected = {(row["name"], row["metric"]): float(row["value"]) for row in references()}
    for key, value in (reserves.today() | {("total", "ec"): batches.mean()}).items():
        figure = f"{value:,.1f}" + (f" ({error:,.1f})" if key[1] == "ec" else "")
        print(f"| {key[0]} | {key[1]} | {figure} | {expected[key]:,.1f} | {value / expected[key] - 1:+.2%} |")


if __name__ == "__main__":
    main()
