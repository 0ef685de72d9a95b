"""The 2-out-of-3 system of Zimmermann and Hildebrandt, and variants of it. Time is in hours."""

import math
from itertools import combinations
from typing import Literal

from .._errors import unknown
from ..net.distributions import Deterministic, Distribution, Exponential, Weibull
from ..net.model import Net

ASSUMED = {"mttf": 1000.0, "mttr": 24.0}
"""A component's mean life and mean repair time, which the paper does not give."""
FORMULATIONS = ("subnet", "guard", "measure")
COMPONENTS = ("C1", "C2", "C3")
FAULTY = "#C1faulty + #C2faulty + #C3faulty"
FAILED = f"{FAULTY} > 1"


def system(formulation: Literal["subnet", "guard", "measure"] = "measure", **parameters: float) -> Net:
    """Three exponential components, of which two are needed. The measure "down" is the system's failure.

    The system's state comes from a subnet of immediates as in IEC 62551, from guards, or from the measure.
    """
    if formulation not in FORMULATIONS:
        raise unknown("formulation", formulation, FORMULATIONS)
    net = _components(f"2-out-of-3 ({formulation})", Exponential(mean="mttf"))
    if formulation != "measure":
        net.place("SysOperating", 1)
        net.place("SysFaulty")
    if formulation == "subnet":
        for number, pair in enumerate(combinations(COMPONENTS, 2), start=1):
            faulty, operating = ([name + state for name in pair] for state in ("faulty", "op"))
            net.immediate(f"fail{number}", inputs=["SysOperating", *faulty], outputs=["SysFaulty", *faulty])
            net.immediate(
                f"rep{number}", inputs=["SysFaulty", *operating], outputs=["SysOperating", *operating]
            )
    elif formulation == "guard":
        net.immediate("SysFail", inputs="SysOperating", outputs="SysFaulty", guard=FAILED)
        net.immediate("SysRep", inputs="SysFaulty", outputs="SysOperating", guard=f"not ({FAILED})")
    net.measure("down", FAILED if formulation == "measure" else "#SysFaulty")
    return net.with_parameters(**parameters)


def _components(name: str, life: Distribution) -> Net:
    net = Net(name, ASSUMED)
    for component in COMPONENTS:
        operating, faulty = f"{component}op", f"{component}faulty"
        net.place(operating, 1)
        net.place(faulty)
        net.transition(f"{component}fail", life, inputs=operating, outputs=faulty)
        net.transition(f"{component}rep", Exponential(mean="mttr"), inputs=faulty, outputs=operating)
    return net
