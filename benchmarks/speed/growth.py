"""How time and memory grow when one size grows tenfold."""

import tracemalloc
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import neurodyn as nd
from benchmarks.speed import inputs
from benchmarks.speed.harness import Run, sample
from benchmarks.speed.tables import duration, number, table

FACTORS = (1, 2, 5, 10)
_TRIES = 3


@dataclass(frozen=True)
class Curve:
    work: str
    size: str  # the argument of ``prepare`` that grows
    smallest: int
    prepare: Callable[..., Callable[[], Any]]
    # The highest power of the size in the count of operations, and in the memory needed.
    exponents: tuple[int, int] = (1, 1)


def lds(trials: int = 100, features: int = 64, steps: int = 100) -> Callable[[], Any]:
    model = nd.LDS(inputs.N_LATENTS, n_iter=20, tol=0)
    return partial(model.fit, inputs.patient(trials, features, steps))


def dtw(trials: int = 64, dimensions: int = 7, steps: int = 100) -> Callable[[], Any]:
    values = np.random.default_rng(0).standard_normal((trials + 32, dimensions, steps))
    series = nd.from_array(values, sfreq=100)
    return partial(nd.dtw_distances, series[32:], series[:32])


def power(channels: int = 16, minutes: int = 3) -> Callable[[], Any]:
    return partial(nd.band_power, inputs.field_recording(channels, minutes), nd.BANDS)


def lda(trials: int = 400, units: int = 20, steps: int = 50) -> Callable[[], Any]:
    return partial(nd.decode_over_time, inputs.units(trials, units, steps), "side")


def rdms(models: int) -> Callable[[], Any]:
    ensemble = inputs.networks(models)
    reference = nd.rdm(ensemble[0], "cue")
    return lambda: nd.compare_rdms(nd.rdm(ensemble, "cue"), reference)


def value_networks(models: int) -> Callable[[], Any]:
    return partial(nd.train, nd.CueTask(), n_models=models, stop_at=0.95)


CURVES = (
    Curve("LDS fit", "trials", 100, lds),
    # The start at the principal components needs the features' covariance.
    Curve("LDS fit", "features", 32, lds, (2, 1)),
    Curve("LDS fit", "steps", 100, lds),
    Curve("DTW", "trials", 128, dtw),
    Curve("DTW", "dimensions", 7, dtw),
    Curve("DTW", "steps", 50, dtw, (2, 1)),
    Curve("Band power", "channels", 16, power),
    Curve("Band power", "minutes", 3, power),
    Curve("LDA over time", "trials", 400, lda),
    Curve("LDA over time", "units", 20, lda, (3, 1)),
    Curve("LDA over time", "steps", 50, lda),
    Curve("RDMs", "models", 300, rdms),
    Curve("Value networks", "models", 40, value_networks),
)


def measure(curve: Curve) -> list[tuple[float, int]]:
    """At each size, the best time, and the most bytes that were allocated beyond the input."""
    points = []
    for factor in FACTORS:
        call = curve.prepare(**{curve.size: curve.smallest * factor})
        call()
        tracemalloc.start()
        call()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        points.append((min(sample(Run(call))[0] for _ in range(_TRIES)), peak))
    return points


def report(figure: Path | None) -> str:
    measured = [np.array(measure(curve)) for curve in CURVES]
    if figure:
        draw(measured, figure)
    header = ("Work", "Growing", "Time", "Rise (limit)", "Memory, MB", "Rise (limit)")
    return table(header, map(_row, CURVES, measured))


def _row(curve: Curve, points: np.ndarray) -> list[str]:
    (seconds, least), (longest, most) = points[0], points[-1]
    time_limit, memory_limit = (FACTORS[-1] ** exponent for exponent in curve.exponents)
    return [
        curve.work,
        f"{curve.size}, {curve.smallest:,} to {curve.smallest * FACTORS[-1]:,}",
        f"{duration(seconds)} to {duration(longest)}",
        f"{number(longest / seconds)}× ({time_limit:,}×)",
        f"{number(least / 1e6)} to {number(most / 1e6)}",
        f"{number(most / least)}× ({memory_limit:,}×)",
    ]


def draw(measured: list[np.ndarray], path: Path) -> None:
    from matplotlib.figure import Figure

    works = list(dict.fromkeys(curve.work for curve in CURVES))
    figure = Figure(figsize=(12, 4.6), layout="constrained")
    grid = figure.subplots(2, len(works), sharex=True, sharey="row")
    for curve, points in zip(CURVES, measured, strict=True):
        for axes, values in zip(grid[:, works.index(curve.work)], points.T, strict=True):
            axes.loglog(FACTORS, values / values[0], "o-", label=curve.size, markersize=4)
    for axes in grid.flat:
        axes.plot(FACTORS, FACTORS, ":", color="0.4", zorder=0)
        axes.set_xticks(FACTORS, [f"{factor}×" for factor in FACTORS])
        axes.yaxis.set_major_formatter("{x:g}×")
        axes.minorticks_off()
        axes.spines[["top", "right"]].set_visible(False)
    for work, axes in zip(works, grid[0], strict=True):
        axes.set_title(work)
        axes.legend(frameon=False, loc="upper left")
    grid[0, 0].set_ylabel("Time")
    grid[1, 0].set_ylabel("Memory")
    figure.supxlabel("Size (dotted: in proportion)", fontsize="medium")
    figure.savefig(path, dpi=110)
