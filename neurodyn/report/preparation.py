"""The steps of an Activity's history, as sentences."""

from collections.abc import Callable
from typing import Any

from neurodyn.preprocess.power import BANDS
from neurodyn.report.prose import selection, series, span

Parameters = dict[str, Any]


def described(step: Any) -> str:
    """One step in words. A step without a sentence of its own is quoted, never left out."""
    if not isinstance(step, dict):
        return ""
    if step["step"] in _SENTENCES:
        return _SENTENCES[step["step"]](step["parameters"])
    return f"Then came {as_call(step)}."


def as_call(step: Any) -> str:
    """One step as it would be written in Python."""
    if not isinstance(step, dict):
        return str(step)
    parameters = ", ".join(f"{name}={value!r}" for name, value in step["parameters"].items())
    return f"{step['step']}({parameters})"


def _bandpass(given: Parameters) -> str:
    low, high = given["low"], given["high"]
    kept = f"above {low:g}" if not high else f"below {high:g}" if not low else f"{low:g}–{high:g}"
    return f"A zero-phase Butterworth filter of order {given['order']} kept the signal {kept} Hz."


def _notch(given: Parameters) -> str:
    harmonics = " and its harmonics" if given["harmonics"] else ""
    return f"Line noise was notched at {given['frequency']:g} Hz{harmonics}."


def _reference(given: Parameters) -> str:
    reference = {
        "average": "their common average",
        "bipolar": "the neighbouring contact",
        "white_matter": "the mean of the white-matter contacts",
    }[given["method"]]
    within = {
        None: "",
        "group": ", within each electrode group where the data name one",
        "name": ", within each electrode as its contacts' names show it",
    }.get(given["by"], f", within each {given['by']}")
    return f"Channels were re-referenced to {reference}{within}."


def _trials(given: Parameters) -> str:
    event = "each event" if given["event"] is None else series(given["event"], "or")
    return f"Trials ran from {span(given['window'])} around {event}."


def _power(given: Parameters) -> str:
    bands = given["bands"]
    if not isinstance(bands, dict):
        bands = {name: BANDS[name] for name in ([bands] if isinstance(bands, str) else bands)}
    named = (
        f"{name.replace('_', ' ')} ({low:g}–{high:g} Hz)" for name, (low, high) in bands.items()
    )
    order = given["order"] or (
        "4, or 3 up to 4 Hz" if min(b[1] for b in bands.values()) <= 4 else 4
    )
    return (
        f"Power in {series(named)} was the squared modulus of the analytic signal after a "
        f"zero-phase Butterworth filter (order {order}), averaged in steps of "
        f"{given['step'] * 1000:g} ms{' and log-transformed' if given['log'] else ''}."
    )


def _rates(given: Parameters) -> str:
    width = f"{given['width'] * 1000:g} ms"
    kernel = f"bins of {width}" if given["kernel"] == "boxcar" else f"a Gaussian of SD {width}"
    until = f" Each trial ended at {given['until']}." if given["until"] else ""
    every = f"every {given['step'] * 1000:g} ms"
    return f"{_trials(given)} Firing rates were taken with {kernel}, {every}.{until}"


def _event_rates(given: Parameters) -> str:
    less = (
        f", less the rate from {span(given['baseline'])} of the first" if given["baseline"] else ""
    )
    events = series(given["events"])
    return f"Firing rates were taken from {span(given['window'])} after {events}{less}."


def _zscore(given: Parameters) -> str:
    if given["over"] in ("time", ["time"]):
        return "Each trial, channel and band was z-scored over time."
    return f"Each channel and band was z-scored over {series(given['over'])}."


_SENTENCES: dict[str, Callable[[Parameters], str]] = {
    "read": lambda given: "",
    "drop_channels": lambda given: (
        "Channels that were marked or found bad were left out." if given["names"] else ""
    ),
    "drop_trials": lambda given: "Trials with an artefact or a dropout were left out.",
    "select_units": lambda given: f"Units sorted as {series(given['quality'], 'or')} were kept.",
    "select_trials": lambda given: selection(given["keep"], given["exclude"]),
    "resample": lambda given: f"Signals were resampled to {given['sfreq']:g} Hz.",
    "bandpass": _bandpass,
    "notch": _notch,
    "rereference": _reference,
    "epoch": _trials,
    "band_power": _power,
    "epoch_power": lambda given: f"{_trials(given)} {_power(given)}",
    "firing_rate": _rates,
    "event_rates": _event_rates,
    "without_silent_runs": lambda given: (
        f"A unit that was silent for {given['length']} trials in a row or more counted as "
        "unobserved in them."
    ),
    "baseline": lambda given: (
        f"Each trial was corrected ({given['mode']}) by its baseline, {span(given['window'])}."
    ),
    "zscore": _zscore,
}
