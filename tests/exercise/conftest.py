import pytest

from xvalib.simulation.threads import one_blas_thread


@pytest.fixture(autouse=True)
def _as_in_a_run():
    """Limit BLAS to one thread, as a run does. On these small matrices a second one only waits."""
    with one_blas_thread():
        yield
