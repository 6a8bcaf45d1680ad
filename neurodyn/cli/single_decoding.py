"""The study that the flags of ``neurodyn decode`` stand for."""

import re
from pathlib import Path
from typing import Any

import xarray as xr

from neurodyn.cli.options import given
from neurodyn.core.errors import NeurodynError, collected_warnings, listing
from neurodyn.core.timing import bandwidth, sampling_rate
from neurodyn.io.read import read
from neurodyn.pipelines.inputs import with_absolute_paths
from neurodyn.pipelines.study import Study, study_from
from neurodyn.preprocess.power import BANDS, named_bands

_RANGE = re.compile(r"(\d+\.?\d*) *[-–:,] *(\d+\.?\d*)")
_SPIKE_STEP = 0.02


def study_from_flags(flags: dict[str, Any]) -> Study:
    """A study of one subject. What the flags leave open follows from the kind of recording."""
    files, events = flags["files"], flags["events"] or []
    reading = _picked(flags, "channels", "layout", "kind", "time_unit", "sfreq")
    with collected_warnings():  # the run itself reports them
        recording = read(files, events=events[0] if len(events) == 1 else events or None, **reading)
    subject = {"name": files[0].resolve().stem.strip(" ."), "recording": [str(f) for f in files]}
    subject |= {
        name: str(value) if isinstance(value, Path) else value for name, value in reading.items()
    }
    subject |= given(events=[str(path) for path in events])
    rules = given(
        keep=_rules(flags["keep"], "--keep"), exclude=_rules(flags["exclude"], "--exclude")
    )
    decoding = _picked(flags, "label", "groups", "n_permutations") | given(
        methods=[method.upper() for method in flags["method"] or []],
        n_latents=_number_or_word(flags["n_latents"]),
        cv=_number_or_word(flags["cv"]),
    )
    settings = {
        "title": f"Decoding {flags['label']}",
        "seed": flags["seed"],
        "subjects": [subject],
        "trials": _picked(flags, "event", "window") | rules,
        "decode": [decoding],
    }
    settings |= _for_fields(flags, recording) if "signal" in recording else _for_spikes(flags)
    return with_absolute_paths(study_from(settings, where="neurodyn decode"), Path.cwd(), None)


def _picked(flags: dict[str, Any], *names: str) -> dict[str, Any]:
    return given(**{name: flags[name] for name in names})


def _refuse_unused(flags: dict[str, Any], names: tuple[str, ...], reason: str) -> None:
    if unused := [f"--{name.replace('_', '-')}" for name in names if flags[name]]:
        raise NeurodynError(f"{listing(unused)} would have no effect, since {reason}.")


def _for_spikes(flags: dict[str, Any]) -> dict[str, Any]:
    for_fields = ("clean", "reference", "line_frequency", "band", "log")
    _refuse_unused(flags, for_fields, "the recording holds spikes")
    step = _SPIKE_STEP if flags["step"] is None else flags["step"]
    return {"rates": {"step": step, "width": step} | _picked(flags, "width")}


def _for_fields(flags: dict[str, Any], recording: xr.Dataset) -> dict[str, Any]:
    _refuse_unused(flags, ("width",), "the recording holds no spikes")
    # Data that were already cut have often been cleaned, or turned into power, as well.
    raw = "trial" not in recording.dims and "band" not in recording.dims
    settings: dict[str, Any] = {}
    if raw if flags["clean"] is None else flags["clean"]:
        reference = False if flags["reference"] == "none" else flags["reference"]
        settings["clean"] = given(reference=reference) | _picked(flags, "line_frequency")
    else:
        _refuse_unused(flags, ("reference", "line_frequency"), "cleaning is off; add --clean")
    if flags["band"] or raw:
        bands = _bands(flags["band"]) if flags["band"] else _gamma_bands(recording)
        step = max(0.01, 1 / sampling_rate(recording))
        settings["power"] = {"bands": bands, "step": step} | _picked(flags, "step", "log")
    else:
        _refuse_unused(flags, ("step", "log"), "no power is computed; add --band")
    return settings


def _gamma_bands(recording: xr.Dataset) -> dict[str, tuple[float, float]]:
    """Both gamma bands, as far as the recording holds them."""
    top = round(0.9 * bandwidth(recording)[1])
    bands = {
        name: (BANDS[name][0], min(BANDS[name][1], top)) for name in ("low_gamma", "high_gamma")
    }
    bands = {name: (low, high) for name, (low, high) in bands.items() if high >= low + 10}
    if not bands:
        raise NeurodynError("The recording's rate is too low for gamma. Choose a band with --band.")
    return bands


def _bands(texts: list[str]) -> dict[str, Any]:
    bands: dict[str, Any] = {}
    for text in texts:
        match = _RANGE.fullmatch(text)
        bands |= (
            {f"{text} Hz": (float(match[1]), float(match[2]))} if match else named_bands([text])
        )
    return bands


def _rules(texts: list[str] | None, flag: str) -> dict[str, list[str]]:
    rules: dict[str, list[str]] = {}
    for text in texts or []:
        column, equals, values = text.partition("=")
        if not equals:
            raise NeurodynError(f"{flag} {text} names no values. Write {flag} COLUMN=A,B.")
        rules.setdefault(column.strip(), []).extend(value.strip() for value in values.split(","))
    return rules


def _number_or_word(text: str | None) -> int | str | None:
    return int(text) if text is not None and text.isdecimal() else text
