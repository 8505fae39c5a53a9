"""From fits to the tables of a result, for all regions at once."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property, partial
from operator import attrgetter
from typing import Any

import numpy as np
import pandas as pd
from loky import cpu_count

from rtjax.data.preparing.flags import FLAGS
from rtjax.data.reading.assembling.assembly import ALL
from rtjax.epidemiology.serial_interval import SerialInterval
from rtjax.models.base import Model
from rtjax.models.commentary import DETAIL
from rtjax.results.storage.outputs import TOGETHER
from rtjax.results.tables.columns import Columns, banded, frame_of, trend_of
from rtjax.results.tables.ending import Endings
from rtjax.results.tables.findings import Findings, Versions, band_by_date, effect_rows, findings_of

REGIONS_NAMED = 3
FLAT = 1e-9  # a growth rate that has no doubling time


def _flag_words(by_region: list[dict[str, np.ndarray]]) -> np.ndarray:
    """(region, date), from each region's dates by flag."""
    bits = {name: bit for bit, name in enumerate(FLAGS)}
    coded = np.array([sum(mask << bits[name] for name, mask in flags.items() if name in bits) for flags in by_region])
    codes, inverse = np.unique(coded, return_inverse=True)
    words = [";".join(name for name, bit in bits.items() if code >> bit & 1) for code in codes]
    return np.array(words, object)[inverse.reshape(coded.shape)]


@dataclass(frozen=True)
class Tables:
    """The rows and arrays of a result."""

    model: Model
    interval: SerialInterval  # that the model works with
    dates: pd.DatetimeIndex
    regions: list[Findings]

    @classmethod
    def of(
        cls,
        model: Model,
        intervals: Sequence[SerialInterval],
        dates: pd.DatetimeIndex,
        fits: Iterable[Versions],
        endings: Endings,
    ) -> "Tables":
        """Forecasts are large arrays, for which NumPy lets threads share the cores."""
        fits, find = list(fits), partial(findings_of, model=model, intervals=intervals, dates=dates, endings=endings)
        others = [k for k, ((series, _), *_) in enumerate(fits) if not model.is_total(series)]
        found, parts = {}, None
        with ThreadPoolExecutor(cpu_count()) as pool:
            each = pool.map if model.settings.forecast or len(intervals) > 1 else map
            for k, region in zip(others, each(find, (fits[k] for k in others)), strict=True):
                parts = parts if region.part is None else region.part.plus(parts)
                found[k], region.part = region, None
        return cls(model, intervals[0], dates, [found.get(k) or find(x, parts=parts) for k, x in enumerate(fits)])

    def _all(self, attribute: str, kind: type = float) -> np.ndarray:
        """Of each region's `Findings`, along a first axis."""
        return np.array(list(map(attrgetter(attribute), self.regions)), kind)

    def _by_region_and_date(self) -> Columns:
        return {"region": self._all("series.name", object)[:, None], "date": self.dates.to_numpy("datetime64[ns]")}

    def _estimates(self) -> Columns:
        settings, quantiles = self.model.settings, self._all("summary.quantiles").swapaxes(0, 1)
        denoised = np.stack([self.model.denoised(x.series, x.fit, x.summary) for x in self.regions], 1)
        columns = self._by_region_and_date() | {
            "count": self._all("series.reported"),
            **banded("r", quantiles),
            "r_map": self._all("summary.mode"),
            "prob_above_1": self._all("summary.prob_above_1"),
            "trend": trend_of(quantiles[1], self.regions[0].series.period),
            **banded("denoised", np.maximum(denoised, 0) if settings.safeguards else denoised),
            "flag": _flag_words([x.flags for x in self.regions]),
        }
        ending = {"prob_over": self._all("ending.chance"), "days_since_case": self._all("ending.days_since_case")}
        imported = np.array([x.series.in_window(x.series.imported) for x in self.regions], float)
        ending |= {"imported": imported} if imported.any() else {}
        if settings.delay_mean is None and settings.delay_file is None:
            return columns | ending
        infections = [band_by_date(x.fit, "infections", ~np.isnan(x.fit.r_map)) for x in self.regions]
        return columns | banded("infections", np.stack(infections, 1)) | ending

    def _trends(self) -> Columns:
        quantiles, series = self._all("summary.quantiles").swapaxes(0, 1), self.regions[0].series
        growth = self.model.growth_rate(series, self.interval, quantiles)
        is_unclear = bool(self.model.settings.safeguards) & (quantiles[0] < 1) & (quantiles[2] > 1)
        doubling = np.log(2) / np.where(~is_unclear & (np.abs(growth[1]) > FLAT), growth[1], np.nan)
        columns, own = self._by_region_and_date(), banded("growth_rate", growth) | {"doubling_time": doubling}
        if not self.model.has_papers_trends:
            return columns | own
        for speed in ("fast", "slow"):
            r = self._all(f"fit.r_{speed}")
            columns |= {f"r_{speed}": r, f"trend_{speed}": trend_of(r, series.period)}
        weights = np.array([np.full(len(self.dates), x.fit.daily_lambda_o) for x in self.regions])
        return columns | own | {"lambda_o": weights}

    def _statuses(self) -> Columns:
        texts = {"region": "series.name", "status": "status", "message": "message"}
        numbers = ("rhat", "ess_bulk", "ess_tail", "objective", *self.model.parameters)
        columns = {name: self._all(x, object) for name, x in texts.items()} | {
            x: self._all(f"fit.{x}") for x in numbers
        }
        return columns | {
            "last_case": pd.DatetimeIndex(self._all("ending.last_case", object)).as_unit("ns").to_numpy(),
            "days_since_case": self._all("ending.days_since_case")[:, -1],
            "prob_over": self._all("ending.chance")[:, -1],
        }

    @cached_property
    def _together(self) -> tuple[dict[str, np.ndarray], list[str]]:
        return self.model.effects_together([(x.series, x.fit) for x in self.regions if x.status == "ok"])

    def _details(self) -> Columns:
        return {
            "region": self._all("series.name", object),
            **{name: self._all(f"fit.{name}") for name in ("gap", "steps", "scale")},
            "dispersion": self._all("dispersion"),
            "pooling": self._all("fit.pooling"),
            "infections_form": self._all("fit.infections_form", object),
            "learned_weight": self._all("learned_weight"),
            "reports_checked": self._all("hits.size"),
            "reports_inside": np.array([x.hits.sum() for x in self.regions], float),
        }

    def frame(self, table: str) -> pd.DataFrame | None:
        """None if no region has a row in it."""
        whole = {
            "estimates": self._estimates,
            "regions": self._statuses,
            "trends": self._trends,
            "details": self._details,
        }
        if table in whole:
            return frame_of([whole[table]()])
        parts = [rows for region in self.regions for rows in region.rows.get(table, ())]
        if table == "effects" and self._together[0]:
            parts.append(effect_rows(TOGETHER, self._together[0]))
        return frame_of(parts)

    def arrays(self) -> dict[str, Any]:
        """The draws, the sampler's statistics, the reports and the futures, under their names in a result."""
        days = self.dates.to_numpy("datetime64[D]").astype(int)
        draws, stats, reports, futures = {}, {}, {}, defaultdict[str | None, dict[str, np.ndarray]](dict)
        for region in self.regions:
            name, fit = region.series.name, region.fit
            if fit.draws:
                labels = {"date": days[~np.isnan(fit.r_map)]} | (
                    {"nowcast_date": days} if "nowcast" in fit.draws else {}
                )
                labels |= {"effect": region.rows["effects"][0]["effect"]} if "effects" in region.rows else {}
                draws[name], stats[name], own = fit.draws | labels, fit.stats, dict(fit.reports)
                own["report_date"] = days[own.pop("timestep")]
                reports[name] = own | {"signal": np.array(region.signals, object)[own["signal"]]}
            for signal, values in region.futures.items():
                futures[signal][name] = values
        main = futures.pop(None, {})
        return {
            "draws": draws,
            "sample_stats": stats,
            "reports": reports,
            "futures": main,
            "signal_futures": dict(futures),
        }

    def general_warnings(self) -> list[str]:
        """Those that are about no one region."""
        return self._together[1]

    def region_warnings(self) -> list[dict[str, Any]]:
        """Each ``warning`` names the ``regions`` that it applies to most. ``of_region`` has {} in their place."""
        by_sentence = defaultdict[str, list[tuple[float, str, str]]](list)
        for region in self.regions:
            for caution, badness in region.cautions.items():
                sentence, _, detail = caution.partition(DETAIL)
                by_sentence[sentence].append((badness, region.series.name, detail))

        def called(name: str) -> str:
            is_only = name == ALL and len(self.regions) == 1
            return "the series" if is_only else f"region {name}" if name.isdigit() else name  # which is no number

        found = []
        for sentence, cautions in by_sentence.items():
            details = {name: detail for _, name, detail in sorted(cautions, key=lambda x: -x[0])}
            names = [called(name) + detail for name, detail in details.items()]
            more = f" and {len(names) - REGIONS_NAMED} more" if len(names) > REGIONS_NAMED else ""
            warning = sentence.format(", ".join(names[:REGIONS_NAMED]) + more)
            found.append({"warning": warning, "of_region": sentence.format("{}"), "regions": details})
        return found
