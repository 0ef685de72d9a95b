"""A net as an automaton for the lattice, and a fitted automaton as a net again."""

import dataclasses

import numpy as np

from ..._errors import WorkbenchError
from ..._jit import Array
from ...net.distributions import Distribution, Exponential
from ...net.flat import CompiledNet
from ...net.model import Net
from ...net.statespace import MAX_STATES, state_space
from ..automaton import Automaton
from ..lifetimes import FreeDelay, fittable, parameter_rows
from ..parameters import Block, DelayBlock, EmissionBlock, Fixed, Parameters, held, log_odds
from ..training import Trained

_FIRST_STATES = 2_000


class HiddenNet:
    """The timed transitions, numbered in the order added."""

    def __init__(self, net: Net) -> None:
        self._compiled = CompiledNet(net)
        self.net = net.with_parameters()
        self._timed = [each for each in self.net.transitions.values() if each.delay is not None]
        self.names = [each.name for each in self._timed]
        if silent := [repr(each.name) for each in self._timed if not each.emits]:
            raise WorkbenchError(
                f"every timed transition of a CHnMM must be seen; give {', '.join(silent)} "
                'emits={"symbol": probability}.'
            )
        if not self._timed:
            raise WorkbenchError('a CHnMM needs a timed transition with emits={"symbol": probability}.')
        self.symbols = list(dict.fromkeys(symbol for each in self._timed for symbol in each.emits))
        self._numbers = [self._constant(each.delay) for each in self._timed]
        self._max_states = _FIRST_STATES
        self.automaton = self._explored()

    def explore_further(self) -> None:
        self._max_states = min(8 * self._max_states, MAX_STATES)
        self.automaton = self._explored()

    def blocks(self, fixed: Fixed) -> list[Block]:
        addresses: dict[tuple[int, str], tuple[list[str], list[str]]] = {}
        for index, (name, delay) in enumerate(zip(self.names, self.automaton.delays, strict=True)):
            addresses[index, "emits"], addresses[index, ""] = ([name], ["emits"]), ([name], ["delay"])
            for parameter in delay.parameters:
                addresses[index, parameter] = [name], ["delay", self._shown(index, parameter)]
        kept = held(fixed, addresses)
        sharing: dict[object, list[int]] = {}
        for index, each in enumerate(self._timed):
            assert each.delay
            symbolic = any(isinstance(value, str) for value in each.delay.parameters.values())
            sharing.setdefault(each.delay if symbolic else index, []).append(index)
        blocks: list[Block] = []
        for group in sharing.values():
            delay = self.automaton.delays[group[0]]
            free = [name for name in fittable(delay) if not any((index, name) in kept for index in group)]
            blocks.append(DelayBlock(tuple(group), FreeDelay(delay, tuple(free))))
        for index, shares in enumerate(self.automaton.emissions):
            if len(symbols := np.flatnonzero(shares)) > 1 and (index, "emits") not in kept:
                blocks.append(EmissionBlock(index, symbols, log_odds(shares[symbols])))
        return blocks

    def rows(
        self, parameters: Parameters, trained: Trained, quantile: float
    ) -> tuple[list[tuple], list[str]]:
        """The rows of the fit's table, and the name of each coordinate's block."""
        rows: list[list[tuple]] = [[] for _ in self.names]
        labels = []
        for block, columns in zip(parameters.blocks, parameters.columns, strict=True):
            point, covariance = trained.point[columns], trained.covariance[np.ix_(columns, columns)]
            if isinstance(block, DelayBlock):
                for index in block.transitions:
                    for name, *numbers in parameter_rows(
                        block.delay, point, quantile * np.sqrt(np.diag(covariance))
                    ):
                        rows[index].append((self.names[index], self._shown(index, name), *numbers))
                labels += [f"{self.names[block.transitions[0]]}.delay"] * len(columns)
            else:
                name = self.names[block.transition]
                for symbol, interval in zip(
                    block.symbols, block.intervals(point, covariance, quantile), strict=True
                ):
                    rows[block.transition].append((name, f"emits[{self.symbols[symbol]}]", *interval))
                labels += [f"{name}.emits"] * len(columns)
        return [row for own in rows for row in own], labels

    def fitted(self, parameters: Parameters, point: Array) -> Net:
        transitions, automaton = dict(self.net.transitions), parameters.automaton(point)
        for index, each in enumerate(self._timed):
            delay, shares = automaton.delays[index], automaton.emissions[index]
            assert each.delay
            if delay == self.automaton.delays[index]:
                delay = each.delay
            elif self._numbers[index] is None:
                ((name, expression),), factor = each.delay.parameters.items(), delay.parameters["rate"]
                delay = Exponential(**{name: f"({expression}) {'*' if name == 'rate' else '/'} {factor!r}"})
            emits = {symbol: float(shares[self.symbols.index(symbol)]) for symbol in each.emits}
            transitions[each.name] = dataclasses.replace(each, delay=delay, emits=emits)
        return self.net._with_transitions(transitions.values())

    def _constant(self, delay: Distribution | None) -> Distribution | None:
        """The delay in numbers; None if it depends on the marking."""
        assert delay
        if any(isinstance(value, str) and "#" in value for value in delay.parameters.values()):
            return None
        try:
            return delay.resolved(self.net.parameters)
        except WorkbenchError:  # a rate of 0, which the net allows
            return None

    def _shown(self, index: int, parameter: str) -> str:
        return "factor" if self._numbers[index] is None else parameter

    def _explored(self) -> Automaton:
        space = state_space(self._compiled, self._max_states, truncate=self._max_states < MAX_STATES)
        is_timed = np.array([each.delay is not None for each in self.net.transitions.values()])
        transition = (np.cumsum(is_timed) - 1)[space.transition]
        delays = tuple(delay or Exponential(rate=1.0) for delay in self._numbers)
        means = np.array([delay.expectation() if isinstance(delay, Exponential) else 1.0 for delay in delays])
        return Automaton(
            dataclasses.replace(space, transition=transition, rate=space.rate * means[transition]),
            delays,
            np.array(
                [[each.emits.get(symbol, 0.0) for symbol in self.symbols] + [0.0] for each in self._timed]
            ),
            np.array([each.memory == "age" for each in self._timed]),
            np.zeros(len(delays), bool),
        )
