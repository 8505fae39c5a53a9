"""The outcome of a run: tables, thinned draws and a record of the settings."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rtjax.errors import InputError, suggest


@dataclass(eq=False, repr=False)
class Result:
    """docs/outputs.md describes every column."""

    estimates: pd.DataFrame
    regions: pd.DataFrame
    trends: pd.DataFrame
    details: pd.DataFrame
    run: dict[str, Any]
    forecast: pd.DataFrame | None = None
    forecast_hub: pd.DataFrame | None = None
    draws: Mapping[str, Mapping[str, np.ndarray]] = field(default_factory=dict)  # region, then variable

    def __repr__(self) -> str:
        statuses = ", ".join(f"{n} {status}" for status, n in self.regions["status"].value_counts().items())
        return f"<rtjax.Result: {self.run['settings']['model']}, {self.run['start']} to {self.run['end']}, {statuses}>"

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

    def to_arviz(self, region: str | None = None) -> Any:
        """The draws that the diagnostics were computed from, as ``InferenceData``."""
        import arviz

        from rtjax.results.draws import LAST_DIMENSION, WEEKDAYS

        region = self.region_name(region)
        if region not in self.draws:
            row = self.regions[self.regions["region"] == region].iloc[0]
            raise InputError(
                f"{region!r} has no draws (status {row['status']}, model {self.run['settings']['model']}, "
                f"sampler {self.run['settings']['sampler']}). Only regions that were sampled have them."
            )
        variables = dict(self.draws[region])
        return arviz.from_dict(
            coords={"date": pd.to_datetime(variables.pop("date"), unit="D"), "day_of_week": list(WEEKDAYS)},
            posterior=variables,
            dims={name: [dimension] for name, dimension in LAST_DIMENSION.items()},
        )

    # These two are conveniences that reach up into the report, so they import it when called.

    def plot(self, region: str | None = None) -> Any:
        """The two-panel Matplotlib figure: counts above, R below."""
        from rtjax.report.figures import plot_estimate

        return plot_estimate(self, region)

    def save(self, folder: str | Path, *, report: bool = True, geojson: str | Path | None = None) -> None:
        """Write the output folder, which `rtjax.load` reads. ``geojson`` adds a map to the report."""
        from rtjax.report.page import render_report
        from rtjax.results.storage import save

        save(self, Path(folder), render_report(self, geojson) if report else None)
