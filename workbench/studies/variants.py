"""Variants of a study's net, which is itself defined once, in data/."""

import dataclasses
from typing import Any

from .._bundled_files import DATA
from ..files.nets import read_net
from ..net.model import Net


def bundled(name: str, /, **parameters: float) -> Net:
    return read_net(DATA / f"{name}.toml").with_parameters(**parameters)


def changed(net: Net, transition: str, /, **fields: Any) -> Net:
    """A copy in which one transition has another delay, guard or memory."""
    other = dataclasses.replace(net.transitions[transition], **fields)
    return net._with_transitions({**net.transitions, transition: other}.values())


def within(net: Net, places: list[str]) -> Net:
    """A copy with only these places, and the transitions among them."""
    kept = (rule for rule in net.transitions.values() if {*rule.inputs, *rule.outputs} <= set(places))
    part = net._with_transitions(kept)
    part._places = {name: net.places[name] for name in places}
    return part
