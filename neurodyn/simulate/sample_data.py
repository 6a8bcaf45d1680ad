"""Writes the recordings of ``sample_data/``: ``python -m neurodyn.simulate.sample_data FOLDER``."""

import sys
from pathlib import Path

import numpy as np
import xarray as xr

from neurodyn.core.recording import table_along
from neurodyn.simulate.gambling import simulate_patient
from neurodyn.simulate.offers import simulate_neurons

_MICROVOLTS_PER_BIT = 0.1
_SPIKE_CLOCK = 30_000


def write_patients(folder: Path) -> None:
    """Three simulated patients, each in another format for the recording and for its tables."""
    formats = ((_write_edf, "csv"), (_write_brainvision, "tsv"), (_write_fif, "xlsx"))
    for number, (write, table_suffix) in enumerate(formats, start=1):
        recording = simulate_patient(n_trials=140, n_channels=9, sfreq=500, seed=number)
        subject = folder / f"sim-{number:02}"
        subject.mkdir(parents=True, exist_ok=True)
        write(recording, subject)
        channels = table_along(recording, "channel").rename(columns={"channel_type": "type"})
        channels.insert(0, "name", recording["channel"].values)
        for name, table in (("events", table_along(recording, "event")), ("channels", channels)):
            path = subject / f"{name}.{table_suffix}"
            if table_suffix == "xlsx":
                table.to_excel(path, index=False)
            else:
                table.to_csv(path, sep="," if table_suffix == "csv" else "\t", index=False)


def write_neurons(folder: Path) -> None:
    """Simulated neurons as Phy leaves them, the last of which was curated as noise."""
    recording = simulate_neurons(n_trials=200, n_units=25)
    folder.mkdir(parents=True, exist_ok=True)
    order = np.argsort(recording["spike_time"].values)
    samples = (recording["spike_time"].values[order] * _SPIKE_CLOCK).astype(np.uint32)
    np.save(folder / "spike_times.npy", samples)
    np.save(
        folder / "spike_clusters.npy", recording["spike_channel"].values[order].astype(np.int32)
    )
    (folder / "params.py").write_text(f"# Simulated data\nsample_rate = {_SPIKE_CLOCK}.0\n")
    units = table_along(recording, "channel").rename_axis("cluster_id")
    units["group"] = ["good"] * (len(units) - 1) + ["noise"]
    for column in ("group", "codes"):
        units[[column]].to_csv(folder / f"cluster_{column}.tsv", sep="\t")
    table_along(recording, "event").to_csv(folder / "trials.csv", index=False)


def _write_edf(recording: xr.Dataset, folder: Path) -> None:
    import edfio

    signals = [
        edfio.EdfSignal(1e6 * values, recording.attrs["sfreq"], label=name, physical_dimension="uV")
        for name, values in zip(
            recording["channel"].values, recording["signal"].values, strict=True
        )
    ]
    edfio.Edf(signals, patient=edfio.Patient(code="simulated")).write(folder / "ieeg.edf")


def _write_brainvision(recording: xr.Dataset, folder: Path) -> None:
    import pybv

    pybv.write_brainvision(
        data=recording["signal"].values,
        sfreq=recording.attrs["sfreq"],
        ch_names=recording["channel"].values.tolist(),
        fname_base="ieeg",
        folder_out=folder,
        resolution=_MICROVOLTS_PER_BIT,
        fmt="binary_int16",
        overwrite=True,
    )


def _write_fif(recording: xr.Dataset, folder: Path) -> None:
    import mne

    info = mne.create_info(recording["channel"].values.tolist(), recording.attrs["sfreq"], "seeg")
    info["description"] = "Simulated data"
    for channel in info["chs"]:
        channel["cal"] = 1e-6 * _MICROVOLTS_PER_BIT
    raw = mne.io.RawArray(recording["signal"].values, info, verbose=False)
    raw.save(folder / "ieeg_raw.fif", fmt="short", overwrite=True, verbose=False)


if __name__ == "__main__":
    write_patients(Path(sys.argv[1]))
    write_neurons(Path(sys.argv[1]) / "sim-neurons")
