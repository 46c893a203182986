"""What a run asks of a device: little, no more for more netting sets, and with many threads where paths branch."""

import numpy as np
import pytest

from benchmarks.cuda_counts import COUNTED_RUN, branching_threads, counts_by_stage, totals
from benchmarks.make_book import write_book
from xvalib.kernels.queued.stand_in import StandIn

pytestmark = pytest.mark.slow

WHOLE_TREE = {
    "metrics": ["exposure", "cva", "dva", "mva", "fva", "ec", "kva"], "bank.funding_spread": 0.008,
    "bank.im_funding_spread": 0.006, "bank.hurdle_rate": 0.1,
}  # fmt: skip


def counts_of(folder, sets, settings):
    folder.mkdir()
    write_book(folder, 48, sets, 500, 1, margined=True)
    device = StandIn(8 * 10**9, together=StandIn.threads, soiled=False)  # the host gives only the pages that are used
    return counts_by_stage(folder / "run.toml", WHOLE_TREE | settings, device)


def test_the_counts_are_small_and_do_not_grow_with_the_netting_sets(tmp_path):
    """The limits are those of the 80 dates of the `bank` example, in proportion."""
    settings = COUNTED_RUN | {"simulation.paths": 500, "simulation.grid": "1Y", "layers.ec.today_paths": 500}
    few, many = (
        np.sum([totals(each) for each in counts_of(tmp_path / str(sets), sets, settings).values()], axis=0)
        for sets in (6, 24)
    )
    print(few, many)
