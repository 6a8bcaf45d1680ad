"""Six bands of power, beside MNE's filter and Hilbert transform."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr
from scipy import signal

import neurodyn as nd
from benchmarks.speed.harness import Case, Peer, Run, cores
from benchmarks.speed.inputs import field_recording

# MNE works channel by channel, and would take minutes over all of them.
PEER_CHANNELS = 16
SAMPLES_PER_STEP = 10


def with_mne(values: np.ndarray, n_jobs: int) -> np.ndarray:
    import joblib
    import mne

    mne.set_log_level("error")
    raw = mne.io.RawArray(values, mne.create_info(len(values), 1000, "seeg"))
    power = []
    # Threads spare MNE the copying of its data to other processes.
    with joblib.parallel_config("threading"):
        for name, (low, high) in nd.BANDS.items():
            design = {"order": 3 if name == "delta" else 4, "ftype": "butter", "output": "sos"}
            band = raw.copy().filter(low, high, method="iir", iir_params=design, n_jobs=n_jobs)
            envelope = band.apply_hilbert(envelope=True, n_jobs=n_jobs).get_data()
            power.append((envelope**2).reshape(len(values), -1, SAMPLES_PER_STEP).mean(axis=2))
    return np.stack(power, axis=1)


def difference(ours: xr.Dataset, theirs: np.ndarray) -> float:
    error = np.abs(ours["signal"].values[:PEER_CHANNELS] - theirs)
    return float((error / theirs.mean(axis=2, keepdims=True)).max())


def cases() -> Iterator[Case]:
    recording = field_recording()
    values = recording["signal"].values
    # MNE's Hilbert transform wraps around, and a step between the ends would show for minutes.
    values *= signal.windows.tukey(values.shape[1], 0.1) ** 2
    runs = [
        Run(
            partial(with_mne, values[:PEER_CHANNELS], n_jobs),
            units=PEER_CHANNELS / len(values),
            setting=f"{n_jobs=}",
            warm_up=partial(with_mne, values[:2, :60_000], n_jobs),
        )
        for n_jobs in {1, cores()}
    ]
    name, compared = "MNE, 16 channels × 4", "of a band's mean power"
    yield Case(
        "Six bands of power at 10 ms: 64 channels, 15 minutes, 1 kHz",
        Run(lambda: nd.band_power(recording, nd.BANDS)),
        [Peer(name, runs, difference, 1e-5, compared, must=10, goal=40)],
        repeats=3,
        # 32 all-pass sections, and four sections a band each way on the real and imaginary part.
        flops=values.size * (32 * 3 + len(nd.BANDS) * 16 * 5),
    )
