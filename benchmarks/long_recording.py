"""Time and memory of six bands of power from a simulated EDF of 256 channels at 2 kHz.

Usage: python benchmarks/long_recording.py [MINUTES ...]. An hour needs 3.7 GB of temporary disk.
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from pathlib import Path

import edfio
import numpy as np

import neurodyn as nd

N_CHANNELS, SFREQ = 256, 2000
N_RECORDS_FIELD = slice(236, 244)


def write_edf(path: Path, minutes: int) -> None:
    """One minute from edfio, repeated, since the whole would not fit in memory."""
    rng = np.random.default_rng(0)
    signals = [
        edfio.EdfSignal(
            rng.normal(0, 50, 60 * SFREQ), SFREQ, label=f"A{n}", physical_dimension="uV"
        )
        for n in range(N_CHANNELS)
    ]
    minute = edfio.Edf(signals, data_record_duration=1)
    content, header_size = minute.to_bytes(), minute.bytes_in_header_record
    header = bytearray(content[:header_size])
    header[N_RECORDS_FIELD] = f"{60 * minutes:<8}".encode()
    with path.open("wb") as stream:
        stream.writelines([header, *[content[header_size:]] * minutes])


def measure(path: Path, minutes: int) -> None:
    start = time.perf_counter()
    output = nd.band_power(nd.read(path), nd.BANDS)["signal"].nbytes
    seconds = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )
    print(
        f"{minutes:3} min: {seconds:6.1f} s, {seconds / minutes:.2f} s per minute; "
        f"output {output / 1e9:.2f} GB, peak beyond it {(peak - output) / 1e9:.2f} GB",
        flush=True,
    )


if __name__ == "__main__":
    for minutes in map(int, sys.argv[1:] or (6, 20, 60)):
        with tempfile.TemporaryDirectory() as folder:
            # A process each, so that the peak is that of the measured work alone.
            for task in (write_edf, measure):
                arguments = (Path(folder) / "long.edf", minutes)
                process = multiprocessing.get_context("spawn").Process(target=task, args=arguments)
                process.start()
                process.join()
                if process.exitcode:
                    sys.exit(1)
