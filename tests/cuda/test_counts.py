"""What a run asks of a device: little, no more for more netting sets, and with many threads where paths branch."""

import numpy as np
import pytest

from benchmarks.cuda_counts import COUNTED_RUN, branching_threads, counts_by_stage, totals
from benchmarks.make_book import write_book
from xvalib.kernels.queued.stand_in import Counts, StandIn

pytestmark = pytest.mark.slow

WHOLE_TREE = {
    "metrics": ["exposure", "cva", "dva", "mva", "fva", "ec", "kva"], "bank.funding_spread": 0.008,
    "bank.im_funding_spread": 0.006, "bank.hurdle_rate": 0.1,
}  # fmt: skip
TODAY_PATHS = 100


class Enough(BaseException):
    pass


class UntilLaterDates(StandIn):
    """It stops the run at the first launch that draws more inner paths than today's node has."""

    def launch(self, launch):
        if (threads := sum(branching_threads(Counts([launch])))) > TODAY_PATHS:
            raise Enough(threads)
        super().launch(launch)


def counts_of(folder, sets, settings, device=StandIn, **options):
    folder.mkdir()
    write_book(folder, 48, sets, 500, 1, margined=True)
    stand_in = device(8 * 10**9, together=StandIn.threads, soiled=False)  # the host gives only the pages that are used
    return counts_by_stage(folder / "run.toml", WHOLE_TREE | settings, stand_in, **options)


def test_the_counts_are_small_and_do_not_grow_with_the_netting_sets(tmp_path):
    """On 80 dates the limits are 3,000 calls, 500 uploads and 500 waits. These have 20, and some work is fixed."""
    settings = COUNTED_RUN | {"simulation.paths": 500, "simulation.grid": "1Y", "layers.ec.today_paths": 500}
    few, many = (
        np.sum([totals(each) for each in counts_of(tmp_path / str(sets), sets, settings).values()], axis=0)
        for sets in (6, 24)
    )
    launches, allocations, uploads, waits = few
    assert launches + allocations <= 3000 * 30 / 80 and 0 < waits <= uploads <= 500 * 30 / 80
    assert (many <= few).all(), (few, many)


def test_the_later_dates_of_capital_fill_a_device_with_the_default_nodes_and_inner_paths(tmp_path):
    with pytest.raises(Enough) as first:
        counts_of(
            tmp_path / "book",
            6,
            {"simulation.paths": 4096, "layers.ec.today_paths": TODAY_PATHS},
            UntilLaterDates,
            first="capital",
        )
    assert first.value.args[0] >= 200_000
