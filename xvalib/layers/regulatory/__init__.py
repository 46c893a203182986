"""Regulatory capital on the outer paths: SA-CCR at each node, BA-CVA, and the cost of holding both."""
