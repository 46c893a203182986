"""The manual's derivation for one swap gives the values that the engine does."""

import math

import numpy as np
from numpy.polynomial.hermite_e import hermeval

from tests.inputs.run_folder import load
from xvalib.kernels.backend import Backend
from xvalib.layers.tree.tree import Tree
from xvalib.sampling.streams import Stream, root_ids


def test_a_swap_is_its_hermite_series(tmp_path):
    inputs, a, sigma = load(tmp_path, "simulation.grid=1M"), 0.03, 0.008
    tree, flows = Tree(inputs, 1, Backend()), inputs.book.flows
    block, index = tree.from_today(root_ids(Stream.OUTER, 0, 50)), 1  # before the first fixing
    t, (x, integral) = tree.timeline.days[index] / 365, block.states[2 * index : 2 * index + 2]

    def b(days):
        return -np.expm1(-a * (days / 365 - t)) / a

    discount, projection = inputs.market.curves["EUR-ESTR"], inputs.market.curves["EUR-EURIBOR-6M"]
    today = flows.amount * discount.at(flows.payment) * projection.at(flows.start) / projection.at(flows.end)
    slopes = b(flows.end) - b(flows.start) - b(flows.payment)  # a fixed flow's start and end are the same
    own, middle = -math.expm1(-a * t) / a, (slopes.min() + slopes.max()) / 2
    variance, joint = sigma**2 * -math.expm1(-2 * a * t) / (2 * a), (sigma * own) ** 2 / 2
    of_integral = (sigma**2 * (t - 2 * own) + variance) / a**2
    shared = np.exp(middle * x - integral - (of_integral - 2 * middle * joint + middle**2 * variance) / 2)
    z, widths = (x - middle * variance + joint) / math.sqrt(variance), (slopes - middle) * math.sqrt(variance)
    discounted = shared * hermeval(z, [today @ widths**k / math.factorial(k) for k in range(10)])

    ours = tree.scenarios.discount(block, index) * tree.mtm.value(block, tree.groups[0], index)[0]
    np.testing.assert_allclose(ours, discounted, atol=1e-4)
    assert discounted.std() > 1000
