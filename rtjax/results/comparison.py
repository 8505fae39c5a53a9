"""What `rtjax.compare` returns, and its page."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from rtjax.atomic import marked, settled, transaction
from rtjax.results.naming import age_of, signals_of, subject_of
from rtjax.results.report import page
from rtjax.results.report.drawn import ABOVE_THE_FIT, BOUNDS, as_drawn, recent_days
from rtjax.results.report.packing import OF_R, about_run, day_numbers, json_values, pack, pack_values, region_columns
from rtjax.results.storage.folder import write_table
from rtjax.results.storage.outputs import Outputs

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PAGE = "compare.html"
MARKS = {  # by which the files of an earlier comparison are known
    "changes.csv": "revised_r,revised,revision,why",
    "revisions.csv": "region,date,old_count,new_count",
    "forecasts.csv": "count_upper,observed,outcome,days",
    PAGE: "or later. The same numbers are in changes.csv.</p>",
}


def movement(row: Any) -> str:
    """Of the verdict in a row of the changes."""
    if row.old_verdict == row.new_verdict:
        return f"Still {row.new_verdict}."
    return f"From {row.old_verdict or 'no verdict'} to {row.new_verdict or 'no verdict'}."


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """What `rtjax.compare` returns. docs/report.md describes its tables.

    Attributes:
        old: The earlier run's tables.
        new: The later one's.
        changes: For each region, both verdicts and both latest R, and ``why`` they differ.
        revisions: The values that differ, on the dates that both runs have.
        forecasts: Each week of the earlier forecast that has since come, beside what was ``observed``.
        notes: On any settings that differ.
    """

    old: Outputs
    new: Outputs
    changes: pd.DataFrame
    revisions: pd.DataFrame
    forecasts: pd.DataFrame
    notes: list[str]

    def __repr__(self) -> str:
        return f"<rtjax.Comparison: {self.describe()[0]}>"

    @property
    def moved(self) -> pd.DataFrame:
        """The changes of the regions whose verdict differs."""
        return self.changes[self.changes["old_verdict"] != self.changes["new_verdict"]]

    def describe(self) -> list[str]:
        """The findings, in sentences."""
        outcomes, revised = self.forecasts["outcome"].value_counts(), self.revisions["region"].nunique()
        regions, moved = len(self.changes), len(self.moved)
        said = [f"The verdict moved in {moved} of {regions} regions."]
        if regions == 1:
            said = ["The verdict moved." if moved else "The verdict has not moved."]
        else:
            said.append(f"Earlier values were revised in {revised or 'none'} of them.")
        if checked := outcomes.filter(["inside", "above", "below"]).sum():
            inside, above, below = (outcomes.get(x, 0) for x in ("inside", "above", "below"))
            said.append(
                f"The earlier forecast's 95% intervals held {inside} of the {checked} values that have since come. "
                f"{above or 'None'} fell above, and {below or 'none'} below."
            )
        elif self.old.forecast is None:
            said.append("The earlier run made no forecast.")
        else:
            said.append("No week of the earlier forecast is complete yet.")
        return said + self.notes

    def drawn(self, region: str | None = None) -> pd.DataFrame:
        """By region and date, both runs' counts and R, and the earlier forecast, over the weeks around the change."""
        old, new = (as_drawn(x if region is None else x.of_regions([region])) for x in (self.old, self.new))
        keys, r = ["region", "date"], [f"r{bound}" for bound in BOUNDS]
        tables = [x.estimates.set_index(keys)[["bar", *r]].add_prefix(y) for x, y in ((old, "old_"), (new, "new_"))]
        tables.append(new.estimates.set_index(keys)["denoised"].rename("fitted"))
        ahead = {f"count{bound}": f"forecast{bound}" for bound in BOUNDS}
        tables += [] if old.forecast is None else [old.forecast.set_index(keys)[list(ahead)].rename(columns=ahead)]
        recent = pd.Timedelta(days=recent_days(old))
        dates = pd.date_range(old.run["start"], new.run["end"], freq=f"{old.run['period']}D", unit="ns")
        names = self.changes["region"] if region is None else [region]
        index = pd.MultiIndex.from_product([names, dates[dates > pd.Timestamp(old.run["end"]) - recent]], names=keys)
        table = pd.concat([x.reindex(index) for x in tables], axis=1)
        return table.reindex(columns=table.columns.union(list(ahead.values())))

    def plot(self, region: str | None = None) -> "Figure":
        """The counts with their revisions and the earlier forecast, above both runs' R on one axis.

        Args:
            region: Its name, which may be left out if there is only one.
        """
        from rtjax.results.report.changes import plot_changes  # Matplotlib is slow to load

        region = self.new.region_name(region)
        (row,) = self.changes[self.changes["region"] == region].itertuples()
        return plot_changes(self.new, region, self.drawn(region).loc[region], f"{movement(row)} {row.why}")

    def _page(self) -> str:
        table, signal = self.drawn(), signals_of(self.new)[0]
        grids = {str(name): x.to_numpy(float).reshape(len(self.changes), -1) for name, x in table.items()}
        columns = {x: pack(y, OF_R) if "_r" in x else pack_values(y, signal.adds_up) for x, y in grids.items()}

        def rows(table: pd.DataFrame) -> list[list[Any]]:
            values = {name: signal.scale * table[name] for name in table.filter(regex="count|observed")}
            table = table.assign(**values, date=day_numbers(table["date"])).drop(columns="days", errors="ignore")
            return list(map(json_values, table.to_numpy(object)))

        age = f"{age_of(self.new)}, against {age_of(self.old).replace('Data', 'those', 1)}"
        payload = {
            "run": about_run(self.new) | {"age": age},
            "days": day_numbers(table.index.unique("date")),
            "signals": [signal._asdict()],
            "regions": region_columns(self.changes.assign(moved=list(map(movement, self.changes.itertuples())))),
            "columns": {name: column for name, column in columns.items() if column},
            "above_the_fit": ABOVE_THE_FIT,
            "summary": self.describe(),
            "revisions": rows(self.revisions),
            "forecasts": rows(self.forecasts),
            "forecast_days": int(self.forecasts["days"].max()) if len(self.forecasts) else 7,
        }
        heading = f"{subject_of(self.new)}: what changed"
        return page.render("compare", ("compare",), payload, title=heading, heading=heading, table="changes.csv")

    def save(self, folder: str | Path) -> None:
        """Write the tables and ``compare.html``. They replace an earlier comparison's, and no other file."""
        with settled(folder := Path(folder)), transaction(folder, marked(folder, MARKS)) as staging:
            for name in ("changes", "revisions", "forecasts"):
                write_table(staging / f"{name}.csv", getattr(self, name))
            (staging / PAGE).write_text(self._page(), encoding="utf-8")
