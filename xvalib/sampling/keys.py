"""64-bit keys that say what a draw is for."""

from collections.abc import Iterable
from hashlib import blake2b

import numpy as np
from numpy.typing import ArrayLike, NDArray

Keys = NDArray[np.uint64]


def name_keys(names: Iterable[str]) -> Keys:
    """Return a key for each name, the same in every process."""
    digests = (blake2b(name.encode(errors="surrogatepass"), digest_size=8).digest() for name in names)
    return np.array([int.from_bytes(digest, "little") for digest in digests], dtype=np.uint64)


def keys_of(*parts: ArrayLike) -> Keys:
    """Return a hash of integers or keys, which are broadcast together."""
    keys = np.zeros(1, dtype=np.uint64)
    for part in parts:
        keys = mixed(keys + np.asarray(part).astype(np.uint64))
    return keys


def mixed(keys: Keys) -> Keys:
    """Return the output function of SplitMix64 (Steele, Lea and Flood, 2014), which is one to one."""
    keys = keys + np.uint64(0x9E3779B97F4A7C15)
    keys = (keys ^ (keys >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    keys = (keys ^ (keys >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return keys ^ (keys >> np.uint64(31))
