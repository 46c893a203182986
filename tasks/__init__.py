"""The stages. Each has a cache key, calls into `xvalib`, and leaves an artifact.

A stage imports numba only to compute, so a run that finds everything cached does without it.
"""

from tasks.allocation import allocates, allocation
from tasks.reading import inputs
from tasks.regulatory import regulates, regulatory
from tasks.reporting import report
from tasks.sa_cva_stages import sa_cva, sa_cva_book
from tasks.sensitivities import risk
from tasks.tree import capital, cva, fva, im, mtm, scenarios

__all__ = [
    "allocates", "allocation", "capital", "cva", "fva", "im", "inputs", "mtm", "regulates", "regulatory", "report",
    "risk", "sa_cva", "sa_cva_book", "scenarios",
]  # fmt: skip
