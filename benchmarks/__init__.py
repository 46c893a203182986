"""Speed measurements, and the scripts that make their invented books. Not part of the installed package."""
