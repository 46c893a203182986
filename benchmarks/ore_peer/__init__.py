"""Our run folders through ORE, the peer to check and time against. Needs only the standard library and ORE."""
