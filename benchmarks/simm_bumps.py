"""Measure forward SIMM's sensitivities against bumps, for each trade of the desk example, as Markdown.

    python -m benchmarks.simm_bumps

Each bump moves the market from a node on, holds all that has fixed by then, and revalues the trades on the same paths.
"""

import argparse
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.runs import scratch_folder
from xvalib import examples
from xvalib.arrays import Floats, Ints
from xvalib.inputs.run_file.reader import read_settings
from xvalib.inputs.tables.reader import read_inputs
from xvalib.kernels.backend import Backend
from xvalib.layers.collateral.rules import MarginCall
from xvalib.layers.collateral.simm import SimmMargin
from xvalib.layers.tree.tree import Tree
from xvalib.market.cds import bootstrap_survival, buyer_weights
from xvalib.market.curves import Curve, Market
from xvalib.market.forwards import Commodity, InflationIndex
from xvalib.models.factors import SECOND
from xvalib.models.factors import Factor as ModelFactor
from xvalib.products.agreements import NettingSet
from xvalib.products.book import Exercisable, FlowKind, Swap
from xvalib.regulatory.simm.calibration import CREDIT_TENORS, TENORS
from xvalib.regulatory.simm.factors import Factor, Factors
from xvalib.regulatory.simm.plan import plan_simm
from xvalib.sampling.streams import Stream, root_ids
from xvalib.snapshot.inputs import Inputs

CALIBRATION = Path(examples.__file__).parent / "regulatory" / "simm_calibration.xml"
_YEARS = np.array([14 / 365, 1 / 12, 0.25, 0.5, 1, 2, 3, 5, 10, 15, 20, 30])
_CDS_DAYS = [365 * years for years in (1, 2, 3, 5, 10)]
_DAYS: Any = np.union1d(np.arange(1, 36 * 365), 365 * _YEARS[1:4])  # the knots of a bumped curve
_TRADES = {
    "SWO-2004": "European swaption, for cash", "SWO-4003": "American swaption", "IRS-1004": "callable swap",
    "EQO-2003": "American put", "CDS-2005": "CDS",
}  # fmt: skip
_SMALL = 1e-3  # of the bump that a sensitivity is quoted for


def write_desk(folder: Path) -> Path:
    """Write the desk example with every set under SIMM, and return its run file."""
    examples.copy_example("desk", folder)
    header, *rows = (folder / "netting_sets.csv").read_text().splitlines()
    (folder / "netting_sets.csv").write_text("\n".join([header + ",im_model", *(row + ",simm" for row in rows)]))
    (folder / "simm_entities.csv").write_text("name,simm_bucket\nALDER,5\nBrook Energy,3\n")
    lines = [line for line in (folder / "run.toml").read_text().splitlines() if not line.startswith("entities")]
    lines.insert(lines.index("[inputs]") + 1, f"entities = 'simm_entities.csv'\nsimm_calibration = '{CALIBRATION}'")
    (folder / "run.toml").write_text("\n".join(lines))
    return folder / "run.toml"


def by_trade(inputs: Inputs, kept: Callable[[str], bool]) -> Inputs:
    """Return some trades, each in a set of its own and wholly in scope, with each curve's name for its label."""
    book, simm = inputs.book.select(np.array([kept(name) for name in inputs.book.ids])), inputs.regulatory.simm
    assert simm is not None
    client = inputs.netting_sets[0].counterparty
    sets = tuple(NettingSet(name, client, im="both", im_model="simm") for name in book.ids)
    simm = replace(simm, shares={}, curves={name: each._replace(label=name) for name, each in simm.curves.items()})
    return replace(
        inputs, book=replace(book, netting_set=np.arange(len(sets))), netting_sets=sets, continuous=False,
        regulatory=replace(inputs.regulatory, simm=simm),
    )  # fmt: skip


class Nodes:
    """Some paths on one grid date: each set's sensitivities there, and its changes in value, `[sets, paths]`."""

    def __init__(self, inputs: Inputs, step: int, paths: int) -> None:
        self.inputs, self._tree = inputs, Tree(inputs, 1, Backend())
        self._index = int(self._tree.timeline.grid[step])
        self.day = int(self._tree.timeline.days[self._index])
        self._block = self._tree.from_today(root_ids(Stream.OUTER, 0, paths))
        ((rule, sets),) = self._tree.rules.of_group(self._tree.groups[0])
        assert isinstance(rule, SimmMargin)
        self.factors, self.amounts = rule.sensitivities(self._block, MarginCall(sets, self._index))
        self.values = self._tree.mtm.value(self._block, sets.group, self._index)

    def total(self, weight: Callable[[Factor], float]) -> Floats:
        """Return a weighted sum of each set's sensitivities."""
        total, weights = np.zeros_like(self.values), np.array([weight(factor) for _, factor in self.factors])
        np.add.at(total, [row for row, _ in self.factors], weights[:, None] * self.amounts)
        return total

    def _change(self, **changes: Any) -> Floats:
        tree = self._tree.with_inputs(replace(self.inputs, **changes))
        return tree.mtm.value(self._block.blank(), tree.groups[0], self._index) - self.values

    def _in_market(self, market: Market) -> Floats:
        """Return the change in another market, in which the rates and prices that have fixed are as they were."""
        book, old = self.inputs.book, self.inputs.market

        def growth(of: Market, name: str, start: int, end: int) -> float:
            return float(of.curves[name].at(start) / of.curves[name].at(end))

        def price(of: Market, name: str, currency: str) -> float:
            if (curve := of.forwards.get(name)) is not None:  # an index is bumped only in later months
                return curve.spot if isinstance(curve, Commodity) else 1.0
            return of.lognormal_spot(name) if name in of.equities else of.fx[name] / of.fx[currency]

        def ratios(part: Any) -> Floats:
            found = np.ones(len(part.kind))
            resets = getattr(part, "reset", 0 * part.kind)
            for n in np.flatnonzero((part.fixing <= self.day) & (part.kind != FlowKind.FIXED) & (self.day > 0)):
                name, currency = book.names[part.reference[n]], book.names[part.currency[n]]
                if part.kind[n] == FlowKind.TERM_RATE:
                    period = part.start[n], part.end[n]
                    found[n] = growth(market, name, *period) / growth(old, name, *period)
                elif part.kind[n] == FlowKind.PRICE:
                    found[n] = price(market, name, currency) / price(old, name, currency)
            for n in np.flatnonzero((resets > 0) & (resets <= self.day)):
                name, currency = book.names[part.unit[n]], book.names[part.currency[n]]
                found[n] *= price(market, name, currency) / price(old, name, currency)
            return found

        def held(flows: Any) -> Any:
            return replace(flows, amount=flows.amount / ratios(flows))

        options, scale = book.options, ratios(book.options)
        contracts = tuple(
            replace(each, underlying=replace(each.underlying, flows=held(each.underlying.flows)))
            if isinstance(each, Exercisable) and isinstance(each.underlying, Swap)
            else each
            for each in book.contracts
        )
        options = replace(options, quantity=options.quantity / scale, strike=options.strike * scale)
        return self._change(
            market=market, book=replace(book, flows=held(book.flows), options=options, contracts=contracts)
        )

    def _shifted(self, shifts: dict[str, Floats], day: int) -> Market:
        """Return the market with some curves' zero rates, from a day on, moved by a small part of so many bp."""
        market, years = self.inputs.market, np.maximum(_DAYS - day, 0) / 365
        moved = {
            name: Curve(_DAYS, market.curves[name].log_at(_DAYS) - 1e-4 * _SMALL * years * np.interp(years, _YEARS, by))
            for name, by in shifts.items()
        }
        return replace(market, curves=market.curves | moved)

    def zero_rates(self, shifts: dict[str, Floats]) -> Floats:
        """Return the change for basis points on some curves' zero rates, by tenor."""
        return self._in_market(self._shifted(shifts, self.day)) / _SMALL

    def par_moves(self, shifts: dict[str, Floats]) -> dict[str, Floats]:
        """Return what the same shifts, made today, do to each curve's par rates, in basis points by tenor."""
        before, after = (self._par_rates(each) for each in (self.inputs.market, self._shifted(shifts, 0)))
        return {name: (after[name] - before[name]) / (1e-4 * _SMALL) for name in before}

    def _par_rates(self, market: Market) -> dict[str, Floats]:
        assert self.inputs.regulatory.simm is not None
        rates = {}
        for name in market.curves.keys() & self.inputs.regulatory.simm.curves.keys():
            curve, discount = market.curves[name], market.discount_curve(name[:3])
            swap, rates[name] = self.inputs.regulatory.simm.curves[name], np.empty(len(_YEARS))
            for n, end in enumerate(365 * _YEARS):
                floating, fixed = (np.linspace(0, end, max(round(end / days), 1) + 1) for days in swap[1:3])
                coupons = curve.at(floating[:-1]) / curve.at(floating[1:]) - 1
                annuity = np.diff(fixed) @ discount.at(fixed[1:]) / swap.days_a_year
                rates[name][n] = coupons @ discount.at(floating[1:]) / annuity
        return rates

    def spot(self, name: str) -> Floats:
        """Return the change for 1 % on a currency, a commodity's curve, or an equity's forward price to the node."""
        market, bump = self.inputs.market, 0.01 * _SMALL
        if isinstance(curve := market.forwards.get(name), Commodity):
            curves = market.forwards | {name: replace(curve, quotes=curve.quotes * (1 + bump))}
            return self._in_market(replace(market, forwards=curves)) / _SMALL
        if name in market.fx:
            return self._in_market(replace(market, fx=market.fx | {name: market.fx[name] * (1 + bump)})) / _SMALL
        equity, discount = market.equities[name], market.discount_curve(market.equities[name].currency)
        whole = market.lognormal_spot(name) + float(market.escrow(name, self.day) * discount.at(self.day))
        moved = replace(equity, spot=equity.spot + bump * whole)
        return self._in_market(replace(market, equities=market.equities | {name: moved})) / _SMALL

    def inflation(self, name: str) -> Floats:
        """Return the change for 1bp on an index's quotes. At a later node, a month moves as one as far ahead today."""
        market, day, old = self.inputs.market, self.day, self.inputs.market.forwards[name]
        assert isinstance(old, InflationIndex)
        new, every = replace(old, quotes=old.quotes + 1e-4 * _SMALL), old.last_month + np.arange(600)
        shape = old.first_days(every), new.log_forwards(every) - old.log_forwards(every)

        class Later(InflationIndex):
            def log_forwards(self, months: Ints, convexities: Floats | float = 0.0) -> Floats:
                ahead = self.first_days(months) - day
                return super().log_forwards(months, convexities) + np.interp(ahead, *shape) * (ahead > 0)

        curves = market.forwards | {name: Later(**vars(old)) if day else new}
        return self._change(market=replace(market, forwards=curves)) / _SMALL

    def spreads(self, name: str, shifts: Floats) -> Floats:
        """Return the change for basis points on a name's par CDS spreads, by tenor."""
        inputs, credit = self.inputs, self.inputs.credit
        old, discount = credit.references[name], inputs.market.discount_curve(inputs.market.base_currency)

        def par(day: int) -> float:
            legs = (buyer_weights(inputs.as_of, day, spread, old.recovery, discount) for spread in (0.0, 1.0))
            protection, net = (each @ old.survival.at(np.arange(day + 1)) for each in legs)
            return float(protection / (protection - net))

        quotes = np.array([*map(par, _CDS_DAYS)])
        before, after = (
            bootstrap_survival(inputs.as_of, _CDS_DAYS, each.tolist(), old.recovery, discount)
            for each in (quotes, quotes + 1e-4 * _SMALL * shifts)
        )
        ahead = np.maximum(_DAYS - self.day, 0)
        survival = Curve(_DAYS, old.survival.log_at(_DAYS) + after.log_at(ahead) - before.log_at(ahead))
        references = credit.references | {name: replace(old, survival=survival)}
        return self._change(credit=replace(credit, references=references)) / _SMALL

    def volatility(self, name: str) -> Floats:
        """Return the change for a volatility after the node: a unit on the log of a rate's, or a point on a price's."""
        dynamics, is_rate = self.inputs.dynamics, name in self.inputs.market.fx
        size = 0.02 if is_rate else 0.5  # large beside the error of an option's grid

        def bumped(old: ModelFactor, by: float) -> ModelFactor:
            days: Ints = np.union1d(old.days, [self.day] if self.day else old.days)
            starts = np.append(0, days)
            levels = old.volatilities[old.days.searchsorted(starts, side="right")]
            return replace(
                old, days=days, volatilities=levels + by * (levels if is_rate else 0.01) * (starts >= self.day)
            )

        def change(by: float) -> Floats:
            factors = (bumped(each, by) if each.name in (name, name + SECOND) else each for each in dynamics.factors)
            return self._change(dynamics=replace(dynamics, factors=tuple(factors)))

        return (change(size) - change(-size)) / (2 * size)


def _bumped(nodes: Nodes) -> Floats:
    """Return the amounts of the nodes' factors, by bumps. A vega keeps its shares of the expiries."""
    found: dict[tuple[str, ...], Floats] = {}
    curves = sorted({factor.label2 for _, factor in nodes.factors if factor.risk_type == "Risk_IRCurve"})
    units = [{name: unit} for name in curves for unit in np.eye(len(TENORS))]
    jacobian = np.array([np.concatenate([moves[name] for name in curves]) for moves in map(nodes.par_moves, units)])
    changes = np.array(
        [nodes.zero_rates(each) if n % len(TENORS) < 9 else 0 * nodes.values for n, each in enumerate(units)]
    )
    by_par = np.tensordot(np.linalg.inv(jacobian), changes, 1).reshape(len(curves), len(TENORS), *changes.shape[1:])
    amounts = nodes.amounts.copy()
    for n, (row, factor) in enumerate(nodes.factors):
        kind, name = factor.risk_type, factor.qualifier
        if kind == "Risk_IRCurve":
            amounts[n] = by_par[curves.index(factor.label2), TENORS.index(factor.label1), row]
        elif kind == "Risk_CreditQ":
            if (key := (kind, name, factor.label1)) not in found:
                found[key] = nodes.spreads(name, 1.0 * (np.array(CREDIT_TENORS) == factor.label1))
            amounts[n] = found[key][row]
        else:
            if (kind, name) not in found:
                found[kind, name] = nodes.volatility(name) if "Vol" in kind else nodes.spot(name)
            ours = nodes.total(lambda each: each[1:3] == (kind, name))[row]  # noqa: B023
            amounts[n] = found[kind, name][row] * np.divide(amounts[n], ours, out=0 * ours, where=ours != 0)
    return amounts


def _margins(nodes: Nodes, amounts: Floats) -> Floats:
    """Return each set's margin received, with every curve of a currency under its own label."""
    simm, sets = nodes.inputs.regulatory.simm, len(nodes.values)
    assert simm is not None
    currency = nodes.inputs.market.base_currency
    plan = plan_simm(
        simm.calibration, Factors.of(nodes.factors), portfolios=sets, calculation_currency=currency, usd=simm.usd
    )
    return plan.margins(Backend(), amounts)[:sets]


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--trades", nargs="+", default=list(_TRADES))
    parser.add_argument("--steps", type=int, nargs="+", default=[0, 2, 6], help="of the grid of three months")
    parser.add_argument("--paths", type=int, default=256)
    args = parser.parse_args(argv)
    with scratch_folder() as scratch:
        inputs = read_inputs(read_settings(write_desk(scratch)).sources)
    print("| trade | day | error of the mean | root mean square error |\n|---|---|---|---|")
    for name in args.trades:
        for step in args.steps:
            if (nodes := Nodes(by_trade(inputs, name.__eq__), step, args.paths if step else 1)).factors:
                ours, bumped = _margins(nodes, nodes.amounts), _margins(nodes, _bumped(nodes))
                errors = 100 * (ours - bumped) / bumped.mean()
                cells = f"{nodes.day} | {errors.mean():.2f} | {np.sqrt((errors**2).mean()):.2f}"
                print(f"| {_TRADES.get(name, name)} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
