"""--site-column: each site is read as a region would be, and the regions are then made of those."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rtjax.data.reading import vocabulary
from rtjax.data.reading.assembling.assembly import ALL
from rtjax.data.reading.assembling.sites import of_regions
from rtjax.data.reading.counts import Counts
from rtjax.data.reading.grid import Column, Grid, combine, counted, is_keyword, quoted, rows_named
from rtjax.data.reading.roles import columns
from rtjax.errors import InputError
from rtjax.options.reading import Options

SUM_TOLERANCE = 0.03
KEY = "region and site"  # names a column that has both


def _labelled(grid: Grid, site: int, options: Options, notes: list[str]) -> tuple[Grid, dict[str, str]]:
    """With one column in place of the region's and the site's, and the region of each of its labels."""
    others = [j for j, name in enumerate(grid.names) if j != site and name not in options.beside().values()]
    region, sites = columns.choose_region(grid, others, options), grid.column(site)
    if region == site:
        raise InputError("--site-column and --region-column name the same column. Drop one of them.")
    regions = Column(0 * sites.codes, [ALL]) if region is None else grid.column(region)
    for what, labels in (("site", sites), ("region", regions)):
        if (is_blank := ~labels.is_filled()).any():
            raise InputError(f"There is no {what} in {rows_named(grid.row_numbers[is_blank])}. Give each row its own.")
    codes = combine(regions.codes, sites.codes)
    pairs = [(regions.levels[regions.codes[k]], sites.levels[sites.codes[k]]) for k in np.unique(codes, True)[1]]
    keys = [own if region is None else f"{own} of {name}" for name, own in pairs]
    grid = grid.without_columns((site, region)).with_column(KEY, Column(codes, keys))
    if totals := [x for x in sites.levels if vocabulary.means_total(x)]:
        notes.append(f"Left out {quoted(totals)}, which is no site of its own.")
        grid = grid.take(~sites.rows_where([x in totals for x in sites.levels]), "totals of sites", are_series=True)
    return grid, {key: name for key, (name, _) in zip(keys, pairs, strict=True)}


def _without_totals(sites: Counts) -> Counts:
    """A site whose counts are the sum of the others', such as a nation among its states, would double them."""
    totals = []
    for _, own in sites.table.fillna(0).T.groupby(sites.site_regions) if sites.adds_up else ():
        largest = own.loc[own.sum(axis=1).idxmax()]
        if len(own) > 2 and (own.sum() - 2 * largest).abs().sum() < SUM_TOLERANCE * largest.sum():
            totals.append(largest.name)
    if not totals:
        return sites
    kept = sites.on(sites.table.index, [x for x in sites.regions if x not in totals]).accounted(
        sites, "totals of sites"
    )
    revisions = sites.revisions and sites.revisions._replace(
        changes=sites.revisions.changes.query("region not in @totals")
    )
    return replace(kept, revisions=revisions).told(f"Left out {quoted(totals)}, which is the sum of the other sites.")


def _checked(sites: Counts) -> Counts:
    if sites.line_list or sites.monthly:
        kind = "A list of cases does not show" if sites.line_list else "Monthly counts are too few to show"
        raise InputError(f"{kind} when a site fails to report. Drop --site-column, and the sites are added up.")
    sites = _without_totals(sites)
    regions = len(set(sites.site_regions.values()))
    return sites.told(
        f"Took {counted(len(sites.regions), 'site')} of {counted(regions, 'region')}, each with a level of its own."
    )


def all_as_sites(counts: Counts) -> Counts:
    """What would be the regions, as the sites of a single one."""
    return of_regions(_checked(replace(counts, site_regions=dict.fromkeys(counts.regions, ALL))))


def read_sites(grid: Grid, options: Options, notes: list[str], read: Callable[[Grid, Options], Counts]) -> Counts:
    """``read`` reads a table without sites, and appends to the same ``notes``."""
    assert options.site_column is not None
    if is_keyword(grid, options.site_column, columns.EACH_COLUMN):
        if options.region_column not in (None, "none"):
            raise InputError("With --site-column columns, all are sites of one region. Drop --region-column.")
        return all_as_sites(read(grid, replace(options, region_column=columns.EACH_COLUMN)))
    grid = columns.keep_matching(columns.with_joined_regions(grid, options), options, notes)
    site = grid.find(options.site_column, "--site-column")
    labelled, regions = _labelled(grid, site, options, notes)
    sites = read(labelled, replace(options, region_column=KEY, where=None))
    said = [x.replace(f"regions from {KEY!r}", f"sites from {grid.names[site]!r}") for x in sites.notes]
    sites = replace(sites, notes=tuple(said), site_regions={key: regions[key] for key in sites.regions})
    people = {regions[key]: x for key, x in sites.population.items()}
    return replace(of_regions(_checked(sites)), population=people)
