"""A set-up of the Open Source Risk Engine (ORE), turned into a run folder."""
