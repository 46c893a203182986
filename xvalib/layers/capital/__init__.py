"""Economic capital and KVA."""
