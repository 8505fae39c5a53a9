"""Arrays as the container of whichever ArviZ is installed."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

Variables = Mapping[str, tuple[tuple[str, ...], Any]]  # by name, the dimensions and the values


def inference_data(groups: Mapping[str, Variables], labels: Mapping[str, Any]) -> Any:
    """``InferenceData``, or from ArviZ 1 on a ``DataTree``. A dimension without ``labels`` is numbered."""
    import arviz  # slow to load
    import xarray

    datasets: dict[str, Any] = {name: xarray.Dataset(variables) for name, variables in groups.items()}
    for name, data in datasets.items():
        datasets[name] = data.assign_coords({x: labels.get(str(x), np.arange(size)) for x, size in data.sizes.items()})
    return (
        arviz.InferenceData(**datasets) if arviz.__version__.startswith("0.") else xarray.DataTree.from_dict(datasets)
    )


def of_chains(positions: Any, stats: Mapping[str, Any]) -> Any:
    """From a tree of (chain, draw, ...) arrays. Each is named by its path, and a bare one ``x``."""
    posterior = {}
    for path, values in jax.tree_util.tree_leaves_with_path(positions):
        name = jax.tree_util.keystr(path, simple=True, separator=".") or "x"
        dimensions = "chain", "draw", *(f"{name}_dim_{axis}" for axis in range(np.ndim(values) - 2))
        posterior[name] = dimensions, np.asarray(values)
    by_draw = {name: (("chain", "draw"), np.asarray(values)) for name, values in stats.items()}
    return inference_data({"posterior": posterior, "sample_stats": by_draw}, {})
