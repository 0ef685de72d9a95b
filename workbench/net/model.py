"""Net: the description of a stochastic Petri net that every solver takes."""

import copy
import math
from collections import Counter
from collections.abc import Iterable, Mapping
from types import MappingProxyType
from typing import Any, Literal

from .._errors import WorkbenchError, finite, located, unknown, whole
from .distributions import as_distribution
from .elements import Measure, Place, Position, Transition
from .expressions import Expression
from .rules import Reward, Rule, Scope, initial_tokens, reward_of, rule_of

Arcs = Mapping[str, Expression] | Iterable[str] | str | None
"""Weights by place; a name or a list of names means weight 1."""


class Net:
    """A stochastic Petri net. Add places first, then transitions, then measures.

    Each element is checked as it is added. Wherever a number is asked for, an expression string
    over `parameters` will do; guards, weights, exponential delays and measures may also use `#Place`.
    """

    def __init__(self, name: str = "net", parameters: Mapping[str, float] | None = None) -> None:
        self.name = name
        self._parameters = _checked_parameters(parameters or {})
        self._places: dict[str, Place] = {}
        self._transitions: dict[str, Transition] = {}
        self._measures: dict[str, Measure] = {}
        self._stop: Expression | None = None

    @property
    def parameters(self) -> Mapping[str, float]:
        """Values by name; `with_parameters` gives a net with others."""
        return MappingProxyType(self._parameters)

    @property
    def places(self) -> Mapping[str, Place]:
        """By name, in the order added."""
        return MappingProxyType(self._places)

    @property
    def transitions(self) -> Mapping[str, Transition]:
        """Timed and immediate transitions, in the order added."""
        return MappingProxyType(self._transitions)

    @property
    def measures(self) -> Mapping[str, Measure]:
        """By name, in the order added."""
        return MappingProxyType(self._measures)

    @property
    def stop_condition(self) -> Expression | None:
        """Where a net made by `stopped_at` halts; None for any other."""
        return self._stop

    def place(self, name: str, tokens: Expression = 0, *, position: Position | None = None) -> None:
        """Add a place that starts with `tokens`. `position` is its (x, y) in drawings and files."""
        _check_new("place", name, self._places)
        place = Place(name, tokens, _checked_position(position))
        initial_tokens(place, self._scope())
        self._places[name] = place

    def transition(
        self,
        name: str,
        delay: Any,
        *,
        inputs: Arcs = None,
        outputs: Arcs = None,
        inhibitors: Arcs = None,
        guard: Expression | None = None,
        memory: Literal["enable", "age"] | str = "enable",
        servers: Expression = 1,
        emits: Mapping[str, float] | str | None = None,
        position: Position | None = None,
    ) -> None:
        """Add a timed transition.

        After being disabled it draws a new delay (`memory="enable"`) or resumes the old one (`"age"`).
        `servers` is a count or "infinite". `emits` gives the symbols that a CHnMM observes when it fires.
        """
        with located(f"transition {name!r}"):
            if memory not in ("enable", "age"):
                raise unknown("memory", memory, ("enable", "age"))
            arcs = _arcs(inputs), _arcs(outputs), _arcs(inhibitors)
            where, symbols = _checked_position(position), _checked_emissions(emits)
            added = Transition(name, as_distribution(delay), *arcs, guard, where, memory, servers, symbols)
        self._add(added)

    def immediate(
        self,
        name: str,
        *,
        weight: Expression = 1,
        priority: int = 1,
        inputs: Arcs = None,
        outputs: Arcs = None,
        inhibitors: Arcs = None,
        guard: Expression | None = None,
        position: Position | None = None,
    ) -> None:
        """Add a transition that takes no time. The highest `priority` fires first, then `weight` decides."""
        with located(f"transition {name!r}"):
            arcs = _arcs(inputs), _arcs(outputs), _arcs(inhibitors)
            where, rank = _checked_position(position), whole("priority", priority)
        self._add(Transition(name, None, *arcs, guard, where, weight=weight, priority=rank))

    def measure(
        self, name: str, expression: Expression = 0, *, impulses: Mapping[str, Expression] | None = None
    ) -> None:
        """Add a reward: `expression` per unit of time, and `impulses[transition]` at each firing."""
        _check_new("measure", name, self._measures)
        if not isinstance(impulses, Mapping | None):
            raise WorkbenchError(f"measure {name!r}: give impulses as {{transition: amount}}.")
        measure = Measure(name, expression, dict(impulses or {}))
        reward_of(measure, self._scope(), self._transitions)
        self._measures[name] = measure

    def with_parameters(self, /, **values: float) -> "Net":
        """A copy with other values for some parameters."""
        for name in values:
            if name not in self._parameters:
                raise unknown("parameter", name, self._parameters)
        net = self._copy()
        net._parameters.update(_checked_parameters(values))
        net._resolved()
        return net

    def with_measures(self, /, *kept: str, **added: Expression) -> "Net":
        """A copy with only the measures named, and new ones given as name=expression."""
        for name in kept:
            if name not in self._measures:
                raise unknown("measure", name, self._measures)
        net = self._copy()
        net._measures = {name: self._measures[name] for name in kept}
        for name, expression in added.items():
            net.measure(name, expression)
        return net

    def stopped_at(self, condition: Expression) -> "Net":
        """A copy that halts once `condition` holds, in a vanishing marking too.

        `condition` is an expression or the name of a measure. The marking then stays as it is.
        """
        condition = self._expression(condition)
        with located("stop condition"):
            self._scope().tree(condition)
        net = self._copy()
        net._stop = condition if self._stop is None else f"({self._stop}) or ({condition})"
        return net

    def __repr__(self) -> str:
        sizes = f"{len(self._places)} places, {len(self._transitions)} transitions"
        return f"<Net {self.name!r}: {sizes}, measures {list(self._measures)}>"

    def _repr_html_(self) -> str:
        from ..display.drawing import net_html

        return net_html(self)

    def _expression(self, measure_or_expression: Expression) -> Expression:
        if isinstance(measure_or_expression, str) and measure_or_expression in self._measures:
            return self._measures[measure_or_expression].expression
        return measure_or_expression

    def _scope(self) -> Scope:
        return Scope(self._places, self._parameters)

    def _resolved(self) -> tuple[list[int], list[Rule], list[Reward]]:
        scope = self._scope()
        stop = None if self._stop is None else scope.tree(self._stop)
        return (
            [initial_tokens(place, scope) for place in self._places.values()],
            [rule_of(transition, scope, stop) for transition in self._transitions.values()],
            [reward_of(measure, scope, self._transitions) for measure in self._measures.values()],
        )

    def _add(self, transition: Transition) -> None:
        _check_new("transition", transition.name, self._transitions)
        rule_of(transition, self._scope())
        self._transitions[transition.name] = transition

    def _with_transitions(self, transitions: Iterable[Transition]) -> "Net":
        """A copy with these transitions in place of its own. They are checked when it is compiled."""
        net = self._copy()
        net._transitions = {transition.name: transition for transition in transitions}
        return net

    def _copy(self) -> "Net":
        net = copy.copy(self)
        vars(net).update({name: copy.copy(value) for name, value in vars(self).items()})
        return net


def _check_new(kind: str, name: object, existing: Mapping[str, object]) -> None:
    if not isinstance(name, str) or not name.strip():
        raise WorkbenchError(f"a {kind}'s name must be text that is not empty, not {name!r}.")
    if name in existing:
        raise WorkbenchError(f"there is already a {kind} named {name!r}; choose another name.")


def _checked_parameters(values: Mapping[str, float]) -> dict[str, float]:
    for name, value in values.items():
        _check_new("parameter", name, {})
        finite(f"parameter {name!r}", value)
    # Whole numbers stay whole, so that widgets and files can tell counts from rates.
    return {
        name: int(value) if hasattr(value, "__index__") else float(value) for name, value in values.items()
    }


def _checked_position(position: Position | None) -> Position | None:
    if position is None:
        return None
    if not isinstance(position, tuple | list) or len(position) != 2:
        raise WorkbenchError(f"position must be a pair (x, y), not {position!r}.")
    return finite("position x", position[0]), finite("position y", position[1])


def _arcs(arcs: Arcs) -> dict[str, Expression]:
    if arcs is None or isinstance(arcs, Mapping):
        return dict(arcs or {})
    names = [arcs] if isinstance(arcs, str) or not isinstance(arcs, Iterable) else list(arcs)
    if not all(isinstance(name, str) for name in names):
        raise WorkbenchError(f"give arcs as {{place: weight}} or as a list of places, not {arcs!r}.")
    return dict(Counter(names))


def _checked_emissions(emits: Mapping[str, float] | str | None) -> dict[str, float]:
    if isinstance(emits, str):
        return {emits: 1.0}
    if not isinstance(emits, Mapping | None):
        raise WorkbenchError(f"give emits as {{symbol: probability}}, not {emits!r}.")
    shares = {symbol: finite(f"emits[{symbol!r}]", share) for symbol, share in (emits or {}).items()}
    if shares and (min(shares.values()) < 0 or not math.isclose(sum(shares.values()), 1)):
        raise WorkbenchError(f"the probabilities in emits must not be negative and must sum to 1: {shares}.")
    return shares
