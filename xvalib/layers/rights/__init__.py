"""Options with early exercise, in the tree. Exercise is a state of the path."""
