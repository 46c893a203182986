"""The factored form of a cube of values: each date's basis functions and coefficients, as flat arrays."""

import numpy as np

from xvalib.kernels.crossed import Crossed
from xvalib.kernels.linear import Sparse
from xvalib.kernels.valuation import Exchanges, Series
from xvalib.pricing.linear.expansion import Basis
from xvalib.store.arrays import Arrays

Factored = tuple[Basis, dict[int, Sparse]]  # the coefficients are by margin period of risk


def flattened(basis: Basis, coefficients: dict[int, Sparse]) -> Arrays:
    """Return the arrays, under names such as `series.scales` and `coefficients_14d.values`."""
    parts: dict[str, Sparse | Series | Exchanges | Crossed] = {
        "logs": basis.logs,
        "series": basis.series,
        "options": basis.options,
    }
    parts |= {} if basis.crossed is None else {"crossed": basis.crossed}
    parts |= {f"coefficients_{days}d": matrix for days, matrix in coefficients.items()}
    arrays = {f"{name}.{field}": array for name, part in parts.items() for field, array in part._asdict().items()}
    return arrays | {"sizes": np.array([basis.first_option, basis.first_contract, basis.size, basis.earliest])}


def unflattened(arrays: Arrays) -> Factored:
    """Return what `flattened` was given."""
    parts: dict[str, list[np.ndarray]] = {}
    for name, array in arrays.items():
        parts.setdefault(name.partition(".")[0], []).append(array)
    logs, series, options, (sizes,) = (parts.pop(name) for name in ("logs", "series", "options", "sizes"))
    basis = Basis(Sparse(*logs), Series(*series), Exchanges(*options), *sizes.tolist())
    basis = basis._replace(crossed=Crossed(*parts.pop("crossed"))) if "crossed" in parts else basis
    return basis, {int(name.rpartition("_")[2][:-1]): Sparse(*part) for name, part in parts.items()}
