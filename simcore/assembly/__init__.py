"""Puts a point together from its settings, its methods and its observables."""
