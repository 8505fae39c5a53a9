"""The output folder: CSV tables, NetCDF draws and run.json. Nothing in it is pickled."""

import hashlib
import json
from collections.abc import Callable, Collection
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow

from rtjax.atomic import atomic_write, check_unused, current, marked, settled, transaction
from rtjax.errors import InputError
from rtjax.files import shield, slug, unshield
from rtjax.results.storage.draws import read_draws, write_draws
from rtjax.results.storage.outputs import Outputs

FORMAT_VERSION = 3
OPENED_VERSIONS = (1, 2, 3)  # they differ only in their columns and tables, so each is read and saved as it is

TABLES = (
    "estimates",
    "regions",
    "trends",
    "details",
    "forecast",
    "forecast_hub",
    "nowcast",
    "reporting_delay",
    "signals",
    "effects",
    "scenarios",
)
FUTURES, SIGNAL_FUTURES = "futures.npy", "signal_futures.npy"
_TEXT = (
    "region",
    "location",
    "flag",
    "status",
    "message",
    "target",
    "output_type",
    "infections_form",
    "signal",
    "effect",
    "scenario",
    "verdict",
    "course",
    "old_verdict",
    "new_verdict",
    "why",
    "outcome",
)
_DATES = ("date", "reference_date", "target_end_date", "last_case", "old_date", "new_date")
_INTEGERS = ("horizon", "delay")
# From pandas 3.1 on, floats are read exactly anyway and the option is deprecated.
_EXACT_FLOATS = {"float_precision": "round_trip"} if pd.__version__.startswith(("2.", "3.0.")) else {}
_WITHOUT_EXPONENT = 1e-4, 1e10  # in Arrow and in Python alike
WRITERS = 4  # threads, which mostly wait for the disk
RECORD, REPORT = "run.json", "report.html"
_PAGE_MARK = "or later. The same numbers are in estimates.csv.</p>"  # which the report of every release has


def _cells(column: pd.Series) -> list[str]:
    if column.name in _TEXT or column.name in _DATES:
        codes, values = pd.factorize(column)
        texts = list(values.strftime("%Y-%m-%d")) if column.name in _DATES else [_quote(shield(v)) for v in values]
        texts.append("")  # for the code of a missing date
        return [texts[code] for code in codes.tolist()]
    return _numbers(column.to_numpy(float))


def _numbers(values: np.ndarray) -> list[str]:
    """The shortest text that reads back exactly. Arrow is much faster than `repr`, but differs in exponents."""
    texts = pyarrow.array(values, from_pandas=True).cast(pyarrow.string()).fill_null("").to_numpy(zero_copy_only=False)
    smallest, largest = _WITHOUT_EXPONENT
    extreme = (values != 0) & ((np.abs(values) < smallest) | (np.abs(values) >= largest))
    texts[extreme] = [repr(value).removesuffix(".0") for value in values[extreme].tolist()]
    return list(texts)


def _quote(text: str) -> str:
    return '"' + text.replace('"', '""') + '"' if any(mark in text for mark in ',;"\r\n\t') else text


def write_table(path: Path, table: pd.DataFrame) -> None:
    """A CSV file whose numbers read back exactly, and whose text no spreadsheet will run.

    pandas would not quote a semicolon, after which a spreadsheet may start a cell, and adds 8% to the world's run.
    """
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write(",".join(table.columns) + "\n")
        for start in range(0, len(table), 50_000):
            part = table.iloc[start : start + 50_000]
            file.writelines(",".join(row) + "\n" for row in zip(*(_cells(part[name]) for name in part), strict=True))


def _read_table(path: Path) -> pd.DataFrame:
    names = list(pd.read_csv(path, nrows=0).columns)
    numbers = [name for name in names if name not in _TEXT + _DATES]
    table = pd.read_csv(
        path,
        dtype={name: int if name in _INTEGERS else float if name in numbers else str for name in names},
        keep_default_na=False,
        na_values={name: [""] for name in numbers},
        **_EXACT_FLOATS,
    )
    for name in names:
        if name in _TEXT:
            table[name] = table[name].map(unshield)
        elif name in _DATES:
            table[name] = pd.to_datetime(table[name], format="%Y-%m-%d").astype("datetime64[ns]")
    return table


def _earlier_files(folder: Path, inputs: Collection[str]) -> set[str]:
    """Those that the folder's record lists. A file that has since become an input is the user's."""
    names = set()
    try:
        files = json.loads((folder / RECORD).read_text(encoding="utf-8"))["files"]
        names = {RECORD, *(f"{name}.csv" for name in TABLES if name in files["tables"])}
        names |= {f"draws/{Path(name).name}" for name in files["draws"].values()}
        names |= {name for name in (FUTURES, SIGNAL_FUTURES) if Path(name).stem in files}
        names |= marked(folder, {REPORT: _PAGE_MARK})  # which `rtjax report` may have drawn later
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        pass  # no record, or another program's
    tables = [name for name in names if name.endswith(".csv") and (folder / name).is_file()]
    return names - {name for name in tables if hashlib.sha256((folder / name).read_bytes()).hexdigest() in inputs}


def check_room(folder: Path, tables: Collection[str], report: bool, inputs: Collection[str]) -> None:
    """Refuse before the work what `save` would refuse after it. ``inputs`` are the hashes of the files read."""
    with settled(folder):
        names = [RECORD, *(f"{name}.csv" for name in tables), *[REPORT] * report]
        check_unused(folder, names, _earlier_files(folder, inputs))


def save(result: Outputs, folder: Path, report: str | None) -> None:
    """Replace the folder's results with these, all at once. Any other file in it stays as it is."""
    tables = [name for name in TABLES if getattr(result, name) is not None]
    draws = {region: f"{k:04d}-{slug(region)}.nc" for k, region in enumerate(result.draws, 1)}
    inputs = [x.get("sha256") for x in (result.run.get("input", {}), *result.run.get("signals", {}).values())]
    # The record goes last, so that whoever watches it finds the rest in place.
    with settled(folder), transaction(folder, _earlier_files(folder, inputs), last=RECORD) as staging:
        for name in tables:
            write_table(staging / f"{name}.csv", getattr(result, name))
        (staging / "draws").mkdir()
        arrays = ([x.get(region, {}) for region in draws] for x in (result.draws, result.sample_stats, result.reports))
        with ThreadPoolExecutor(WRITERS) as writers:
            list(writers.map(write_draws, [staging / "draws" / name for name in draws.values()], *arrays))
        if report is not None:
            (staging / REPORT).write_text(report, encoding="utf-8")
        files: dict[str, Any] = {"tables": tables, "draws": draws}
        if result.futures:
            np.save(staging / FUTURES, np.stack(list(result.futures.values())), allow_pickle=False)
            files["futures"] = list(result.futures)
        if result.signal_futures:
            stacked = np.stack([x for by_region in result.signal_futures.values() for x in by_region.values()])
            np.save(staging / SIGNAL_FUTURES, stacked, allow_pickle=False)
            files["signal_futures"] = {name: list(by_region) for name, by_region in result.signal_futures.items()}
        record = {"format_version": FORMAT_VERSION, **result.run, "files": files}
        (staging / RECORD).write_text(json.dumps(record, indent=1) + "\n", encoding="utf-8")


def replace_report(folder: Path, render: Callable[[], str]) -> None:
    """``render`` runs with the folder held, so the page always matches the tables beside it."""
    if _edition(folder) is None:
        raise _no_results(folder)
    with settled(folder):
        page = render()
        check_unused(folder, [REPORT], _earlier_files(folder, ()))
        with atomic_write(folder / REPORT) as temporary:
            temporary.write_text(page, encoding="utf-8")


def _no_results(folder: Path) -> InputError:
    return InputError(f"{folder} holds no results (no run.json). Give the --out folder of a run.")


def _read(folder: Path, with_draws: bool) -> Outputs:
    run: dict[str, Any] = json.loads((folder / RECORD).read_text(encoding="utf-8"))
    if run["format_version"] not in OPENED_VERSIONS:
        raise InputError(
            f"These results have format version {run['format_version']}, and this rtjax reads up to version "
            f"{FORMAT_VERSION}. Upgrade rtjax to open them."
        )
    files = run.pop("files")
    tables = {name: _read_table(folder / f"{name}.csv") for name in TABLES if name in files["tables"]}
    names = files["draws"] if with_draws else {}
    draws, stats, reports = {}, {}, {}
    for region, name in names.items():
        draws[region], stats[region], reports[region] = read_draws(folder / "draws" / Path(name).name)
    futures = {}
    if with_draws and "futures" in files:
        futures = dict(zip(files["futures"], np.load(folder / FUTURES, allow_pickle=False), strict=True))
    further: dict[str, dict[str, np.ndarray]] = {}
    if with_draws and "signal_futures" in files:
        places = [(name, region) for name, regions in files["signal_futures"].items() for region in regions]
        for (name, region), values in zip(places, np.load(folder / SIGNAL_FUTURES, allow_pickle=False), strict=True):
            further.setdefault(name, {})[region] = values
    return Outputs(
        run=run, draws=draws, sample_stats=stats, reports=reports, futures=futures, signal_futures=further, **tables
    )


def _edition(folder: Path) -> tuple[Path, int] | None:
    place = current(folder, RECORD)
    try:
        return place, (place / RECORD).stat().st_mtime_ns
    except OSError:
        return None


def load(folder: Path, draws: bool) -> Outputs:
    """One whole edition of the folder's results, even while a run is replacing them."""
    while True:  # again only if a run published new results meanwhile
        edition = _edition(folder)
        try:
            result = _read(current(folder, RECORD), draws)
        except InputError:
            raise
        except (OSError, ValueError, KeyError, TypeError, EOFError) as error:
            if _edition(folder) != edition:
                continue
            if edition is None:
                raise _no_results(folder) from None
            raise InputError(f"The results in {folder} are damaged ({error}). Estimate into a new --out.") from None
        if _edition(folder) == edition:
            return result
