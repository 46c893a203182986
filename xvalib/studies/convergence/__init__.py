"""The study of Renzitti (2018): the paths that each sampler needs to match 10,000 pseudo-random ones."""
