"""Rank-normalised R-hat and bulk and tail ESS (Vehtari et al., 2021), for all variables at once.

These are ArviZ's definitions, and the tests hold them equal to its results. Calling ArviZ itself,
variable by variable, would take longer than the sampling.
"""

from functools import lru_cache
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

Floats = NDArray[np.floating]

MAX_RHAT = 1.01
TAILS = (0.05, 0.95)
_FIRST_LAGS = 20  # most variables need no more
_DIRECT_LAGS = 64  # so few dot products beat an FFT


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


@lru_cache(maxsize=64)
def _normal_scores(size: int, dtype: np.dtype) -> Floats:
    """Scores of the ranks 1, 1.5, 2, ... ``size``; ties have half ranks."""
    levels = (np.arange(size) / 2 + 1 - 0.375) / (size + 0.25)
    lower = np.fromiter(map(NormalDist().inv_cdf, levels.tolist()), dtype, size)
    return np.concatenate([lower, -lower[-2::-1]])


def _order(rows: Floats) -> NDArray[np.intp]:
    """Each row's `argsort`. NumPy sorts integers twice as fast, and a float32 leaves room in one for its place."""
    if rows.dtype != np.float32:
        return np.argsort(rows, axis=1)
    bits = rows.view(np.int32)
    keys = (bits ^ ((bits >> 31) & 0x7FFFFFFF)).astype(np.int64)  # negative floats count backward
    keys <<= 32
    keys |= np.arange(rows.shape[1])
    keys.sort(axis=1)
    keys &= 0xFFFFFFFF
    return keys


def _rank_normalise(x: Floats) -> tuple[Floats, Floats]:
    """Normal scores of (variable, chain, draw), and each variable's sorted values."""
    flat = x.reshape(len(x), -1)
    size = flat.shape[1]
    order = _order(flat)
    order += size * np.arange(len(flat))[:, None]
    ordered, order = flat.take(order), order.ravel()
    table = _normal_scores(size, x.dtype)
    in_order = np.tile(table[::2], len(flat))
    tied = np.zeros(flat.shape, bool)
    np.equal(ordered[:, 1:], ordered[:, :-1], out=tied[:, 1:])
    repeats = np.flatnonzero(tied)
    if len(repeats):
        starts = np.flatnonzero(np.diff(repeats, prepend=-2) > 1)
        lengths = np.diff(starts, append=len(repeats))
        first = repeats[starts] - 1
        in_order[first] = table[2 * (first % size) + lengths]
        in_order[repeats] = np.repeat(in_order[first], lengths)
    scores = np.empty_like(in_order)
    scores[order] = in_order
    return scores.reshape(x.shape), ordered


def _centre(x: Floats) -> tuple[Floats, Floats, Floats]:
    """Deviations from each chain's mean, and the within-chain and pooled variances."""
    chains, draws = x.shape[1:]
    means = np.vecdot(x, np.ones(draws, x.dtype)) / draws
    centred = x - means[..., None]
    biased = np.vecdot(centred, centred).sum(1, dtype=float) / (chains * draws)
    offsets = means - means.sum(1, dtype=float, keepdims=True) / chains
    return centred, biased * draws / (draws - 1), biased + np.vecdot(offsets, offsets) / (chains - 1)


def _rhat(x: Floats) -> Floats:
    _, within, pooled = _centre(x)
    return np.sqrt(pooled / within)


def _autocovariance(centred: Floats, lags: int) -> Floats:
    """Averaged over chains; shaped (variable, lag)."""
    variables, chains, draws = centred.shape
    if lags <= _DIRECT_LAGS:
        # With zeros between them, the chains act as one long series.
        spaced = np.zeros((variables, chains, draws + lags), centred.dtype)
        spaced[..., :draws] = centred
        shifted = sliding_window_view(spaced.reshape(variables, -1), chains * (draws + lags) - lags, axis=1)
        return np.vecdot(shifted[:, :lags], shifted[:, :1]).astype(float) / (chains * draws)
    size = 1 << (2 * draws - 1).bit_length()
    power = (np.abs(np.fft.rfft(centred.astype(float), size)) ** 2).mean(1)
    return np.fft.irfft(power, size)[:, :lags] / draws


def _ess(x: Floats, first_lags: int = _FIRST_LAGS) -> Floats:
    """Geyer's initial monotone sequence over sums of neighbouring autocorrelations."""
    size, draws = x[0].size, x.shape[-1]
    centred, within, pooled = _centre(x)
    all_lags = 2 * max((draws - 1) // 2, 1)
    lags = min(first_lags, all_lags)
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
        ess[unfinished] = _ess(x[unfinished], _DIRECT_LAGS if lags < _DIRECT_LAGS else all_lags)
    return ess


def _quantile(ordered: Floats, probability: float) -> Floats:
    position = probability * (ordered.shape[1] - 1)
    below = int(position)
    low, high = ordered[:, below].astype(float), ordered[:, below + 1].astype(float)
    return (low + (position - below) * (high - low))[:, None, None]


def _diagnose(x: Floats) -> Diagnostics:
    halves = _split(x)
    scores, ordered = _rank_normalise(halves)
    middle = ordered.shape[1] // 2
    folded, _ = _rank_normalise(np.abs(halves - ordered[:, middle - 1 : middle + 1].mean(1)[:, None, None]))
    if x.shape[-1] % 2:
        ordered = np.sort(x.reshape(len(x), -1), axis=1)
    # In one call, since its overhead is most of the cost for a few variables.
    bulk, *tails = _ess(np.concatenate([scores, *(halves <= _quantile(ordered, p) for p in TAILS)])).reshape(3, -1)
    rhat = np.maximum(_rhat(scores), _rhat(folded))
    sound = np.isfinite(rhat) & np.isfinite(ordered[:, [0, -1]]).all(1)
    return Diagnostics(np.where(sound, rhat, np.inf), np.where(sound, bulk, 0), np.where(sound, np.minimum(*tails), 0))


def _by_variable(draws: Floats) -> Floats:
    draws = np.asarray(draws)
    draws = draws if draws.dtype == np.float32 else draws.astype(float)
    if draws.ndim < 2 or draws.shape[1] < 4:
        raise ValueError(f"Diagnostics need draws shaped (chain, draw, ...) with at least 4 draws, not {draws.shape}.")
    return np.moveaxis(draws.reshape(*draws.shape[:2], -1), -1, 0)


def diagnose(draws: Floats) -> Diagnostics:
    """Whether chains have converged: each variable's ``rhat``, ``ess_bulk`` and ``ess_tail``, as ArviZ defines them.

    ``worst()`` of the result gives the worst of each.

    Args:
        draws: Shaped (chain, draw, variable).
    """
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
    """How slowly chains mix: the autocorrelation averaged over them, shaped (variable, lag).

    Args:
        draws: Shaped (chain, draw, variable).
        lags: The longest lag. The first is 0.
    """
    x = _by_variable(draws).astype(float)
    covariance = _autocovariance(x - x.mean(-1, keepdims=True), min(lags + 1, x.shape[-1]))
    return np.divide(covariance, covariance[:, :1], out=np.ones_like(covariance), where=covariance[:, :1] > 0)
