"""The Prefect flow of `xva simm`.

Import it from `flows.server.forms`: it keeps Prefect from contacting other hosts.
"""

from datetime import date
from typing import Any

from prefect import flow
from prefect.client.schemas.objects import State

from flows.crif import SimmRequest
from flows.server.flow_runs import state_of


@flow(name="xva-simm", persist_result=False)
def simm(
    crif: str,
    calibration: str,
    out: str | None = None,
    calculation_currency: str = "USD",
    as_of: date | None = None,
    overrides: list[str] | None = None,
    strict: bool = False,
) -> State[Any]:
    """Initial margin from a CRIF, by SIMM and by the schedule. Use of SIMM needs ISDA's licence.

    Args:
        crif: The absolute path of the CRIF.
        calibration: The absolute path of your own parameters of SIMM, in the format of ORE's simmcalibration.xml.
        out: The absolute path of the folder for the tables and the report.
        calculation_currency: The currency that has no FX risk. The results stay in USD.
        as_of: The valuation date. By default, that of the column ValuationDate.
        overrides: How the CRIF is written, each KEY=VALUE, as in formats.decimal_mark=comma.
        strict: Refuse input that would be dropped, or is missing.
    """
    day = as_of.isoformat() if as_of else None
    request = SimmRequest(crif, calibration, out, calculation_currency, day, tuple(overrides or ()), strict)
    return state_of(request, crif=crif, calibration=calibration, out=out)
