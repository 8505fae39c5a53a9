"""The evidence on which some names are regions: a header that says so, a list of places, or a total."""

import numpy as np

from rtjax.data.reading import vocabulary
from rtjax.data.reading.grid import Grid
from rtjax.data.reading.vocabulary import fold, names_measure, words
from rtjax.epidemiology.gazetteer import are_codes, is_place

MOST = 0.6  # of a column's labels that must be listed, since the list knows few towns
SUM_TOLERANCE, FEWEST_SUMMED = 0.01, 50  # of a total against its parts, and the cases that prove it
_NO_PLACES = vocabulary.DISEASES | vocabulary.SEXES | vocabulary.UNCONFIRMED


def is_place_code(name: str) -> bool:
    """Such as NB for New Brunswick, or DC, whatever else it may stand for."""
    meanings = vocabulary.CASES | vocabulary.OTHER_MEASURE | vocabulary.DISEASES
    return len(name) in (2, 3) and name.isupper() and not words(name) & meanings


def is_no_place(name: str) -> bool:
    """Whether it plainly names a measure, a disease or a sex. Upper Austria, Fall River and Isle of Man do not."""
    found = words(name)
    if len(name) < 2 or is_place_code(name) or vocabulary.names_a_place(name):
        return False
    may_be_proper = name[0].isupper() and "_" not in name and not found <= vocabulary.KNOWN | _NO_PLACES
    return bool(found & vocabulary.DISEASES) or (
        not may_be_proper and (names_measure(name) or bool(found & _NO_PLACES))
    )


def listed(names: list[str]) -> list[bool]:
    """Whether each is a known place. Codes count only if they are mostly those of one list."""
    if are_codes(names):
        return [len(name) <= 3 or "-" in name for name in names]
    bare = [" ".join(x for x in name.split() if fold(x) not in vocabulary.PLACE_WORDS) for name in names]
    return [
        vocabulary.names_a_place(name) or ((is_place(name) or is_place(own)) and not is_no_place(name))
        for name, own in zip(names, bare, strict=True)
    ]


def total_among(values: np.ndarray) -> int | None:
    """Of (date, series) values, the series that the others add up to."""
    values = np.nan_to_num(values)
    total = values[:, largest := int(values.sum(0).argmax())]
    is_sum = np.abs(values.sum(1) - 2 * total).sum() <= SUM_TOLERANCE * total.sum()
    return largest if is_sum and total.sum() >= FEWEST_SUMMED and values.any(0).sum() > 2 else None


def are_listed(labels: list[str]) -> bool:
    """Whether most are known places."""
    return 2 * sum(map(is_no_place, labels)) < len(labels) and sum(listed(labels)) >= MOST * len(labels)


def holds_places(grid: Grid, column: int) -> bool:
    """Whether its labels may be taken for regions unasked. A frame from Python is the caller's word for that."""
    found, labels = words(grid.names[column]), [x for x in grid.sample(column) if not vocabulary.means_total(x)]
    if found & (vocabulary.KINDS | vocabulary.STRATUM) or 2 * sum(map(is_no_place, labels)) >= len(labels):
        return False
    return grid.is_frame or bool(found & vocabulary.PREMISES) or are_listed(labels)
