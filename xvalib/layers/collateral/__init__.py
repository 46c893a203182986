"""Variation margin, delta-gamma initial margin and the close-out, which every tree starts with."""
