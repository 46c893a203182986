"""What each `xva` command does with its parsed options."""
