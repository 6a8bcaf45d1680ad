"""The metrics that a comparison can be asked for, and their options."""

import inspect
from collections.abc import Mapping
from importlib import import_module
from typing import Any

from neurodyn.comparison.base import Context, Metric
from neurodyn.comparison.sides import about
from neurodyn.core.errors import NeurodynError, listing, unknown

# Each is imported when it is asked for, since some bring compiled code with them.
METRICS = {
    "rdm": ("rdm_metric", "Rdm"),
    "ccm": ("tuning_metrics", "Ccm"),
    "weights": ("tuning_metrics", "Weights"),
    "decoding": ("decoding_metric", "Decoding"),
    "cka": ("shape_metrics", "Cka"),
    "procrustes": ("shape_metrics", "Procrustes"),
    "prediction": ("prediction", "Prediction"),
    "lds": ("shape_metrics", "Spectrum"),
    "dtw": ("shape_metrics", "Dtw"),
}


def metric_options(metrics: Any) -> dict[str, dict[str, Any]]:
    """Each metric's options, by name, with both checked."""
    names = [metrics] if isinstance(metrics, str) else metrics
    if not isinstance(names, Mapping | list | tuple) or not names:
        raise NeurodynError(f"metrics must name some of: {listing(METRICS)}.")
    found = {}
    for name in names:
        if not isinstance(name, str) or name not in METRICS:
            raise unknown("metric", name, METRICS)
        options = (names[name] or {}) if isinstance(names, Mapping) else {}
        known = list(inspect.signature(_kind(name)).parameters)[1:]
        if not isinstance(options, Mapping):
            raise NeurodynError(f'The options of "{name}" must be a mapping, of: {listing(known)}.')
        if absent := [option for option in options if option not in known]:
            raise unknown("option", absent[0], known, where=f'Metric "{name}"')
        found[name] = dict(options)
    return found


def _kind(name: str) -> type[Metric]:
    module, kind = METRICS[name]
    return getattr(import_module(f"neurodyn.comparison.{module}"), kind)


def build_metrics(options: Mapping[str, Mapping[str, Any]], context: Context) -> dict[str, Metric]:
    """The metrics of `metric_options`, ready for one comparison."""
    metrics = {}
    for name, own in options.items():
        with about(f'Metric "{name}"'):
            metrics[name] = _kind(name)(context, **own)
    return metrics
