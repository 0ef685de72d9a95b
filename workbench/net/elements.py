"""The parts of a net as the user gave them, with expressions still as text."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from .distributions import Distribution
from .expressions import Expression

Position = tuple[float, float]


@dataclass(frozen=True)
class Place:
    name: str
    tokens: Expression = 0
    position: Position | None = None


@dataclass(frozen=True)
class Transition:
    """A timed transition, or an immediate one where `delay` is None."""

    name: str
    delay: Distribution | None
    inputs: Mapping[str, Expression]
    outputs: Mapping[str, Expression]
    inhibitors: Mapping[str, Expression]
    guard: Expression | None
    position: Position | None
    memory: str = "enable"
    servers: Expression = 1
    emits: Mapping[str, float] = field(default_factory=dict)
    weight: Expression = 1
    priority: int = 1


@dataclass(frozen=True)
class Measure:
    name: str
    expression: Expression
    impulses: Mapping[str, Expression]
