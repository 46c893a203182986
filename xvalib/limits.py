"""The largest run that is accepted. Each limit is checked before the work that it bounds."""

FILE_BYTES = 500 * 10**6  # of a table on disk
UNPACKED_BYTES = 2 * 10**9  # of an xlsx or Parquet file's content
RUN_FILE_BYTES = 10**6
NESTING = 32  # of the sections and lists of a run file
ROWS = 2_000_000  # of a table
COLUMNS = 1_000
TRADES = 1_000_000
GRID_DATES = 10_000
FACTORS = 10_000
CORRELATED_FACTORS = 2_000  # of the market, and in any dense block of the correlations
PATHS = 10**9


def too_many(what: str, limit: int, count: int | None = None) -> str:
    """Return the end of a message that says that something exceeds a limit."""
    if count is None:
        return f"has more {what} than the limit of {limit:,}"
    return f"has {count:,} {what}, and the limit is {limit:,}"
