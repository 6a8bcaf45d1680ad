"""Band power by running the recursive filters themselves, on several channels at once.

The Hilbert transform commutes with filtering, so all bands share one. The processor's vector lanes
then hold the real and imaginary parts of four channels.
"""

import numpy as np
from scipy import fft

from neurodyn.core import lanes
from neurodyn.core.lanes import WIDTH, filled, load, repeat, store
from neurodyn.preprocess.responses import ZeroPhase

_CHANNELS = WIDTH // 2
# Keeps a decaying state from becoming subnormal, which is slow. Its square is exactly 0.
_TINY = 1e-250
# Each piece of this many margins is filtered backwards while it is still in the cache.
_MARGINS_PER_PIECE = 16
_SAMPLES_IN_CACHE = 128


@lanes.inlined
def _two_sections(
    out: np.ndarray, values: np.ndarray, feedback: np.ndarray, state: np.ndarray
) -> None:
    """Each is ``(1 - z⁻²) / (1 + a z⁻¹ + b z⁻²)``. More would not fit the registers."""
    a, b = repeat(feedback, (0, 0)), repeat(feedback, (0, 1))
    c, d = repeat(feedback, (1, 0)), repeat(feedback, (1, 1))
    u1, u2 = load(state, (0, 0)), load(state, (1, 0))
    v1, v2 = load(state, (2, 0)), load(state, (3, 0))
    tiny = filled(_TINY)
    for time in range(len(values)):
        u = load(values, (time, 0)) - b * u2 - a * u1
        v = (tiny - u2 - d * v2) + u - c * v1
        store(out, (time, 0), v - v2 + tiny)
        u1, u2, v1, v2 = u, u1, v, v1
    for row, last in enumerate((u1, u2, v1, v2)):
        store(state, (row, 0), last)


@lanes.inlined
def _filter(out: np.ndarray, values: np.ndarray, feedback: np.ndarray, state: np.ndarray) -> None:
    for row in range(len(state)):
        store(state, (row, 0), filled(0.0))
    for start in range(0, len(values), _SAMPLES_IN_CACHE):
        part = out[start : start + _SAMPLES_IN_CACHE]
        _two_sections(part, values[start : start + _SAMPLES_IN_CACHE], feedback, state)
        for section in range(2, len(feedback), 2):
            _two_sections(part, part, feedback[section:], state[2 * section :])


@lanes.kernel
def _interleave(out: np.ndarray, real: np.ndarray, imaginary: np.ndarray) -> None:
    for time in range(len(out)):
        for channel in range(_CHANNELS):
            row = min(channel, len(real) - 1)
            out[time, channel] = real[row, time]
            out[time, _CHANNELS + channel] = imaginary[row, time]


@lanes.kernel
def _mean_power(
    power: np.ndarray,  # (channel, step)
    analytic: np.ndarray,  # (time, lane)
    edges: np.ndarray,
    feedback: np.ndarray,  # (section, 2)
    gain: float,
    margin: int,
    state: np.ndarray,  # (2 * section, lane)
    scratch: np.ndarray,  # like analytic
) -> None:
    first, n_steps = 0, len(edges) - 1
    while first < n_steps:
        last = first + 1
        while last < n_steps and edges[last] - edges[first] < _MARGINS_PER_PIECE * margin:
            last += 1
        start, stop = edges[first] - margin, edges[last] + margin
        piece = scratch[: stop - start]
        _filter(piece, analytic[start:stop], feedback, state)
        _filter(piece[margin:][::-1], piece[margin:][::-1], feedback, state)
        for step in range(first, last):
            total = filled(0.0)
            for time in range(edges[step] - start, edges[step + 1] - start):
                value = load(piece, (time, 0)) * filled(gain)
                total += value * value
            store(piece, (0, 0), total)
            for channel in range(len(power)):
                both = piece[0, channel] + piece[0, _CHANNELS + channel]
                power[channel, step] = both / (edges[step + 1] - edges[step])
        first = last


def power_by_recursion(
    values: np.ndarray, responses: list[ZeroPhase], edges: np.ndarray
) -> np.ndarray:
    """``(row, band, step)``, for Butterworth band-passes whose margins fit around ``edges``."""
    power = np.empty((len(values), len(responses), len(edges) - 1))
    spectrum = fft.rfft(values)
    spectrum *= -1j
    imaginary = fft.irfft(spectrum, values.shape[1], overwrite_x=True)
    analytic, scratch = lanes.empty(2, values.shape[1], WIDTH)
    filters = [_factored(response) for response in responses]
    for row in range(0, len(values), _CHANNELS):
        rows = slice(row, row + _CHANNELS)
        _interleave(analytic, values[rows], imaginary[rows])
        for band, own in enumerate(filters):
            _mean_power(power[rows, band], analytic, edges, *own, scratch)
    return power


def _factored(response: ZeroPhase) -> tuple[np.ndarray, float, int, np.ndarray]:
    """The feedback of each section, the gain of both passes, the margin, and room for a state."""
    # Half the zeros are at 0 Hz and half at the Nyquist limit. A spare section cancels its own.
    feedback = np.tile([0.0, -1.0], (len(response.sections) + len(response.sections) % 2, 1))
    feedback[: len(response.sections)] = response.sections[:, 4:]
    gain = float(response.sections[:, 0].prod() ** 2)
    return feedback, gain, response.margin, lanes.zeros(2 * len(feedback), WIDTH)
