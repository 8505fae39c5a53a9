"""Which of a hub's locations each region is."""

from collections.abc import Sequence
from pathlib import Path

from rtjax.data.reading.sources.population import rows_of, table_of
from rtjax.epidemiology.places import list_names, match_names
from rtjax.errors import InputError


def _by_table(regions: Sequence[str], codes: Sequence[str], path: Path) -> dict[int, str]:
    table = table_of(path)
    rows_of_codes = rows_of(codes, table)
    if not rows_of_codes:
        raise InputError(f"No column of {path} holds the hub's locations, {list_names(codes, 4)}. Check --locations.")
    code_of_row = {row: codes[k] for k, row in rows_of_codes.items()}
    rows = rows_of(regions, table)
    return {region: code_of_row[row] for region, row in rows.items() if row in code_of_row}


def locations_of(regions: Sequence[str], codes: Sequence[str], table: str | Path | None) -> dict[str, str]:
    """For the regions that have one, by their own name or through a table of names and codes."""
    found = {} if table is None else _by_table(regions, codes, Path(table))
    for region, k in match_names(regions, dict(enumerate(codes))).items():
        if region not in found and codes[k] not in found.values():
            found[region] = codes[k]
    if not found or (table is None and 2 * len(found) < min(len(regions), len(codes))):
        raise InputError(
            f"The regions, {list_names(regions, 4)}, are not the hub's locations, {list_names(codes, 4)}. "
            "Give a table of both with --locations, or estimate with the codes as --region-column."
        )
    return {regions[region]: code for region, code in sorted(found.items())}
