"""Each region's past and futures as one array, from the signal of a result that a target is about."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from rtjax.data.signals import MAIN
from rtjax.epidemiology.places import list_names
from rtjax.errors import InputError, suggest
from rtjax.forecasts.picking import draw_of_each
from rtjax.options.reading import ADDING_UP
from rtjax.results.storage.outputs import Outputs, sound_regions
from rtjax.workflows.hub.targets import HubTarget


def _measures(result: Outputs) -> dict[str, str]:
    further = result.run.get("signals", {})
    return {MAIN: result.measure} | {name: further[name]["measure"] for name in result.signal_futures}


def signal_for(target: HubTarget, result: Outputs, chosen: Mapping[str, str]) -> str:
    """The one ``chosen`` for it, or else the main one, or the only other, that measures the same."""
    measures, wanted = _measures(result), "share" if target.kind == "share" else "count"
    fitting = [name for name, measure in measures.items() if ("count" if measure in ADDING_UP else measure) == wanted]
    if (name := chosen.get(target.name)) is not None:
        if name not in fitting:
            raise InputError(f"These results forecast no {wanted} that is called {name!r}. {suggest(name, fitting)}")
        return name
    if not fitting:
        raise InputError(
            f"These results forecast a {result.measure}, and {target.name!r} is about a {wanted}. "
            f"Estimate with that {wanted} as the main signal, or among the --signals."
        )
    if MAIN not in fitting and len(fitting) > 1:
        raise InputError(f"{target.name!r} may be about {list_names(fitting)}. Say which, with --signal TARGET=NAME.")
    return fitting[0]


class Trajectories(NamedTuple):
    """Of one signal."""

    result: Outputs
    signal: str

    @property
    def futures(self) -> Mapping[str, np.ndarray]:
        """By region, of those that converged."""
        found = self.result.futures if self.signal == MAIN else self.result.signal_futures[self.signal]
        return {region: found[region] for region in sound_regions(self.result) & set(found)}

    @property
    def period(self) -> int:
        """The days that one value covers. A further signal may be weekly where the rows are days."""
        return int(
            self.result.run["period"] if self.signal == MAIN else self.result.run["signals"][self.signal]["period"]
        )

    @property
    def is_nowcast(self) -> bool:
        return self.signal == MAIN and self.result.nowcast is not None

    def _of_main(self, region: str) -> np.ndarray:
        result = self.result
        futures, days = result.futures[region], result.estimates[result.estimates["region"] == region]
        if "nowcast" in result.draws.get(region, {}):
            draws = result.draws[region]["nowcast"].reshape(-1, len(days))
            return np.hstack([draws[draw_of_each(len(futures), len(draws))], futures])
        counts = days["count"].where(~days["flag"].str.contains("missing") | (days["count"] > 0), days["denoised"])
        counts = counts.where(counts.notna() | ~days["flag"].str.contains("batched"), 0)
        return np.hstack([np.tile(counts.to_numpy(), (len(futures), 1)), futures])

    def _of_further(self, region: str) -> np.ndarray:
        table, futures = self.result.signals, self.result.signal_futures[self.signal][region]
        assert table is not None
        rows = table[(table["region"] == region) & (table["signal"] == self.signal)]
        past = np.tile(rows["value"].to_numpy()[: -futures.shape[1]], (len(futures), 1))
        return np.where(rows["observed"].notna(), rows["observed"], np.hstack([past, futures]))

    def over(self, region: str, ends: Sequence[pd.Timestamp], days: int) -> np.ndarray:
        """(end, future): the total of so many days up to each end, or for a share their mean."""
        values = self._of_main(region) if self.signal == MAIN else self._of_further(region)
        start, row = pd.Timestamp(self.result.run["start"]), self.result.run["period"]
        together = np.sum if _measures(self.result)[self.signal] in ADDING_UP else np.mean
        stops = [(end - start).days // row + 1 for end in ends]
        return np.maximum([together(values[:, stop - days // self.period : stop], 1, float) for stop in stops], 0)
