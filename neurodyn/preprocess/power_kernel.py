"""Band power by running the recursive filters themselves, with a channel in each vector lane.

The Hilbert transform commutes with filtering, so all bands share one.
"""

import numpy as np

from neurodyn.core import lanes
from neurodyn.core.lane_matrices import clear
from neurodyn.core.lanes import WIDTH, filled, load, prefetch, repeat, store
from neurodyn.preprocess.quadrature import quadrature
from neurodyn.preprocess.responses import ZeroPhase

# Keeps a decaying state from becoming subnormal, which is slow. Its square is exactly 0.
_TINY = 1e-200
# Each piece of this many margins is filtered backwards while it is still in the cache.
_MARGINS_PER_PIECE = 64
_SAMPLES_IN_CACHE = 64


@lanes.routine
def _two_sections(
    out: np.ndarray, values: np.ndarray, feedback: np.ndarray, state: np.ndarray
) -> None:
    """Each is ``(1 - z⁻²) / (1 + a z⁻¹ + b z⁻²)``. More would not fit the registers."""
    a, b = repeat(feedback, (0, 0)), repeat(feedback, (0, 1))
    c, d = repeat(feedback, (1, 0)), repeat(feedback, (1, 1))
    u1, u2 = load(state, (0, 0)) + filled(_TINY), load(state, (1, 0))
    v1, v2 = load(state, (2, 0)) + filled(_TINY), load(state, (3, 0))
    for time in range(len(values)):
        prefetch(values, (time + _SAMPLES_IN_CACHE, 0))
        u = load(values, (time, 0)) - b * u2 - a * u1
        v = u - u2 - d * v2 - c * v1
        store(out, (time, 0), v - v2)
        u1, u2, v1, v2 = u, u1, v, v1
    for row, last in enumerate((u1, u2, v1, v2)):
        store(state, (row, 0), last)


@lanes.inlined
def _filter(out: np.ndarray, values: np.ndarray, feedback: np.ndarray, state: np.ndarray) -> None:
    _two_sections(out, values, feedback, state)
    for section in range(2, len(feedback), 2):
        _two_sections(out, out[: len(values)], feedback[section:], state[2 * section :])


@lanes.routine
def _four_all_passes(values: np.ndarray, coefficients: np.ndarray, state: np.ndarray) -> None:
    """Each is ``(c - z⁻¹) / (1 - c z⁻¹)``. The state is the last input, and each last output."""
    a, b = repeat(coefficients, (0,)), repeat(coefficients, (1,))
    c, d = repeat(coefficients, (2,)), repeat(coefficients, (3,))
    tiny = filled(_TINY)
    s, t, u = load(state, (0, 0)), load(state, (1, 0)) + tiny, load(state, (2, 0)) + tiny
    v, w = load(state, (3, 0)) + tiny, load(state, (4, 0)) + tiny
    for time in range(len(values)):
        prefetch(values, (time + _SAMPLES_IN_CACHE, 0))
        new = load(values, (time, 0))
        new, s = a * (new + t) - s, new
        new, t = b * (new + u) - t, new
        new, u = c * (new + v) - u, new
        w, v = d * (new + w) - v, new
        store(values, (time, 0), w)
    for row, last in enumerate((s, t, u, v, w)):
        store(state, (row, 0), last)


@lanes.kernel
def _all_pass(
    values: np.ndarray,
    coefficients: np.ndarray,  # (four, 4)
    states: np.ndarray,  # (2, four, 5, lane)
) -> None:
    """Sections in z⁻², which never mix even and odd samples."""
    # As if the first value had always been there, so that an offset makes no step.
    for parity, four, row in np.ndindex(states.shape[:3]):
        store(states, (parity, four, row, 0), load(values, (0, 0)) * filled(1 - row % 2 * 2))
    for start in range(0, len(values), 2 * _SAMPLES_IN_CACHE):
        for parity in range(2):
            part = values[start + parity : start + 2 * _SAMPLES_IN_CACHE : 2]
            for four in range(len(coefficients)):
                _four_all_passes(part, coefficients[four], states[parity, four])


@lanes.kernel
def _into_lanes(out: np.ndarray, values: np.ndarray, origin: int) -> None:
    """From the sample at ``origin``, since an amplifier's offset can dwarf the signal."""
    for start in range(0, len(out), _SAMPLES_IN_CACHE):
        for channel in range(WIDTH):
            row = values[min(channel, len(values) - 1)]
            level, part = np.float64(row[origin]), row[start : start + _SAMPLES_IN_CACHE]
            lane = out[start:, channel]
            for time in range(len(part)):
                lane[time] = part[time] - level


@lanes.inlined
def _add_squares(
    power: np.ndarray, edges: np.ndarray, step: int, values: np.ndarray, start: int, gain: float
) -> int:
    """Add these samples to ``step`` and those before it, and return the step to go on from."""
    stop = start + len(values)
    while step >= 0 and edges[step + 1] > start:
        total = filled(0.0)
        for time in range(max(edges[step], start), min(edges[step + 1], stop)):
            value = load(values, (time - start, 0)) * filled(gain)
            total += value * value
        share = filled(1 / (edges[step + 1] - edges[step]))
        store(power, (step, 0), load(power, (step, 0)) + total * share)
        if edges[step] < start:
            break
        step -= 1
    return step


@lanes.kernel
def _add_power(
    power: np.ndarray,  # (step, lane)
    values: np.ndarray,  # (time, lane)
    edges: np.ndarray,
    feedback: np.ndarray,  # (section, 2)
    gain: float,
    margin: int,
    state: np.ndarray,  # (2 * section, lane)
    scratch: np.ndarray,  # like values, and a cacheful more
) -> None:
    part, piece = scratch[:_SAMPLES_IN_CACHE], scratch[_SAMPLES_IN_CACHE:]
    first, n_steps = 0, len(edges) - 1
    while first < n_steps:
        last = first + 1
        while last < n_steps and edges[last] - edges[first] < _MARGINS_PER_PIECE * margin:
            last += 1
        start, stop = edges[first] - margin, edges[last] + margin
        clear(state)
        for low in range(start, stop, _SAMPLES_IN_CACHE):
            high = min(low + _SAMPLES_IN_CACHE, stop)
            _filter(piece[low - start :], values[low:high], feedback, state)
        clear(state)
        step = last - first - 1
        for high in range(stop, edges[first], -_SAMPLES_IN_CACHE):
            low = max(high - _SAMPLES_IN_CACHE, edges[first])
            out = part[: high - low]
            _filter(out[::-1], piece[low - start : high - start][::-1], feedback, state)
            step = _add_squares(power[first:], edges[first:], step, out, low, gain)
        first = last


def power_by_recursion(
    values: np.ndarray, responses: list[ZeroPhase], edges: np.ndarray
) -> np.ndarray:
    """``(row, band, step)``, for Butterworth band-passes whose margins fit around ``edges``."""
    n_rows, n_samples = values.shape
    groups = range(0, n_rows, WIDTH)
    power = lanes.zeros(len(groups), len(responses), len(edges) - 1, WIDTH)
    delayed, scratch = lanes.empty(2, n_samples + _SAMPLES_IN_CACHE, WIDTH)
    delayed[0], signal = 0, delayed[1 : 1 + n_samples]
    filters = [_factored(response) for response in responses]
    forwards, backwards = map(_in_fours, quadrature(responses))

    def add_power(totals: np.ndarray, part: np.ndarray) -> None:
        for total, own in zip(totals, filters, strict=True):
            _add_power(total, part, edges, *own, scratch)

    for totals, row in zip(power, groups, strict=True):
        _into_lanes(signal, values[row : row + WIDTH], edges[0])
        add_power(totals, signal)
        _all_pass(signal, forwards, lanes.empty(2, len(forwards), 5, WIDTH))
        _all_pass(signal[::-1], backwards, lanes.empty(2, len(backwards), 5, WIDTH))
        add_power(totals, delayed)
    return np.moveaxis(power, -1, 1).reshape(-1, *power.shape[1:3])[:n_rows]


def _in_fours(coefficients: np.ndarray) -> np.ndarray:
    """A spare section has c = 1, and cancels its own zero."""
    return np.pad(coefficients, (0, -len(coefficients) % 4), constant_values=1).reshape(-1, 4)


def _factored(response: ZeroPhase) -> tuple[np.ndarray, float, int, np.ndarray]:
    """The feedback of each section, the gain of both passes, the margin, and room for a state."""
    # Half the zeros are at 0 Hz and half at the Nyquist limit. A spare section cancels its own.
    poles = response.sections[:, 4:]
    feedback = np.tile([0.0, -1.0], (len(poles) + len(poles) % 2, 1))
    # Low and high poles take turns. In a row, the low ones would drown a wide band in rounding.
    rising = np.argsort(poles[:, 0] / (1 + poles[:, 1]))
    feedback[: len(poles)] = poles[np.stack([rising, rising[::-1]], 1).ravel()[: len(poles)]]
    gain = float(response.sections[:, 0].prod() ** 2)
    return feedback, gain, response.margin, lanes.zeros(2 * len(feedback), WIDTH)
