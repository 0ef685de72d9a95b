"""A number that a kernel needs, in the cheapest form that gives it exactly.

Most are constants, and most others follow one place's count between two limits, as `2 * #Queue` and
`min(3, N - #Battery)` do. Only the rest need the bytecode, which takes several times as long.
"""

import math
from typing import NamedTuple

import numpy as np

from .._jit import records
from .bytecode import Assembler
from .expressions import Apply, Node, Number, Tokens

CONSTANT, RAMP, COUNTED_RAMP = -1, -2, -3
_FAR = 2**31

TERM = records(
    index=np.uint32,
    code=np.int32,
    value=np.float64,
    place=np.uint32,
    slope=np.int32,
    offset=np.int64,
    low=np.int64,
    high=np.int64,
)
"""Belongs to the place or measure `index`. `code` is an address, or says that the number is `value`, or
`value` times the ramp: offset + slope * #place, cut to low and high. A counted ramp must not be negative."""


class _Ramp(NamedTuple):
    place: str
    slope: int = 1
    offset: int = 0
    low: int = -(2**62)
    high: int = 2**62


def term(index: int, node: Node, assembler: Assembler) -> tuple[float, ...]:
    match node:
        case Number(value):
            return index, CONSTANT, value, 0, 0, 0, 0, 0
        case Apply("neg", (inner,)):
            factor = -1.0
        case Apply("*", (Number(factor), inner) | (inner, Number(factor))) if abs(factor) < 1e200:
            pass
        case _:
            factor, inner = 1.0, node
    code = RAMP
    if isinstance(inner, Apply) and inner.operator == "count":
        code, inner = COUNTED_RAMP, inner.operands[0]
    if ramp := _limited(inner):
        return index, code, factor, assembler.places[ramp.place], *ramp[1:]
    return index, assembler.add(node), 0, 0, 0, 0, 0, 0


def _limited(node: Node) -> _Ramp | None:
    match node:
        case Apply("min" | "max" as name, (Number(limit), inner) | (inner, Number(limit))):
            ramp = _straight(inner) if _is_small_whole(limit) else None
            return ramp and (
                ramp._replace(high=int(limit)) if name == "min" else ramp._replace(low=int(limit))
            )
    return _straight(node)


def _straight(node: Node) -> _Ramp | None:
    match node:
        case Tokens(place):
            return _Ramp(place)
        case Apply("neg", (Tokens(place),)):
            return _Ramp(place, slope=-1)
        case Apply("+", (Number(offset), inner) | (inner, Number(offset))) if _is_small_whole(offset):
            ramp = _straight(inner)
            return ramp and ramp._replace(offset=ramp.offset + int(offset))
    return None


def _is_small_whole(number: float) -> bool:
    return abs(number) <= _FAR and number == math.floor(number)
