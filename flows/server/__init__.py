"""Prefect: the forms of the flows, their deployments, and a local server. Only `config` is loaded without one."""
