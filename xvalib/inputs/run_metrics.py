"""The `metrics` key of the run file, and the `[clearing_house]` section that turns one of them on."""

from xvalib.inputs.cells import parse_confidence
from xvalib.inputs.errors import not_one_of
from xvalib.inputs.run_keys import RunKeys, one_of
from xvalib.inputs.settings import ALL_METRICS, COVER_RULES, METRICS, RISKY_VALUES, ClearingHouse

_NEEDS = {  # any one of the keys will do
    "dva": ("bank.name",),
    "mva": ("bank.im_funding_spread", "bank.funding_spread"),
    "fva": ("bank.funding_spread",),
    "kva": ("bank.hurdle_rate",),
    **dict.fromkeys((*RISKY_VALUES, "ftd_cva", "ftd_dva"), ("bank.name",)),
    "reduced_fva": ("bank.funding_spread",),
}


def read_metrics(keys: RunKeys) -> tuple[str, ...]:
    """All but the defaults that depend on the tables."""
    barred = [metric for metric, needs in _NEEDS.items() if not any(key in keys for key in needs)]
    if "metrics" not in keys:
        if left_out := [_needs(metric) for metric in barred if metric in METRICS]:
            keys.findings.notice(f"Some metrics are left out: {'; '.join(left_out)}.")
        allowed = tuple(metric for metric in METRICS if metric not in barred)
        return (*allowed, "default_fund") if _has_clearing_house(keys) else allowed
    value = keys.values["metrics"]
    items = value if isinstance(value, list) else str(value).strip("[]").split(",")
    asked = [str(item).strip().lower() for item in items]
    if not asked:
        keys.fail("metrics", "is empty. Leave it out to get all that the inputs allow")
    for metric in asked:
        if metric not in ALL_METRICS:
            keys.fail("metrics", not_one_of(metric, ALL_METRICS))
        elif metric in barred:
            keys.fail("metrics", _needs(metric))
    if "default_fund" in asked and "ec" not in asked:
        keys.fail("metrics", "default_fund needs ec among the metrics")
    if set(RISKY_VALUES) & set(asked) and "bank.funding_spread" not in keys:
        keys.findings.notice("bank.funding_spread is not set, so the risky values see no funding cost.")
    return tuple(metric for metric in ALL_METRICS if metric in asked)


def read_clearing_house(keys: RunKeys, metrics: tuple[str, ...]) -> ClearingHouse | None:
    house = ClearingHouse(
        keys.figure("clearing_house.stress_confidence", parse_confidence, ClearingHouse.stress_confidence),
        keys.scalar("clearing_house.rule", one_of(COVER_RULES), ClearingHouse.rule),
    )
    if "default_fund" in metrics:
        return house
    if _has_clearing_house(keys):
        keys.findings.notice("[clearing_house] is ignored, as default_fund is not among the metrics.")
    return None


def _has_clearing_house(keys: RunKeys) -> bool:
    return "clearing_house" in keys or bool(keys.under("clearing_house"))


def _needs(metric: str) -> str:
    return f"{metric} needs {' or '.join(_NEEDS[metric])}"
