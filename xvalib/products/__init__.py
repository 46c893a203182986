"""A trade as cash flows and exercise rights."""
