"""What the arcs alone say about token counts, without exploring any marking."""

from collections import defaultdict
from collections.abc import Iterator
from fractions import Fraction

import numpy as np
from scipy import sparse

from .._jit import Array
from .expressions import Apply, Node, Number
from .flat import CompiledNet
from .rules import Rule, token_range

ONE = Number(1)
Column = dict[int, Fraction]
"""By place, the tokens that are added for each unit of some quantity."""


def incidence(compiled: CompiledNet) -> list[tuple[Node, Column]]:
    """The columns of the incidence matrix, each with its quantity: ONE where the weights are constant.

    A weight that depends on the marking is split into terms, and each term counts as a quantity of its own.
    """
    columns = []
    for rule in filter(_may_fire, compiled.rules):
        quantities: dict[Node, Column] = defaultdict(lambda: defaultdict(Fraction))
        for place, change in rule.changes.items():
            for quantity, factor in _terms(change, Fraction(1)):
                quantities[quantity][compiled.places[place]] += factor
        for quantity, column in quantities.items():
            columns.append((quantity, {place: factor for place, factor in column.items() if factor}))
    return columns


def bounded_places(compiled: CompiledNet) -> Array:
    """True for the places that are surely bounded: capped, or part of a weighted sum that never grows."""
    from scipy.optimize import linprog

    count = len(compiled.places)
    rows = [
        {place: sign * float(factor) for place, factor in column.items()}
        for quantity, column in incidence(compiled)
        for sign in ((1,) if quantity == ONE else (1, -1))
    ]
    growth = sparse.dok_array((len(rows), count))
    for index, row in enumerate(rows):
        for place, factor in row.items():
            growth[index, place] = factor
    # Each weight is a part up to 1, which is rewarded, and a rest: as many places as possible get weight.
    limits = [(0, 1)] * count + [(0, None)] * count
    found = linprog(
        np.repeat([-1, 0], count), sparse.hstack([growth, growth]), np.zeros(len(rows)), bounds=limits
    )
    capped = np.ones(count, bool)
    for rule in filter(_may_fire, compiled.rules):
        caps = {limit[0] for limit in map(token_range, rule.conditions) if limit and limit[2] < np.inf}
        for name, change in rule.changes.items():
            if name not in caps and not (isinstance(change, Number) and change.value < 0):
                capped[compiled.places[name]] = False
    return capped | (found.x[:count] > 0.5) if found.success else capped


def _may_fire(rule: Rule) -> bool:
    return Number(0) not in rule.conditions


def _terms(node: Node, factor: Fraction) -> Iterator[tuple[Node, Fraction]]:
    if isinstance(node, Number) and np.isfinite(node.value):
        yield ONE, factor * Fraction(node.value)
    elif isinstance(node, Apply) and node.operator in ("+", "neg", "count"):
        for operand in node.operands:
            yield from _terms(operand, -factor if node.operator == "neg" else factor)
    elif isinstance(node, Apply) and node.operator == "*":
        others = []
        for operand in node.operands:
            if isinstance(operand, Number) and operand.value % 1 == 0:
                factor *= int(operand.value)
            else:
                others.append(operand)
        yield from _terms(others[0], factor) if len(others) == 1 else [(Apply("*", tuple(others)), factor)]
    else:
        yield node, factor
