"""Options with early exercise on their own: the stopping problem, and the methods that solve it."""
