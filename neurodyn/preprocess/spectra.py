"""Power spectra, for judging a recording's quality."""

import numpy as np
import xarray as xr
from scipy import signal

from neurodyn.core.channels import is_usable
from neurodyn.core.errors import NeurodynError
from neurodyn.core.history import recorded
from neurodyn.core.timing import sampling_rate
from neurodyn.preprocess.quality import excerpts

_LINE_FREQUENCIES = (50, 60)
_LEAST_PEAK = 3.0  # times the power of the neighbouring frequencies


@recorded
def spectrum(data: xr.Dataset | xr.DataArray) -> xr.DataArray:
    """Power spectral density, ``(channel, frequency)``, by Welch's method.

    It rests on up to 200 trials, or 2 s pieces spread over the recording, that miss no sample.
    """
    pieces, sfreq = excerpts(data), sampling_rate(data)
    lasting = (~np.isnan(pieces).all(axis=1)).sum(axis=1)
    pieces = pieces[..., : int(np.median(lasting))]
    if pieces.shape[-1] < 4:
        raise NeurodynError("The data are too short, or too often missing, to have a spectrum.")
    length = min(pieces.shape[-1], round(2 * sfreq))
    complete = ~np.isnan(pieces).any(axis=2, keepdims=True)
    frequencies, densities = signal.welch(np.where(complete, pieces, 0), sfreq, nperseg=length)
    counts = complete.sum(axis=0)
    return xr.DataArray(
        densities.sum(axis=0) / np.where(counts, counts, np.nan),
        {"channel": data["channel"].values, "frequency": frequencies},
        attrs={"unit": "V²/Hz" if data.attrs.get("unit") == "V" else "power/Hz"},
    )


def find_line_frequency(data: xr.Dataset | xr.DataArray) -> int | None:
    """50 or 60, whichever stands out more in the spectrum; None if neither does."""
    densities = spectrum(data)[is_usable(data)]
    frequencies, values = densities["frequency"].values, densities.values
    values = values[np.nan_to_num(values).any(axis=1)]
    peaks = {}
    for line in _LINE_FREQUENCIES:
        distance = np.abs(frequencies - line)
        on, around = distance <= 1, (distance > 2) & (distance <= 7)
        if on.any() and around.any() and values.size:
            ratios = values[:, on].max(axis=1) / np.median(values[:, around], axis=1)
            peaks[line] = float(np.quantile(ratios, 0.75))
    strongest = max(peaks, key=lambda line: peaks[line], default=None)
    return strongest if strongest and peaks[strongest] >= _LEAST_PEAK else None
