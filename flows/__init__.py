"""What runs in which order, and the `xva` command that starts it."""
