"""Writes the recordings of ``sample_data/``: ``python -m neurodyn.simulate.sample_data FOLDER``."""

import sys
from pathlib import Path

import numpy as np
import xarray as xr

from neurodyn.core.recording import table_along
from neurodyn.simulate.gambling import simulate_patient

_SIZE = {"n_trials": 140, "n_channels": 9, "sfreq": 500}
_MICROVOLTS_PER_BIT = 0.1


def write_patients(folder: Path) -> None:
    """Three simulated patients, each in another format for the recording and for its tables."""
    formats = ((_write_edf, "csv"), (_write_brainvision, "tsv"), (_write_fif, "xlsx"))
    for number, (write, table_suffix) in enumerate(formats, start=1):
        recording = simulate_patient(**_SIZE, seed=number)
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
    bit = 1e-6 * _MICROVOLTS_PER_BIT
    for channel in info["chs"]:
        channel["cal"] = bit
    raw = mne.io.RawArray(np.round(recording["signal"].values / bit) * bit, info, verbose=False)
    raw.save(folder / "ieeg_raw.fif", fmt="short", overwrite=True, verbose=False)


if __name__ == "__main__":
    write_patients(Path(sys.argv[1]))
