"""The 2-out-of-3 system of Zimmermann and Hildebrandt, and variants of it. Time is in hours."""

import math
from collections.abc import Mapping
from itertools import combinations
from typing import Any, Literal

from .._errors import positive, unknown
from ..net.distributions import Deterministic, Exponential, Weibull
from ..net.elements import Position
from ..net.model import Net

ASSUMED = {"mttf": 1000.0, "mttr": 24.0}
"""A component's mean life and mean repair time, which the paper does not give."""
FORMULATIONS = ("subnet", "guard", "measure")
COMPONENTS = ("C1", "C2", "C3")
FAULTY = "#C1faulty + #C2faulty + #C3faulty"
FAILED = f"{FAULTY} > 1"
_SUBNET_POSITIONS = {"SysOperating": (1, -1.6), "SysFaulty": (1, 4.6)} | {
    component + part: (x, 1.5 * row + y)
    for row, component in enumerate(COMPONENTS)
    for part, x, y in (("op", 0, 0), ("fail", 1, -0.38), ("rep", 1, 0.38), ("faulty", 2, 0))
}


def system(formulation: Literal["subnet", "guard", "measure"] = "measure", **parameters: float) -> Net:
    """Three exponential components, of which two are needed. The measure "down" is the system's failure.

    The system's state comes from a subnet of immediates as in IEC 62551, from guards, or from the measure.
    """
    if formulation not in FORMULATIONS:
        raise unknown("formulation", formulation, FORMULATIONS)
    at = _SUBNET_POSITIONS if formulation == "subnet" else {}
    net = _components(f"2-out-of-3 ({formulation})", at)
    for component in COMPONENTS:
        _add_failure(net, component, "fail", shape=1, position=at.get(f"{component}fail"))
    if formulation != "measure":
        net.place("SysOperating", 1, position=at.get("SysOperating"))
        net.place("SysFaulty", position=at.get("SysFaulty"))
    if formulation == "subnet":
        for number, pair in enumerate(combinations(COMPONENTS, 2), start=1):
            faulty, operating = ([name + state for name in pair] for state in ("faulty", "op"))
            net.immediate(
                f"fail{number}",
                inputs=["SysOperating", *faulty],
                outputs=["SysFaulty", *faulty],
                position=(4.6, 0.75 * number),
            )
            net.immediate(
                f"rep{number}",
                inputs=["SysFaulty", *operating],
                outputs=["SysOperating", *operating],
                position=(-2.6, 0.75 * number),
            )
    elif formulation == "guard":
        net.immediate("SysFail", inputs="SysOperating", outputs="SysFaulty", guard=FAILED)
        net.immediate("SysRep", inputs="SysFaulty", outputs="SysOperating", guard=f"not ({FAILED})")
    net.measure("down", FAILED if formulation == "measure" else "#SysFaulty")
    return net.with_parameters(**parameters)


def ageing(shape: float, *, cold_spare: bool = False, **parameters: float) -> Net:
    """The system with Weibull lives of this shape and the same mean. A repair makes a component new.

    As a cold spare, the third component runs and ages only while another is faulty.
    """
    net = _components("2-out-of-3 with a cold spare" if cold_spare else "2-out-of-3 with Weibull lives", {})
    for component in COMPONENTS:
        if cold_spare and component == "C3":
            _add_failure(net, component, "fail", shape, guard="#C1faulty or #C2faulty", memory="age")
        else:
            _add_failure(net, component, "fail", shape)
    net.measure("down", FAILED)
    return net.with_parameters(**parameters)


def maintained(shape: float, period: float, **parameters: float) -> Net:
    """The system with Weibull lives, whose working components are replaced every `period`, in no time."""
    net = _components("2-out-of-3 with maintenance", {})
    net.place("Odd")
    net.transition(
        "maintain", Deterministic(value=period), inputs={"Odd": "#Odd"}, outputs={"Odd": "1 - #Odd"}
    )
    # Two failure transitions take turns, so that each period starts with a new life.
    for component in COMPONENTS:
        _add_failure(net, component, "failEven", shape, guard="not #Odd")
        _add_failure(net, component, "failOdd", shape, guard="#Odd")
    net.measure("down", FAILED)
    return net.with_parameters(**parameters)


def unavailability(mttf: float, mttr: float) -> float:
    """The long-run probability that two or three independent components are down, whatever their delays."""
    down = mttr / (mttf + mttr)
    return 3 * down**2 - 2 * down**3


def exponential_mttf(mttf: float, mttr: float) -> float:
    """The textbook mean time to the system's first failure."""
    return (5 / mttf + 1 / mttr) * mttf**2 / 6


def _components(name: str, at: Mapping[str, Position]) -> Net:
    net = Net(name, ASSUMED)
    for component in COMPONENTS:
        operating, faulty = f"{component}op", f"{component}faulty"
        net.place(operating, 1, position=at.get(operating))
        net.place(faulty, position=at.get(faulty))
        net.transition(
            f"{component}rep",
            Exponential(mean="mttr"),
            inputs=faulty,
            outputs=operating,
            position=at.get(f"{component}rep"),
        )
    return net


def _add_failure(net: Net, component: str, name: str, shape: float, **options: Any) -> None:
    scale = f"mttf / {math.gamma(1 + 1 / positive('shape', shape)):.12g}"
    life = Exponential(mean="mttf") if shape == 1 else Weibull(scale=scale, shape=shape)
    operating, faulty = f"{component}op", f"{component}faulty"
    net.transition(component + name, life, inputs=operating, outputs=faulty, **options)
