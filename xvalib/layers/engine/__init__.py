"""The layers assembled by their chosen methods, with the estimate and the sharding of their work."""
