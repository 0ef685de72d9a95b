"""TimeNET's eDSPN XML. An exponential delay is a mean there."""

from typing import Any
from xml.etree.ElementTree import Element, SubElement

from ..._errors import WorkbenchError, located
from ...net.distributions import Deterministic, Distribution, Exponential, Uniform
from ...net.elements import Transition
from ...net.expressions import COMPARISONS, Apply, Expression, Node, Number, applied, parse
from ...net.model import Net
from .draft import Draft, definition
from .export import arcs_of, pixel_positions, priority_offset, refuse, serves_all
from .source import Request
from .syntax import as_arithmetic, call_parts, condition, decimal, foreign_text, foreign_tree, plain_name
from .xml_tree import attribute, check_children, one_of, position_of, xml_text

_TOOL = "TimeNET"
_NAMESPACE = "http://timenet.tu-ilmenau.de/schema/eDSPN"
_TRANSITIONS = (
    "exponentialTransition",
    "immediateTransition",
    "deterministicTransition",
    "generalTransition",
)
_SCHEMA_ORDER = ("place", *_TRANSITIONS, "arc", "inhibit", "measure", "definition", "comment")
_MEMORY = {"PRD": "enable", "PRS": "age"}
_SERVERS = {"ExclusiveServer": 1, "InfiniteServer": "infinite"}
_OPERATORS = ("+", "*", "/", "neg", "and", "or", "not", *COMPARISONS)


def read(root: Element, request: Request) -> Net:
    if (kind := attribute(root, "netclass")).lower() != "edspn":
        meaning = ", a coloured net" if kind.upper() == "SCPN" else ""
        raise WorkbenchError(f"this TimeNET file is of the class {kind}{meaning}; only eDSPN can be read.")
    check_children(root, _SCHEMA_ORDER)
    request.chosen([(request.default_name, None)])
    places, transitions = root.findall("place"), [node for node in root if node.tag in _TRANSITIONS]
    definitions = [
        definition(attribute(node, "name"), attribute(node, "expression", ""))
        for node in root.findall("definition")
    ]
    draft = Draft(request.default_name, request, definitions, _labels(places), _labels(transitions))
    for node in places:
        key = attribute(node, "id")
        with located(f"place {draft.places[key]!r}"):
            tokens = draft.expression(attribute(node, "initialMarking", "0"))
        draft.place(key, tokens, position_of(node.find("graphics")))
    for node in transitions:
        key = attribute(node, "id")
        with located(f"transition {draft.transitions[key]!r}"):
            draft.transition(key, _delay(node, draft), **_options(node, draft))
    for node in root:
        if node.tag in ("arc", "inhibit"):
            ends = attribute(node, "fromNode"), attribute(node, "toNode")
            with located(draft.where_arc(*ends)):
                weight = draft.expression(_child_text(node, "inscription", "1"))
                draft.arc(*ends, weight, inhibits=node.tag == "inhibit")
        elif node.tag == "measure":
            name = attribute(node, "name")
            with located(f"measure {name!r}"):
                draft.measure(name, attribute(node, "expression"))
    return draft.net()


def _child_text(node: Element, tag: str, default: str) -> str:
    check_children(node, (tag, "graphics", "handle"))
    child = node.find(tag)
    return default if child is None else attribute(child, "text", default)


def _labels(nodes: list[Element]) -> list[tuple[str, str]]:
    return [(attribute(node, "id"), _child_text(node, "label", attribute(node, "id"))) for node in nodes]


def _delay(node: Element, draft: Draft) -> Distribution | None:
    if node.tag == "immediateTransition":
        return None
    if node.tag == "generalTransition":
        text = attribute(node, "delay", "UNIFORM(0.0,1.0);")
        match call_parts(text):
            case name, [low, high] if name.upper() == "UNIFORM":
                return Uniform(low=draft.expression(low), high=draft.expression(high))
            case name, [value] if name.upper() == "DETERMINISTIC":
                return Deterministic(value=draft.expression(value))
        raise WorkbenchError(
            f"the general delay {text!r:.200} is not understood; UNIFORM(a,b) and DETERMINISTIC(t) are. "
            "Put one of those in its place, convert the net to TOML, and give the delay there."
        )
    tree = foreign_tree(attribute(node, "delay", "1.0"))
    if node.tag == "deterministicTransition":
        return Deterministic(value=draft.expression(tree))
    if isinstance(tree, Apply) and tree.operator == "/" and tree.operands[0] == Number(1):
        return Exponential(rate=draft.expression(tree.operands[1]))
    return Exponential(mean=draft.expression(tree))


def _options(node: Element, draft: Draft) -> dict[str, Any]:
    options: dict[str, Any] = {"position": position_of(node.find("graphics"))}
    if guard := attribute(node, "enablingFunction", ""):
        options["guard"] = draft.expression(guard)
    if node.tag == "immediateTransition":
        options["weight"] = draft.expression(attribute(node, "weight", "1"))
        options["priority"] = draft.count("priority", attribute(node, "priority", "1"))
    else:
        options["memory"] = one_of("preemptionPolicy", attribute(node, "preemptionPolicy", "PRD"), _MEMORY)
        options["servers"] = one_of("serverType", attribute(node, "serverType", "ExclusiveServer"), _SERVERS)
    return options


def write(net: Net) -> str:
    if net.stop_condition is not None:
        refuse(_TOOL, "a stop condition")
    root = Element("net", id="0", netclass="eDSPN", xmlns=_NAMESPACE)
    root.set("xmlns:xsi", "http://www.w3.org/2001/XMLSchema-instance")
    root.set("xsi:schemaLocation", f"{_NAMESPACE} etc/schemas/eDSPN.xsd")
    spots, offset = pixel_positions(net), priority_offset(net)

    def add(tag: str, kind: str, **attributes: str) -> Element:
        element = SubElement(root, tag, attributes, id=f"0.{len(root)}", type=kind)
        if kind != "connector":
            x, y = next(spots)
            SubElement(element, "graphics", x=str(x), y=str(y))
        return element

    places, transitions = {}, {}
    for name, place in net.places.items():
        with located(f"place {name!r}"):
            places[name] = _labelled(add("place", "node", initialMarking=_text(place.tokens)), name)
    for name, transition in net.transitions.items():
        with located(f"transition {name!r}"):
            tag, attributes = _transition_attributes(transition, offset)
            transitions[name] = _labelled(add(tag, "node", **attributes), name)
            for source, target, weight, inhibits in arcs_of(transition, places, transitions[name]):
                arc = add("inhibit" if inhibits else "arc", "connector", fromNode=source, toNode=target)
                _labelled(arc, _text(weight), "inscription", "inscriptionText")
    for name, measure in net.measures.items():
        with located(f"measure {name!r}"):
            if measure.impulses:
                refuse(_TOOL, "impulses")
            add("measure", "text", name=_trimmed(name), expression=_text(measure.expression), result="")
    for name, value in net.parameters.items():
        kind, number = ("int", str(value)) if isinstance(value, int) else ("real", _real(value))
        add("definition", "text", name=_trimmed(name), expression=number, defType=kind)
    root[:] = sorted(root, key=lambda element: _SCHEMA_ORDER.index(element.tag))
    return xml_text(root)


def _real(value: float) -> str:
    text = decimal(value)
    return text if "." in text else text + ".0"


def _text(source: Expression | Node) -> str:
    tree = source if isinstance(source, Node) else parse(source)
    return foreign_text(as_arithmetic(tree), lambda name: "#" + plain_name(name, _TOOL), _OPERATORS, _TOOL)


def _trimmed(name: str) -> str:
    if name != name.strip():
        refuse(_TOOL, f"the spaces around the name {name!r}")
    return name


def _labelled(parent: Element, text: str, tag: str = "label", kind: str = "text") -> str:
    """Add the text, and give the parent's id."""
    label = SubElement(parent, tag, id=parent.attrib["id"] + ".0", text=_trimmed(text), type=kind)
    SubElement(label, "graphics", x="-10", y="-35" if tag == "label" else "0")
    return parent.attrib["id"]


def _transition_attributes(transition: Transition, offset: int) -> tuple[str, dict[str, str]]:
    delay, guard = transition.delay, transition.guard
    if delay is None:
        return "immediateTransition", {
            "priority": str(transition.priority + offset),
            "weight": _text(transition.weight),
            "enablingFunction": "" if guard is None else _text(condition(parse(guard))),
        }
    if guard is not None:
        refuse(_TOOL, "a guard on a timed transition")
    if transition.emits:
        refuse(_TOOL, "emitted symbols")
    shared = {"preemptionPolicy": "PRS" if transition.memory == "age" else "PRD"}
    servers = "InfiniteServer" if serves_all(transition, _TOOL) else "ExclusiveServer"
    if isinstance(delay, Exponential):
        ((keyword, value),) = delay.parameters.items()
        mean = parse(value) if keyword == "mean" else applied("/", Number(1), parse(value))
        return "exponentialTransition", {"delay": _text(mean), "serverType": servers, **shared}
    if isinstance(delay, Deterministic):
        return "deterministicTransition", {"delay": _text(delay.value), **shared}
    if isinstance(delay, Uniform):
        return "generalTransition", {"delay": f"UNIFORM({_text(delay.low)},{_text(delay.high)});", **shared}
    refuse(_TOOL, f"the delay {delay!r}")
