"""Rights valued on inner paths: by the pricer's exercise rule, or by Longstaff and Schwartz's at each node."""

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.estimators.inner_regression import fitted_by_node
from xvalib.kernels.backend import Backend
from xvalib.kernels.rights import WORTHWHILE
from xvalib.layers.block import Block
from xvalib.layers.rights.values import Rights


def stopped_payoffs(rights: Rights, paths: Block, inner: int, chosen: Ints, backend: Backend) -> Floats:
    """`[chosen, paths]`: a unit's discounted payoff from exercise after the nodes, had there been none before."""
    pricing, exercises = rights.pricing, rights.exercises
    payoffs, row_of = backend.zeros(len(chosen), paths.size), {n: row for row, n in enumerate(chosen.tolist())}
    for index in reversed(exercises.steps_of(paths)):
        step, (readings, choices) = exercises.step(index, True), exercises.choices(paths, index, True)
        for place, n in reversed(list(enumerate(step.decisions.rights.tolist()))):
            if n not in row_of:
                continue
            later, intrinsic, waiting = payoffs[row_of[n]], choices[2 * place], choices[2 * place + 1]
            deflator = np.exp(readings[int(step.decisions.deflators[place])])
            if pricing.settings.method == "lsm":
                regressors = [intrinsic, intrinsic * intrinsic]
                if (problem := pricing.problem(n)).names and problem.has_rate:
                    rate = step.surfaces.sources[step.surfaces.layouts[2 * place, -1] + problem.names]
                    regressors.append(readings[int(rate)])
                by_node = np.stack([*regressors, later / deflator, 1.0 * (intrinsic > 0)]).reshape(
                    len(regressors) + 2, -1, inner
                )
                waiting = np.maximum(fitted_by_node(by_node[:-2], by_node[-2], backend, by_node[-1]).reshape(-1), 0.0)
            payoffs[row_of[n]] = np.where(WORTHWHILE * intrinsic > waiting, intrinsic * deflator, later)
    return payoffs


def add_unexercised(rights: Rights, nodes: Block, index: int, chosen: Ints, targets: Ints, values: Floats) -> None:
    """The last rows of `values` are those of waiting, for a unit. Add each to its target row, where it is an option."""
    pricing, waiting, day = rights.pricing, values[-len(chosen) :], float(rights.dates[index])
    if not pricing.settings.extinguish:
        waiting = np.maximum(waiting, rights.intrinsic_values(nodes, index, chosen))
    exercised = rights.exercises.days(nodes)
    for row, n, target in zip(waiting, chosen.tolist(), targets.tolist(), strict=True):
        values[target] += float(pricing.quantities[n]) * row * (exercised[n] > day)
