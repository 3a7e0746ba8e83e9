"""Expressions and documents: any text gives a value or a `SettingError`."""

import json
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from simcore import documents
from simcore.algebra.calculus import derivative
from simcore.algebra.evaluation import Evaluator
from simcore.algebra.parser import parse
from simcore.algebra.printer import to_text
from simcore.errors import SettingError

V = np.linspace(-1.93, 2.07, 9)
formulas = st.recursive(
    st.sampled_from(["v", "0.5", "3", "1e-3", "(v + 2.5)"]),
    lambda inner: (
        st.builds("({} {} {})".format, inner, st.sampled_from("+-*"), inner)
        | st.builds("({} / (1 + {}**2))".format, inner, inner)
        | st.builds("{}({})".format, st.sampled_from(["sin", "cos", "tanh", "-"]), inner)
        | st.builds("where(v < 0.1, {}, {})".format, inner, inner)
    ),
    max_leaves=8,
)
plain_data = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats(allow_nan=False, allow_infinity=False)
    | st.sampled_from(["1e3", "no", "a: b", "010", "null", "µs", ""]),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["a", "b c", "x.y"]), inner)
    ),
    max_leaves=10,
)


def value(text, v=V):
    return Evaluator({"v": v})(parse(text, ["v"])) + 0 * v


@given(formulas)
def test_an_expression_means_what_numpy_makes_of_it(text):
    expected = eval(
        text, {"v": V, **{name: getattr(np, name) for name in ("sin", "cos", "tanh", "where")}}
    )
    assert value(text) == pytest.approx(expected + 0 * V, rel=1e-7, abs=1e-9)


@given(formulas)
def test_spelling_an_expression_keeps_its_value(text):
    assert value(to_text(parse(text, ["v"]))) == pytest.approx(value(text), rel=1e-6, abs=1e-7)


@given(formulas)
def test_derivatives_match_differences(text):
    slope = Evaluator({"v": V})(derivative(parse(text, ["v"]), "v")) + 0 * V
    assert slope == pytest.approx(
        (value(text, V + 1e-6) - value(text, V - 1e-6)) / 2e-6, rel=1e-4, abs=1e-4
    )


@settings(max_examples=1000)
@given(
    st.text()
    | st.lists(st.sampled_from([*"v()+-*/^,.<=9 0e_[]'", "exp", "if", "**", "1e999"])).map("".join)
)
def test_any_text_is_an_expression_or_a_clear_error(text):
    with suppress(SettingError):
        assert parse(text, ["v"]).names <= {"v"}


@pytest.mark.parametrize(
    "text",
    [
        "v.real",
        "[v]",
        "(lambda: 1)()",
        "exp(x=v)",
        "'v'",
        "(" * 500 + "v" + ")" * 500,
        "+".join("v" * 3000),
        "0,5 * v",
    ],
)
def test_only_arithmetic_is_allowed(text):
    with pytest.raises(SettingError):
        parse(text, ["v"])


def test_expressions_as_people_write_them():
    assert parse("V^2 \u2212 EXP(V)", ["v"]) is parse("v**2 - exp(v)", ["v"])


@settings(max_examples=1000)
@given(
    st.binary() | st.lists(st.sampled_from([*"a1:-,[]{}&*!|>?#'\"\n\t ", "<<", "---"])).map("".join)
)
def test_any_bytes_are_plain_data_or_a_clear_error(data):
    with suppress(SettingError):
        assert json.dumps(documents.parse(data))


@given(plain_data)
def test_what_is_dumped_reads_back_the_same(data):
    assert documents.parse(documents.dump({"key": data})) == {"key": data}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a: 1\na: 2", "given twice"),
        ('{"a": 1, "a": 2}', "given twice"),
        ("a:\n\tb: 1", "tab"),
        ("a: {b: 0,5}", "point"),
        ("a: [0,5, 1,5]", "ambiguous"),
        ("a: [1", "broken YAML"),
        ('{\n// why\n"a": 1, "b": 2}', "line 2 has a comment"),
        ("a: !!python/object:os.system x", "tags"),
        ("[" * 100 + "]" * 100, "max_depth"),
        (
            "a0: &a0 [1, 1]\n"
            + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(25)),
            "max_aliased",
        ),
    ],
)
def test_what_is_ambiguous_or_outsized_is_refused_by_its_cause(text, words):
    with pytest.raises(SettingError, match=words):
        documents.parse(text)
