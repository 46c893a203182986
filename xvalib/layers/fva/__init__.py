"""The whole bank's FVA: `FVA = E[sum of discounted spread * max(shortfall - FVA, 0)]`, a backward equation."""
