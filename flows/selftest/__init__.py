"""`xva selftest`: the chosen back end against the CPU, and both against values that were found without this engine.

Its runs stay in this process, whatever Prefect server is configured, and each has a temporary store.
"""
