"""A cube of trades by paths by dates: netting one from another system for the layers above, and exporting ours."""
