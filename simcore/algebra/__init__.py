"""Formulas as trees: read from text, printed, differentiated, evaluated and bounded."""
