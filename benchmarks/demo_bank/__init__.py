"""The seeded maker of the "bank" example. Every name, trade, quote and fixing is invented."""
