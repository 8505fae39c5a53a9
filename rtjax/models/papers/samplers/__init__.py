"""Samplers of the papers' posterior: the banded Gibbs sampler and the published ones."""
