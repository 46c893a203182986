"""The one definition of each metric, and the kinds of sensitivity.

Validation, the choice of stages, labels, risk and what-if all read `METRICS`. A new metric that weighs a netting set's
exposure or margin is a row here, and its weights in `layers/cva/weights.py`.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

Risk = Literal[
    "ir_delta", "ir_vega", "fx_delta", "fx_vega", "equity_delta", "equity_vega", "credit_delta",
    "inflation_delta", "inflation_vega", "commodity_delta", "commodity_vega",
]  # fmt: skip
MetricStage = Literal["im", "cva", "fva", "capital", "regulatory", "report"]
BookFeature = Literal["early exercise", "cds", "stochastic credit", "simm", "schedule"]

_STAGES: tuple[MetricStage, ...] = ("cva", "fva", "capital")  # each reads the one before it. The others read none
_BANK_NAME, _FUNDING_SPREAD = ("bank.name",), ("bank.funding_spread",)


@dataclass(frozen=True)
class Metric:
    name: str
    description: str
    stage: MetricStage = "cva"  # that computes it
    label: str = ""  # as a heading; blank for the name in capitals
    default: bool = False  # whether a run that lists no metrics reports it, given `keys`
    keys: tuple[str, ...] = ()  # of the run file, any one of which it needs
    needs: BookFeature | None = None  # what the book must hold
    part_of: str | None = None  # the metric that it comes with. A run file cannot list it
    variant_of: str | None = None  # the metric that it computes or defines in another way
    per_netting_set: bool = False  # whether it is a weighted sum of each set's exposure or margin along a path
    paired: bool = False  # whether risk and what-if report its change
    benefit: bool = False  # whether the bank gains as it rises
    whole_paths: bool = False  # whether it follows each path from date to date
    probability: bool = False  # or else an amount of the base currency

    @property
    def heading(self) -> str:
        return self.label or self.name.upper()


METRICS = {each.name: each for each in (  # in the order of the result tables
    Metric("exposure", "Exposure profiles", default=True),
    Metric("peak_pfe", "The highest potential future exposure", label="Peak PFE", part_of="exposure"),
    Metric("eepe", "Effective expected positive exposure over the first year", part_of="exposure"),
    Metric("cva", "Credit valuation adjustment", default=True, per_netting_set=True, paired=True),
    Metric("dva", "Debit valuation adjustment",
           default=True, keys=_BANK_NAME, per_netting_set=True, paired=True, benefit=True),
    Metric("mva", "Margin valuation adjustment",
           default=True, keys=("bank.im_funding_spread", *_FUNDING_SPREAD), per_netting_set=True, paired=True),
    Metric("fva", "Funding valuation adjustment", "fva",
           default=True, keys=_FUNDING_SPREAD, paired=True, whole_paths=True),
    Metric("ca", "Reserves: CVA + MVA + FVA", "fva", part_of="fva", paired=True),
    Metric("ec", "Economic capital today", "capital", default=True, paired=True, whole_paths=True),
    Metric("kva", "Capital valuation adjustment", "capital",
           default=True, keys=("bank.hurdle_rate",), paired=True, whole_paths=True),
    Metric("fca", "Funding cost adjustment",
           keys=("bank.borrowing_curve", "bank.borrowing_spread", *_FUNDING_SPREAD), per_netting_set=True, paired=True),
    Metric("fba", "Funding benefit adjustment", keys=("bank.lending_curve", "bank.lending_spread", *_FUNDING_SPREAD),
           per_netting_set=True, paired=True, benefit=True),
    Metric("colva", "Collateral valuation adjustment", per_netting_set=True, paired=True),
    Metric("ftp", "Transfer price: the change in the adjustments that are charged", part_of="whatif"),
    Metric("risky_value_clean_closeout", "An option's value after default and funding costs, closed out clean",
           keys=_BANK_NAME, needs="early exercise"),
    Metric("risky_value_risky_closeout", "An option's value after default and funding costs, closed out at that value",
           keys=_BANK_NAME, needs="early exercise"),
    Metric("cva_independent", "CVA with default probabilities from the curves, whatever the path",
           label="Independent CVA", needs="stochastic credit", variant_of="cva", per_netting_set=True, paired=True),
    Metric("reduced_cva", "CVA by the reduced equation, not from simulated defaults",
           label="Reduced CVA", needs="cds", variant_of="cva", whole_paths=True),
    Metric("reduced_fva", "FVA by the reduced equation, not from simulated defaults",
           label="Reduced FVA", keys=_FUNDING_SPREAD, needs="cds", variant_of="fva", whole_paths=True),
    Metric("ftd_cva", "CVA of the defaults that come before the bank's",
           label="First-to-default CVA", keys=_BANK_NAME, variant_of="cva", per_netting_set=True, paired=True),
    Metric("ftd_dva", "DVA of the bank's default, if it comes first", label="First-to-default DVA",
           keys=_BANK_NAME, variant_of="dva", per_netting_set=True, paired=True, benefit=True),
    Metric("kva_unconditional", "KVA if capital on each date is the same on all paths", "capital",
           label="Unconditional KVA", part_of="default_fund", variant_of="kva"),
    Metric("default_fund", "One-year expected shortfall", "capital", label="Default fund"),
    Metric("default_fund_by_im", "Default fund, shared by initial margin", "capital",
           label="Default fund by IM", part_of="default_fund"),
    Metric("cover2", "Default fund by the Cover 2 rule", "capital", label="Cover 2", part_of="default_fund"),
    Metric("cover2_confidence", "At which the two funds match", "capital",
           label="Cover 2 confidence", part_of="default_fund", probability=True),
    Metric("member_mva", "Members' cost of initial margin",
           label="Member MVA", part_of="default_fund", per_netting_set=True),
    Metric("saccr_ead", "Exposure at default by SA-CCR", "regulatory", label="SA-CCR EAD"),
    Metric("saccr_rc", "Its replacement cost", "regulatory", label="SA-CCR RC", part_of="saccr_ead"),
    Metric("saccr_addon", "Its add-on", "regulatory", label="SA-CCR add-on", part_of="saccr_ead"),
    Metric("ba_cva", "CVA capital by the basic approach", "regulatory", label="BA-CVA"),
    Metric("ba_cva_reduced", "The same with no hedges", "regulatory", label="BA-CVA, reduced", part_of="ba_cva"),
    Metric("scva", "A counterparty's CVA capital on its own", "regulatory", part_of="ba_cva"),
    Metric("regulatory_capital", "Capital for default risk and for CVA risk", "regulatory", label="Regulatory capital"),
    Metric("regulatory_kva", "The cost of holding regulatory capital", "regulatory", label="Regulatory KVA",
           keys=("bank.hurdle_rate",), variant_of="kva", whole_paths=True),
    Metric("simm", "Initial margin received today by SIMM", "im", needs="simm"),
    Metric("simm_posted", "That posted", "im", label="SIMM posted", part_of="simm"),
    Metric("schedule_im", "Initial margin received today by the schedule", "im", label="Schedule IM", needs="schedule"),
    Metric("schedule_im_posted", "That posted", "im", label="Schedule IM posted", part_of="schedule_im"),
    Metric("sa_cva", "CVA capital by the standardised approach, from xva risk", "report", label="SA-CVA"),
)}  # fmt: skip

LISTABLE = tuple(name for name, each in METRICS.items() if not each.part_of)  # by a run file
PAIRED = tuple(name for name, each in METRICS.items() if each.paired)
RISKY_VALUES = ("risky_value_clean_closeout", "risky_value_risky_closeout")
RESERVES = ("cva", "mva", "fva")  # which add up to `ca`
REGULATORY_CAPITAL = ("saccr_ead", "ba_cva", "regulatory_capital", "regulatory_kva")  # each rests on the one before
COMPARED = (*PAIRED, *REGULATORY_CAPITAL)  # whose change a what-if and a stress test report
ALLOCATED = tuple(name for name in PAIRED if name not in ("ca", "ec"))  # down to trades
CHARGEABLE = (*ALLOCATED, "regulatory_kva")  # that may be a part of the transfer price
SCOPES = ("bank", "counterparty", "netting_set", "trade")


def with_parts(metrics: Iterable[str]) -> tuple[str, ...]:
    """Return these metrics and those that come with them, in the order of `METRICS`."""
    asked = {METRICS[name].name for name in metrics}
    return tuple(name for name, each in METRICS.items() if name in asked or each.part_of in asked)


def reaches(metrics: Iterable[str], stage: MetricStage) -> bool:
    """Return whether any of these metrics comes from that stage, or from one that reads it."""
    readers = _STAGES[_STAGES.index(stage) :] if stage in _STAGES else (stage,)
    return any(METRICS[name].stage in readers for name in metrics)
