"""Figures, maps and the page."""
