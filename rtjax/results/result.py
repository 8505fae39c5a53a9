"""The outcome of a run: tables, thinned draws and a record of the settings."""

import inspect
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from rtjax.errors import InputError
from rtjax.results.report.page import render_report
from rtjax.results.storage import folder as storage
from rtjax.results.storage.draws import DATES, LAST_DIMENSION, WEEKDAYS
from rtjax.results.storage.outputs import Outputs

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result(Outputs):
    """What `rtjax.estimate` and `rtjax.load` return. docs/outputs.md describes every column.

    Attributes:
        estimates: R and the denoised count, with their intervals, for each region and date.
        regions: Each region's status, message and convergence diagnostics.
        trends: Growth rates and doubling times, and under the papers' models their fast and slow estimates.
        details: Each region's duality gap, steps, scale and dispersion.
        run: The settings, versions, notes and warnings, as in ``run.json``.
        forecast: R and counts by horizon, if a forecast was asked for.
        forecast_hub: The same as the forecast hubs' quantiles.
        draws: By region and variable, arrays shaped (chain, draw, ...).
        sample_stats: By region, the log-density ``lp`` and the ``acceptance_rate`` of each draw.
        nowcast: The count that each date will finally have, if the last ones are still being filled in.
        futures: By region, the forecast's simulated counts, shaped (future, horizon).
        reporting_delay: The share of a count that is in after so many days, if that was learned from report dates.
        signals: Each signal as observed, beside what the model predicts for each date of the window and the forecast.
        signal_futures: By further signal and region, its simulated values, shaped as the ``futures``.
    """

    def __repr__(self) -> str:
        statuses = ", ".join(f"{n} {status}" for status, n in self.regions["status"].value_counts().items())
        return f"<rtjax.Result: {self.run['settings']['model']}, {self.run['start']} to {self.run['end']}, {statuses}>"

    def to_arviz(self, region: str | None = None) -> Any:
        """The draws that the diagnostics were computed from, as ``InferenceData``, or from ArviZ 1 on a ``DataTree``.

        Args:
            region: Its name, which may be left out if the result has only one.
        """
        import arviz

        region = self.region_name(region)
        if region not in self.draws:
            row = self.regions[self.regions["region"] == region].iloc[0]
            raise InputError(
                f"{region!r} has no draws (status {row['status']}, model {self.run['settings']['model']}, "
                f"sampler {self.run['settings']['sampler']}). Only regions that were sampled have them."
            )
        variables = dict(self.draws[region])
        dates = {name: pd.to_datetime(variables.pop(name), unit="D") for name in DATES if name in variables}
        groups: dict[str, Any] = {"posterior": variables, "sample_stats": dict(self.sample_stats.get(region, {}))}
        groups = {name: group for name, group in groups.items() if group}
        labels: dict[str, Any] = {
            "coords": {**dates, "day_of_week": list(WEEKDAYS)},
            "dims": {name: [dimension] for name, dimension in LAST_DIMENSION.items()},
        }
        if "posterior" in inspect.signature(arviz.from_dict).parameters:  # before ArviZ 1
            return arviz.from_dict(**groups, **labels)
        return arviz.from_dict(groups, **labels)

    def plot(self, region: str | None = None) -> "Figure":
        """The two-panel Matplotlib figure: counts above, R below.

        Args:
            region: Its name, which may be left out if the result has only one.
        """
        from rtjax.results.report.figures import plot_estimate  # Matplotlib is slow to load

        return plot_estimate(self, region)

    def save(self, folder: str | Path, *, report: bool = True, geojson: str | Path | None = None) -> None:
        """Write the output folder, which `rtjax.load` reads.

        Args:
            folder: Where to write. Earlier results there are replaced, all at once, and no other file is.
            report: Whether to write ``report.html`` too.
            geojson: A file of the regions' outlines, which adds a map to the report.
        """
        storage.save(self, Path(folder), render_report(self, geojson) if report else None)


def load(folder: str | Path, *, draws: bool = True) -> Result:
    """Open saved results.

    Args:
        folder: The ``out`` folder of a run.
        draws: False reads the tables alone, which is quicker.
    """
    return Result(**vars(storage.load(Path(folder), draws)))
