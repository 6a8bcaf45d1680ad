"""Gaussian noise that costs less than the products it is added to.

Each pair of numbers is a function of two keys and a time step: a hashed counter, then Box and
Muller's transform in polynomials, which the compiler can spread over vector lanes.
"""

import numpy as np
from numpy import float32, int32, uint32

from neurodyn.core.compute import compiled


def draw_keys(rng: np.random.Generator, n_trials: int, n_rows: int) -> np.ndarray:
    """Keys ``(row, trial)`` for an even number of rows. Further trials leave the first alone."""
    return rng.integers(2**32, size=(n_trials, n_rows + n_rows % 2), dtype=uint32).T


@compiled
def fill_normal(out: np.ndarray, keys: np.ndarray, step: int) -> None:
    """Standard normal numbers, one for each key. Both arrays are flat, and of even length."""
    # Two short loops overlap their iterations better than one long one.
    counter = uint32(step * 0x9E3779B9)
    for k in range(len(keys)):
        # MurmurHash3's finalizer. The casts keep numba from widening to 64 bits.
        bits = uint32(keys[k] + counter)
        bits = uint32(uint32(bits ^ (bits >> uint32(16))) * uint32(0x85EBCA6B))
        bits = uint32(uint32(bits ^ (bits >> uint32(13))) * uint32(0xC2B2AE35))
        out[k] = float32(int32(bits ^ (bits >> uint32(16)) | uint32(1))) * float32(2.0**-31)
    half = len(keys) // 2
    first, second = out[:half], out[half:]
    for k in range(half):
        # A uniform number is 2**power * m, with m between sqrt(1/2) and sqrt(2).
        pattern = float32(abs(first[k])).view(int32)
        power = int32(int32(pattern - 0x3F3504F3) >> 23)
        m = int32(pattern - (power << 23)).view(float32)
        s = (m - float32(1)) / (m + float32(1))
        q = s * s
        log_m = s * (float32(2) + q * (float32(2 / 3) + q * (float32(2 / 5) + q * float32(2 / 7))))
        first[k] = np.sqrt(abs(float32(2) * log_m + float32(power) * float32(2 * np.log(2.0))))
    for k in range(half):
        # Half of the angle, where Taylor's series are good to 4e-6.
        x = second[k] * float32(np.pi / 2)
        q = x * x
        sine = float32(1 / 120) + q * (float32(-1 / 5040) + q * float32(1 / 362880))
        sine = x * (float32(1) + q * (float32(-1 / 6) + q * sine))
        cosine = float32(-1 / 720) + q * (float32(1 / 40320) + q * float32(-1 / 3628800))
        cosine = float32(1) + q * (float32(-1 / 2) + q * (float32(1 / 24) + q * cosine))
        radius = first[k]
        first[k] = radius * (float32(1) - float32(2) * sine * sine)
        second[k] = radius * float32(2) * sine * cosine


def normals(keys: np.ndarray, n_steps: int) -> np.ndarray:
    """All the noise that the keys stand for, as ``(time, row, trial)``."""
    out, flat = np.empty((n_steps, keys.size), float32), keys.flatten()
    for step in range(n_steps):
        fill_normal(out[step], flat, step)
    return out.reshape(n_steps, *keys.shape)
