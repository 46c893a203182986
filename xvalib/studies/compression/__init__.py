"""The search for new trades that lower what a netting set costs."""
