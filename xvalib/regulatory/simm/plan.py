"""SIMM's aggregation for many portfolios, planned once from their factors and then run on any amounts.

With `c` the square of a concentration factor, and `t` a weighted sensitivity before concentration,
`f WS WS'` is `min(c, c') t t'`. So a bucket of names needs one sort, and no sum over their pairs.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from xvalib.arrays import Bools, Floats, Ints
from xvalib.errors import not_one_of
from xvalib.kernels import simm as op
from xvalib.kernels.backend import Backend
from xvalib.regulatory.simm.calibration import PRODUCT_CLASSES, SimmCalibration
from xvalib.regulatory.simm.factors import Factors, distinct, joined
from xvalib.regulatory.simm.steps import ONE, Steps
from xvalib.regulatory.simm.weights import (
    BASIS,
    CURRENCIES,
    CURVATURE,
    DELTA,
    FX,
    NON_QUALIFYING,
    RATES,
    RISK_TYPES,
    VEGA,
    Refused,
    Terms,
    Weights,
)

_LAMBDA = 2.5758293035489004**2 - 1  # from the normal distribution's 99.5 % quantile


class Parts(NamedTuple):
    """What each margin by measure is of, as indices of `PRODUCT_CLASSES`, `RISK_CLASSES` and `MEASURES`."""

    portfolio: Ints
    product_class: Ints
    risk_class: Ints
    measure: Ints


@dataclass(frozen=True)
class SimmPlan:
    program: op.Program
    factors: int
    portfolios: int
    scratch: int  # rows
    parts: Parts | None  # if they were asked for

    def on(self, backend: Backend) -> "SimmPlan":
        """Return the plan with its program where the back end's kernels can read it."""
        return replace(self, program=backend.put(self.program))

    def margins(self, backend: Backend, amounts: Floats) -> Floats:
        """Return each portfolio's margin received, then each one's margin posted, from `amounts[factors, paths]`.

        Shape `[2 portfolios, paths]`. Any parts follow in the same way, before their multipliers.
        """
        paths, rows = self._paths(amounts), self.portfolios + (len(self.parts.measure) if self.parts else 0)
        out = backend.zeros(2 * rows, paths)
        backend.launch(op.aggregate, paths, self.program, amounts, backend.empty(self.scratch, paths), out)
        return out

    def gradient(self, backend: Backend, amounts: Floats, weights: Floats) -> Floats:
        """Return the derivative of `sum(weights * margins)` in each amount, path by path. Shape `[factors, paths]`.

        Amounts times derivatives add up to that sum, unless some amount is beyond its concentration threshold.
        """
        paths = self._paths(amounts)
        if self.parts or weights.shape != (2 * self.portfolios, paths):
            raise ValueError(f"the weights have the shape {weights.shape}, which is not that of the margins")
        scratch, out = [backend.empty(self.scratch, paths) for _ in range(2)], backend.zeros(self.factors, paths)
        backend.launch(op.aggregate_gradient, paths, self.program, amounts, weights, *scratch, out)
        return out

    def _paths(self, amounts: Floats) -> int:
        if len(amounts) != self.factors:
            raise ValueError(f"the plan has {self.factors} factors, and the amounts {len(amounts)} rows")
        return amounts.shape[1]


def plan_simm(
    calibration: SimmCalibration, factors: Factors, *, portfolios: int, calculation_currency: str, usd: float = 1.0,
    multipliers: Floats | None = None, with_parts: bool = False,
) -> SimmPlan:  # fmt: skip
    """Return the plan for these factors, which may repeat and come in any order. Raises `Refused` for an unknown one.

    `usd` is the price of a dollar in the amounts' currency. `multipliers` are `[portfolios, product classes]`.
    """
    if not 0 <= factors.portfolio.min(initial=0) <= factors.portfolio.max(initial=0) < max(portfolios, 1):
        raise ValueError(f"a factor's portfolio is not among the {portfolios}")
    weights, steps = Weights(calibration, calculation_currency, usd), Steps()
    tree = _Tree(factors, weights)
    received, posted = _measures(steps, tree, weights)
    count, parts = len(received), tree.measures
    for side, margins in enumerate((received, posted)):
        if not side or (received != posted).any():
            totals = _totals(steps, tree, weights, margins, multipliers)
        own = tree.portfolios.portfolio
        steps.add(op.OUTPUT, own, None, totals, kinds=side * portfolios + own)
        if with_parts:
            steps.add(op.OUTPUT, parts.portfolio, None, margins, kinds=2 * portfolios + side * count + np.arange(count))
    program, scratch = steps.program(weights.correlations())
    labels = Parts(parts.portfolio, tree.product[parts.rows], *map(parts.term, ("risk_class", "measure")))
    return SimmPlan(program, len(factors.portfolio), portfolios, scratch, labels if with_parts else None)


class _Level:
    """The groups of one level of the aggregation, each a run of the sorted rows."""

    def __init__(self, tree: "_Tree", is_first: Bools) -> None:
        self._tree, self._is_first, self.rows = tree, is_first, np.flatnonzero(is_first)
        self.portfolio, self._sorts = tree.portfolio[self.rows], tree.sorts[self.rows]

    def term(self, name: str) -> Any:
        """Return that field of `Terms` for each group's first row."""
        return self._tree.terms[name][self._sorts]

    def holding(self, lower: "_Level | None" = None) -> Ints:
        """Return the group that holds each group of a lower level, or each row."""
        return np.cumsum(self._is_first if lower is None else self._is_first[lower.rows]) - 1

    def firsts(self, upper: "_Level") -> Ints:
        """Return the first of these groups within each group of a higher level."""
        return np.flatnonzero(upper._is_first[self.rows])


class _Tree:
    """The rows of the amounts in the order of their groups. A vega is there twice, once for its curvature."""

    def __init__(self, factors: Factors, weights: Weights) -> None:
        found, sorts = weights.of(factors)
        terms = [each for each in found if isinstance(each, Terms)]
        for refusal in (each for each in found if isinstance(each, Refused)):
            raise refusal
        terms += [_curvature_terms(each, weights) for each in terms]
        self.terms = {
            name: np.array([each[place] for each in terms], dtype=kind)
            for place, (name, kind) in enumerate(Terms.__annotations__.items())
        }
        used, vegas = (
            np.flatnonzero(each[: len(found)][sorts]) for each in (self.terms["weight"], self.terms["measure"] == VEGA)
        )
        source, sorts = np.append(used, vegas), np.append(sorts[used], sorts[vegas] + len(found))
        product = factors.product_class.each(lambda name: (*PRODUCT_CLASSES, name).index(name), np.int64)
        for row in np.flatnonzero(product == len(PRODUCT_CLASSES))[:1]:
            name = factors.product_class.values[factors.product_class.codes[row]]
            raise Refused("ProductClass", not_one_of(name, PRODUCT_CLASSES))
        uses_label2 = factors.risk_type.each(lambda name: name in RISK_TYPES and RISK_TYPES[name].uses_label2)
        portfolio, product, label2 = factors.portfolio[source], product[source], (factors.label2.codes * uses_label2)
        name, label2 = self.terms["name"][sorts], label2[source]
        name = np.where(name > 0, name, factors.qualifier.codes[source])
        outer = [self.terms[each] for each in ("risk_class", "measure")]
        outer += [np.minimum(self.terms["bucket"], 1), self.terms["bucket"]]
        bucket = np.unique(joined(*outer), return_inverse=True)[1][sorts]
        order = np.argsort(joined(portfolio, product, bucket, name, label2, self.terms["tenor"][sorts]))
        self.source, self.sorts, self.label2 = source[order], sorts[order], label2[order]
        self.portfolio, self.product = portfolio[order], product[order]
        keys = self.portfolio, self.product, *(each[self.sorts] for each in outer), name[order]
        is_first, levels = np.arange(len(order)) == 0, []
        for key in (*keys, self.label2, self.terms["tenor"][self.sorts]):
            is_first = is_first.copy()
            is_first[1:] |= key[1:] != key[:-1]
            levels.append(is_first)
        del levels[-2]
        (
            self.portfolios,
            self.products,
            self.classes,
            self.measures,
            self.roots,
            self.buckets,
            self.names,
            self.factors,
        ) = (_Level(self, each) for each in levels)


def _curvature_terms(vega: Terms, weights: Weights) -> Terms:
    kind, same, different = vega.kind + weights.squared_kind, vega.same**2, vega.different**2
    return Terms(vega.risk_class, CURVATURE, *vega[2:5], kind, vega.curvature, 0.0, 0.0, same, different)


def _measures(steps: Steps, tree: _Tree, weights: Weights) -> tuple[Ints, Ints]:
    """Return the rows of the margin of each measure, as received and as posted."""
    factors, names, buckets, roots, measures = tree.factors, tree.names, tree.buckets, tree.roots, tree.measures
    t = steps.add(op.LOAD, factors.portfolio, factors.holding(), tree.source, tree.terms["weight"][tree.sorts])
    shares = tree.terms["share"][tree.sorts]
    c = steps.add_where(
        names.term("share") > 0, op.CONCENTRATION, names.portfolio, names.holding(), tree.source, shares
    )
    if (is_basis := factors.term("tenor") == BASIS).any():  # divided here by the factor that later scales its currency
        own = factors.portfolio[is_basis]
        scale = steps.add(op.ROOT, own, None, c[names.holding(factors)[is_basis]])
        t[is_basis] = steps.add(op.RATIO, own, None, t[is_basis], others=scale)
    root_of, is_rates = roots.holding(buckets), buckets.term("risk_class") == RATES
    is_shared = (np.bincount(root_of) > 1)[root_of]
    k, s = _buckets(steps, tree, t, c, is_shared)
    # The rows of a currency leave out its concentration, which is that of its one name.
    scale = np.where(is_rates, c[names.firsts(buckets)], ONE)
    is_curved = buckets.term("measure") == CURVATURE
    kinds = np.where(is_rates, CURRENCIES + is_curved * weights.squared_kind, buckets.term("kind"))
    has_many = np.bincount(root_of) > 1
    across = steps.add_where(has_many, op.PAIRED, roots.portfolio, root_of, s, 0.0, scale, kinds)
    many = np.flatnonzero(has_many)
    squares = steps.products(roots.portfolio, (root_of, 1.0, k, k, scale), (many, 1.0, across[many], ONE, ONE))
    received = steps.add(op.ROOT, roots.portfolio, None, squares)
    posted, is_curved = received.copy(), roots.term("measure") == CURVATURE
    if not is_curved.any():
        return (steps.total(measures.portfolio, measures.holding(roots), received),) * 2
    received[is_curved], posted[is_curved] = _curvature(steps, tree, weights, t, received[is_curved], is_curved)
    first, second = (steps.total(measures.portfolio, measures.holding(roots), each) for each in (received, posted))
    return first, second


def _buckets(steps: Steps, tree: _Tree, t: Ints, c: Ints, is_shared: Bools) -> tuple[Ints, Ints]:
    """Return the rows of each bucket's `K`, and of its `S` if it shares its root with others."""
    factors, names, buckets = tree.factors, tree.names, tree.buckets
    own, bucket_of, name_of = buckets.portfolio, buckets.holding(factors), names.holding(factors)
    risk_class, kinds = buckets.term("risk_class"), factors.term("kind")
    is_rates, is_fx = risk_class == RATES, (risk_class == FX) & (buckets.term("measure") == DELTA)
    is_named = ~is_rates & ~is_fx
    squares = steps.add_where(is_rates, op.FORM, own, bucket_of, t, 1.0, tree.label2[factors.rows], kinds)
    squares += steps.add_where(is_fx, op.PAIRED, own, bucket_of, t, 1.0, c[name_of], kinds)
    bucket_of_name = buckets.holding(names)
    is_summed = (is_named | is_shared)[bucket_of]
    has_total = (is_named | is_shared)[bucket_of_name]
    totals = np.full(len(c), ONE)
    totals[has_total] = steps.total(
        names.portfolio[has_total], (np.cumsum(has_total) - 1)[name_of[is_summed]], t[is_summed]
    )
    if is_named.any():
        squares[is_named] = _named_buckets(steps, tree, t, c, totals, is_named)
    k = steps.add(op.ROOT, own, None, squares)
    is_scaled = (is_named & is_shared)[bucket_of_name] & (c != ONE)
    scales = steps.add_where(is_scaled, op.ROOT, names.portfolio, None, c)
    sums = steps.add_where(is_shared, op.PRODUCTS, own, bucket_of_name, totals, 1.0, scales)
    return k, steps.add_where(is_shared, op.CLIP, own, None, sums, 1.0, k)


def _named_buckets(steps: Steps, tree: _Tree, t: Ints, c: Ints, totals: Ints, is_named: Bools) -> Ints:
    """Return the rows of `K^2` of the buckets with one correlation between peers and another between the rest."""
    factors, names, buckets = tree.factors, tree.names, tree.buckets
    same, different, place = buckets.term("same"), buckets.term("different"), np.cumsum(is_named) - 1
    bucket_of, bucket_of_name, name_of = buckets.holding(factors), buckets.holding(names), names.holding(factors)
    whole = steps.add_where(is_named, op.RANKED, buckets.portfolio, bucket_of_name, totals, 1.0, c)[is_named]
    mine = np.flatnonzero(is_named[bucket_of])
    parts = [
        (place[is_named], different[is_named], whole, ONE, ONE),
        (place[bucket_of[mine]], 1.0 - same[bucket_of[mine]], t[mine], t[mine], c[name_of[mine]]),
    ]
    by_label = buckets.term("risk_class") == NON_QUALIFYING
    issuers = np.flatnonzero((is_named & ~by_label & (same != different))[bucket_of_name])
    owners = bucket_of_name[issuers]
    parts.append((place[owners], (same - different)[owners], totals[issuers], totals[issuers], c[issuers]))
    if len(mine := np.flatnonzero(by_label[bucket_of])):
        firsts, label_of = distinct(bucket_of[mine], tree.label2[factors.rows[mine]])
        owners = bucket_of[mine[firsts]]
        peers = steps.add(op.RANKED, buckets.portfolio[owners], label_of, t[mine], 1.0, c[name_of[mine]])
        parts.append((place[owners], (same - different)[owners], peers, ONE, ONE))
    return steps.products(buckets.portfolio[is_named], *parts)


def _curvature(steps: Steps, tree: _Tree, weights: Weights, t: Ints, root: Ints, is_curved: Bools) -> list[Ints]:
    """Return the rows of the curvature margin of those roots, as received and as posted."""
    root_of = tree.roots.holding(tree.factors)
    mine = np.flatnonzero(is_curved[root_of])
    own, owners, each = tree.roots.portfolio[is_curved], (np.cumsum(is_curved) - 1)[root_of[mine]], np.arange(len(root))
    net = steps.total(own, owners, t[mine])
    gross = steps.total(own, owners, steps.add(op.SIZE, own[owners], None, t[mine]))
    is_rates = tree.roots.term("risk_class")[is_curved] == RATES
    sides = []
    for signed in (net, steps.add(op.SUM, own, None, net, -1.0)):
        factor = steps.add(op.LAMBDA, own, None, signed, _LAMBDA, gross)
        total = steps.products(own, (each, 1.0, signed, ONE, ONE), (each, 1.0, factor, root, ONE))
        margin = steps.add(op.FLOOR, own, None, total)
        scale = weights.calibration.rates.volatility_ratio**-2
        sides.append(np.where(is_rates, steps.add_where(is_rates, op.SUM, own, None, margin, scale), margin))
    return sides


def _totals(steps: Steps, tree: _Tree, weights: Weights, margins: Ints, multipliers: Floats | None) -> Ints:
    """Return the rows of each portfolio's margin, from those of its measures."""
    classes, products = tree.classes, tree.products
    by_class = steps.total(classes.portfolio, classes.holding(tree.measures), margins)
    product_of, kinds = products.holding(classes), weights.class_kind + classes.term("risk_class")
    has_many = np.bincount(product_of) > 1
    squares = steps.add_where(has_many, op.FORM, products.portfolio, product_of, by_class, 1.0, 0, kinds)
    roots = steps.add_where(has_many, op.ROOT, products.portfolio, None, squares)
    by_product = np.where(has_many, roots, by_class[classes.firsts(products)])
    own, owners = tree.portfolios.portfolio, tree.portfolios.holding(products)
    if multipliers is None:
        return steps.total(own, owners, by_product)
    return steps.add(op.SUM, own, owners, by_product, multipliers[products.portfolio, tree.product[products.rows]])
