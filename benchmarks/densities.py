"""Densities on which general samplers are compared, each with a start."""

import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import cauchy, norm

SCHOOLS = np.array([[28.0, 8, -3, 7, -1, 1, 18, 12], [15.0, 10, 16, 11, 9, 11, 10, 18]])  # Rubin (1981)


def badly_scaled(size):
    """A Gaussian whose variables span a factor of 10⁶ in scale, and are correlated. Also its map to normals."""
    rng = np.random.default_rng(0)
    scales, rotation = np.geomspace(1e-3, 1e3, size), np.linalg.qr(rng.normal(size=(size, size)))[0]

    def standardised(x):
        return (x / scales - 5) @ rotation * np.geomspace(1, 30, size)

    return lambda x: -jnp.sum(standardised(x) ** 2) / 2, np.zeros(size), standardised


def schools(centred=False):
    """The hierarchical model of the eight schools. Centred, it is a funnel."""

    def logdensity(x):
        tau = jnp.exp(x["log_tau"])
        effects = x["effects"] if centred else x["mu"] + tau * x["effects"]
        of_effects = norm.logpdf(effects, x["mu"], tau) if centred else norm.logpdf(x["effects"])
        of_priors = norm.logpdf(x["mu"], 0, 5) + cauchy.logpdf(tau, 0, 5) + x["log_tau"]
        return (norm.logpdf(SCHOOLS[0], effects, SCHOOLS[1]) + of_effects).sum() + of_priors

    return logdensity, {"mu": 0.0, "log_tau": 0.0, "effects": np.zeros(8)}
