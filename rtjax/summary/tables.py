"""From fits to the tables of a result."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from rtjax.batch.fit import QUANTILES, Fit, region_seed, sorted_quantiles
from rtjax.data.flags import FLAGS
from rtjax.data.series import Series
from rtjax.settings import CLOSED_FORM, Settings
from rtjax.summary import closed_form, forecast, verdicts
from rtjax.summary.posterior import Summary, summarise, widen


def _trend(r: np.ndarray, period: int) -> np.ndarray:
    """The change a day since the date before; until the date after, where there is none before."""
    backward = np.diff(r, prepend=np.nan) / period
    return np.where(np.isnan(backward), np.append(backward[1:], np.nan), backward)


def _flags(series: Series, scale: float) -> np.ndarray:
    masks = {
        **series.flags,
        "no_infectiousness": series.infectiousness <= 0,
        "low_information": series.low_information(scale),
    }
    names = [name for name in FLAGS if name in masks]
    codes, inverse = np.unique(sum(masks[name] << bit for bit, name in enumerate(names)), return_inverse=True)
    words = [";".join(name for bit, name in enumerate(names) if code >> bit & 1) for code in codes]
    return np.array(words, object)[inverse]


def _blank_fit(days: int) -> Fit:
    blank = np.full(days, np.nan)
    return Fit(blank, blank, blank, np.full((3, days), np.nan))


@dataclass
class Tables:
    settings: Settings
    dates: pd.DatetimeIndex
    draws: dict[str, dict[str, np.ndarray]] = field(default_factory=dict)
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

    def add(self, versions: Sequence[tuple[Series, Fit | None]]) -> None:
        """Add one region, given its series and fit under the central serial interval and then any others."""
        series, model = versions[0][0], self.settings.model
        central = versions[0][1]
        fitted = [] if central is None else [(s, central if fit is None else fit) for s, fit in versions]
        status, message = verdicts.verdict(series, [fit for _, fit in fitted], self.settings, self.dates)
        rng = np.random.default_rng((*region_seed(self.settings, series.name), 1))
        widening = np.ones(1)
        if central is None or status == "failed" or (self.settings.samples and not central.draws):
            fit = _blank_fit(len(self.dates))
            summary = Summary(fit.denoised, fit.r_map, fit.r_map)
        elif len(fitted) > 1 and all(fit.draws or model == "epiestim" for _, fit in fitted):
            fit, (summary, widening) = central, widen(fitted, model, rng)
        else:
            fit, summary = central, summarise(series, central, model)
        if model in CLOSED_FORM:
            fit = Fit(summary.mode, fit.r_fast, fit.r_slow, summary.quantiles * series.infectiousness)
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
        dispersion = verdicts.dispersion(series, fit, summary.quantiles[1]) if model != "calibrated" else np.nan
        self._append(
            "details", region=series.name, gap=fit.gap, steps=float(fit.steps), scale=fit.scale, dispersion=dispersion
        )
        if fit.draws:
            days = self.dates.to_numpy("datetime64[D]").astype(int)
            self.draws[series.name] = {**fit.draws, "date": days[~np.isnan(fit.r_map)]}
        if self.settings.forecast:
            self._add_forecast(series, fit, summary, widening, rng)

    def _add_estimates(self, series: Series, fit: Fit, summary: Summary) -> None:
        lower, r, upper = summary.quantiles
        period, dates = series.serial_interval.period, self.dates.to_numpy("datetime64[ns]")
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
            denoised=fit.denoised[1],
            denoised_lower=fit.denoised[0],
            denoised_upper=fit.denoised[2],
            flag=_flags(series, fit.scale),
        )
        growth = series.serial_interval.growth_rate(summary.quantiles)
        self._append(
            "trends",
            region=series.name,
            date=dates,
            r_fast=fit.r_fast,
            trend_fast=_trend(fit.r_fast, period),
            r_slow=fit.r_slow,
            trend_slow=_trend(fit.r_slow, period),
            growth_rate=growth[1],
            growth_rate_lower=growth[0],
            growth_rate_upper=growth[2],
            doubling_time=np.log(2) / np.where(np.abs(growth[1]) > 1e-9, growth[1], np.nan),
        )

    def _latest_draws(self, series: Series, fit: Fit, r: np.ndarray, rng: np.random.Generator) -> np.ndarray | None:
        informed = np.flatnonzero(series.informed & ~np.isnan(r))
        if len(informed) and self.settings.model == "epiestim":
            shape, rate = closed_form.epiestim(series)
            return rng.gamma(shape[informed[-1]], 1 / rate[informed[-1]], forecast.PATHS)
        if len(informed) and fit.draws:
            return fit.draws["r"][..., np.count_nonzero(~np.isnan(r[: informed[-1]]))].ravel().astype(float)
        return None

    def _add_forecast(
        self, series: Series, fit: Fit, summary: Summary, widening: np.ndarray, rng: np.random.Generator
    ) -> None:
        period, r = series.serial_interval.period, summary.quantiles[1]
        ahead = period * np.arange(1, -(-self.settings.forecast // period) + 1)
        last = self.dates.to_numpy("datetime64[ns]")[-1]
        r_band = counts_band = np.full((3, len(ahead)), np.nan)
        line = forecast.extrapolate(r, _trend(r, period), ahead)
        latest = self._latest_draws(series, fit, r, rng)
        if latest is not None:
            paths = forecast.simulate_paths(series, r, latest, self.settings.forecast, rng)
            targets = {
                "r": (paths.r * rng.choice(widening, forecast.PATHS), period),
                "inc case": (paths.counts, period),
            }
            r_band, counts_band = (sorted_quantiles(np.sort(x), QUANTILES) for x, _ in targets.values())
            weeks = len(ahead) // 7 if period == 1 else 0
            for name, (values, unit) in targets.items():
                self._add_hub_rows(series.name, name, values, unit)
            if weeks:
                self._add_hub_rows(series.name, "inc case", paths.counts[: 7 * weeks].reshape(weeks, 7, -1).sum(1), 7)
        self._append(
            "forecast",
            region=series.name,
            date=last + ahead.astype("timedelta64[D]"),
            horizon=ahead,
            r=line if latest is None else r_band[1],
            r_lower=r_band[0],
            r_upper=r_band[2],
            count=counts_band[1],
            count_lower=counts_band[0],
            count_upper=counts_band[2],
            r_extrapolated=line,
        )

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
