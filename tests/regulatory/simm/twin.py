"""SIMM as its equations are written: one portfolio and one side, with a sum over every pair of factors."""

import math
from collections import defaultdict
from statistics import NormalDist

from xvalib.regulatory.simm.calibration import RISK_CLASSES, TENORS

CLASS_OF = {
    "IRCurve": "InterestRate", "Inflation": "InterestRate", "XCcyBasis": "InterestRate", "IRVol": "InterestRate",
    "InflationVol": "InterestRate", "FX": "FX", "FXVol": "FX", "CreditQ": "CreditQualifying",
    "CreditVol": "CreditQualifying", "BaseCorr": "CreditQualifying", "CreditNonQ": "CreditNonQualifying",
    "CreditVolNonQ": "CreditNonQualifying", "Equity": "Equity", "EquityVol": "Equity", "Commodity": "Commodity",
    "CommodityVol": "Commodity",
}  # fmt: skip
SIGMA = math.sqrt(365 / 14) / NormalDist().inv_cdf(0.99)


def days(tenor):
    return int(tenor[:-1]) * {"w": 7, "m": 365 / 12, "y": 365}[tenor[-1]]


class Twin:
    def __init__(self, calibration, currency="USD"):
        self.calibration, self.currency, self.rates, self.fx = calibration, currency, calibration.rates, calibration.fx

    def margin(self, rows, sign=1.0):
        """Return the margin of pairs of a factor and an amount. A `sign` of -1 gives that posted."""
        measures = defaultdict(lambda: defaultdict(lambda: defaultdict(float)))
        for (product, risk_type, qualifier, bucket, label1, label2), amount in rows:
            kind = risk_type.removeprefix("Risk_")
            risk_class, amount = CLASS_OF[kind], sign * amount
            if (kind, qualifier) == ("FX", self.currency):
                continue
            qualifier = "".join(sorted((qualifier[:3], qualifier[3:]))) if kind == "FXVol" else qualifier
            bucket = qualifier if risk_class == "InterestRate" else "" if "FX" in kind or "Base" in kind else bucket
            key = (
                kind,
                qualifier,
                label1 * ("Credit" in kind or "IR" in kind),
                label2 * (kind == "IRCurve" or "Credit" in kind),
            )
            if "Vol" not in kind:
                measures[product, risk_class, "base" if kind == "BaseCorr" else "delta"][bucket][key] += amount
                continue
            ratio = 1.0
            if risk_class == "FX":
                first, second = (self.fx.groups.place(each) for each in (qualifier[:3], qualifier[3:]))
                amount, ratio = amount * self.fx.delta_weights[first][second] * SIGMA, self.fx.volatility_ratio
            elif risk_class in ("Equity", "Commodity"):
                own = self.calibration.bucketed[risk_class]
                amount, ratio = amount * own.delta_weights[own.buckets.index(bucket)] * SIGMA, own.volatility_ratio
            measures[product, risk_class, "vega"][bucket][key] += amount * ratio
            scale = 0.0 if (risk_class, bucket) == ("Equity", "12") else 0.5 * min(1.0, 14 / days(label1))
            measures[product, risk_class, "curvature"][bucket][key] += amount * scale
        margins = defaultdict(lambda: defaultdict(float))
        for (product, risk_class, measure), buckets in measures.items():
            for residual in (False, True):
                if own := {name: each for name, each in buckets.items() if (name == "Residual") == residual}:
                    margins[product][RISK_CLASSES.index(risk_class)] += self._measure(risk_class, measure, own)
        psi = self.calibration.class_correlations
        return sum(math.sqrt(sum(psi[r][s] * by[r] * by[s] for r in by for s in by)) for by in margins.values())

    def _measure(self, risk_class, measure, buckets):
        power, sizes, sums, factors = 2 if measure == "curvature" else 1, {}, {}, {}
        for bucket, amounts in buckets.items():
            cr = {key: self._concentration(risk_class, measure, bucket, key, amounts) for key in amounts}
            ws = {key: self._weight(risk_class, measure, bucket, key) * x * cr[key] for key, x in amounts.items()}
            square = 0.0
            for k in ws:
                for m in ws:
                    f = 1.0 if risk_class == "InterestRate" else min(cr[k], cr[m]) / max(cr[k], cr[m])
                    square += (1.0 if k == m else self._rho(risk_class, bucket, k, m) ** power * f) * ws[k] * ws[m]
            sizes[bucket], factors[bucket] = math.sqrt(max(square, 0.0)), max(cr.values())
            sums[bucket] = max(min(sum(ws.values()), sizes[bucket]), -sizes[bucket])
        square = sum(size**2 for size in sizes.values())
        for b, c in ((b, c) for b in buckets for c in buckets if b != c):
            if risk_class == "InterestRate":
                gamma, g = self.rates.currency_correlation, min(factors[b], factors[c]) / max(factors[b], factors[c])
            else:
                own = self.calibration.bucketed[risk_class]
                gamma, g = own.bucket_correlations[own.buckets.index(b)][own.buckets.index(c)], 1.0
            square += gamma**power * g * sums[b] * sums[c]
        root = math.sqrt(max(square, 0.0))
        if measure != "curvature":
            return root
        risks = [x for amounts in buckets.values() for x in amounts.values()]
        theta = min(sum(risks) / sum(map(abs, risks)), 0.0) if any(risks) else 0.0
        margin = max(sum(risks) + ((NormalDist().inv_cdf(0.995) ** 2 - 1) * (1 + theta) - theta) * root, 0.0)
        return margin / self.rates.volatility_ratio**2 if risk_class == "InterestRate" else margin

    def _concentration(self, risk_class, measure, bucket, key, amounts):
        if measure in ("curvature", "base") or key[0] == "XCcyBasis":
            return 1.0
        own = {"InterestRate": self.rates, "FX": self.fx, **self.calibration.bucketed}[risk_class]
        threshold = getattr(own, f"{measure}_thresholds")
        if risk_class in ("InterestRate", "FX"):
            for currency in filter(None, (key[1][:3], key[1][3:])):
                threshold = threshold[own.threshold_groups.place(currency)]
        else:
            threshold = threshold[own.buckets.index(bucket)]
        total = sum(x for other, x in amounts.items() if other[1] == key[1] and other[0] != "XCcyBasis")
        return max(1.0, math.sqrt(abs(total) / threshold))

    def _weight(self, risk_class, measure, bucket, key):
        (kind, qualifier, tenor, _), rates, fx = key, self.rates, self.fx
        if measure in ("curvature", "base"):
            return 1.0 if measure == "curvature" else self.calibration.base_correlation_weight
        if kind == "IRCurve":
            return rates.delta_weights[rates.groups.place(qualifier)][TENORS.index(tenor)]
        if risk_class == "InterestRate":
            return {"Inflation": rates.inflation_weight, "XCcyBasis": rates.basis_weight}.get(kind, rates.vega_weight)
        if risk_class == "FX":
            return (
                fx.delta_weights[fx.groups.place(qualifier)][fx.groups.place(self.currency)]
                if kind == "FX"
                else fx.vega_weight
            )
        own = self.calibration.bucketed[risk_class]
        return getattr(own, f"{measure}_weights")[own.buckets.index(bucket)]

    def _rho(self, risk_class, bucket, k, m):
        rates, fx = self.rates, self.fx
        if "XCcyBasis" in (k[0], m[0]):
            return rates.basis_correlation
        if "Inflation" in k[0] + m[0]:
            return rates.inflation_correlation
        if risk_class == "InterestRate":
            curves = 1.0 if k[3] == m[3] else rates.curve_correlation
            return rates.tenor_correlations[TENORS.index(k[2])][TENORS.index(m[2])] * curves
        if k[0] == "FX":
            own, first, second = map(fx.groups.place, (self.currency, k[1], m[1]))
            return fx.delta_correlations[own][first][second]
        if k[0] in ("FXVol", "BaseCorr"):
            return fx.vega_correlation if k[0] == "FXVol" else self.calibration.base_correlation
        own, part = self.calibration.bucketed[risk_class], 3 if risk_class == "CreditNonQualifying" else 1
        return (own.same_correlations if k[part] == m[part] else own.different_correlations)[own.buckets.index(bucket)]
