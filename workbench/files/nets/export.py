"""What the writers of other tools' formats share."""

import math
from collections.abc import Iterator, Mapping
from typing import NoReturn

from ..._errors import WorkbenchError
from ...net.elements import Transition
from ...net.expressions import Expression
from ...net.model import Net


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
