"""Peak memory of a study of 20 and of 200 small simulated subjects, run twice each.

Each run is a process of its own, with `--jobs 1`, so that one process holds everything.

    python benchmarks/batch_memory.py [COUNT ...]
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import neurodyn as nd

STUDY = """
data.recording = "{subject}.nc"
decode = { label = "choice", methods = "LDA", window = [0, 0.05], n_permutations = 0 }
"""


def write_subjects(folder: Path, count: int) -> None:
    """40 trials of 16 channels and 400 samples: 2 MB each."""
    choice = np.tile(["safe", "gamble"], 20)
    for number in range(count):
        values = np.random.default_rng(number).standard_normal((40, 16, 400))
        values += 0.1 * (choice == "safe")[:, None, None]
        nd.save(nd.from_array(values, sfreq=200, choice=choice), folder / f"s{number}.nc")
    (folder / "study.toml").write_text(STUDY)


def measured(folder: Path) -> str:
    words = ["run", folder / "study.toml", "--out", folder / "results", "--jobs", "1"]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process = subprocess.Popen([sys.executable, "-m", "neurodyn", *words], **quiet)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit((folder / "results/run.log").read_text())
    megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return f"{megabytes:.0f} MiB at the peak, {usage.ru_utime + usage.ru_stime:.0f} s of CPU time"


if __name__ == "__main__":
    for count in map(int, sys.argv[1:] or [20, 200]):
        with tempfile.TemporaryDirectory() as name:
            write_subjects(Path(name), count)
            for run in ("first", "second"):
                print(f"{count} subjects, {run} run: {measured(Path(name))}", flush=True)
