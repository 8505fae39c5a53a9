"""Simulated futures, the learned forecast, their blend and their scores."""
