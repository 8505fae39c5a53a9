"""What the draws of the terms say: which effects cannot be told apart, and what several regions show together.

All is in the terms' normal variables, which are standard under their priors. Draws are (draw, term).
"""

from collections.abc import Mapping, Sequence

import numpy as np

from rtjax.models.calibrated.priors import Prior
from rtjax.numerics.constants import QUANTILES

ENTANGLED = 0.8  # the partial correlation of two effects, from which the counts show little but their product
UNINFORMED = 0.85  # of the prior's sd
LEAST_INFORMATION = 0.4  # of the prior's; less could be the draws' own noise
DIFFERENCES = np.linspace(0.01, 1, 34)  # the sds by which regions may differ
DIFFERENCE_SD, DRAWS = 0.3, 4000  # of that one's half-normal prior; and of the result
ASSOCIATION = "This is an association: whatever else changed on the same dates is part of it."


def band_of(draws: np.ndarray) -> str:
    """The median and the 95% interval, with digits enough to tell a small effect from none."""
    lower, median, upper = np.quantile(draws, QUANTILES)
    decimals = int(np.clip(1 - np.floor(np.log10(upper - lower + 1e-12)), 0, 12))
    return f"{median:.{decimals}f} ({lower:.{decimals}f} to {upper:.{decimals}f})"


def doubts_about(normals: np.ndarray, priors: Mapping[str, Prior]) -> list[str]:
    """A sentence on each group of effects that cannot be told apart, and one on those that are still their priors'."""
    names, covariance = np.array(list(priors), object), np.atleast_2d(np.cov(normals.T))
    precision = np.linalg.inv(covariance)
    linked = np.abs(precision) > ENTANGLED * np.sqrt(np.outer(precision.diagonal(), precision.diagonal()))
    linked, said = np.linalg.matrix_power(linked, len(names)), []
    for group in np.unique(linked[linked.sum(1) > 1], axis=0):
        ratios = [prior.value(x) for prior, x, is_in in zip(priors.values(), normals.T, group, strict=True) if is_in]
        is_product = len({priors[x] for x in names[group]}) == 1 and (precision[group][:, group] > 0).all()
        both = f" Together they give {band_of(np.prod(ratios, 0))}." * bool(is_product)
        said.append(f"The effects of {' and '.join(map(repr, names[group]))} cannot be told apart.{both}")
    if (is_vague := (covariance.diagonal() > UNINFORMED**2) & (linked.sum(1) == 1)).any():
        said.append(f"The counts say next to nothing of {' and '.join(map(repr, names[is_vague]))}.")
    return said


def _likelihood(normals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The precision and the pull of a Gaussian one: the posterior, less the prior."""
    variances, directions = np.linalg.eigh(np.atleast_2d(np.cov(normals.T)))
    is_informed = 1 / variances - 1 > LEAST_INFORMATION
    pull = directions @ (is_informed / variances * (normals.mean(0) @ directions))
    return directions * (is_informed * (1 / variances - 1)) @ directions.T, pull


def together(regions: Sequence[np.ndarray], rng: np.random.Generator) -> np.ndarray:
    """Draws of the regions' mean effects, by a random-effects meta-analysis that learns how far they differ."""
    precisions, pulls = map(np.array, zip(*map(_likelihood, regions), strict=True))
    one, found = np.eye(pulls.shape[1]), []
    for sd in DIFFERENCES:
        blur = np.linalg.inv(one + sd**2 * precisions)
        blurred = (blur @ pulls[..., None])[..., 0]
        covariance = np.linalg.inv(one + (blur @ precisions).sum(0))
        mean = covariance @ blurred.sum(0)
        twice = np.linalg.slogdet(blur)[1].sum() + sd**2 * (pulls * blurred).sum() - (sd / DIFFERENCE_SD) ** 2
        found.append((twice + np.linalg.slogdet(covariance)[1] + mean @ blurred.sum(0), mean, covariance))
    logs = np.array([x[0] for x in found]) / 2
    numbers = rng.multinomial(DRAWS, np.exp(logs - logs.max()) / np.exp(logs - logs.max()).sum())
    return np.vstack(
        [rng.multivariate_normal(*x[1:], number, method="eigh") for x, number in zip(found, numbers, strict=True)]
    )
