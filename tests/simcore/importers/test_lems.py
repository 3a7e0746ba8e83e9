"""Formulas in a file's own types. The values are those of jLEMS, in jNeuroML 0.14."""

from xml.etree.ElementTree import Element

import pytest

from simcore import SettingError
from simcore.algebra.evaluation import Evaluator
from simcore.algebra.expressions import name
from simcore.importers.neuroml.lems import Component

VALUES = {"x": 2.0, "y": 3.0, "z": 0.0}


def value(text):
    component = Component(Element("own"), [], {x: (lambda x=x: name(x)) for x in VALUES})
    return Evaluator(VALUES)(component.formula(text))


@pytest.mark.parametrize(("text", "expected"), [("H(-x)", 0), ("H(z)", 0.5), ("H (x)", 1)])
def test_heavisides_step_is_a_half_at_its_edge(text, expected):
    assert value(text) == expected


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^x", -4),
        ("1-x^x", -3),
        ("y*(-x^x)", -12),
        ("exp(-x^x)", 0.01831563888873418),
        ("x^-x*y", 0.75),
        ("1e-1^x", 0.01),
        ("12/-x*y", -18),
        ("log(100)", 4.605170185988092),
        ("x .gt. 5 .and. x .gt. 5 .or. x .gt. 1", 1),
    ],
)
def test_operators_group_as_in_jlems(text, expected):
    assert value(text) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "bracketed", "expected"),
    [
        ("x^y^x", "(x^y)^x", 64),
        ("x^(y)^x", "x^(y^x)", 512),
        ("x^-x^y", "(x^-x)^y", 1 / 64),
        ("y * -x^2", "y * -(x^2)", -12),
        ("exp(1 + -(x) ^ 2)", "log(exp(1 + (-x) ^ 2))", 5),
        ("z .gt. -1e-1^2", "z .gt. -(1e-1^2)", 1),
        ("x .gt. 1 .or. z .gt. 5 .and. z .gt. 5", "x .gt. 1 .or. (z .gt. 5 .and. z .gt. 5)", 1),
    ],
)
def test_what_simulators_group_differently_needs_brackets(text, bracketed, expected):
    with pytest.raises(SettingError, match="add brackets"):
        value(text)
    assert value(bracketed) == pytest.approx(expected)
