"""The table of weights, which with `METRICS` is all that a netting set's metric is defined by."""

import pytest

from xvalib.layers.cva.weights import FLOWS, WEIGHTS, path_weights
from xvalib.metrics import METRICS


def test_every_metric_of_a_netting_set_has_weights_and_no_other():
    assert list(WEIGHTS) == list(FLOWS) == [name for name, metric in METRICS.items() if metric.per_netting_set]


@pytest.mark.parametrize("metric", ["fva", "cav"])
def test_a_metric_without_weights_is_not_taken_for_another(metric):
    with pytest.raises(KeyError, match=metric):
        path_weights(metric, None, None, None, 1)
