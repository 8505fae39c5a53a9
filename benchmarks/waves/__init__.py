"""Trains the learned forecast's networks, on simulated epidemics and on public surveillance."""
