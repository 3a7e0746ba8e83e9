"""Equations that are solved without sampling: for the probability law, and for the mean field."""
