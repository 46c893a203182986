"""Credit default swaps, in the tree."""
