"""How the outer paths depend on each other, and so which of their sums are independent."""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.estimators.means import Estimates, mean_of, mean_of_batches
from xvalib.kernels.reductions import ON_HOST, Reductions
from xvalib.settings import Simulation

BATCHES = 32
_LARGEST_CHUNK = 256


@dataclass(frozen=True)
class SamplingScheme:
    """The sampler, and the chunks and batches in which paths are summed, so that no sum depends on a block's size.

    For a randomised sampler a batch is a replication: a run of chunks with a scrambling of its own.
    """

    sampler: str = "mc"
    paths: int = 0
    replications: int = 16

    @classmethod
    def of(cls, simulation: Simulation) -> "SamplingScheme":
        return cls(simulation.sampler, simulation.paths, simulation.replications)

    @property
    def randomised(self) -> bool:
        return self.sampler in ("rqmc", "direct")

    @property
    def chunk(self) -> int:
        if self.randomised:
            return -(-self.paths // (self.replications * self._run))
        size = min(250, -(-self.paths // BATCHES))
        return size + size % 2 * (self.sampler == "antithetic")

    @property
    def _run(self) -> int:
        return -(-self.paths // (self.replications * _LARGEST_CHUNK))

    @property
    def points(self) -> int:
        """The length of one Sobol sequence."""
        return self.chunk * self._run if self.randomised else self.paths

    @property
    def first_point(self) -> int:
        """The first Sobol point used. Unscrambled, point 0 is a corner, and to drop it alone spoils the balance."""
        return 0 if self.randomised else 1 << max(self.paths - 1, 1).bit_length()

    def batch_of(self, chunks: Ints) -> Ints:
        return chunks // self._run if self.randomised else chunks % BATCHES

    @property
    def sizes(self) -> Ints:
        """The number of paths in each batch."""
        starts = np.arange(0, self.paths, self.chunk)
        return np.bincount(self.batch_of(starts // self.chunk), np.minimum(self.paths - starts, self.chunk)).astype(
            np.int64
        )

    def add_to_batches(self, total: Floats, by_chunk: Floats | list[Floats], start: int) -> None:
        """Add `[chunks, ...]`, from the path `start` on, to `[..., batches]`."""
        for batch, sums in zip(self.batch_of(start // self.chunk + np.arange(len(by_chunk))), by_chunk, strict=True):
            total[..., batch] += sums

    def of_chunks(self, means: Floats, squares: Floats) -> Estimates:
        """Return the `mean` over all the paths, from each chunk's and the sum of squares about it, on the last axis."""
        counts = np.diff(np.append(np.arange(0, self.paths, self.chunk), self.paths))
        if self.sampler != "mc":
            sums = np.zeros((len(self.sizes), *means.shape[:-1]))
            np.add.at(sums, self.batch_of(np.arange(len(counts))), np.moveaxis(means * counts, -1, 0))
            return self.of_batches(np.moveaxis(sums, 0, -1))
        gaps = means - means[..., :1]  # so that a constant has no spread at all
        shift = (gaps * counts).sum(axis=-1) / self.paths
        spread = (squares + counts * (gaps - shift[..., None]) ** 2).sum(axis=-1)
        return Estimates(
            means[..., 0] + shift, np.sqrt(np.maximum(spread, 0.0) / (self.paths * (self.paths - 1) or np.nan))
        )

    def chunk_sums(self, samples: Floats, backend: Reductions = ON_HOST) -> Floats:
        """Return `[chunks, ...]` on the host, from `[..., paths]` that start with a chunk."""
        whole = samples.shape[-1] // self.chunk * self.chunk
        parts = [samples[..., :whole].reshape(*samples.shape[:-1], whole // self.chunk, self.chunk).sum(axis=-1)]
        parts += [samples[..., whole:].sum(axis=-1, keepdims=True)] if whole < samples.shape[-1] else []
        return np.moveaxis(backend.get(np.concatenate(parts, axis=-1)), -1, 0)

    def batch_sums(self, samples: Floats, backend: Reductions = ON_HOST) -> Floats:
        total = np.zeros((*samples.shape[:-1], len(self.sizes)))
        self.add_to_batches(total, self.chunk_sums(samples, backend), 0)
        return total

    def of_batches(self, sums: Floats) -> Estimates:
        return self.or_blank(mean_of_batches(sums, self.sizes))

    def mean(self, samples: Floats, backend: Reductions = ON_HOST) -> Estimates:
        """Return the mean over all the paths, on the last axis, with the error that suits the sampler."""
        return mean_of(samples, backend) if self.sampler == "mc" else self.of_batches(self.batch_sums(samples, backend))

    def or_blank(self, estimates: Estimates) -> Estimates:
        """Return the estimates, without errors if they come from plain Sobol points, which are not random."""
        return Estimates(estimates.values, estimates.errors * np.nan) if self.sampler == "sobol" else estimates

    @property
    def reach(self) -> float:
        """The half-width of a 95 % interval, in standard errors. It is Student's where batches are few."""
        if self.sampler in ("mc", "sobol"):
            return NormalDist().inv_cdf(0.975)
        from scipy.special import stdtrit  # slow to import

        return float(stdtrit(max(len(self.sizes) - 1, 1), 0.975))
