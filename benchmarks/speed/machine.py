"""What this machine's libraries reach on large, regular work: the yardsticks of our kernels."""

import platform
from functools import partial
from pathlib import Path

import numpy as np
from scipy import fft

from benchmarks.speed.harness import Run, cores, sample

_SIDE, _FFT_LENGTH, _FFT_ROWS, _TRIES = 1536, 2048, 1024, 7


def rates() -> dict[str, float]:
    """The best of several tries, in floating-point operations per second on all cores."""
    rng, work = np.random.default_rng(0), {}
    for bits in (64, 32):
        matrix = rng.standard_normal((_SIDE, _SIDE), dtype=f"float{bits}")
        work[f"matmul{bits}"] = partial(np.matmul, matrix, matrix), 2 * _SIDE**3
    rows = rng.standard_normal((_FFT_ROWS, _FFT_LENGTH))
    work["fft64"] = partial(fft.rfft, rows, workers=cores()), _FFT_ROWS * fft_flops(_FFT_LENGTH)
    return {
        name: flops / min(sample(Run(call))[0] for _ in range(_TRIES))
        for name, (call, flops) in work.items()
    }


def fft_flops(length: int) -> float:
    """The conventional count for one real FFT."""
    return 2.5 * length * float(np.log2(length))


def description() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    facts = {key.strip(): value.strip() for key, _, value in (own.partition(":") for own in lines)}
    processor = facts.get("model name", platform.processor())
    # A virtual machine's name for its processor often leaves out the generation.
    if "cpu family" in facts:
        processor += f" (family {facts['cpu family']}, model {facts['model']})"
    return f"{cores()} cores of {processor}, Python {platform.python_version()}"
