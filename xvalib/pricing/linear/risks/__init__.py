"""SIMM's sensitivities at a node, by tenor, as further rows on the basis functions."""
