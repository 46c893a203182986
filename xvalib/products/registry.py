"""The trade types: each module of this package that has `COLUMNS` and `read` is one, under its own name."""

from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from pkgutil import iter_modules
from typing import Protocol, runtime_checkable

from xvalib.inputs.text.tables import Row
from xvalib.products.parts import Part
from xvalib.products.reference_data import ReferenceData


@runtime_checkable
class Product(Protocol):
    @property
    def COLUMNS(self) -> tuple[str, ...]:
        """Those that it reads, besides `direction`. Any other filled cell is an error."""

    def read(self, row: Row, data: ReferenceData) -> Sequence[Part]:
        """The trade's parts, or none if it has matured. Faults are reported on the row."""


PRODUCTS: dict[str, Product] = {
    name: module
    for name in sorted(each.name for each in iter_modules([str(Path(__file__).parent)]))
    if isinstance(module := import_module(f"{__package__}.{name}"), Product)
}
