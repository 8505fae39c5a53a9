"""Rank-normalised R-hat and bulk and tail ESS (Vehtari et al., 2021), for all variables at once.

These are ArviZ's definitions, and the tests hold them equal to its results. Calling ArviZ itself,
variable by variable, would take longer than the sampling.
"""

from functools import lru_cache
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating]

MAX_RHAT = 1.01
_FIRST_LAGS = 12  # most variables need no more, and a few dot products beat an FFT


class Diagnostics(NamedTuple):
    """One value a variable. A variable that never moved has infinite R-hat and no effective draws."""

    rhat: Floats
    ess_bulk: Floats
    ess_tail: Floats

    def worst(self) -> tuple[float, float, float]:
        return float(self.rhat.max()), float(self.ess_bulk.min()), float(self.ess_tail.min())


def _split(x: Floats) -> Floats:
    half = x.shape[-1] // 2
    return np.concatenate([x[..., :half], x[..., -half:]], axis=-2)


@lru_cache(maxsize=32)
def _normal_scores(size: int) -> Floats:
    """Scores of the ranks 1, 1.5, 2, ... ``size``; ties have half ranks."""
    quantile = NormalDist().inv_cdf
    return np.array([quantile((k / 2 + 1 - 0.375) / (size + 0.25)) for k in range(2 * size - 1)])


def _rank_normalise(x: Floats) -> tuple[Floats, Floats]:
    """Normal scores of (variable, chain, draw), and each variable's sorted values."""
    flat = x.reshape(len(x), -1)
    size = flat.shape[1]
    order = (np.argsort(flat, axis=1) + size * np.arange(len(flat))[:, None]).ravel()
    ordered = flat.ravel()[order].reshape(flat.shape)
    doubled_rank = np.tile(np.arange(0, 2 * size, 2), len(flat))
    tied = np.zeros(flat.shape, bool)
    tied[:, 1:] = ordered[:, 1:] == ordered[:, :-1]
    repeats = np.flatnonzero(tied)
    if len(repeats):
        starts = np.flatnonzero(np.diff(repeats, prepend=-2) > 1)
        lengths = np.diff(starts, append=len(repeats))
        first = repeats[starts] - 1
        doubled_rank[first] += lengths
        doubled_rank[repeats] = np.repeat(doubled_rank[first], lengths)
    scores = np.empty(flat.size)
    scores[order] = _normal_scores(size)[doubled_rank]
    return scores.reshape(x.shape), ordered


def _centre(x: Floats) -> tuple[Floats, Floats, Floats]:
    """Deviations from each chain's mean, and the within-chain and pooled variances."""
    chains, draws = x.shape[1:]
    means = x.mean(-1, keepdims=True)
    centred = x - means
    biased = np.einsum("vcn,vcn->v", centred, centred) / (chains * draws)
    return centred, biased * draws / (draws - 1), biased + means[..., 0].var(1, ddof=1)


def _rhat(x: Floats) -> Floats:
    _, within, pooled = _centre(x)
    return np.sqrt(pooled / within)


def _autocovariance(centred: Floats, lags: int) -> Floats:
    draws = centred.shape[-1]
    if lags <= _FIRST_LAGS:
        sums = [np.vecdot(centred[..., k:], centred[..., : draws - k]).mean(1) for k in range(lags)]
        return np.stack(sums, axis=1) / draws
    size = 1 << (2 * draws - 1).bit_length()
    power = (np.abs(np.fft.rfft(centred, size)) ** 2).mean(1)
    return np.fft.irfft(power, size)[:, :lags] / draws


def _ess(x: Floats, first_lags: int | None = _FIRST_LAGS) -> Floats:
    """Geyer's initial monotone sequence over sums of neighbouring autocorrelations."""
    size, draws = x[0].size, x.shape[-1]
    centred, within, pooled = _centre(x)
    all_lags = 2 * max((draws - 1) // 2, 1)
    lags = min(first_lags or all_lags, all_lags)
    rho = 1 - (within[:, None] - _autocovariance(centred, lags)) / pooled[:, None]
    rho[:, 0] = 1
    pairs = rho[:, 0::2] + rho[:, 1::2]
    ended = ~(pairs > 0)
    end = np.where(ended.any(1), ended.argmax(1), pairs.shape[1] - 1)
    rows = np.arange(len(x))
    total = np.where(np.arange(pairs.shape[1]) < end[:, None], np.minimum.accumulate(pairs, axis=1), 0).sum(1)
    last = np.where(pairs[rows, end] >= 0, rho[rows, 2 * end], np.maximum(rho[rows, 2 * end], 0))
    ess = np.where(pooled > 0, size / np.maximum(2 * total - 1 + last, 1 / np.log10(size)), size)
    unfinished = ~ended.any(1)
    if lags < all_lags and unfinished.any():
        ess[unfinished] = _ess(x[unfinished], None)
    return ess


def _quantile(ordered: Floats, probability: float) -> Floats:
    position = probability * (ordered.shape[1] - 1)
    below = int(position)
    low, high = ordered[:, below].astype(float), ordered[:, below + 1].astype(float)
    return (low + (position - below) * (high - low))[:, None, None]


def _diagnose(x: Floats) -> Diagnostics:
    halves = _split(x)
    scores, ordered = _rank_normalise(halves)
    folded, _ = _rank_normalise(np.abs(halves - _quantile(ordered, 0.5)))
    if x.shape[-1] % 2:
        ordered = np.sort(x.reshape(len(x), -1), axis=1)
    tail = np.minimum(*(_ess((halves <= _quantile(ordered, p)).astype(float)) for p in (0.05, 0.95)))
    rhat = np.maximum(_rhat(scores), _rhat(folded))
    sound = np.isfinite(rhat) & np.isfinite(ordered[:, [0, -1]]).all(1)
    return Diagnostics(np.where(sound, rhat, np.inf), np.where(sound, _ess(scores), 0), np.where(sound, tail, 0))


def _by_variable(draws: Floats) -> Floats:
    draws = np.asarray(draws)
    if draws.ndim < 2 or draws.shape[1] < 4:
        raise ValueError(f"Diagnostics need draws shaped (chain, draw, ...) with at least 4 draws, not {draws.shape}.")
    return np.moveaxis(draws.reshape(*draws.shape[:2], -1), -1, 0)


def diagnose(draws: Floats) -> Diagnostics:
    """Diagnostics of ``draws`` shaped (chain, draw, variable)."""
    x = _by_variable(draws)
    group = max(1, 2**16 // x[0].size)  # keeps the temporaries in cache
    with np.errstate(invalid="ignore", divide="ignore"):
        parts = [_diagnose(np.ascontiguousarray(x[i : i + group])) for i in range(0, len(x), group)]
    return Diagnostics(*(np.concatenate(column) for column in zip(*parts, strict=True)))


def split_rhat(draws: Floats) -> Floats:
    """Gelman and Rubin's statistic on half chains, without ranks: cheap enough to screen with."""
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.nan_to_num(_rhat(_split(_by_variable(draws))), nan=np.inf, posinf=np.inf)


def autocorrelation(draws: Floats, lags: int) -> Floats:
    """The autocorrelation at lags 0 to ``lags``, averaged over chains; shaped (variable, lag)."""
    x = _by_variable(draws).astype(float)
    covariance = _autocovariance(x - x.mean(-1, keepdims=True), min(lags + 1, x.shape[-1]))
    return np.divide(covariance, covariance[:, :1], out=np.ones_like(covariance), where=covariance[:, :1] > 0)
