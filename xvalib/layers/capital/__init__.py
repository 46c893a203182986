"""Economic capital and KVA, and a clearing house's default fund."""
