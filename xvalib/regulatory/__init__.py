"""The regulators' rules for capital and margin. They know no path and no file, and their parameters are data."""
