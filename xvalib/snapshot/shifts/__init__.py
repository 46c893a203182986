"""Stress scenarios: typed shifts, and the snapshot that an edit of the tables by hand would give."""
