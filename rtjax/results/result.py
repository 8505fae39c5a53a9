"""The outcome of a run: tables, thinned draws and a record of the settings."""

from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from rtjax.errors import InputError
from rtjax.results.report.page import render_report
from rtjax.results.storage import folder as storage
from rtjax.results.storage.draws import DATES, LABELS, REPORT_DATE, WEEKDAYS, dimensions_of, groups_of
from rtjax.results.storage.outputs import Outputs

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result(Outputs):
    """What `rtjax.estimate` and `rtjax.load` return. docs/outputs.md describes every column.

    Attributes:
        estimates: R and the denoised count, with their intervals, for each region and date.
        regions: Each region's verdict, latest R, status, message and convergence diagnostics.
        trends: Growth rates and doubling times, and under the papers' models their fast and slow estimates.
        details: Each region's duality gap, steps, scale and dispersion.
        run: The settings, versions, notes and warnings, as in ``run.json``.
        forecast: R and counts by horizon, if a forecast was asked for.
        forecast_hub: The same as the forecast hubs' quantiles.
        draws: By region and variable, arrays shaped (chain, draw, ...).
        sample_stats: By region, the log-density ``lp``, the ``acceptance_rate`` and any ``energy`` of each draw.
        nowcast: The count that each date will finally have, if the last ones are still being filled in.
        futures: By region, the forecast's simulated counts, shaped (future, horizon).
        reporting_delay: The share of a count that is in after so many days, if that was learned from report dates.
        signals: Each signal as observed, beside what the model predicts for each date of the window and the forecast.
        signal_futures: By further signal and region, its simulated values, shaped as the ``futures``.
        effects: The factor on R of each intervention, covariate or other term, by region and for all together.
        scenarios: The forecast under each scenario, with the cases that it averts.
        reports: By region, the reports that the model explains, as arrays for `to_arviz`.
    """

    def __repr__(self) -> str:
        statuses = ", ".join(f"{n} {status}" for status, n in self.regions["status"].value_counts().items())
        return f"<rtjax.Result: {self.run['settings']['model']}, {self.run['start']} to {self.run['end']}, {statuses}>"

    def to_arviz(self, region: str | None = None) -> Any:
        """The draws behind the tables, as ``InferenceData``, or from ArviZ 1 on a ``DataTree``.

        It has the reports too, with their log-likelihood and their predictive draws, for ``arviz.loo`` and the like.

        Args:
            region: Its name, which may be left out if the result has only one.
        """
        from rtjax.models.papers.predictive import scored  # both would load JAX, which reading results does not need
        from rtjax.sampling.to_arviz import inference_data

        region = self.region_name(region)
        if region not in self.draws:
            row = self.regions[self.regions["region"] == region].iloc[0]
            raise InputError(
                f"{region!r} has no draws (status {row['status']}, model {self.run['settings']['model']}, "
                f"sampler {self.run['settings']['sampler']}). Only regions that were sampled have them."
            )
        draws, reports = self.draws[region], dict(self.reports.get(region, {}))
        if "infectiousness" in reports:  # as they follow from R in closed form, they are not saved
            r = draws.get("r_central", draws["r"])[..., np.searchsorted(draws["date"], reports[REPORT_DATE])]
            reports |= scored(r, reports, np.random.default_rng(self.run["settings"]["seed"]))
        labels = {name: x for name, x in {**draws, **reports}.items() if name in LABELS}
        labels |= {name: pd.to_datetime(labels[name], unit="D").to_numpy() for name in DATES if name in labels}
        groups = groups_of(draws, self.sample_stats.get(region, {}), reports)
        variables = {
            group: {name: (dimensions_of(group, name, x), x) for name, x in arrays.items() if name not in LABELS}
            for group, arrays in groups.items()
        }
        return inference_data(variables, labels | {"day_of_week": list(WEEKDAYS)})

    def plot(
        self, region: str | None = None, *, last: int | Literal["all"] | None = None, title: str | None = None
    ) -> "Figure":
        """The two-panel Matplotlib figure: counts above, R below.

        Args:
            region: Its name, which may be left out if the result has only one.
            last: How many days to show, or ``"all"``. By default, the recent weeks if there is a forecast.
            title: In place of the disease, the signal and the region.
        """
        from rtjax.results.report.figures import plot_estimate  # Matplotlib is slow to load

        return plot_estimate(self, region, last=last, title=title)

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
