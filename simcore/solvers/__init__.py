"""Equations for the probability law itself, solved without sampling."""
