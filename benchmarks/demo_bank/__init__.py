"""The seeded maker of the "bank" example. Every name, trade, quote and fixing is invented."""

ON_GRID = ("simulation.time_integration=grid", "simulation.paths=10000")  # as most benchmarks run it
