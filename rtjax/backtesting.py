"""The outcome of a backtest."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from rtjax.atomic import FIGURE_MARK, marked, settled, transaction
from rtjax.results.result import Result
from rtjax.results.storage.folder import write_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MARKS = {  # by which the files of an earlier backtest are known
    "backtest.csv": "horizon,wis,baseline_wis,coverage,relative_wis",
    "backtest_forecasts.csv": "count_upper,baseline,wis,baseline_wis",
    "backtest_nowcasts.csv": "count_upper,baseline,wis,baseline_wis",
    "backtest_estimates.csv": "r_lower,r_upper,r_later",
    "backtest.png": FIGURE_MARK,
}


@dataclass(frozen=True, eq=False)
class Backtest:
    """What `rtjax.backtest` returns.

    Attributes:
        forecasts: Each weekly total as forecast, with its truth, its score and the flat baseline's.
        estimates: R on the last day of each past run, and as estimated from all the data.
        later: The run on all the data.
        warnings: What was left out, and why.
        nowcasts: Each past run's last week as nowcast, with its truth and its score, if the file has two dates.
    """

    forecasts: pd.DataFrame
    estimates: pd.DataFrame
    later: Result
    warnings: list[str]
    nowcasts: pd.DataFrame | None = None

    @property
    def summary(self) -> pd.DataFrame:
        """By weeks ahead: the mean score, its ratio to the baseline's, and the coverage of the 95% intervals."""
        table = self.forecasts
        table = table.assign(coverage=table["truth"].between(table["count_lower"], table["count_upper"]))
        means = table.groupby("horizon")[["wis", "baseline_wis", "coverage"]].mean()
        ratio = means["wis"] / means["baseline_wis"]
        return means.assign(relative_wis=ratio, forecasts=table.groupby("horizon").size()).reset_index()

    def describe(self) -> list[str]:
        """The result in sentences."""
        sentences = [
            f"Week {row.horizon} ahead: {row.relative_wis:.2f} of the flat baseline's error score, and the 95% "
            f"intervals held {row.coverage:.0%} of {row.forecasts} totals."
            for row in self.summary.itertuples()
        ]
        if (table := self.nowcasts) is not None:
            ratio = table["wis"].sum() / max(table["baseline_wis"].sum(), 1)
            held = table["truth"].between(table["count_lower"], table["count_upper"]).mean()
            sentences.append(
                f"The nowcast of the last week: {ratio:.2f} of the error of the counts as they stood, and the 95% "
                f"intervals held {held:.0%} of {len(table)} totals."
            )
        both = self.estimates.dropna()
        if len(both):
            held = both["r_later"].between(both["r_lower"], both["r_upper"]).mean()
            revision = (both["r"] - both["r_later"]).abs().mean()
            sentences.append(
                f"The latest R was later revised by {revision:.2f} on average, and its interval held "
                f"{held:.0%} of {len(both)} later estimates."
            )
        return sentences

    def plot(self, region: str | None = None) -> "Figure":
        """Past forecasts and estimates beside what came later, by default for the region with most cases."""
        from rtjax.results.report.backtests import plot_backtest  # Matplotlib is slow to load

        largest = self.forecasts.groupby("region")["truth"].sum().idxmax()
        region = self.later.region_name(region or largest)
        return plot_backtest(self.later, self.forecasts, self.nowcasts, self.estimates, region)

    def save(self, folder: str | Path) -> None:
        """Write the tables as CSV files, and the figure. They replace an earlier backtest's, and no other file."""
        tables = {"backtest": self.summary, "backtest_forecasts": self.forecasts, "backtest_estimates": self.estimates}
        if self.nowcasts is not None:
            tables["backtest_nowcasts"] = self.nowcasts
        with settled(folder := Path(folder)), transaction(folder, marked(folder, MARKS)) as staging:
            for name, table in tables.items():
                write_table(staging / f"{name}.csv", table)
            self.plot().savefig(staging / "backtest.png", dpi=130, metadata={"Creator": FIGURE_MARK})
