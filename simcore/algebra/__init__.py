"""Formulas as trees: read from text, printed, differentiated, evaluated and bounded."""

from simcore.algebra import operations as operations  # defines what the nodes of a tree mean
