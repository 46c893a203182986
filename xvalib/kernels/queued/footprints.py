"""What each kernel touches, from which the queue works out what may share a launch.

A kernel that is not listed is taken to read and write all of its arrays anywhere, and is launched alone. That is safe.
"""

from typing import NamedTuple


class Footprint(NamedTuple):
    """Names of parameters, or of their fields. Any other may be read anywhere, and a write to it does not compile."""

    reads: str = ""  # a thread reads only its own place on their last axis
    writes: str = ""  # it reads and writes only there
    scatters: str = ""  # it may read and write anywhere


FOOTPRINTS = {
    "accruals.accrue": Footprint("step.flows step.weights step.discount", "totals gap"),
    "accruals.loss_rates": Footprint("step.flows step.weights step.discount claims", "out"),
    "accruals.positive_parts": Footprint("values", "out"),
    "credit.add_defaulting": Footprint("values default_dates", "total"),
    "credit.apply_shocks": Footprint("uniforms states", "default_dates"),
    "credit.zero_defaulted": Footprint("default_dates", "out"),
    "daily.combine_daily": Footprint("days source", "out"),
    "daily_calls.call_daily": Footprint("", "paths balances"),
    "crossed.crossed_basis": Footprint("states", "out"),
    "design.fill_design": Footprint("", "out"),
    "design.pick_quantiles": Footprint(scatters="out"),
    "draws.combine_lanes": Footprint("source", "out"),
    "draws.copy_nodes": Footprint("nodes", "out"),
    "draws.draw_and_evolve": Footprint("", "states"),
    "draws.keyed_normals": Footprint("", "out"),
    "draws.keyed_uniforms": Footprint("", "out"),
    "draws.normal_pairs": Footprint("", "out"),
    "draws.sobol_normals": Footprint("", "out"),
    "exercise.add_indicated": Footprint("values days multipliers", "out"),
    "exercise.decide": Footprint("choices state_loadings", "days payoffs"),
    "exercise.read_surfaces": Footprint("drivers", "prices out"),
    "forward_simm.margins_from_basis": Footprint("source", "work out"),
    "intensity.branch_intensities": Footprint("", "room moves states"),
    "intensity.walk_intensities": Footprint("market own", "room states"),
    "linear.combine": Footprint("source", "out"),
    "linear.combine_survivors": Footprint("source", "out"),
    "linear.evolve": Footprint("normals", "states"),
    "linear.exponentiate": Footprint("", "rows"),
    "local_volatility.correct_states": Footprint(
        "normals", "room.before room.left room.now room.shocks room.excess room.ratios states"
    ),
    "local_volatility.look_up": Footprint("", "rows"),
    "margin.call_margin": Footprint("values before", "out"),
    "margin.gain_moments": Footprint("greeks", "whitened out"),
    "margin.margin_quantiles": Footprint("moments", "out"),
    "margin.sum_products": Footprint("source", "out"),
    "paths.add_layer": Footprint("inputs", "out"),
    "paths.barrier_values": Footprint("logs", "out"),
    "paths.watch_barriers": Footprint("logs normals", "extremes ended"),
    "positions.add_entries": Footprint("days source", "out"),
    "positions.position_rows": Footprint("days levels forwards exercised default_dates", "out"),
    "rays.ray_quantiles": Footprint("rest", "gains knots work out"),
    "regressions.solve_ldl": Footprint("", "matrices pivots sides"),
    "regulatory.add_hedging_sets": Footprint("cells", "room out"),
    "regulatory.bank_capital": Footprint("exposures default_dates", "out"),
    "regulatory.exposures_at_default": Footprint("days levels cells add_ons values balances received", "out"),
    "simm.aggregate": Footprint("amounts", "work out"),
    "simm.aggregate_gradient": Footprint("amounts weights", "work adjoints out"),
    "smile_options.smile_black_greeks": Footprint("logs spots", "out"),
    "smile_options.smile_greeks": Footprint("logs spots", "out"),
    "smile_options.smile_values": Footprint("logs spots", "out"),
    "splines.spline_values": Footprint("shared own", "out"),
    "sums.chunk_moments": Footprint(scatters="out"),
    "sums.chunk_products": Footprint(scatters="out"),
    "sums.pattern_products": Footprint(scatters="out"),
    "valuation.hermite_basis": Footprint("states", "others out"),
    "valuation.option_basis": Footprint("logs", "out"),
}
