"""Totals that sit among their parts."""

import re
from itertools import pairwise

import numpy as np
import pandas as pd

from rtjax.errors import InputError
from rtjax.reading.grid import Caution, Column, counted
from rtjax.reading.vocabulary import means_total

PROOF_DAYS, PROOF_DAYS_OF_ONE_PART = 3, 8  # with cases; two labels can be equal by chance
MANY_CASES = 20  # which add up less easily by chance, and so count for one more date


def total_rows(
    name: str, labels: Column, regions: Column, days: np.ndarray, sizes: np.ndarray, notes: list[str]
) -> np.ndarray:
    """The rows whose label stands for all the other labels of their region, by its name or by its counts."""
    named = labels.rows_where([means_total(label) or label in ("T", "00+") for label in labels.levels])
    region_named = {name: code for code, name in enumerate(regions.levels)}
    named |= np.array([region_named.get(label, -1) for label in labels.levels])[labels.codes] == regions.codes
    # New York City's county is called New York too, so a namesake must also be the largest.
    pooled = np.zeros(len(sizes), dtype=np.int64)
    moments = pd.factorize(regions.codes * (days.max() + 1) + days)[0]
    largest = _largest(labels.codes, regions.codes, sizes)
    named &= largest | labels.rows_where([label not in region_named for label in labels.levels])
    if named.any():
        return named
    for groups in (pooled, regions.codes):
        candidate = _largest(labels.codes, groups, sizes)
        found = candidate & _adds_up(candidate, labels.codes, groups, moments, sizes)[groups]
        if not found.any():
            continue
        days_shown = len(np.unique(moments[found & (sizes > 0)]))
        parts_shown = len(np.unique(labels.codes[~candidate & (sizes > 0) & np.isin(groups, groups[found])]))
        are_many = sizes[found].sum() >= MANY_CASES
        if days_shown + are_many >= (PROOF_DAYS if parts_shown > 1 else PROOF_DAYS_OF_ONE_PART):
            return found
        label = labels.take(found).levels[0]
        keeping = f"--where {f'{name}={label}'!r}"
        if parts_shown > 1:
            raise InputError(
                f"{label!r} in {name!r} may be the total of the others, but {counted(days_shown, 'date')} with cases "
                f"cannot prove it. Keep it with {keeping}, or keep all apart with --region-column {name!r}."
            )
        notes.append(Caution(f"Did not take {label!r} in {name!r} for a total. If it is one, use {keeping}."))
        break
    return named


def _largest(labels: np.ndarray, groups: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """The rows of each group's largest label."""
    pairs, keys = pd.factorize(groups * (labels.max() + 1) + labels)
    group_of = keys // (labels.max() + 1)
    ranked = np.lexsort((np.bincount(pairs, sizes), group_of))
    is_last = np.append(np.diff(group_of[ranked]) != 0, True)
    return np.isin(pairs, ranked[is_last])


def _adds_up(
    candidate: np.ndarray, labels: np.ndarray, groups: np.ndarray, moments: np.ndarray, sizes: np.ndarray
) -> np.ndarray:
    """For each group, whether the candidate rows match the sum of the others, day after day."""
    whole, parts = np.bincount(moments, sizes * candidate), np.bincount(moments, sizes * ~candidate)
    group_of = np.zeros(len(whole), dtype=np.int64)
    group_of[moments] = groups
    size = np.bincount(group_of, whole)
    # A total may exceed its parts by the cases of unknown age or sex, but hardly ever falls short of them.
    excess = np.bincount(group_of, np.maximum(whole - parts, 0))
    shortfall = np.bincount(group_of, np.maximum(parts - whole, 0))
    label_counts = pd.Series(labels).groupby(groups).nunique().to_numpy()
    return (label_counts > 2) & (size > 0) & (excess <= 0.1 * size) & (shortfall <= 0.002 * size)


def overlapping_ages(labels: list[str]) -> tuple[str, str] | None:
    """Two age bands that share some ages, such as 60+ and 65-69."""
    bands = []
    for label in labels:
        if found := re.fullmatch(r"\D?(\d{1,3}) ?(?:\+|(?:[-–_]|to) ?\D?(\d{1,3}))\D*", label):
            bands.append((int(found[1]), int(found[2] or 200), label))
    return next(((a[2], b[2]) for a, b in pairwise(sorted(bands)) if b[0] < a[1]), None)
