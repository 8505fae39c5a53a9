"""From fits to the tables of a result."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from rtjax.models import forecast
from rtjax.models.base import Model
from rtjax.models.fit import QUANTILES, Fit, SignalFit, Summary, region_seed, sort_by_day, sorted_quantiles
from rtjax.reading.options import ADDING_UP
from rtjax.reading.series.assembly import ALL
from rtjax.scheduler.cores import cores
from rtjax.serial_interval import SerialInterval
from rtjax.series.flags import FLAGS
from rtjax.series.series import Series
from rtjax.signals import MAIN
from rtjax.tables.verdicts import verdict
from rtjax.tables.widening import widen

REGIONS_NAMED = 3
FUTURES_THINNING = 2  # of those that are saved

# One region's series and fit, under the central serial interval and then any others.
Versions: TypeAlias = Sequence[tuple[Series, Fit | None]]


def _trend(r: np.ndarray, period: int) -> np.ndarray:
    """The change a day since the date before; until the date after, where there is none before."""
    backward = np.diff(r, prepend=np.nan) / period
    return np.where(np.isnan(backward), np.append(backward[1:], np.nan), backward)


def _thinned(futures: np.ndarray) -> np.ndarray:
    """As they are saved: (future, row ahead)."""
    return np.ascontiguousarray(futures[:, ::FUTURES_THINNING].T, np.float32)


def _banded(name: str, band: np.ndarray) -> dict[str, np.ndarray]:
    return {name: band[1], f"{name}_lower": band[0], f"{name}_upper": band[2]}


def _flag_words(masks: dict[str, np.ndarray]) -> np.ndarray:
    names = [name for name in FLAGS if name in masks]
    codes, inverse = np.unique(sum(masks[name] << bit for bit, name in enumerate(names)), return_inverse=True)
    words = [";".join(name for bit, name in enumerate(names) if code >> bit & 1) for code in codes]
    return np.array(words, object)[inverse]


@dataclass
class Tables:
    """Gathers the rows and arrays of a result, region by region."""

    model: Model
    interval: SerialInterval  # that the model works with
    dates: pd.DatetimeIndex
    draws: dict[str, dict[str, np.ndarray]] = field(default_factory=dict)
    sample_stats: dict[str, dict[str, np.ndarray]] = field(default_factory=dict)
    futures: dict[str, np.ndarray] = field(default_factory=dict)
    signal_futures: dict[str, dict[str, np.ndarray]] = field(default_factory=dict)  # by signal, then region
    _cautions: dict[str, dict[str, float]] = field(default_factory=lambda: defaultdict(dict))  # warning, then region
    _parts: dict[str, list[dict[str, Any]]] = field(default_factory=lambda: defaultdict(list))

    def _append(self, table: str, **columns: Any) -> None:
        """Add rows; a single value serves for all of them."""
        rows = max(len(x) if isinstance(x, np.ndarray) else 1 for x in columns.values())
        self._parts[table].append({
            name: x if isinstance(x, np.ndarray) else np.full(rows, x, object if isinstance(x, str) else None)
            for name, x in columns.items()
        })  # fmt: skip

    def frame(self, table: str) -> pd.DataFrame | None:
        parts = self._parts[table]
        return pd.DataFrame({name: np.concatenate([p[name] for p in parts]) for name in parts[0]}) if parts else None

    def warnings(self) -> list[str]:
        """Each names the regions that it applies to most."""
        warnings = []
        for sentence, badness in self._cautions.items():
            worst_first = sorted(badness, key=lambda name: -badness[name])
            names = [f"region {name}" if name.isdigit() else name for name in worst_first]  # a code is no number
            more = f" and {len(names) - REGIONS_NAMED} more" if len(names) > REGIONS_NAMED else ""
            warnings.append(
                sentence.format("the series" if names == [ALL] else ", ".join(names[:REGIONS_NAMED]) + more)
            )
        return warnings

    def add_all(self, regions: Iterable[Versions]) -> None:
        """In their order. Forecasts are large arrays, for which NumPy lets threads share the cores."""

        def alone(versions: Versions) -> Tables:
            tables = Tables(self.model, self.interval, self.dates)
            tables._add(versions)
            return tables

        with ThreadPoolExecutor(cores()) as pool:
            for own in pool.map(alone, regions) if self.model.settings.forecast else map(alone, regions):
                self._absorb(own)

    def _absorb(self, other: "Tables") -> None:
        self.draws |= other.draws
        self.sample_stats |= other.sample_stats
        self.futures |= other.futures
        for signal, futures in other.signal_futures.items():
            self.signal_futures.setdefault(signal, {}).update(futures)
        for sentence, badness in other._cautions.items():
            self._cautions[sentence] |= badness
        for table, parts in other._parts.items():
            self._parts[table] += parts

    def _add(self, versions: Versions) -> None:
        model = self.model
        series, central = versions[0]
        fitted = [] if central is None else [(s, central if fit is None else fit) for s, fit in versions]
        status, message = verdict(series, [fit for _, fit in fitted], model, self.dates)
        rng = np.random.default_rng((*region_seed(model.settings.seed, series.name), 1))
        widening = np.ones(1)
        if central is None or status == "failed" or (model.samples and not central.draws):
            fit = Fit.blank(len(self.dates))
            summary = Summary(fit.denoised, fit.r_map, fit.r_map)
        elif len(fitted) > 1 and all(fit.draws or not model.samples for _, fit in fitted):
            fit, (summary, widening) = central, widen(fitted, model, rng)
        else:
            fit, summary = central, model.summarise(series, central)
        self._add_estimates(series, fit, summary)
        self._append(
            "regions",
            region=series.name,
            status=status,
            message=message,
            **{
                name: float(getattr(fit, name))
                for name in ("rhat", "ess_bulk", "ess_tail", "objective", "lambda_r", "lambda_o")
            },
        )
        paths = self._add_forecast(series, fit, summary, widening, rng) if model.settings.forecast else None
        dispersion = model.dispersion(series, fit, summary.quantiles[1])
        hits = model.inside_predictions(series, fit, summary.quantiles[1])
        self._append(
            "details",
            region=series.name,
            gap=fit.gap,
            steps=float(fit.steps),
            scale=fit.scale,
            dispersion=dispersion,
            pooling=fit.pooling,
            infections_form=fit.infections_form,
            learned_weight=np.nan if paths is None else paths.learned_weight,
            reports_checked=float(len(hits)),
            reports_inside=float(hits.sum()),
        )
        if central is not None:
            for sentence, badness in model.cautions(series, fit, summary.quantiles[1]).items():
                self._cautions[sentence][series.name] = badness
        if fit.draws:
            days = self.dates.to_numpy("datetime64[D]").astype(int)
            self.draws[series.name] = {**fit.draws, "date": days[~np.isnan(fit.r_map)]}
            if "nowcast" in fit.draws:
                self.draws[series.name]["nowcast_date"] = days
            self.sample_stats[series.name] = fit.stats
        if self.model.nowcasts(series):
            self._add_nowcast(series, fit)
        if (shares := model.reporting_delay(series)) is not None:
            delays = series.period * np.arange(shares.shape[1])
            self._append("reporting_delay", region=series.name, delay=delays, **_banded("share", shares))
        self._add_signals(series, model.signals(series, fit, paths))

    def _add_signals(self, series: Series, signals: list[SignalFit]) -> None:
        has_ratios = any(signal.ratio is not None for signal in signals)
        for name, observed, reports, ratio, futures in signals:
            if name is not None and futures is not None:
                self.signal_futures.setdefault(name, {})[series.name] = _thinned(futures)
            days = (series.period * np.arange(len(observed))).astype("timedelta64[D]")
            columns = {"date": self.dates.to_numpy("datetime64[ns]")[0] + days, "observed": observed}
            columns |= _banded("value", reports)
            if has_ratios:
                columns |= _banded("ratio", np.nan * reports if ratio is None else ratio)
            self._append("signals", region=series.name, signal=name or MAIN, **columns)

    def _add_estimates(self, series: Series, fit: Fit, summary: Summary) -> None:
        lower, r, upper = summary.quantiles
        denoised = self.model.denoised(series, fit, summary)
        has_direction = np.ones(len(r), bool)
        if self.model.settings.safeguards:
            denoised, has_direction = np.maximum(denoised, 0), ~((lower < 1) & (upper > 1))
        period, dates = series.period, self.dates.to_numpy("datetime64[ns]")
        self._append(
            "estimates",
            region=series.name,
            date=dates,
            count=series.reported,
            r=r,
            r_lower=lower,
            r_upper=upper,
            r_map=summary.mode,
            prob_above_1=summary.prob_above_1,
            trend=_trend(r, period),
            **_banded("denoised", denoised),
            flag=_flag_words(self.model.flags(series, fit)),
            **self._infections(fit),
        )
        growth = self.model.growth_rate(series, self.interval, summary.quantiles)
        self._append(
            "trends",
            region=series.name,
            date=dates,
            r_fast=fit.r_fast,
            trend_fast=_trend(fit.r_fast, period),
            r_slow=fit.r_slow,
            trend_slow=_trend(fit.r_slow, period),
            **_banded("growth_rate", growth),
            doubling_time=np.log(2) / np.where(has_direction & (np.abs(growth[1]) > 1e-9), growth[1], np.nan),
            lambda_o=fit.daily_lambda_o,
        )

    def _infections(self, fit: Fit) -> dict[str, np.ndarray]:
        if self.model.settings.delay_mean is None and self.model.settings.delay_file is None:
            return {}
        band = np.full((3, len(self.dates)), np.nan)
        if fit.draws:
            band[:, ~np.isnan(fit.r_map)] = sorted_quantiles(sort_by_day(fit.draws["infections"]))
        return _banded("infections", band)

    def _add_nowcast(self, series: Series, fit: Fit) -> None:
        band = sorted_quantiles(sort_by_day(fit.draws["nowcast"])) if fit.draws else fit.denoised
        dates = self.dates.to_numpy("datetime64[ns]")
        self._append("nowcast", region=series.name, date=dates, reported=series.reported, **_banded("count", band))

    def _add_forecast(
        self, series: Series, fit: Fit, summary: Summary, widening: np.ndarray, rng: np.random.Generator
    ) -> forecast.Paths | None:
        measure = self.model.settings.measure or "count"
        quantity, over_days = ("inc case", np.sum) if measure in ADDING_UP else (measure, np.mean)
        period, r = series.period, summary.quantiles[1]
        ahead = period * np.arange(1, -(-self.model.settings.forecast // period) + 1)
        last = self.dates.to_numpy("datetime64[ns]")[-1]
        r_band = counts_band = np.full((3, len(ahead)), np.nan)
        line = forecast.extrapolate(r, _trend(r, period), ahead)
        paths = self.model.forecast(series, fit, r, rng)
        if paths is not None:
            self.futures[series.name] = _thinned(paths.counts)
            targets = {
                "r": (paths.r * rng.choice(widening, forecast.PATHS), period),
                quantity: (paths.counts, period),
            }
            r_band, counts_band = (sorted_quantiles(np.sort(x), QUANTILES) for x, _ in targets.values())
            weeks = len(ahead) // 7 if period == 1 else 0
            for name, (values, unit) in targets.items():
                self._add_hub_rows(series.name, name, values, unit)
            if weeks:
                self._add_hub_rows(
                    series.name, quantity, over_days(paths.counts[: 7 * weeks].reshape(weeks, 7, -1), 1), 7
                )
        self._append(
            "forecast",
            region=series.name,
            date=last + ahead.astype("timedelta64[D]"),
            horizon=ahead,
            r=line if paths is None else r_band[1],
            r_lower=r_band[0],
            r_upper=r_band[2],
            **_banded("count", counts_band),
            r_extrapolated=line,
        )
        return paths

    def _add_hub_rows(self, region: str, quantity: str, values: np.ndarray, unit: int) -> None:
        last = self.dates.to_numpy("datetime64[ns]")[-1]
        horizon = np.repeat(np.arange(1, len(values) + 1), len(forecast.HUB_LEVELS))
        self._append(
            "forecast_hub",
            reference_date=last,
            target=f"{'day' if unit == 1 else 'wk'} {quantity}",
            horizon=horizon,
            target_end_date=last + (unit * horizon).astype("timedelta64[D]"),
            location=region,
            output_type="quantile",
            output_type_id=np.tile(forecast.HUB_LEVELS, len(values)),
            value=sorted_quantiles(np.sort(values), forecast.HUB_LEVELS).T.ravel(),
        )
