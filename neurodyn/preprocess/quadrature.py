"""The Hilbert transform as recursive all-pass filters, which cost far less than two FFTs.

With ω = tan(π f / sfreq), let b(ω) be the product of (q - ω) / (q + ω) over some nodes q. Then
(1 + i b) / (1 - i b) is an all-pass that equals the sign of ω but for an error of 2 |b|. Nodes are
added where that error, weighed by the bands' gains, is largest, until it is negligible everywhere.
They come in pairs q and 1 / q, so that each pair of poles is one section (c - z⁻²) / (1 - c z⁻²).
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize, signal

from neurodyn.preprocess.responses import NEGLIGIBLE, ZeroPhase

_GRID = np.geomspace(1e-10, 1, 4000)


class Quadrature(NamedTuple):
    """Each section's c. A delay of one sample completes the shift by a quarter of a cycle."""

    forwards: np.ndarray
    backwards: np.ndarray


def quadrature(responses: Sequence[ZeroPhase]) -> Quadrature:
    """Filters that give the Hilbert transform, or its negative, of what these bands let through."""
    return _designed(tuple(response.sections.tobytes() for response in responses))


@functools.lru_cache(maxsize=32)
def _designed(bands: tuple[bytes, ...]) -> Quadrature:
    nodes = _nodes([np.frombuffer(band).reshape(-1, 6).copy() for band in bands])
    every = np.concatenate([nodes, [1], 1 / nodes])

    def phase(log_pole: float, target: float) -> float:
        return 2 * np.arctan(np.exp(log_pole) / every).sum() - target

    # The poles lie where b = ±i, and are causal and anticausal in turn. The one at 1 is the delay.
    targets = np.pi * (np.arange(len(nodes))[::-1] + 0.5)
    poles = np.exp([optimize.brentq(phase, -40, 0, (own,), xtol=1e-14) for own in targets])
    coefficients = ((1 - poles) / (1 + poles)) ** 2
    return Quadrature(coefficients[1::2], coefficients[::2])


def _nodes(bands: list[np.ndarray]) -> np.ndarray:
    """Those below 1. Each also stands for its mirror image about half the Nyquist limit."""
    # A narrow band could hide between the grid's points, but not from its own poles.
    angles = np.abs([np.angle(np.roots(own[3:])).max() for band in bands for own in band])
    grid = np.concatenate([_GRID, np.tan(np.minimum(angles, np.pi - angles) / 2)])
    both = 2 * np.arctan(grid), np.pi - 2 * np.arctan(grid)
    gain = np.max([np.abs(signal.sosfreqz(band, own)[1]) ** 2 for band in bands for own in both], 0)
    nodes, error = [], 2 * gain * (1 - grid) / (1 + grid)
    while error.max() > NEGLIGIBLE:
        nodes.append(node := grid[error.argmax()])
        error *= np.abs((node - grid) / (node + grid) * (1 - node * grid) / (1 + node * grid))
    return np.array(nodes)
