"""The transfer price: which changes it adds up, with which signs, and how several trades share it."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pyarrow as pa

from xvalib.arrays import Floats, Ints
from xvalib.errors import InputError, Problem
from xvalib.estimators.means import Estimates
from xvalib.layers.evaluation.figures import Batches
from xvalib.metrics import METRICS, RESERVES
from xvalib.sampling.scheme import SamplingScheme
from xvalib.settings import Settings

PARTS_SCHEMA = pa.schema(
    [("metric", pa.string()), ("sign", pa.int64()), ("value", pa.float64()), ("std_error", pa.float64())]
)
Figures = Mapping[str, Batches]


def default_parts(metrics: Collection[str]) -> list[str]:
    """Return the reserves and KVA, as far as the `metrics` give them. FVA comes with all the reserves."""
    return [name for name in (*RESERVES, "kva") if name in metrics or (name in RESERVES and "fva" in metrics)]


def price_parts(settings: Settings, metrics: Collection[str]) -> list[str]:
    """Return the metrics that the transfer price adds up. Raises InputError for a listed one that is not priced."""
    if settings.transfer_price is None:
        return default_parts(metrics)
    given = [*dict.fromkeys((*metrics, *default_parts(metrics)))]
    if lacking := [name for name in settings.transfer_price if name not in given]:
        cause = (
            f"lists {', '.join(lacking)}, and this what-if prices only {', '.join(given)}. Add each to metrics, and "
            "do not stop before its stage; or take it out of the transfer price"
        )
        source = "--set" if "whatif.ftp" in settings.overridden else settings.sources.run_name
        raise InputError([Problem(source, None, "whatif.ftp", cause)])
    return list(settings.transfer_price)


def sign_of(part: str) -> int:
    return -1 if METRICS[part].benefit else 1


def formula(parts: Sequence[str]) -> str:
    """Return the sum in words, as in `cva - dva + fva`."""
    return " ".join(f"{'+' if sign_of(name) > 0 else '-'} {name}" for name in parts).removeprefix("+ ")


def _sums(changes: Figures, parts: Sequence[str], sets: Ints) -> list[Batches]:
    """Return the parts' signed sum for each of the `sets`, and then for the bank: that of the outer paths, and KVA.

    KVA stays apart, as its error is mostly that of its inner paths, which the others do not share.
    FVA and KVA are in the sets' rows only if they come as Euler shares.
    """

    def rows(name: str) -> Floats:
        sums = changes[name].sums
        own = sums[sets] if METRICS[name].per_netting_set or len(sums) > 1 else np.zeros((len(sets), sums.shape[1]))
        return sign_of(name) * np.vstack([own, sums.sum(axis=0)])

    kinds = [name for name in parts if name != "kva"], [name for name in parts if name == "kva"]
    return [
        Batches(np.sum([rows(name) for name in names], axis=0), changes[names[0]].sizes) for names in kinds if names
    ]


def _added(independent: Sequence[Batches]) -> Estimates:
    values, errors = zip(*(each.estimates() for each in independent), strict=True)
    return Estimates(np.sum(values, axis=0), np.hypot.reduce(errors, axis=0))


def bank_price(changes: Figures, parts: Sequence[str]) -> Estimates:
    """Return the bank's transfer price, in arrays of one element."""
    return _added(_sums(changes, parts, np.zeros(0, np.int64)))


def parts_table(changes: Figures, parts: Sequence[str], scheme: SamplingScheme) -> pa.Table:
    """Return a row for each part, with its sign applied, so that the values add up to the transfer price."""
    found = [scheme.or_blank(bank_price(changes, [name])) for name in parts]
    values, errors = np.array(found, dtype=float).reshape(-1, 2).T
    columns = [list(parts), [*map(sign_of, parts)], values + 0.0, pa.array(errors, from_pandas=True)]
    return pa.table(columns, schema=PARTS_SCHEMA)


def trade_prices(changes: Figures, parts: Sequence[str], places: Ints, annuities: Floats) -> Estimates:
    """Return the shares of the bank's transfer price of trades in the netting sets `places`. They add up to it.

    Each set bears its own changes. The rest of the bank's is shared in proportion to the sizes of those.
    Within a set the shares follow the annuities, so that its trades are quoted at one running spread.
    """
    sets, set_of = np.unique(places, return_inverse=True)
    sums, by_set = _sums(changes, parts, sets), np.bincount(set_of, annuities)
    own = np.abs(_added(sums).values[:-1])
    sizes = next(each for each in (own * (by_set > 0), by_set, np.ones(len(sets))) if each.any())
    weights = np.where(by_set[set_of] > 0, annuities, 1.0)
    within = weights / np.bincount(set_of, weights)[set_of]

    def shared(each: Batches) -> Batches:
        rest = each.sums[-1] - each.sums[:-1].sum(axis=0)
        return Batches((each.sums[:-1] + np.outer(sizes / sizes.sum(), rest))[set_of] * within[:, None], each.sizes)

    return _added([*map(shared, sums)])
