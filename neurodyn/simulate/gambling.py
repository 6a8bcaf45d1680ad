"""Simulated patients on the gambling task of Saez et al. 2018, as Peters et al. 2025 use it."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr
from scipy import fft, special

from neurodyn.core.compute import random_stream
from neurodyn.core.errors import NeurodynError, check_count, check_positive, unknown
from neurodyn.core.history import with_step
from neurodyn.core.recording import make_recording, with_channel_columns, with_events

_SHAFTS = (
    ("OFC", "orbitofrontal"),
    ("INS", "insula"),
    ("ACC", "cingulate"),
    ("HIP", "hippocampus"),
)
_CONTACTS_PER_SHAFT = 5
_FIXATION, _OUTCOME_DELAY, _PAUSE, _LEAD_IN = 0.75, 0.55, 1.0, 4.0
_GAMMA = (35, 160)
_BURST_WIDTH = 0.09
_MICROVOLT = 1e-6


def gambling_trials(n_trials: int, rng: np.random.Generator, lapse: float = 0.0) -> pd.DataFrame:
    """A safe $10 against a gamble, whose chance of winning a shown number gives."""
    win_probability = rng.integers(0, 11, n_trials) / 10
    amount = rng.choice([15, 20, 25, 30], n_trials)
    appeal = special.expit(0.45 * (win_probability * amount - 10))
    gambled = rng.random(n_trials) < (1 - lapse) * appeal + lapse / 2
    rt = np.round(0.6 + rng.gamma(4, 0.14, n_trials), 3)
    press = _LEAD_IN + np.cumsum(rt + _FIXATION + _OUTCOME_DELAY + _PAUSE) - _OUTCOME_DELAY - _PAUSE
    return pd.DataFrame(
        {
            "trial": np.arange(1, n_trials + 1),
            "onset": press.round(3),
            "label": "press",
            "choice": np.where(gambled, "gamble", "safe"),
            "win_probability": win_probability,
            "amount": amount,
            "rt": rt,
            "game_onset": (press - rt).round(3),
            "outcome_onset": (press + _OUTCOME_DELAY).round(3),
        }
    )


def simulate_patient(
    *,
    n_trials: int = 200,
    n_channels: int = 20,
    sfreq: float = 1000.0,
    line_frequency: float = 60.0,
    effect: float = 0.2,
    regions: Mapping[str, int] | None = None,
    coding_regions: Sequence[str] | None = None,
    coded_without_risk: bool = True,
    lapse: float = 0.0,
    duration: float = 0.0,
    seed: int = 0,
) -> xr.Dataset:
    """A simulated Recording of raw sEEG on a gambling task, with events at each button press.

    It has a 1/f background, line noise, one noisy channel and one trial with an artefact, which
    ``attrs["truth"]`` names. The choice shows in gamma power only: two bursts, each with its own
    pattern over channels, come in an order that depends on it, at a time that varies by trial.

    Parameters
    ----------
    effect
        The size of the bursts, in log amplitude. With 0 there is nothing to decode.
    regions
        How many channels each region has, in place of ``n_channels``. Shafts may span regions.
    coding_regions
        The regions that have the bursts; by default all.
    coded_without_risk
        Whether trials whose win probability is 0 or 1 have the bursts too.
    lapse
        The share of choices that are made at random.
    duration
        The least length in seconds. A round one, such as 720, is far quicker to simulate.
    """
    if check_positive("sfreq", sfreq) <= 2 * _GAMMA[1]:
        raise NeurodynError(f"sfreq={sfreq:g} cannot hold gamma. Use over {2 * _GAMMA[1]} Hz.")
    if not 0 <= lapse <= 1:
        raise NeurodynError(f"lapse={lapse!r} must be a share, from 0 to 1.")
    rng = random_stream(seed, "gambling patient")
    trials = gambling_trials(check_count("n_trials", n_trials), rng, lapse)
    channels = _channel_table(n_channels) if regions is None else _table_of_regions(regions)
    n_channels, coding = len(channels), _coding_channels(channels, coding_regions)
    seconds = np.ceil(max(trials["onset"].iloc[-1] + _LEAD_IN, duration))
    times = np.arange(round(seconds * sfreq)) / sfreq
    coded = trials if coded_without_risk else trials[~trials["win_probability"].isin([0, 1])]

    def noise(gain: np.ndarray) -> np.ndarray:
        shaped = fft.irfft(fft.rfft(rng.standard_normal(times.size)) * gain, times.size)
        return shaped / shaped.std()

    frequencies = fft.rfftfreq(times.size, 1 / sfreq)
    pink = np.maximum(frequencies, 1) ** -1.0 + 1 / 400
    gamma = special.expit((frequencies - _GAMMA[0]) / 4) * special.expit(
        (_GAMMA[1] - frequencies) / 12
    )
    gamma /= np.sqrt(frequencies + 1)
    slow = np.exp(-((frequencies / 1.5) ** 2))
    # Gamma also waxes and wanes for reasons that have nothing to do with the choice.
    drives = np.stack(
        [*(effect * _bursts(coded, times, rng)), *(0.1 * noise(slow) for _ in range(3))]
    )
    bad, struck = rng.choice(n_channels, 2, replace=False)
    loadings = rng.standard_normal((n_channels, len(drives)))
    # Orthogonal patterns of one size, on the good channels, make every patient about as hard.
    loadings[bad] = 0
    loadings[~coding, :2] = 0
    loadings[:, :2] = np.linalg.qr(loadings[:, :2])[0]
    loadings /= np.sqrt((loadings**2).mean(axis=0))
    line = sum(np.sin(2 * np.pi * n * line_frequency * times) / n for n in (1, 2, 3))
    shared = {group: noise(pink) for group in channels["group"].unique()}
    signal = np.empty((n_channels, times.size))
    for row, (group, loading) in enumerate(zip(channels["group"], loadings, strict=True)):
        background = 30 * noise(pink) + 30 * shared[group] + rng.uniform(8, 20) * line
        signal[row] = background + 8 * np.exp(loading @ drives) * noise(gamma)

    signal[bad] += 300 * rng.standard_normal(times.size)
    artefact = trials.iloc[rng.integers(n_trials)]
    signal[struck] += 2500 * np.exp(-(((times - artefact["onset"] + 0.5) / 0.03) ** 2))

    signal *= _MICROVOLT
    recording = make_recording(signal, sfreq=sfreq, channels=channels["name"])
    recording = with_channel_columns(recording, channels.drop(columns="name"))
    recording = with_events(recording, trials, ["game_onset", "outcome_onset"])
    truth = {"bad_channel": channels["name"][bad], "bad_trial": int(artefact["trial"])}
    recording = recording.assign_attrs(simulated=True, line_frequency=line_frequency, truth=truth)
    settings: dict[str, object] = {
        "n_trials": n_trials,
        "n_channels": n_channels,
        "sfreq": sfreq,
        "effect": effect,
    }
    settings |= {"regions": regions, "coding_regions": coding_regions, "lapse": lapse}
    settings |= {"coded_without_risk": coded_without_risk, "duration": duration}
    return with_step(
        recording, "simulate_patient", **settings, line_frequency=line_frequency, seed=seed
    )


def _channel_table(n_channels: int) -> pd.DataFrame:
    rows = []
    n_shafts = -(-check_count("n_channels", n_channels, 4) // _CONTACTS_PER_SHAFT)
    for shaft, contacts in enumerate(np.array_split(np.arange(n_channels), n_shafts)):
        turn, site = divmod(shaft, len(_SHAFTS))
        stem, region = _SHAFTS[site]
        group = stem + (chr(ord("a") + turn % 26) * (1 + turn // 26) if turn else "")
        rows += [(f"{group}{n + 1}", "seeg", group, region) for n in range(len(contacts))]
    return pd.DataFrame(rows, columns=["name", "channel_type", "group", "region"])


def _table_of_regions(regions: Mapping[str, int]) -> pd.DataFrame:
    counts = [check_count(f"regions[{name!r}]", count, 0) for name, count in regions.items()]
    table = _channel_table(sum(counts))
    shafts = table.groupby("group", sort=False)
    group = (shafts.ngroup() + 1).map("S{}".format)
    names = group + "-" + (shafts.cumcount() + 1).astype(str)
    return table.assign(name=names, group=group, region=np.repeat(list(regions), counts))


def _coding_channels(channels: pd.DataFrame, regions: Sequence[str] | None) -> np.ndarray:
    present = channels["region"].unique().tolist()
    named = present if regions is None else np.atleast_1d(regions).tolist()
    for name in set(named).difference(present):
        raise unknown("region", name, present)
    coding = channels["region"].isin(named).to_numpy()
    if coding.sum() < 3:
        raise NeurodynError("coding_regions must hold three channels or more. Name more regions.")
    return coding


def _bursts(trials: pd.DataFrame, times: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Two time courses: the first leads before a gamble, and the second before a safe bet."""
    courses = np.zeros((2, times.size))
    for press, choice in zip(trials["onset"], trials["choice"], strict=True):
        centre = press - rng.uniform(0.3, 0.7)
        near = slice(*np.searchsorted(times, [centre - 1, centre + 1]))
        for course, lag in zip(
            courses, (-0.13, 0.13) if choice == "gamble" else (0.13, -0.13), strict=True
        ):
            course[near] += np.exp(-(((times[near] - centre - lag) / _BURST_WIDTH) ** 2) / 2)
    return courses
