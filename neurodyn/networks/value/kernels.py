"""Compiled inner loops, written so that they run on whole SIMD registers."""

import numpy as np

from neurodyn.core.compute import compiled

# Sizes that are known when compiling let the loops over them be unrolled.
N_UNITS = 10
N_FEATURES = 7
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
def fill_rates(
    drive: np.ndarray,
    recurrent: np.ndarray,
    inputs: np.ndarray,
    states: np.ndarray,
    rates: np.ndarray,
    alive: np.ndarray,
) -> None:
    """One member's forward pass, on ``(step, row, trial)``. ``alive`` is empty without lesions."""
    n_steps, _, n_trials = inputs.shape
    for step in range(n_steps):
        for i in range(N_UNITS):
            state = states[step, i]
            for n in range(n_trials):
                total = _F(0)
                for j in range(N_FEATURES):
                    total += drive[i, j] * inputs[step, j, n]
                state[n] = total
            if step:
                for n in range(n_trials):
                    total = state[n]
                    for j in range(N_UNITS):
                        total += recurrent[i, j] * rates[step - 1, j, n]
                    state[n] = total
            _fill_sigmoid(state, rates[step, i])
            for n in range(alive.shape[1]):
                rates[step, i, n] *= alive[i, n]


@compiled
def pull_back(recurrent: np.ndarray, slopes: np.ndarray, errors: np.ndarray) -> None:
    """Add to the errors at each step's states what reaches them from later steps."""
    n_steps, _, n_trials = slopes.shape
    for step in range(n_steps - 2, -1, -1):
        for j in range(N_UNITS):
            for n in range(n_trials):
                total = _F(0)
                for i in range(N_UNITS):
                    total += recurrent[i, j] * errors[step + 1, i, n]
                errors[step, j, n] += total * slopes[step, j, n]


@compiled
def summed_outer(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The outer products of ``(step, row, trial)`` arrays, summed over steps and trials."""
    n_steps, n_b, n_trials = b.shape
    out = np.empty(a.shape[1] * n_b, _F)
    for i in range(a.shape[1]):
        for j in range(n_b):
            total = _F(0)
            for step in range(n_steps):
                for n in range(n_trials):
                    total += a[step, i, n] * b[step, j, n]
            out[i * n_b + j] = total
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
