"""The clean value of each netting set."""
