"""The inputs of a run as one immutable value, and its edits in memory."""
