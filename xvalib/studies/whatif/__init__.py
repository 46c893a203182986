"""What adding or removing trades does to every metric, on the stored paths of a run."""
