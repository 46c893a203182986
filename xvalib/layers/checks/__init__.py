"""What the intervals leave out, measured on fresh paths."""
