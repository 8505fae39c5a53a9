"""Real-time performance: does today's interval hold the later estimate, and do forecasts beat "no change"?"""

from typing import Any

import numpy as np
import pandas as pd

from benchmarks.common import estimate, parser, score_quantiles, world, write_table

MODELS = ("robust", "calibrated")
COUNTRIES, DATES = 40, 24
WEEK = pd.Timedelta(days=7)


def _flat_quantiles(weekly: pd.DataFrame, horizon: int, levels: pd.Index) -> pd.DataFrame:
    """Last week's total, spread by the recent relative changes, made symmetric as in the hubs' baseline."""
    changes = np.log(weekly + 1).diff(horizon).iloc[-12:]
    spread = pd.concat([changes, -changes]).quantile(levels.to_list()).T
    return np.exp(spread).mul(weekly.iloc[-1], axis=0)


def one_date(counts: pd.DataFrame, date: pd.Timestamp, model: str, revisions: bool = True) -> list[dict[str, Any]]:
    now = estimate(counts, end=date, model=model, forecast=14)
    rows = pd.DataFrame(index=counts.columns).assign(model=model, date=date)
    if revisions:
        later = estimate(counts, end=date + 4 * WEEK, model=model)
        first, settled = (x.estimates[x.estimates["date"] == date].set_index("region") for x in (now, later))
        rows["holds later R"] = settled["r"].between(first["r_lower"], first["r_upper"])
        rows["width"] = first["r_upper"] - first["r_lower"]
    totals = counts.clip(lower=0).rolling(7).sum()
    assert now.forecast_hub is not None
    hub = now.forecast_hub[now.forecast_hub["target"] == "wk inc case"]
    for horizon in (1, 2):
        quantiles = hub[hub["horizon"] == horizon].pivot(index="location", columns="output_type_id", values="value")
        truth, last = totals.loc[date + horizon * WEEK], totals.loc[date]
        flat = _flat_quantiles(totals.loc[:date].iloc[::-7].iloc[::-1], horizon, quantiles.columns)
        rows[f"wis {horizon}"] = score_quantiles(quantiles, truth)
        rows[f"flat {horizon}"] = (truth - last).abs()
        rows[f"spread {horizon}"] = score_quantiles(flat, truth)
        rows[f"cover {horizon}"] = truth[quantiles.index].between(quantiles[0.025], quantiles[0.975])
    return list(rows.dropna().rename_axis("region").reset_index().to_dict("records"))


def summary(table: pd.DataFrame) -> pd.DataFrame:
    """Ratios are geometric means over countries of each one's summed scores, so that none dominates."""
    rows = []
    for model, part in table.groupby("model", sort=False):
        sums = part.drop(columns=["date", "model"]).groupby("region").sum().astype(float)
        row = {"model": model, "forecasts": len(part)}
        if "width" in part:
            row |= {"holds later R": part["holds later R"].mean(), "median width": part["width"].median()}
        for week in (1, 2):
            for baseline in ("flat", "spread"):
                row[f"week {week}: WIS / {baseline}"] = np.exp(
                    np.log(sums[f"wis {week}"] / sums[f"{baseline} {week}"]).mean()
                )
            row[f"week {week}: pooled / flat"] = part[f"wis {week}"].sum() / part[f"flat {week}"].sum()
            row[f"week {week}: 95% cover"] = part[f"cover {week}"].mean()
        rows.append(row)
    return pd.DataFrame(rows)


def choose(table: pd.DataFrame, tuning: bool) -> tuple[pd.DataFrame, pd.DatetimeIndex]:
    """The countries with most cases, alternately for the report and for tuning, and dates for each."""
    ranked = table[:"2022-08-31"].sum().sort_values(ascending=False).index[: 2 * COUNTRIES]
    dates = pd.date_range("2020-06-17" if tuning else "2020-07-01", periods=DATES, freq="30D")
    return table[ranked[int(tuning) :: 2]], dates


def main() -> None:
    options = parser(__doc__, "backtest")
    options.add_argument("--tuning", action="store_true", help="the countries and dates used to tune the forecasts")
    args = options.parse_args()
    counts, dates = choose(world(args).table, args.tuning)
    if args.quick:
        counts, dates = counts.iloc[:, :3], dates[8:9]
    table = pd.DataFrame([row for model in MODELS for date in dates for row in one_date(counts, date, model)])
    write_table(summary(table), args.out, "summary")
    table.to_csv(args.out / "forecasts.csv", index=False)


if __name__ == "__main__":
    main()
