"""The invented calibration that ships with the examples."""

from functools import cache
from pathlib import Path

import xvalib.examples
from xvalib.errors import Diagnostics
from xvalib.inputs.crif.calibration import read_calibration

INVENTED = Path(xvalib.examples.__file__).parent / "regulatory" / "simm_calibration.xml"


@cache
def invented():
    diagnostics = Diagnostics()
    calibration = read_calibration(INVENTED, diagnostics)
    diagnostics.raise_problems()
    return calibration
