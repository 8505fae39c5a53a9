"""The front door: counts in, a result out."""

from pathlib import Path
from typing import Any

from rtjax.atomic import exclusive
from rtjax.data.preparing.window import choose_regions
from rtjax.data.signals import Data, Signal, described, gather, without_data
from rtjax.engine.checkpoints import WorkFolder
from rtjax.models import model_for
from rtjax.options.declaring import declared, taking
from rtjax.options.estimating import Keywords, Running
from rtjax.options.settings import Settings
from rtjax.results.report.outlines import read_outlines
from rtjax.results.report.page import render_report
from rtjax.results.result import Result
from rtjax.results.storage.folder import check_room, save
from rtjax.workflows import pipeline


@taking(Keywords)
def estimate(counts: Data | Signal, **options: Any) -> Result:
    """Estimate R(t), with 95% intervals, for each region.

    It needs a serial interval: ``disease``, ``si_mean`` with ``si_sd``, or ``si_file``. The source ``"jhu"`` implies
    Covid-19's. It prints nothing, so read ``result.regions["status"]`` and ``result.run["warnings"]``.

    Args:
        counts: What `read_counts` returns, or a path, a Series, a DataFrame, or an array with one row a day.
            A `Signal` says what else the values are.

    Returns:
        The tables, the draws and a record of the run.

    Raises:
        InputError: The data or the options need changing. The message says how.
    """
    running = Running(**{name: options.pop(name) for name in declared(Running) if name in options})
    model_for(Settings.checked(without_data(options)))  # before any file is read
    data, options = gather(counts, options)
    model = model_for(Settings.checked(options | described(data)))
    if running.out is None:
        return pipeline.run(data, model, running)
    # A bad map should stop the run now, not at its end.
    folder, geojson = Path(running.out), running.geojson
    outlines = None if geojson is None else read_outlines(geojson, choose_regions(data, model.settings.regions))
    with exclusive(folder):
        check_room(folder, model.tables, running.report, [x.sha256 for x in (data, *data.signals.values())])
        result = pipeline.run(data, model, running)
        save(result, folder, render_report(result, outlines) if running.report else None)
        WorkFolder(folder).clear()
    return result
