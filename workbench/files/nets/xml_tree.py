"""XML that loads nothing from outside, with namespaces removed."""

import math
import re
from collections.abc import Collection, Mapping
from typing import Any, TypeVar
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import DefusedXMLParser

from ..._errors import WorkbenchError, unknown
from ...net.elements import Position

MAX_DEPTH = 100
_T = TypeVar("_T")
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


class _Builder(ElementTree.TreeBuilder):
    depth = 0

    def start(self, tag: Any, attributes: Any) -> Element:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise WorkbenchError(f"XML elements are nested more than {MAX_DEPTH} deep; flatten them.")
        return super().start(tag.rpartition("}")[2], attributes)

    def end(self, tag: str) -> Element:
        self.depth -= 1
        return super().end(tag.rpartition("}")[2])


def xml_root(text: str) -> Element:
    parser = DefusedXMLParser(target=_Builder(), forbid_dtd=True)
    start = text.lstrip()
    try:
        parser.feed(start)
        return parser.close()
    except DefusedXmlException:
        raise WorkbenchError(
            "the file has a <!DOCTYPE>, whose entities could load other files or grow without limit. "
            "A net needs none: remove it."
        ) from None
    except ElementTree.ParseError as error:
        line = error.position[0] + text.count("\n", 0, len(text) - len(start))
        raise WorkbenchError(
            f"this is not well-formed XML: {str(error).rpartition(':')[0]} in line {line}. Check that the "
            "file is complete, and that < and & in names and expressions are written &lt; and &amp;."
        ) from None


def xml_text(root: Element) -> str:
    ElementTree.indent(root)
    text = ElementTree.tostring(root, "unicode")
    if found := _NOT_XML.search(text):
        near = text[max(found.start() - 20, 0) : found.end() + 20]
        raise WorkbenchError(f"XML cannot hold the character {found[0]!r}, as in {near!r}; rename that.")
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{text}\n'


def attribute(element: Element, key: str, default: str | None = None) -> str:
    """An empty attribute counts as absent, which is an error without a default."""
    value = element.get(key, "").strip() or default
    if value is None:
        raise WorkbenchError(f"a <{element.tag}> lacks its {key}: {element.attrib!r:.200}.")
    return value


def one_of(kind: str, value: str, meanings: Mapping[str, _T]) -> _T:
    for name, meaning in meanings.items():
        if name.lower() == value.lower():
            return meaning
    raise unknown(kind, value, meanings)


def check_children(element: Element, known: Collection[str]) -> None:
    """What is not understood may change the net's behaviour, so it is never passed over."""
    for child in element:
        if child.tag not in known:
            raise WorkbenchError(
                f"<{child.tag}> in <{element.tag}> is not understood; remove it if the net does not need it."
            )


def position_of(element: Element | None) -> Position | None:
    try:
        x, y = (float(element.attrib[axis]) for axis in "xy")  # type: ignore[union-attr]
    except (AttributeError, KeyError, ValueError):
        return None
    return (x, y) if math.isfinite(x) and math.isfinite(y) else None
