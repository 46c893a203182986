"""The tree of one book: its outer paths, its branching, and regressions on its nodes."""
