"""The trade types. To add one, write a module like `swap` and list it here."""

from collections.abc import Sequence
from typing import Protocol

from xvalib.inputs.tables import Row
from xvalib.products import (
    cap,
    cds,
    equity_forward,
    equity_option,
    floor,
    fx_forward,
    fx_option,
    swap,
    swaption,
    xccy_swap,
)
from xvalib.products.reference_data import ReferenceData
from xvalib.products.terms import Part


class Product(Protocol):
    @property
    def COLUMNS(self) -> tuple[str, ...]:
        """Those that it reads, besides `direction`. Any other filled cell is an error."""

    def read(self, row: Row, data: ReferenceData) -> Sequence[Part]:
        """The trade's parts, or none if it has matured. Faults are reported on the row."""


PRODUCTS: dict[str, Product] = {
    "swap": swap,
    "xccy_swap": xccy_swap,
    "cap": cap,
    "floor": floor,
    "swaption": swaption,
    "fx_forward": fx_forward,
    "fx_option": fx_option,
    "equity_forward": equity_forward,
    "equity_option": equity_option,
    "cds": cds,
}
