import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import workbench as wb
from workbench.net.bytecode import Assembler, evaluate
from workbench.net.expressions import MAX_NESTING, Tokens, parse, quoted, resolve
from workbench.net.rules import token_range


def value(text, a=0, b=0, **parameters):
    assembler = Assembler({"A": 0, "B": 1})
    address = assembler.add(resolve(text, parameters))
    return evaluate(assembler.code(), address, np.array([a, b], np.int32))


def compound(inner):
    """Pairs of our text and Python's, in which logic is worth 0 or 1."""

    def form(ours, python=None):
        count = ours.count("{}")
        return st.tuples(*[inner] * count).map(
            lambda parts: (
                ours.format(*(p[0] for p in parts)),
                (python or ours).format(*(p[1] for p in parts)),
            )
        )

    plain = ["({} + {} - {})", "({} - {} * {})", "({} / {} * {})", "(-{})", "({} < {})", "({} >= {} > {})"]
    plain += [
        "({} == {})",
        "({} != {})",
        "(not {})",
        "min({}, {}, {})",
        "max({}, {})",
        "abs({})",
        "floor({})",
    ]
    plain += ["ceil({})", "({} if {} else {})"]
    logic = ["({} and {} or {})", "({} or {} and not {})"]
    return st.one_of(*map(form, plain), *(form(text, "bool" + text) for text in logic))


ATOMS = st.sampled_from([("#A", "a"), ("#B", "b"), ("k", "k"), ("0", "0"), ("2", "2"), (".5", ".5")])


@settings(derandomize=True, max_examples=600, deadline=None)
@given(st.recursive(ATOMS, compound, max_leaves=12), st.integers(0, 3), st.integers(0, 3))
def test_agrees_with_python(texts, a, b):
    try:
        expected = eval(texts[1], {"a": a, "b": b, "k": 3, "floor": math.floor, "ceil": math.ceil})
    except ZeroDivisionError:
        expected = math.nan
    assert value(texts[0], a, b, k=3) == pytest.approx(float(expected), nan_ok=True)


@settings(derandomize=True, max_examples=400, deadline=None)
@given(st.text('#AB"\\()+-*/<=>!,.0159e ifnotd_', max_size=20))
def test_any_text_is_read_or_refused(text):
    try:
        result = value(text)
    except KeyError as error:
        assert error.args[0] not in ("A", "B")
    except wb.WorkbenchError as error:
        assert str(error)
    else:
        assert isinstance(result, float)


@settings(derandomize=True, deadline=None)
@given(st.text(min_size=1))
def test_any_name_can_be_quoted(name):
    assert parse("#" + quoted(name)) == Tokens(name)


@pytest.mark.parametrize("limit", [-1, 0, 1.5, 2])
@pytest.mark.parametrize("form", ["#A {} {}", "not #A {} {}", "{1} {0} #A"])
@pytest.mark.parametrize("operator", ["<", "<=", ">", ">=", "==", "!="])
def test_a_token_range_means_what_its_condition_means(operator, form, limit):
    text = form.format(operator, limit)
    limits = token_range(resolve(text, {}))
    if limits is None:
        assert operator in ("==", "!=")
    else:
        assert [limits[1] <= a < limits[2] for a in range(5)] == [value(text, a) for a in range(5)]


def test_powers_bind_as_in_python():
    assert value("-2 ** #A ** 2 * 3", 2) == -48


def test_long_sums_are_flat_and_deep_nesting_is_refused():
    assert value(" + ".join(["#A"] * 5000), 2) == 10000
    assert value("#A + (" * MAX_NESTING + "1" + ")" * MAX_NESTING, 1) == MAX_NESTING + 1
    with pytest.raises(wb.WorkbenchError, match="nested"):
        parse("#A + (" * 5000 + "1" + ")" * 5000)


@pytest.mark.parametrize("text", ["__import__('os')", "#A.real", "#A = 1", "", "1 +", "exp(1)", "abs(1, 2)"])
def test_anything_else_is_refused(text):
    with pytest.raises(wb.WorkbenchError):
        parse(text)
