"""The tables under a drawing: what the picture of a net cannot hold."""

from collections.abc import Mapping
from html import escape

from ..net.elements import Transition
from ..net.expressions import Expression
from ..net.model import Net

_OPEN_ROWS = 20


def expression_text(expression: Expression) -> str:
    return expression if isinstance(expression, str) else f"{expression:.10g}"


def transition_facts(transition: Transition) -> dict[str, str]:
    usual = {"memory": "enable", "servers": 1, "weight": 1, "priority": 1}
    options = [
        f"{name} {expression_text(value)}"
        for name in usual
        if (value := getattr(transition, name)) != usual[name]
    ]
    options += [
        f"emits {symbol}" + f" ({share:g})" * (share < 1) for symbol, share in transition.emits.items()
    ]
    arcs = {"from": transition.inputs, "to": transition.outputs, "inhibited by": transition.inhibitors}
    weights = [
        f"{kind} {place}: {weight}"
        for kind, places in arcs.items()
        for place, weight in places.items()
        if isinstance(weight, str)
    ]
    return {
        "delay": "immediate" if transition.delay is None else repr(transition.delay).replace("'", ""),
        "guard": "" if transition.guard is None else expression_text(transition.guard),
        "options": ", ".join(options),
        "arc weights": "; ".join(weights),
    }


def definitions_html(net: Net) -> str:
    transitions = [{"transition": name, **transition_facts(each)} for name, each in net.transitions.items()]
    measures = [
        {
            "measure": name,
            "rate reward": expression_text(measure.expression),
            "impulses": _listed(measure.impulses),
        }
        for name, measure in net.measures.items()
    ]
    parts = [_table(transitions), _table(measures)]
    if net.parameters:
        parts.append(f"<p>Parameters: {escape(_listed(net.parameters))}</p>")
    if net.stop_condition is not None:
        parts.append(f"<p>Stops at: {escape(expression_text(net.stop_condition))}</p>")
    guarded = any(row["guard"] for row in transitions) and len(transitions) <= _OPEN_ROWS
    summary = "<summary>Delays, guards, measures and parameters</summary>"
    return f"<details{' open' if guarded else ''}>{summary}{''.join(parts)}</details>"


def _listed(values: Mapping[str, Expression]) -> str:
    return ", ".join(f"{name} = {expression_text(value)}" for name, value in values.items())


def _table(rows: list[dict[str, str]]) -> str:
    if not rows:
        return ""
    columns = [column for column in rows[0] if any(row[column] for row in rows)]

    def line(tag: str, cells: list[str]) -> str:
        return (
            "<tr>" + "".join(f'<{tag} style="text-align:left">{escape(c)}</{tag}>' for c in cells) + "</tr>"
        )

    body = "".join(line("td", [row[column] for column in columns]) for row in rows)
    return f"<table><thead>{line('th', columns)}</thead><tbody>{body}</tbody></table>"
