"""The law of a count given R alone. With its own outlier, each count would be explained whatever it is."""

from collections.abc import Mapping

import numpy as np
from scipy.special import gammaln, logsumexp, xlogy

NODES = np.geomspace(1e-4, 60, 200)  # on either side of the likeliest intensity, in its rough sds


def _poisson(count: float, intensity: np.ndarray) -> np.ndarray:
    return np.asarray(xlogy(count, intensity) - intensity - gammaln(count + 1))


def _with_outlier(count: float, expected: np.ndarray, weight: float) -> np.ndarray:
    """The log of the Poisson probability, averaged over a Laplace outlier that leaves the intensity positive."""
    mode = np.clip(expected, count / (1 + weight), count / (1 - weight) if weight < 1 else np.inf)[..., None]
    sd = np.sqrt(mode + 1) / min(max(abs(1 - weight), 0.1), 1)
    points = np.maximum(mode + sd * np.r_[-NODES[::-1], 0, NODES], 0)
    middles = (points[..., 1:] + points[..., :-1]) / 2
    logs = _poisson(count, np.maximum(middles, 1e-300)) - weight * np.abs(middles - expected[..., None])
    return np.asarray(logsumexp(logs, -1, np.diff(points)) + np.log(weight / (2 - np.exp(-weight * expected))))


def scored(r: np.ndarray, reports: Mapping[str, np.ndarray], rng: np.random.Generator) -> dict[str, np.ndarray]:
    """The ``log_likelihood`` and a ``predicted`` value of each of the `Fit.reports`, from (chain, draw, report) R."""
    counts, expected = reports["observed"] / reports["scale"], r * reports["infectiousness"] / reports["scale"]
    if "lambda_o" not in reports:
        logs, intensity = [_poisson(*x) for x in zip(counts, expected.T, strict=True)], expected
    else:
        weights = reports["lambda_o"] * reports["scale"]
        logs = [_with_outlier(*x) for x in zip(counts, expected.T, weights, strict=True)]
        level = rng.uniform(np.exp(-weights * expected) / 2, 1)  # of the Laplace law, above that of an intensity of 0
        intensity = np.maximum(
            expected + np.where(level < 1 / 2, np.log(2 * level), -np.log(2 - 2 * level)) / weights, 0
        )
    scale = reports["scale"]  # one scaled count stands for so many counts
    return {"log_likelihood": np.transpose(logs) - np.log(scale), "predicted": scale * rng.poisson(intensity)}
