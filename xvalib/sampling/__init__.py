"""Random numbers, addressed by what they are for."""
