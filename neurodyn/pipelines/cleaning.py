"""The ``[clean]`` section at work."""

import xarray as xr

from neurodyn.core.history import with_note
from neurodyn.core.timing import sampling_rate
from neurodyn.pipelines.sections import CleanSection
from neurodyn.preprocess.filters import bandpass, notch
from neurodyn.preprocess.references import rereference
from neurodyn.preprocess.resampling import resample
from neurodyn.preprocess.spectra import find_line_frequency


def clean(recording: xr.Dataset, settings: CleanSection) -> xr.Dataset:
    """Downsample, filter and re-reference, as far as the rate allows."""
    if settings.max_rate and sampling_rate(recording) > settings.max_rate:
        recording = resample(recording, settings.max_rate)
    nyquist = sampling_rate(recording) / 2
    recording = _without_line_noise(recording, settings, nyquist)
    if settings.bandpass:
        low, high = settings.bandpass
        if low or high < nyquist:
            recording = bandpass(recording, low or None, high if high < nyquist else None)
    if settings.reference:
        recording = rereference(recording, settings.reference, by=settings.reference_by or None)
    return recording


def _without_line_noise(
    recording: xr.Dataset, settings: CleanSection, nyquist: float
) -> xr.Dataset:
    line = settings.line_frequency
    if line != "auto":
        return notch(recording, line) if line else recording
    found = recording.attrs.get("line_frequency") or find_line_frequency(recording)
    if found and found < nyquist:
        return notch(recording, found)
    note = "No line noise stands out at 50 or 60 Hz, so none was removed; line_frequency forces it."
    return with_note(recording, note, warning=False)
