"""Banded solves, prox operators, random numbers and diagnostics."""
