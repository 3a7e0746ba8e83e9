"""Formulas in a file's own types. The values are those of jLEMS, in jNeuroML 0.14."""

from xml.etree.ElementTree import Element

import pytest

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
