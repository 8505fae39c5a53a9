"""One region's posterior, for researchers' own samplers."""

from typing import Any

import jax

from rtjax.data.preparing.selection import counts_used, with_population_checked
from rtjax.data.preparing.window import choose_regions, choose_window
from rtjax.data.signals import READING, Data, Signal, described, gather, without_data
from rtjax.errors import InputError
from rtjax.models import model_for
from rtjax.models.papers.target import PosteriorTarget
from rtjax.options.catalogue import PAPERS_MODEL, Unnamed
from rtjax.options.declaring import declared, taking_some
from rtjax.options.estimating import Choices, Keywords
from rtjax.options.settings import INTERVAL, Settings
from rtjax.workflows.transmission import transmission_of

__all__ = ["PosteriorTarget", "posterior_target"]

_OF_A_RUN = {"model", "reporting", "regions", "forecast", "graph", "lambda_space", "si_mean_sd", "si_sd_sd"}
_OF_A_RUN |= {"sampler", "solver", "augmentation", "steps", "chains", "min_ess", "scenarios", "offspring_k"}
_AS_IS = Unnamed("as-is")


@taking_some(Keywords, *(name for name in declared(Choices) if name not in _OF_A_RUN), *READING)
def posterior_target(
    counts: Data | Signal,
    region: str | None = None,
    *,
    model: str = PAPERS_MODEL,
    reporting: str = _AS_IS,
    **options: Any,
) -> Any:
    """The posterior of one region as a `rtjax.sampling.Target`, with a ``start`` and a way back to R.

    `rtjax.estimate` samples this same density, at the central serial interval. The papers' models take the counts and
    the serial interval as the papers do, unless told otherwise. The model of the reports has no sudden steps of R here.

    Args:
        counts: What `read_counts` returns, or a path, a Series, a DataFrame, an array of days, or a `Signal`.
        region: Its name, which may be left out if the data have only one.
        model: Any that is sampled.
        reporting: ``"auto"`` or ``"as-is"``. The model of the reports takes the first, unless told otherwise.
    """
    traced = {x: options.pop(x) for x in ("lambda_r", "lambda_o") if isinstance(options.get(x), jax.core.Tracer)}
    options |= {"regions": region, "model": model or PAPERS_MODEL}
    if model_for(Settings.checked(without_data(options))).takes_priors:
        options = {"prior_steps": 0} | options | ({} if reporting is _AS_IS else {"reporting": reporting})
    else:
        has_interval = any(options.get(name) is not None for name in INTERVAL)
        options |= {"reporting": reporting} | ({} if has_interval else {"disease": "covid-19"})
    data, options = gather(counts, options)
    chosen = model_for(settings := Settings.checked(options | described(data)))
    data = counts_used(data, settings)
    names, window = choose_regions(data, settings.regions), choose_window(data, settings.end, settings.days)
    if len(names) > 1:
        raise InputError(f"A posterior is of one region, and there are {len(names)}. Name one, such as {names[0]!r}.")
    interval = chosen.serial_interval(transmission_of(chosen, data, window).intervals[0], data.period)
    with jax.core.eval_context():  # the data are constants, also under a trace of the weights
        (series,) = chosen.prepare_all(with_population_checked(data, names, window), names, window, interval, None)
        if obstacle := series.obstacle():
            raise InputError(f"{names[0]!r} has no posterior. {obstacle[1]} Choose another region, end or days.")
        return chosen.target(series, data.table.index[window]).replace(**traced)
