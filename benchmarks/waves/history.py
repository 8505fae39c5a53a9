"""Public surveillance up to September 2023, by weeks. docs/forecasts.md names the sources."""

from pathlib import Path
from typing import NamedTuple

import pandas as pd

LAST_DAY = "2023-09-30"
PANDEMIC = "2020-03-01", "2022-06-30"  # when visits for influenza-like illness meant something else


class Panel(NamedTuple):
    """Tables have a row a week and a column a region."""

    values: pd.DataFrame
    share: float  # of the examples from history
    further: pd.DataFrame | None = None  # another signal of the same regions


def _weekly(table: pd.DataFrame, without: tuple[str, str] | None = None) -> pd.DataFrame:
    table = table[:LAST_DAY].asfreq("7D").astype(float)
    return table if without is None else table.mask(table.index.to_series().between(*without), axis=0)


def _above_background(table: pd.DataFrame) -> pd.DataFrame:
    """Visits less those that come all year, which is about what influenza itself causes."""
    background = table.rolling(53, min_periods=20, center=True).quantile(0.1)
    return (table - background).clip(lower=0) + 0.03 * table.mean()


def panels(folder: Path) -> dict[str, Panel]:
    """``folder`` holds data/ and scoreboard/data/."""

    def read(name: str, value: str = "value", without: tuple[str, str] | None = None) -> pd.DataFrame:
        rows = pd.read_csv(folder / "scoreboard" / "data" / name, parse_dates=["date"], dtype={"location": str})
        if "as_of" in rows:  # the earliest version of each value
            rows = rows.sort_values("as_of", kind="stable")
        return _weekly(rows.pivot_table(value, "date", "location", aggfunc="first"), without)

    states = pd.read_csv(folder / "scoreboard" / "data" / "us-locations.csv", dtype=str).set_index("location_name")
    illness, europe = (
        read("history-ilinet.csv.gz", "percent", PANDEMIC),
        read("history-erviss-ili.csv.gz", without=PANDEMIC),
    )
    regional, illness = illness.filter(["National"]), illness["2010-10":]
    excess = _above_background(illness)
    hospitals = read("history-flusurv.csv.gz", "rate", PANDEMIC)
    admissions = read("flusight-vintages.csv")
    visits = {name: read(f"{name}-ed-vintages.csv.gz") for name in ("flusight26", "covidhub", "rsvhub")}
    return {
        "ILINet": Panel(illness, 1.5),
        "ILINet, above its background": Panel(excess, 4),
        "ILINet, the nation": Panel(_above_background(regional), 0.3),
        "FluSurv-NET": Panel(hospitals, 6, excess.rename(columns=states["abbreviation"])),
        "ERVISS": Panel(europe, 3),
        "NHSN, influenza": Panel(admissions, 0.8, visits["flusight26"]),
        "NSSP, Covid-19": Panel(visits["covidhub"], 1),
        "NSSP, RSV": Panel(visits["rsvhub"], 0.8),
    }
