"""How many people live in each region: one number, a mapping, a column of the counts' file, or a file of its own."""

import numbers
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from rtjax import files
from rtjax.data.reading.cells.formats import read_grid
from rtjax.data.reading.number_spelling import readings_of
from rtjax.data.reading.vocabulary import POPULATION, words
from rtjax.epidemiology.places import list_names, match_names
from rtjax.errors import InputError
from rtjax.options.reading import Options

Population: TypeAlias = float | str | Path | Mapping[str, float]


def _number(value: Any) -> float:
    """NaN if it is none. People come whole, so a mark before three last digits groups them."""
    if isinstance(value, numbers.Real):
        return float(value)
    return max(readings_of(str(value).strip()).values(), default=np.nan)


def names_a_column(given: Any) -> bool:
    """Text that is neither a number nor a file does."""
    return isinstance(given, str) and np.isnan(_number(given)) and not os.path.isfile(os.path.expanduser(given))


def table_of(path: Path) -> pd.DataFrame:
    """A small file's cells as text, under their headings."""
    grid = read_grid(files.load(path), Options(), [])
    return pd.DataFrame([grid.row(row) for row in range(len(grid))], columns=grid.names)


def rows_of(regions: Sequence[str], table: pd.DataFrame) -> dict[int, int]:
    """For each region's index, its row, by the column that names most of them."""
    return max((match_names(regions, dict(enumerate(column))) for column in table.to_numpy().T), key=len)


def stated_in(table: pd.DataFrame, regions: Sequence[str], must_be_named: bool = False) -> dict[str, float]:
    """By region. The people are in the one column that is named so, or else in the last of two."""
    named = [j for j, name in enumerate(table.columns) if words(name) & POPULATION]
    if len(named) != 1 and (must_be_named or table.shape[1] != 2):
        return {}
    people = table.iloc[:, named[0] if len(named) == 1 else 1]
    return {regions[k]: _number(people.iloc[row]) for k, row in rows_of(regions, table).items()}


def _stated(given: Population, regions: Sequence[str]) -> dict[str, float]:
    if isinstance(given, Mapping | pd.Series):
        names, people = [str(name) for name, _ in given.items()], [_number(x) for _, x in given.items()]
        return {regions[k]: people[j] for k, j in match_names(regions, dict(enumerate(names))).items()}
    if isinstance(given, str | os.PathLike) and np.isnan(_number(given)):
        return stated_in(table_of(Path(given).expanduser()), regions)
    return dict.fromkeys(regions, _number(given))


def population_of(given: Population, regions: Sequence[str]) -> dict[str, float]:
    """For the regions that have one. It is an error if none has, or if one is no number of people."""
    found = _stated(given, regions)
    if not found:
        raise InputError(
            f"--population has nothing for {list_names(regions, 4)}. Give a number, a column, or a file with a column "
            "of those names and one called population."
        )
    if wrong := [name for name, people in found.items() if not 1 <= people < np.inf]:
        raise InputError(f"--population must be a number of people, and is not for {list_names(wrong, 4)}. Correct it.")
    return found
