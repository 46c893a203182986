"""Measure the early-exercise pricers on the American put of Arregui, Leitao, Salvador and Vázquez (2024), as Markdown.

    python -m benchmarks.american_put [--seeds 8] [--most 16] [--chart docs/american_put.svg]

Errors are relative, against the COS method on 8,192 points. Times are of the processor, on one thread.
"""

import argparse
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import QuantLib as ql
from threadpoolctl import threadpool_limits

from benchmarks.measure import hardware
from xvalib.market.curves import Curve, Equity, Market
from xvalib.models.credit import Obligor
from xvalib.models.factors import Dynamics, Factor, FactorKind
from xvalib.models.gaussian import GaussianModel
from xvalib.pricing.exercise.risky import CleanCloseout, RiskyCloseout
from xvalib.pricing.stopping.cos import CosSolution
from xvalib.pricing.stopping.grid import solve_on_grid
from xvalib.pricing.stopping.methods import SIMULATED, solve
from xvalib.pricing.stopping.problem import Costs, Solution, StoppingProblem, UnfitMethod
from xvalib.pricing.stopping.underlyings import equity_problem
from xvalib.products.book import Average, Exercisable
from xvalib.report.kit.charts import Axis, Line, Lines
from xvalib.report.kit.still import still
from xvalib.settings import EarlyExercise

STRIKE, RATE, DIVIDEND, VOLATILITY, DATES, TARGET = 15.0, 0.04, -0.02, 0.25, 200, 1e-4
_FLAT = Curve(np.array([365]), np.array([-0.04]))  # the discount curve, and each party's survival
_PARTIES = Obligor(0.3, _FLAT), Obligor(0.3, _FLAT), 0.028  # the paper does not state its funding spread
AT_CLEAN, AT_RISKY = CleanCloseout(*_PARTIES), RiskyCloseout(*_PARTIES)

# The paper's table 1: by the power of two of the paths, each method's relative error and standard deviation.
_PAPER_PATHS = {
    10: [(3.32e-2, 4.26e-2), (4.55e-2, 3.73e-2), (1.46e-4, 1.98e-4)],
    12: [(2.25e-2, 2.34e-2), (1.76e-2, 2.17e-2), (7.92e-5, 7.31e-5)],
    14: [(1.65e-2, 1.45e-2), (5.65e-3, 7.84e-3), (8.15e-5, 3.12e-5)],
    16: [(1.09e-2, 4.98e-3), (1.99e-3, 4.57e-3), (8.28e-5, 1.93e-5)],
    18: [(3.82e-3, 3.23e-3), (7.52e-4, 2.27e-3), (8.68e-5, 9.35e-6)],
}
# Its table 2: by the points of the clean value's grid, the relative error at spots of 14, 15 and 16.
_PAPER_POINTS = {
    4: (5.88e-3, 9.19e-3, 1.24e-2), 8: (7.59e-4, 1.31e-3, 1.82e-3), 16: (8.92e-5, 2.59e-4, 4.39e-4),
    32: (5.74e-5, 4.86e-5, 1.37e-4), 64: (3.92e-5, 1.71e-5, 9.16e-5),
}  # fmt: skip


class Trial(NamedTuple):
    bias: float  # relative, of the mean over seeds
    deviation: float  # of one run's value
    error: float  # relative root mean square
    seconds: float


def american_put(spot: float = STRIKE) -> StoppingProblem:
    def factor(name: str, kind: str, volatility: float) -> Factor:
        return Factor(name, FactorKind(kind), "EUR", 0.0, np.zeros(0, dtype=np.int64), np.array([volatility]))

    model = GaussianModel(Dynamics((factor("EUR", "rate", 0.0), factor("STOCK", "equity", VOLATILITY)), np.eye(2)))
    market = Market("EUR", {"EUR": "OIS"}, {"OIS": _FLAT}, {"EUR": 1.0}, {"STOCK": Equity(spot, "EUR", DIVIDEND)})
    option = Exercisable(0, "EUR", 1.0, 365 * np.arange(1, DATES + 1) / DATES, Average(("STOCK",), -1.0, STRIKE))
    return equity_problem(option, market, model)


def reference(costs: Costs | None = None, spot: float = STRIKE) -> float:
    return CosSolution(american_put(spot), costs, 8192).value


def quantlib_option(
    spot: float, sign: float, rate: float, dividend: float, volatility: float, years: float, dates: int
) -> Callable[[int, int], float]:
    """Return QuantLib's price by time steps and knots. Its dates are whole days, so time runs at one exercise a day."""
    today, count, pace = ql.Settings.instance().evaluationDate, ql.Actual365Fixed(), 365 * years / dates
    curves = [ql.YieldTermStructureHandle(ql.FlatForward(today, each * pace, count)) for each in (dividend, rate)]
    smile = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), volatility * pace**0.5, count))
    process = ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(spot)), *curves, smile)
    exercise = ql.BermudanExercise([today + day for day in range(1, dates + 1)])
    option = ql.VanillaOption(ql.PlainVanillaPayoff(int(sign), STRIKE), exercise)

    def value(steps: int, knots: int) -> float:
        option.setPricingEngine(ql.FdBlackScholesVanillaEngine(process, steps, knots))
        return option.NPV()

    return value


def trial(runs: Iterable[Callable[[], float]], truth: float) -> Trial:
    values, seconds = [], []
    for run in runs:
        start = time.process_time()
        values.append(run())
        seconds.append(time.process_time() - start)
    errors, deviation = np.array(values) / truth - 1, np.std(values, ddof=1)
    return Trial(abs(errors.mean()), float(deviation), np.sqrt((errors**2).mean()), float(np.median(seconds)))


def simulated(settings: EarlyExercise, seeds: int, costs: Costs | None) -> Trial:
    problem = american_put()
    runs = (partial(_value, solve, problem, settings, seed, costs) for seed in range(1, seeds + 1))
    return trial(runs, reference(costs))


def _value(solver: Callable[..., Solution], *arguments: object) -> float:
    return solver(*arguments).value


def _table(title: str, headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n{title}\n\n| {' | '.join(headings)} |\n{'|---' * len(headings)}|")
    for row in rows:
        cells = (f"{cell:.1e}".replace("e-0", "e-") if isinstance(cell, float) else str(cell) for cell in row)
        print(f"| {' | '.join(cells)} |", flush=True)


def by_paths(seeds: int, most: int) -> Iterator[list[object]]:
    for n, method in enumerate(SIMULATED):
        for power in range(10, most + 1, 2):
            found = simulated(EarlyExercise(method, paths=2**power, clean_value="cos"), seeds, AT_CLEAN)
            yield [f"`{method}`", f"2^{power}", found.bias, found.deviation, *_PAPER_PATHS[power][n]]


def by_bundles(seeds: int, paths: int) -> Iterator[list[object]]:
    for bundles in (1, 4, 16, 64, 256, 512):
        row: list[object] = [bundles]
        for method in SIMULATED[1:]:
            try:
                row.append(simulated(EarlyExercise(method, paths=paths, bundles=bundles), seeds, AT_CLEAN).error)
            except UnfitMethod:
                row.append("too few paths")
        yield row


def by_points() -> Iterator[list[object]]:
    """Yield rows for the paper's reading of the clean value, linear between a few spots from 5 to 25. No setting does.

    So its grid is rebuilt, and read by a plain quadrature of the risky value that is exact but for that.
    """
    logs = np.log(STRIKE) + np.linspace(-2, 2, 4001)
    clean, step, spots = CosSolution(american_put()), 1 / DATES, np.exp(logs)
    moves = logs[1800:2201] - np.log(STRIKE) - (RATE - DIVIDEND - VOLATILITY**2 / 2) * step
    weights = np.exp(-(moves**2) / (2 * VOLATILITY**2 * step))
    weights *= np.exp(-RATE * step) / weights.sum()
    (kept,), (earned,) = AT_CLEAN.over(np.zeros(1), np.array([365 * step]))

    def values(points: int) -> np.ndarray:
        knots, held = np.linspace(5, 25, points), np.maximum(STRIKE - spots, 0)
        for date in range(DATES - 1, -1, -1):
            surface = clean.surface(365 * date * step)
            index = surface.first + surface.spacing * np.arange(surface.tables.shape[1])
            on_knots = np.maximum(np.interp(np.log(knots), index, surface.tables[0]), STRIKE - knots)
            continuation = kept * np.correlate(np.pad(held, 200, "edge"), weights) + earned * np.interp(
                spots, knots, on_knots
            )
            held = np.maximum(continuation, STRIKE - spots)
        return np.interp([14, 15, 16], spots, continuation)

    finest = values(4096)
    for points, published in _PAPER_POINTS.items():
        yield [points, *np.abs(values(points) / finest - 1).tolist(), *published]


def prices() -> Iterator[list[object]]:
    problem = american_put()
    for method in ("grid", "cos", *SIMULATED):
        row: list[object] = [f"`{method}`"]
        for costs in (None, AT_CLEAN, AT_RISKY):
            price = solve(problem, EarlyExercise(method), 1, costs).price()
            pairs = [price[:2], price[2:]] if method in SIMULATED else []
            row.append("<br>".join(f"{v:.6f} ± {error:.6f}" for v, error in pairs) or f"{price.direct:.6f}")
        yield row


def against_quantlib(repeats: int) -> Iterator[list[object]]:
    """Yield rows of times. QuantLib gets the fastest of many grids that meets the target, even if by luck."""
    truth, problem, value = (
        reference(),
        american_put(),
        quantlib_option(STRIKE, -1, RATE, DIVIDEND, VOLATILITY, 1, DATES),
    )
    sizes = [(steps, knots) for steps in (1, 200, 400, 800) for knots in range(20, 500, 10)]
    enough = [size for size in sizes if abs(value(*size) / truth - 1) <= TARGET]
    size = min(enough, key=lambda size: trial([partial(value, *size)] * 3, truth).seconds)
    runs: dict[str, Callable[[], float]] = {
        f"QuantLib {ql.__version__}, {max(size[0], DATES)} steps and {size[1]} knots": partial(value, *size),
        "`auto`": partial(_value, solve, problem, EarlyExercise(), 1),
        "`auto`, with the model and the problem built": lambda: solve(american_put(), EarlyExercise(), 1).value,
    }
    rounds = [[trial([run] * 5, truth) for run in runs.values()] for _ in range(repeats)]  # in turn, to share any load
    seconds = np.median([[each.seconds for each in found] for found in rounds], axis=0)
    for name, each, taken in zip(runs, rounds[0], seconds, strict=True):
        yield [name, each.error, f"{1e3 * taken:.2f}", f"{seconds[0] / taken:.2f}"]


def chart(seeds: int, most: int) -> str:
    """Return a chart of time against the clean value's error, as a file of its own."""
    truth, problem, value = (
        reference(),
        american_put(),
        quantlib_option(STRIKE, -1, RATE, DIVIDEND, VOLATILITY, 1, DATES),
    )
    trials = {
        method: {
            f"2^{n} paths": simulated(EarlyExercise(method, paths=2**n), seeds, None) for n in range(10, most + 1, 2)
        }
        for method in SIMULATED
    }
    solvers: list[tuple[str, Callable[[int], float], tuple[int, ...]]] = [
        ("cos", partial(_value, CosSolution, problem, None), (640, 768, 1024, 2048)),
        ("grid", partial(_value, solve_on_grid, problem, None), (200, 260, 360, 720)),
        ("QuantLib", lambda knots: value(DATES * -(-knots // 200), knots), (50, 100, 200, 400, 800, 1600)),
    ]
    for name, run, sizes in solvers:
        trials[name] = {f"{size} knots": trial([partial(run, size)] * 5, truth) for size in sizes}
    lines = [
        Line(name, style, [each.seconds for each in found.values()], [100 * each.error for each in found.values()])
        for style, (name, found) in enumerate(trials.items())
    ]
    axes = Axis("number", "Seconds", log=True), Axis("percent", "Relative error", log=True)
    return still(Lines("Time against error on the American put", lines, (), *axes))


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seeds", type=int, default=8, choices=range(2, 101), metavar="2..100")
    parser.add_argument("--most", type=int, default=16, choices=_PAPER_PATHS, help="the most paths, as a power of two")
    parser.add_argument("--chart", type=Path, help="an SVG file to write")
    options = parser.parse_args(arguments)
    seeds, most = options.seeds, options.most
    print(f"{hardware()}.")
    with threadpool_limits(1):
        _table("Default settings", ["method", "clean", "closed out at clean", "closed out at risky"], prices())
        _table("Against finite differences", ["pricer", "error", "ms", "speed"], against_quantlib(50))
        headings = ["method", "paths", "error", "deviation", "paper's error", "paper's deviation"]
        _table(f"Paths, over {seeds} seeds", headings, by_paths(seeds, most))
        power = min(most, 13)
        _table(f"Bundles, at 2^{power} paths", ["bundles", "`sgbm_now`", "`sgbm_later`"], by_bundles(seeds, 2**power))
        spots = [f"{whose} at {spot}" for whose in ("error", "paper's") for spot in (14, 15, 16)]
        _table("Points of the clean value's grid", ["points", *spots], by_points())
        if options.chart:
            options.chart.write_text(chart(seeds, min(most, 14)), encoding="utf-8")


if __name__ == "__main__":
    main()
