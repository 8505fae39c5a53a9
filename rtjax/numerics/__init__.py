"""Banded solves, prox operators, random numbers and compilation."""
