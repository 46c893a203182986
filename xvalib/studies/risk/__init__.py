"""Sensitivities: by bump and revalue on common random numbers, and for CVA and DVA along the paths."""
