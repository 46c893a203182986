"""Initial margin by nested simulation and by regression."""
