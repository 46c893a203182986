"""Initial margin that revalues options in full, on fixed shocks, where delta and gamma would miss."""
