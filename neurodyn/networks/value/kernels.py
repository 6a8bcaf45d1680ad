"""Compiled inner loops, written so that they run on whole SIMD registers."""

import numpy as np

from neurodyn.core.compute import compiled

_F = np.float32


@compiled
def falling_exp(x: np.float32) -> np.float32:
    """exp(-x) to single precision. A call to the C library would keep a loop from vectorising."""
    power = min(max(x * _F(-1.4426950408889634), _F(-126)), _F(126))
    whole = np.floor(power + _F(0.5))
    rest = (power - whole) * _F(0.6931471805599453)
    series = _F(1 / 24) + rest * (_F(1 / 120) + rest * _F(1 / 720))
    series = _F(1) + rest * (_F(1) + rest * (_F(0.5) + rest * (_F(1 / 6) + rest * series)))
    return series * np.int32((np.int32(whole) + 127) << 23).view(np.float32)


@compiled
def _fill_sigmoid(x: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(x)):
        out[i] = _F(1) / (_F(1) + falling_exp(x[i]))


def sigmoid(x: np.ndarray) -> np.ndarray:
    """The logistic function in single precision, several times faster than scipy's."""
    out = np.empty(x.shape, _F)
    _fill_sigmoid(np.ascontiguousarray(x, _F).ravel(), out.ravel())
    return out


@compiled
def fill_outer(a: np.ndarray, b: np.ndarray, out: np.ndarray) -> None:
    """For each trial, the sum over steps of the outer products of ``(step, row, trial)`` arrays."""
    n_steps, n_b, n_trials = b.shape
    for i in range(a.shape[1]):
        for j in range(n_b):
            row = i * n_b + j
            for n in range(n_trials):
                out[row, n] = a[0, i, n] * b[0, j, n]
            for step in range(1, n_steps):
                for n in range(n_trials):
                    out[row, n] += a[step, i, n] * b[step, j, n]
