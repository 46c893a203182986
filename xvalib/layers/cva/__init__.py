"""Exposure, CVA, DVA and MVA: today's figures, each trade's share, and the reserves at later nodes."""
