"""Totals and subtotals that sit among their parts. A name suggests one, and arithmetic decides."""

import re
from itertools import pairwise

import numpy as np
import pandas as pd

from rtjax.data.reading.grid import Caution, Column, counted
from rtjax.data.reading.questions import AmbiguityError, either
from rtjax.data.reading.vocabulary import SEXES, fold, means_total

PROOF_DAYS, PROOF_DAYS_OF_ONE_PART = 3, 8  # with cases; two labels can be equal by chance
MANY_CASES = 20  # which add up less easily by chance, and so count for one more date
# A total may exceed its parts by the cases of unknown age or sex, but hardly ever falls short of them.
MOST_EXCESS, MOST_SHORTFALL = 0.1, 0.002
CLOSER_THAN_CHANCE = 0.08  # a squared gap over its variance between independent counts, whose median is 0.45
NEARLY_ALL = 0.9
SURPRISE = 10.0  # minus the log of the chance that an exact sum is a coincidence
MOST_LABELS, CELLS_JUDGED = 130, 2000
OLDEST = 200  # years
_BAND = re.compile(r"\D{0,5}?(\d{1,3}) ?(?:\+|(?:and|or) (?:over|older|above)|(?:[-–_]|to|a|bis) ?\D?(\d{1,3}))\D*")
_UNDER = re.compile(r"(?:<|under|unter|moins de|menor(?:es)? de) ?(\d{1,3})\D*")


def ages_of(label: str) -> tuple[int, int] | None:
    """The first and the last age of a band."""
    if found := _UNDER.fullmatch(fold(label)):
        return 0, int(found[1]) - 1
    return (int(found[1]), int(found[2] or OLDEST)) if (found := _BAND.fullmatch(fold(label))) else None


def names_part(label: str) -> bool:
    """Whether it is a sex, or some of the ages."""
    return fold(label) in SEXES or ages_of(label) not in (None, (0, OLDEST))


def overlapping_ages(labels: list[str]) -> tuple[str, str] | None:
    """Two age bands that share some ages, such as 60+ and 65-69."""
    bands = sorted((*ages, label) for label in labels if (ages := ages_of(label)))
    return next(((a[2], b[2]) for a, b in pairwise(bands) if b[0] < a[1]), None)


def _is_sum(whole: np.ndarray, parts: np.ndarray, signs: np.ndarray) -> bool:
    """Whether it is exactly that on nearly all dates, and those have too many cases for chance."""
    sums = parts @ signs
    shown, is_exact = (whole != 0) | (sums != 0), np.isclose(whole, sums, rtol=1e-9)
    surprise = np.log1p(2 * np.sqrt(np.abs(whole[is_exact]))).sum()
    return bool(
        np.count_nonzero(signs) > 1
        and is_exact[shown].mean() >= NEARLY_ALL
        and surprise > SURPRISE + np.log(2) * min(len(signs), 12)
    )


def _signs_of_sum(whole: np.ndarray, parts: np.ndarray, weights: np.ndarray, order: np.ndarray) -> np.ndarray | None:
    """Which parts, each +1, 0 or -1, make the whole.

    The ``weights`` are those of least squares. With few dates, only a run in the file's ``order`` shows.
    """
    fitted = np.clip(np.rint(weights), -1, 1)
    sums = np.r_[0, parts.sum(0)[order].cumsum()]
    places = order.argsort()
    runs = [1.0 * ((a <= places) & (places < b)) for a, b in np.argwhere(np.isclose(sums - sums[:, None], whole.sum()))]
    return next((signs for signs in (fitted, *runs) if _is_sum(whole, parts, signs)), None)


def subtotals(labels: Column, slots: np.ndarray, sizes: np.ndarray) -> list[int]:
    """The labels whose cases the others hold too. One that is the sum of all the rest is left for `total_rows`."""
    if not 2 < (number := len(labels.levels)) <= MOST_LABELS:
        return []
    judged = slots % (1 + slots.max() // CELLS_JUDGED) == 0
    cells = pd.factorize(slots[judged])[0]
    table = np.bincount(cells * number + labels.codes[judged], sizes[judged], (cells.max() + 1) * number)
    table = table.reshape(-1, number)
    table = table[np.isfinite(table).all(1)]
    by_size = [int(k) for k in table.sum(0).argsort(kind="stable") if table[:, k].any()]
    parts, found = by_size[:2], []
    triangle = np.asarray(np.linalg.qr(table, mode="r"))  # has the same least squares in far fewer rows
    for label in by_size[2:]:
        weights = np.linalg.lstsq(triangle[:, parts], triangle[:, label], rcond=np.finfo(float).eps * len(table))[0]
        signs = _signs_of_sum(table[:, label], table[:, parts], weights, np.argsort(parts))
        if signs is None:
            parts.append(label)
        elif label != by_size[-1] or not (signs > 0).all():
            # Two ways to divide the same cases show as a sum with some parts taken away.
            found += [label, *(part for part, sign in zip(parts, signs, strict=True) if sign < 0)]
            parts = [part for part in parts if part not in found]
    return found


def total_rows(
    name: str,
    labels: Column,
    regions: Column,
    days: np.ndarray,
    sizes: np.ndarray,
    may_be_regions: bool,
    notes: list[str],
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
        if sizes[named].sum() < NEARLY_ALL * sizes[~named & np.isin(regions.codes, regions.codes[named])].max(
            initial=0
        ):
            notes.append(Caution(f"Took {labels.take(named).levels[0]!r} in {name!r} for a total by its name alone."))
        return named
    for groups in (pooled, regions.codes):
        candidate = _largest(labels.codes, groups, sizes)
        fits, is_proved, is_exact = _adds_up(candidate, labels.codes, groups, moments, sizes)
        is_no_total = labels.rows_where([may_be_regions or names_part(label) for label in labels.levels])
        found = candidate & fits[groups] & (is_exact[groups] | ~is_no_total)
        if not found.any():
            continue
        days_shown = len(np.unique(moments[found & (sizes > 0)]))
        parts_shown = len(np.unique(labels.codes[~candidate & (sizes > 0) & np.isin(groups, groups[found])]))
        are_many = sizes[found].sum() >= MANY_CASES
        label = labels.take(found).levels[0]
        keeping = either("--where", [f"{name}={label}"])
        if days_shown + are_many >= (PROOF_DAYS if parts_shown > 1 else PROOF_DAYS_OF_ONE_PART):
            if not is_proved[groups[found]].all():
                apart = f"If it is a part like them, keep all apart with --region-column {name!r}."
                notes.append(Caution(f"Took {label!r} in {name!r} for a total, as it is near the others' sum. {apart}"))
            return found
        if parts_shown > 1:
            shown = counted(days_shown, "date")
            problem = f"{label!r} in {name!r} may be the total of the others, but {shown} with cases cannot prove it."
            raise AmbiguityError(
                problem, f"If it is, give {keeping}. If not, give {either('--region-column', [name])}."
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
) -> tuple[np.ndarray, ...]:
    """For each group, whether the candidate rows may be the others' total; beyond chance; and mostly exactly."""
    whole, parts = np.bincount(moments, sizes * candidate), np.bincount(moments, sizes * ~candidate)
    group_of = np.zeros(len(whole), dtype=np.int64)
    group_of[moments] = groups
    size, excess, shortfall = (np.bincount(group_of, np.maximum(x, 0)) for x in (whole, whole - parts, parts - whole))
    label_counts = pd.Series(labels).groupby(groups).nunique().to_numpy()
    fits = (label_counts > 2) & (size > 0) & (excess <= MOST_EXCESS * size) & (shortfall <= MOST_SHORTFALL * size)
    # The gap between two similar series has the noise of both. That between a total and its parts has little.
    gaps = whole - parts - whole * (excess / np.maximum(size, 1))[group_of]
    squares = pd.Series(gaps**2 / np.where(whole + parts > 0, whole + parts, np.nan)).groupby(group_of).median()
    is_exact = pd.Series(whole == parts).where(whole > 0).astype(float).groupby(group_of).mean().to_numpy() >= 1 / 2
    has_rival = np.bincount(groups, sizes * _largest(labels, groups, sizes * ~candidate)) > NEARLY_ALL * (size - excess)
    is_proved = is_exact | ((squares.to_numpy() < CLOSER_THAN_CHANCE) & ~has_rival)
    return fits & (is_proved | ~has_rival), is_proved, is_exact
