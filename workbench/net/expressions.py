"""Expressions over a marking and parameters: their syntax, their trees and constant folding."""

import functools
import math
import operator
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field

import lark

from .._errors import WorkbenchError, finite, unknown

Expression = str | float
MAX_NESTING = 100
MAX_LENGTH = 200_000


@dataclass(frozen=True)
class Number:
    value: float


@dataclass(frozen=True)
class Tokens:
    place: str


@dataclass(frozen=True)
class Parameter:
    name: str


@dataclass(frozen=True)
class Apply:
    """An operator on operands. `+ * min max and or` take any number; `if` takes (condition, then, else)."""

    operator: str
    operands: tuple["Node", ...]
    depth: int = field(init=False, compare=False, repr=False)

    def __post_init__(self) -> None:
        below = max(operand.depth if isinstance(operand, Apply) else 0 for operand in self.operands)
        object.__setattr__(self, "depth", below + 1)


Node = Number | Tokens | Parameter | Apply

COMPARISONS: dict[str, Callable[[float, float], bool]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}
# Rounding may leave a computed count, such as 0.1 * 30, this far from a whole number.
COUNT_SLACK = 1e-9
_UNARY_FUNCTIONS = ("floor", "ceil", "abs")
_FUNCTIONS = ("min", "max", *_UNARY_FUNCTIONS)
_KEYWORDS = ("if", "else", "and", "or", "not")
_PLAIN_NAME = r"[^\W\d]\w*"

_GRAMMAR = rf"""
?expression: either | either "if" either "else" expression -> conditional
?either: both ("or" both)*
?both: negation ("and" negation)*
?negation: comparison | "not" negation -> invert
?comparison: sum (COMPARE sum)*
?sum: product ((PLUS | MINUS) product)*
?product: signed ((TIMES | OVER) signed)*
?signed: power | (PLUS | MINUS) signed
?power: atom ("**" signed)?
?atom: NUMBER -> number
     | PLACE -> tokens
     | (NAME | QUOTED) -> parameter
     | NAME "(" expression ("," expression)* ")" -> call
     | "(" expression ")"
COMPARE: "<=" | ">=" | "==" | "!=" | "<" | ">"
PLUS: "+"
MINUS: "-"
TIMES: "*"
OVER: "/"
NUMBER: /([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?/
NAME: /{_PLAIN_NAME}/
QUOTED: /"([^"\\]|\\.)*"/s
PLACE: /#(\w+|"([^"\\]|\\.)*")/s
%ignore /\s+/
"""


def _apply(name: str, *operands: Node) -> Apply:
    node = Apply(name, operands)
    if node.depth > MAX_NESTING:
        raise WorkbenchError(f"the expression is nested more than {MAX_NESTING} deep; flatten it.")
    return node


def _unquoted(name: str) -> str:
    return re.sub(r"\\(.)", r"\1", name[1:-1], flags=re.S) if name.startswith('"') else str(name)


@lark.v_args(inline=True)
class _TreeBuilder(lark.Transformer):
    def number(self, text: str) -> Node:
        return Number(finite(f"the number {text}", float(text)))

    def tokens(self, text: str) -> Node:
        return Tokens(_unquoted(text[1:]))

    def parameter(self, text: str) -> Node:
        return Parameter(_unquoted(text))

    def call(self, name: str, *operands: Node) -> Node:
        if name not in _FUNCTIONS:
            raise unknown("function", str(name), _FUNCTIONS)
        if name in _UNARY_FUNCTIONS and len(operands) != 1:
            raise WorkbenchError(f"{name} takes one argument, not {len(operands)}.")
        return _apply(str(name), *operands)

    def conditional(self, then: Node, condition: Node, otherwise: Node) -> Node:
        return _apply("if", condition, then, otherwise)

    def either(self, *operands: Node) -> Node:
        return _apply("or", *operands)

    def both(self, *operands: Node) -> Node:
        return _apply("and", *operands)

    def invert(self, operand: Node) -> Node:
        return _apply("not", operand)

    def comparison(self, *parts: Node) -> Node:
        links = [_apply(str(parts[i]), parts[i - 1], parts[i + 1]) for i in range(1, len(parts), 2)]
        return links[0] if len(links) == 1 else _apply("and", *links)

    def sum(self, first: Node, *rest: Node) -> Node:
        return _apply("+", first, *map(self.signed, map(str, rest[::2]), rest[1::2]))

    def product(self, first: Node, *rest: Node) -> Node:
        factors = [first]
        for sign, factor in zip(rest[::2], rest[1::2], strict=True):
            if str(sign) == "*":
                factors.append(factor)
            else:
                factors = [_apply("/", factors[0] if len(factors) == 1 else _apply("*", *factors), factor)]
        return factors[0] if len(factors) == 1 else _apply("*", *factors)

    def signed(self, sign: str, operand: Node) -> Node:
        return _apply("neg", operand) if sign == "-" else operand

    def power(self, base: Node, exponent: Node) -> Node:
        return _apply("**", base, exponent)


@functools.cache
def _parser() -> lark.Lark:
    return lark.Lark(_GRAMMAR, start="expression", parser="lalr", lexer="basic", transformer=_TreeBuilder())


def parse(expression: Expression) -> Node:
    if isinstance(expression, str):
        return _parse_text(expression)
    return Number(finite("a value that is not an expression string", expression))


@functools.lru_cache(maxsize=16384)
def _parse_text(text: str) -> Node:
    if len(text) > MAX_LENGTH:
        raise WorkbenchError(f"the expression is longer than {MAX_LENGTH:,} characters; shorten it.")
    try:
        return _parser().parse(text)  # type: ignore[return-value]
    except lark.UnexpectedInput as error:
        at_end = getattr(getattr(error, "token", None), "type", "") == "$END"
        start = error.pos_in_stream or 0
        problem = "it ends too early" if at_end else f"unexpected {text[start : start + 12]!r} at {start + 1}"
        raise WorkbenchError(
            f'cannot read the expression {text[:200]!r}: {problem}. Use #Place, #"Other place", parameters, '
            "+ - * / **, < <= > >= == !=, and, or, not, min, max, floor, ceil, abs and "
            "`a if condition else b`."
        ) from None


def quoted(name: str) -> str:
    """A parameter's name as an expression spells it; with `#` in front, a place's."""
    if re.fullmatch(_PLAIN_NAME, name) and name not in _KEYWORDS:
        return name
    return '"' + re.sub(r'(["\\])', r"\\\1", name) + '"'


def walk(node: Node) -> Iterator[Node]:
    yield node
    if isinstance(node, Apply):
        for operand in node.operands:
            yield from walk(operand)


def places_in(node: Node) -> list[str]:
    return list(dict.fromkeys(part.place for part in walk(node) if isinstance(part, Tokens)))


def resolve(expression: Expression, parameters: Mapping[str, float]) -> Node:
    """The expression's tree, with parameters replaced by their values and constant parts folded."""
    return _substituted(parse(expression), parameters)


def constant(expression: Expression, parameters: Mapping[str, float]) -> float:
    """The value of an expression that must not depend on the marking."""
    if places := places_in(parse(expression)):
        raise WorkbenchError(f"{expression!r} may use parameters only, not the tokens in {places[0]!r}.")
    node = resolve(expression, parameters)
    if not isinstance(node, Number) or not math.isfinite(node.value):
        raise WorkbenchError(f"{expression!r} has no finite value; check it for a division by zero.")
    return node.value


def _substituted(node: Node, parameters: Mapping[str, float]) -> Node:
    if isinstance(node, Parameter):
        if node.name not in parameters:
            error = unknown("parameter", node.name, parameters)
            raise WorkbenchError(f"{error} The tokens in a place are written #{quoted(node.name)}.")
        return Number(parameters[node.name])
    if isinstance(node, Apply):
        return folded(node.operator, *(_substituted(operand, parameters) for operand in node.operands))
    return node


def _count(value: float) -> float:
    return round(value) if value > -COUNT_SLACK and abs(value - round(value)) <= COUNT_SLACK else math.nan


_FOLDS: dict[str, Callable[..., float]] = {
    **COMPARISONS,
    "+": lambda *values: functools.reduce(operator.add, values),
    "*": lambda *values: math.prod(values),
    "/": operator.truediv,
    "**": math.pow,
    "neg": operator.neg,
    "not": operator.not_,
    "and": lambda *values: all(values),
    "or": lambda *values: any(values),
    "min": lambda *values: min(values),
    "max": lambda *values: max(values),
    "floor": math.floor,
    "ceil": math.ceil,
    "abs": abs,
    "count": _count,
}


def folded(name: str, *operands: Node) -> Node:
    """Apply an operator, at once where the result is already known. An undefined value is NaN.

    The operator `count`, which has no syntax, is undefined unless its operand is whole and not negative.
    """
    first = operands[0]
    if isinstance(first, Number):
        if math.isnan(first.value):
            return first
        if name == "if":
            return operands[1] if first.value else operands[2]
        if name in ("and", "or") and bool(first.value) == (name == "or"):
            return Number(float(name == "or"))
    values = [operand.value for operand in operands if isinstance(operand, Number)]
    if len(values) < len(operands) or any(map(math.isnan, values)):
        return Apply(name, operands)
    try:
        return Number(float(_FOLDS[name](*values)))
    except (ArithmeticError, ValueError):
        return Number(math.nan)
