"""A stand-in for the main job, whose error, bias and time are formulas of the counts."""

import math
from dataclasses import dataclass, field

from xvalib.errors import InputError, Problem
from xvalib.studies.subject import Subject
from xvalib.studies.trials import Bias, Trial

FEWEST = {"mtm": 8, "im": 100, "cva": 8, "fva": 8, "ec": 400}


def subject(metric="cva", **methods):
    return Subject(metric, methods, FEWEST, 10_000)


@dataclass
class Engine:
    value: float = 1000.0
    spread: float = 1000.0  # of one outer path
    biases: dict = field(default_factory=dict)  # by layer, at one inner path
    power: float = 1.0  # at which a bias falls with the inner count
    states_bias: bool = True
    inner_spread: float = 0.0  # of one inner path of mtm
    shifts: dict = field(default_factory=dict)  # by method
    outer_key: str = "simulation.paths"
    seconds_a_path: float = 1e-6
    most_paths: float = math.inf
    calls: list = field(default_factory=list)
    spent: float = 0.0

    def bias(self, changes, layer, scale=1.0):
        inner = changes.get(f"layers.{layer}.inner_paths")
        return self.biases[layer] / (scale * inner) ** self.power if inner else 0.0

    def __call__(self, changes):
        outer = changes[self.outer_key]
        inner = math.prod(count for key, count in changes.items() if key.endswith("inner_paths"))
        if outer * inner > self.most_paths:
            raise InputError([Problem("run.toml", None, "simulation.work_limit", "too much <work>")])
        self.calls.append(dict(changes))
        self.spent += (seconds := self.seconds_a_path * outer * inner)
        value = self.value + sum(self.bias(changes, layer) for layer in self.biases)
        value += sum(self.shifts.get(method, 0.0) for key, method in changes.items() if key.endswith("method"))
        variance = self.spread**2 + self.inner_spread**2 / changes.get("layers.mtm.inner_paths", 1)
        stated = {
            layer: (Bias(self.bias(changes, layer, 0.5) - self.bias(changes, layer), 0.0, "nested"),)
            for layer in self.biases
            if self.states_bias and f"layers.{layer}.inner_paths" in changes
        }
        stage = "capital" if "ec" in self.outer_key else "mtm"
        return Trial(value, math.sqrt(variance / outer), stated, {stage: seconds})
