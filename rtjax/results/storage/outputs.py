"""A run's tables, draws and record: what is saved, and what the report draws from."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from rtjax.errors import InputError, suggest
from rtjax.options.reading import ADDING_UP

TOGETHER = "all regions together"  # in place of a region, in the table of effects


@dataclass(eq=False, repr=False)
class Outputs:
    """The data of `rtjax.Result`, which describes each field."""

    estimates: pd.DataFrame
    regions: pd.DataFrame
    trends: pd.DataFrame
    details: pd.DataFrame
    run: dict[str, Any]
    forecast: pd.DataFrame | None = None
    forecast_hub: pd.DataFrame | None = None
    draws: Mapping[str, Mapping[str, np.ndarray]] = field(default_factory=dict)  # region, then variable
    sample_stats: Mapping[str, Mapping[str, np.ndarray]] = field(default_factory=dict)
    nowcast: pd.DataFrame | None = None
    futures: Mapping[str, np.ndarray] = field(default_factory=dict)
    reporting_delay: pd.DataFrame | None = None
    signals: pd.DataFrame | None = None
    signal_futures: Mapping[str, Mapping[str, np.ndarray]] = field(default_factory=dict)  # signal, then region
    effects: pd.DataFrame | None = None
    scenarios: pd.DataFrame | None = None
    reports: Mapping[str, Mapping[str, np.ndarray]] = field(default_factory=dict)

    @property
    def measure(self) -> str:
        """What the main signal's values are."""
        return str(self.run["settings"].get("measure") or "count")

    @property
    def adds_up(self) -> bool:
        """Whether a week's value is the sum of its days', rather than their mean."""
        return self.measure in ADDING_UP

    def of_regions(self, names: Collection[str]) -> "Outputs":
        """The tables of those alone, without any draws."""
        tables = {
            name: table[table["location" if name == "forecast_hub" else "region"].isin(names)].reset_index(drop=True)
            for name, table in vars(self).items()
            if isinstance(table, pd.DataFrame)
        }
        return Outputs(run=self.run, **tables)

    def region_name(self, region: str | None) -> str:
        """``region`` if the result holds it; None stands for the only one."""
        names = list(self.regions["region"])
        if region is None and len(names) == 1:
            return str(names[0])
        if region is None:
            raise InputError(f"This result has {len(names)} regions, so name one. {suggest('', names)}")
        if region not in names:
            raise InputError(f"This result has no region {region!r}. {suggest(str(region), names)}")
        return region


def sound_regions(result: Outputs) -> set[str]:
    """Those with the status ok, which alone may be scored or submitted."""
    return set(result.regions["region"][result.regions["status"] == "ok"])
