"""The trades table: the columns of each type of trade, and how a row becomes a typed trade."""
