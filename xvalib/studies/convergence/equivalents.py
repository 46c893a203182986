"""The paper's appendix B: fit a power of the paths to the error of many trials, and solve it for the error wanted."""

from dataclasses import dataclass
from itertools import product

import numpy as np
import pyarrow as pa

from xvalib.arrays import Floats
from xvalib.sampling.scheme import SamplingScheme
from xvalib.simulation.resources import Progress
from xvalib.studies.convergence.payoffs import FIGURES, SPREADS, Payoffs

BOOKS = (1, 6, 11)  # currencies
REFERENCE_PATHS, REPLICATIONS = 10_000, 16
SAMPLERS = ("antithetic", "sobol", "rqmc", "direct")
# The paths of one trial. For rqmc a trial is one of its replications, and for direct a single scrambling.
_SIZES = {"mc": (32, 512, 16384), "antithetic": (32, 1024), "sobol": (32, 1024, 4096)}
_SIZES |= {"rqmc": (2, 64, 256, 1024), "direct": (4, 16, 64)}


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
