"""The whole bank's FVA, by the backward equation `FVA = E[sum of discounted spread * max(net funding - FVA, 0)]`."""
