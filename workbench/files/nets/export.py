"""What the writers of other tools' formats share."""

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import NoReturn

from ..._errors import WorkbenchError
from ...net.elements import Transition
from ...net.expressions import Expression
from ...net.model import Net

_SPACING, _GRID_UNIT = 100, 20
_FEW_NODES = 10  # more do not fit in a square of _SPACING pixels


def refuse(tool: str, what: str) -> NoReturn:
    raise WorkbenchError(f"{tool} cannot express {what}; write the net as TOML, which holds everything.")


def serves_all(transition: Transition, tool: str) -> bool:
    """Other tools know one server or infinitely many."""
    if transition.servers not in (1, "1", "infinite", math.inf):
        refuse(tool, f"servers={transition.servers!r}, only one or infinitely many")
    return transition.servers in ("infinite", math.inf)


def priority_offset(net: Net) -> int:
    """Other tools start the priorities of immediates at 1."""
    return int(any(item.delay is None and item.priority == 0 for item in net.transitions.values()))


def arcs_of(
    transition: Transition, place_ids: Mapping[str, str], own_id: str
) -> Iterator[tuple[str, str, Expression, bool]]:
    """Each arc's source, target and weight, and whether it inhibits."""
    for place, weight in transition.inputs.items():
        yield place_ids[place], own_id, weight, False
    for place, weight in transition.outputs.items():
        yield own_id, place_ids[place], weight, False
    for place, weight in transition.inhibitors.items():
        yield place_ids[place], own_id, weight, True


def pixel_positions(net: Net) -> Iterator[tuple[int, int]]:
    """Whole pixels for each place and transition, then for any number of texts.

    What has no position goes on a grid below the rest. A picture in GreatSPN's grid units is enlarged.
    """
    saved = [node.position for nodes in (net.places, net.transitions) for node in nodes.values()]
    numbers = [number for position in saved for number in position or ()]
    crowded = any(number % 1 for number in numbers) or len(numbers) > 2 * _FEW_NODES
    scale = _GRID_UNIT if crowded and max(map(abs, numbers)) < _SPACING else 1
    top = round(scale * max((position[1] for position in saved if position), default=0)) + _SPACING
    width = max(math.isqrt(len(saved)) + 1, 6)
    cells = (divmod(index, width) for index in itertools.count())
    grid = ((_SPACING * (1 + column), top + _SPACING * row) for row, column in cells)
    for position in saved:
        yield (round(scale * position[0]), round(scale * position[1])) if position else next(grid)
    yield from grid
