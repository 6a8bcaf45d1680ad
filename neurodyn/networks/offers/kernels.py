"""The leaky network's passes forward and back through time, for LANES trials side by side.

One matrix holds all the weights. It multiplies a step's *sources* (rates, inputs and a 1) to give
the drive of the units and, in the rows below them, the outputs. Both blocks of rows are padded to
a multiple of ROWS, and the sources to a multiple of LANES.
"""

import numpy as np
from numpy import float32

from neurodyn.core.compute import compiled
from neurodyn.networks.offers.noise import fill_normal
from neurodyn.networks.offers.simd import LANES, ROWS, add_block, transpose_block


@compiled
def _add_product(out: np.ndarray, a: np.ndarray, b: np.ndarray, rows: int, inner: int) -> None:
    for column in range(0, out.shape[1], LANES):
        for row in range(0, rows, ROWS):
            add_block(out, a, b, row, column, inner)


@compiled
def forward(
    matrix: np.ndarray,  # (row, source)
    n_units: int,
    inputs: np.ndarray,  # (input, trial, time)
    trials: np.ndarray,  # (lane,): positions along trial
    keys: np.ndarray,  # (unit and input, lane), flat
    constants: np.ndarray,  # 1 - alpha, and the SDs of the units' and the inputs' noise
    read: np.ndarray,  # (time + 1,): whether the outputs are wanted after so many steps
    state: np.ndarray,  # (row, lane): the initial state, then a workspace
    noise: np.ndarray,  # a workspace like keys
    sources: np.ndarray,  # out: (time + 1, source, lane)
    outputs: np.ndarray,  # out: (time + 1, output, lane)
    states: np.ndarray,  # out: (time + 1, unit, lane), or empty
) -> None:
    n_inputs, n_steps, size = len(inputs), len(read) - 1, n_units * LANES
    leak, unit_noise, input_noise = constants[0], constants[1], constants[2]
    x = state.reshape(-1)
    for t in range(n_steps + 1):
        now = sources[t]
        rates = now.reshape(-1)
        if len(states):
            kept = states[t].reshape(-1)
            for k in range(size):
                kept[k] = x[k]
        fill_normal(noise, keys, t)
        for k in range(size):
            rates[k] = float32(0) if x[k] < 0 else x[k]
            x[k] = leak * x[k] + unit_noise * noise[k]
        for channel in range(n_inputs):
            for lane in range(LANES):
                given = inputs[channel, trials[lane], min(t, n_steps - 1)]
                jitter = input_noise * noise[size + channel * LANES + lane]
                now[n_units + channel, lane] = given + jitter
        for k in range(size, len(x)):
            x[k] = 0
        _add_product(state, matrix, now, len(state) if read[t] else n_units, n_units + n_inputs + 1)
        if read[t]:
            for channel in range(outputs.shape[1]):
                for lane in range(LANES):
                    outputs[t, channel, lane] = state[n_units + channel, lane]


@compiled
def backward(
    transposed: np.ndarray,  # (unit, row): the columns of the matrix that multiply rates
    targets: np.ndarray,  # (output, trial, time), NaN where nothing counts
    trials: np.ndarray,  # as in forward, but without the padding
    leak: float,
    read: np.ndarray,
    sources: np.ndarray,
    outputs: np.ndarray,
    delta: np.ndarray,  # (row, lane): zeros, then the gradient of the initial state
    spread: np.ndarray,  # a workspace (unit, lane) of zeros
    flipped: np.ndarray,  # a workspace (lane, source)
    gradient: np.ndarray,  # (row, source), which is added to
) -> float:
    """The summed squared error. The gradients are those of half of it."""
    n_units, n_outputs = len(transposed), len(targets)
    d, back, total = delta.reshape(-1), spread.reshape(-1), 0.0
    for t in range(len(read) - 1, -1, -1):
        now = sources[t]
        if read[t]:
            for channel in range(n_outputs):
                for lane in range(len(trials)):
                    target = targets[channel, trials[lane], t - 1]
                    error = float32(0) if np.isnan(target) else outputs[t, channel, lane] - target
                    delta[n_units + channel, lane] = error
                    total += error * error
        for row in range(0, len(now), 4):
            for lane in range(0, LANES, 4):
                transpose_block(flipped, now, row, lane)
        rows = n_units + n_outputs if read[t] else n_units
        _add_product(spread, transposed, delta, n_units, rows)
        _add_product(gradient, delta, flipped, rows, LANES)
        rates = now.reshape(-1)
        for k in range(len(back)):
            passed = back[k]
            d[k] = leak * d[k] + (passed if rates[k] > 0 else float32(0))
            back[k] = 0
    return total
