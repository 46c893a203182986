"""The method of ISDA SIMM. Its parameters are the user's own: none ship here."""
