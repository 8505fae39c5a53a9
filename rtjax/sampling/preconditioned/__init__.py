"""Hamiltonian Monte Carlo on any log-density, in coordinates from a Gaussian approximation of it. No epidemiology."""
