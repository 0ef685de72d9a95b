"""How likely the firings are that RESTART has hardly seen.

Splitting favours the gradual way to the target. A very unlikely transition that leads there at once, such
as a common-cause failure, may matter more and yet never fire. Its chance can be measured without seeing it
fire, as the reward "its rate while it is enabled".
"""

import dataclasses
from typing import NamedTuple

import numpy as np

from ..._jit import Array
from ...net.expressions import Node, Number, folded
from ...net.flat import CompiledNet
from ...net.rules import Reward, Rule
from .batch import Batch, Experiment
from .budget import Budget
from .exploration import influencing
from .wiring import wire

_SEEN = 20
_RUNS = 1024


class Shortcuts(NamedTuple):
    chance: Array
    """By time: at most this share of the replications should have had such a firing by then."""
    likeliest: str


def unseen_shortcuts(experiment: Experiment, fired: Array, budget: Budget) -> Shortcuts | None:
    compiled = experiment.net.compiled
    times = experiment.times[-1:] if experiment.stretches else experiment.times
    relevant = {rule.name for rule in influencing(compiled).rules}
    rewards = [
        _expected_firings(compiled, rule, max(float(times[-1]), 1e-300))
        for rule, count in zip(compiled.rules, fired, strict=True)
        # A delay that cannot be short may be one that never runs out, as a generous timeout is meant to.
        if count < _SEEN and rule.name in relevant and not (rule.delay and rule.delay.quantile(0.0) > 0)
    ]
    if not rewards:
        return None
    tokens = dict(zip(compiled.places, compiled.initial.tolist(), strict=True))
    net = wire(compiled.rebuilt(tokens, compiled.rules, rewards), experiment.net.importance)
    watching = dataclasses.replace(experiment, net=net, times=times, accumulates=True, stretches=False)
    batch = Batch(watching, budget.stream(), _RUNS)
    batch.run(lambda: True, most_steps=max(min(budget.events // 50, 2**23), 2**16))
    budget.events += batch.events
    chances = batch.ledger.rewards.sum(axis=0).cumsum(axis=0) / max(len(batch.rewards), 1)
    return Shortcuts(chances.sum(axis=1), rewards[int(np.argmax(chances[-1]))].name)


def _expected_firings(compiled: CompiledNet, rule: Rule, horizon: float) -> Reward:
    def while_enabled(amount: Node) -> Node:
        return folded("if", folded("and", Number(1), *rule.conditions), amount, Number(0))

    if rule.delay:
        mean_hazard = min(float(rule.delay.cumulative_hazard(horizon)) / horizon, 1e100)
        return Reward(rule.name, while_enabled(folded("*", rule.rate, Number(mean_hazard))), {})
    rivals = [other for other in compiled.rules if not other.delay and other.priority == rule.priority]
    odds = {rival.name: while_enabled(folded("/", rule.rate, rival.rate)) for rival in rivals}
    return Reward(rule.name, Number(0), odds)
