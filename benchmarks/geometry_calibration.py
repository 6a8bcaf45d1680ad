"""False alarms and coverage of the RDM and trajectory statistics, on simulated data.

Run it as ``python benchmarks/geometry_calibration.py [rdms] [trajectories] [limits]``.
"""

import sys
import warnings
from collections.abc import Callable, Iterator

import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter
from scipy.spatial.distance import pdist, squareform
from scipy.stats import spearmanr

import neurodyn as nd

REPEATS = 200
Case = tuple[str, Callable[[], bool]]
rng = np.random.default_rng(0)


def noise(kind: str, n_trials: int = 40) -> np.ndarray:
    """Stationary trials of 4 features and 30 steps."""
    white = rng.normal(size=(n_trials, 4, 130))
    if kind == "smooth":
        return gaussian_filter1d(white, 4)[..., 50:80]
    memory = {"white": 0, "AR(1)": 0.9, "skewed AR(1)": 0.9}[kind]
    return lfilter([1], [1, -memory], white**2 if "skewed" in kind else white)[..., 100:]


def trajectory_cases() -> Iterator[Case]:
    labels = ["a"] * 15 + ["b"] * 25
    analyses = {
        "rotation": lambda a: nd.rotation_index(a, n_surrogates=99),
        "Lyapunov": lambda a: nd.lyapunov_exponent(a, "label"),
        "hulls": lambda a: nd.hull_overlap(a, "label", n_latents=2, step=0.2, n_permutations=39),
    }
    for name, analysis in analyses.items():
        for kind in ("white", "AR(1)", "skewed AR(1)", "smooth"):

            def alarm(kind: str = kind, analysis: Callable = analysis) -> bool:
                activity = nd.from_array(noise(kind), sfreq=50, label=labels)
                return bool(analysis(activity)["p_value"].min() <= 0.05)

            yield f"{name}, {kind} noise: false alarms", alarm


def limit_cases() -> Iterator[Case]:
    """Data with no attractor and no chaos, on which the Lyapunov test might fire."""

    def latents() -> xr.DataArray:
        values = rng.normal(size=(10, 4)) @ noise("AR(1)", 100) + 8 * rng.normal(size=(100, 10, 30))
        return nd.LDS(4, n_iter=10).fit_transform(nd.from_array(values, sfreq=50))

    def spikes(first: float, last: float) -> xr.DataArray:
        counts = rng.poisson(np.linspace(first, last, 30), size=(100, 10, 30))
        return nd.PCA(4).fit_transform(nd.from_array(counts, sfreq=50))

    def rotating() -> xr.DataArray:
        kicks = rng.normal(size=(100, 2, 130)) + 1j * rng.normal(size=(100, 2, 130))
        states = lfilter([1], [1, -0.9 * np.exp(0.3j)], kicks)[..., 100:]
        return nd.from_array(np.hstack([3 * states.real, states.imag]), sfreq=50)

    def causal() -> xr.DataArray:
        rates = lfilter([1], [1, -0.8], rng.poisson(0.1, size=(100, 4, 130)))
        return nd.from_array(rates[..., 100:], sfreq=50)

    for title, make in {
        "noise that rotates": rotating,
        "Poisson counts, 5 Hz, through a causal filter": causal,
        "LDS latents, whole": latents,
        "LDS latents, without 0.1 s at each end": lambda: nd.crop(latents(), (0.1, 0.5)),
        "Poisson counts, 5 Hz": lambda: spikes(0.1, 0.1),
        "Poisson counts, 2 to 10 Hz": lambda: spikes(0.04, 0.2),
    }.items():

        def alarm(make: Callable = make) -> bool:
            return bool(nd.lyapunov_exponent(make())["p_value"].min() <= 0.05)

        yield f"Lyapunov, {title}: alarms", alarm


def rdm_cases() -> Iterator[Case]:
    def distances(points: np.ndarray, error: float) -> np.ndarray:
        return pdist(points + error * rng.normal(size=points.shape))

    def alarm() -> bool:
        activity = nd.from_array(noise("AR(1)", 48), sfreq=50, size=np.arange(48) % 12)
        data = nd.rdm(activity, "size", over_time=True)
        result = nd.evaluate_rdms(data, graded="size", n_bootstrap=0, n_permutations=99)
        return bool(result["p_value"].min() <= 0.05)

    def covers(n_conditions: int, n_subjects: int, generalize: str) -> Callable[[], bool]:
        fixed = rng.normal(size=(n_conditions if generalize == "subjects" else 200, 4))
        samples = [
            fixed if generalize == "subjects" else rng.normal(size=(200, 4)) for _ in range(400)
        ]
        truth = np.mean([spearmanr(pdist(own), distances(own, 1)).statistic for own in samples])

        def trial() -> bool:
            points = fixed if generalize == "subjects" else rng.normal(size=(n_conditions, 4))
            data = [squareform(distances(points, 1)) for _ in range(n_subjects)]
            result = nd.evaluate_rdms(
                data, pdist(points), generalize=generalize, n_bootstrap=200, n_permutations=0
            )
            return bool(result["similarity_low"] <= truth <= result["similarity_high"])

        return trial

    yield "RDMs over time, 12 conditions: false alarms", alarm
    for case in [(6, 1, "both"), (20, 1, "both"), (20, 5, "both"), (20, 5, "subjects")]:
        yield "{} conditions, {} subjects, generalize={}: coverage".format(*case), covers(*case)


if __name__ == "__main__":
    warnings.simplefilter("ignore", nd.NeurodynWarning)
    groups = {"rdms": rdm_cases, "trajectories": trajectory_cases, "limits": limit_cases}
    for group in sys.argv[1:] or groups:
        rng = np.random.default_rng(0)
        for title, trial in groups[group]():
            print(f"{title} {np.mean([trial() for _ in range(REPEATS)]):.3f}", flush=True)
