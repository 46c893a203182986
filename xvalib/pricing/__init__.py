"""Clean values of trades at the nodes of the tree."""
