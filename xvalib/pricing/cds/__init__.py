"""Credit default swaps, on the paths of the tree."""
