"""Options with early exercise, on the paths of the tree."""
