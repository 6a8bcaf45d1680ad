"""Time and peak memory of pipelines/peters-2025.toml on simulated patients of the paper's size.

The patients have the electrodes of the paper's Table 1, 200 trials and 12 minutes at 1 kHz. They
are written into FOLDER once (1.6 GB) and reused. Each run starts from an empty cache.
Unless given --paper, three sections get fewer folds, as in LIGHTER. All else is the study's own.
"""

import argparse
import contextlib
import sys
import tempfile
import time
import tomllib
from pathlib import Path

import edfio
import psutil
import tomli_w

import neurodyn as nd
from neurodyn.core.recording import table_along

STUDY = Path(__file__).parent.parent / "pipelines" / "peters-2025.toml"
REGIONS = (
    *("lateral prefrontal", "orbitofrontal", "cingulate", "amygdala", "hippocampus", "insula"),
    *("precentral", "postcentral", "parietal"),
)
ELECTRODES = (
    (0, 1, 0, 0, 1, 0, 0, 0, 13),
    (24, 5, 0, 0, 0, 0, 7, 8, 2),
    (55, 0, 0, 0, 0, 0, 47, 36, 22),
    (7, 49, 6, 1, 7, 0, 0, 0, 0),
    (30, 61, 3, 0, 0, 5, 14, 8, 5),
    (29, 7, 0, 0, 0, 0, 10, 15, 24),
    (41, 11, 0, 0, 0, 0, 11, 3, 2),
    (26, 10, 2, 1, 8, 0, 9, 6, 4),
    (15, 14, 0, 0, 0, 0, 1, 2, 0),
    (8, 3, 2, 6, 6, 0, 1, 0, 0),
    (11, 0, 11, 4, 3, 3, 2, 6, 6),
    (15, 5, 4, 5, 9, 5, 0, 0, 0),
    (9, 3, 1, 4, 0, 0, 0, 0, 0),
    (15, 4, 4, 1, 4, 0, 0, 0, 0),
    (11, 3, 8, 5, 6, 0, 0, 0, 0),
    (12, 4, 3, 2, 10, 1, 3, 0, 0),
    (11, 2, 8, 2, 7, 6, 0, 0, 0),
    (29, 6, 18, 0, 1, 7, 3, 4, 0),
    (38, 4, 14, 1, 2, 14, 0, 0, 0),
    (5, 1, 0, 0, 1, 5, 0, 0, 0),
)
SFREQ, SECONDS = 1000, 720
LIGHTER = {"choose_n_latents": {"cv": 2}, "decode": {"cv": 10}, "accuracy_by": {"cv": 10}}


def write_patient(number: int, folder: Path) -> dict[str, str]:
    """One patient's files, unless they are there, and its entry in the study."""
    name = f"p{number:02}"
    files = {"recording": "ieeg.edf", "events": "events.csv", "channels": "channels.csv"}
    paths = {key: folder / name / file for key, file in files.items()}
    # The channels are written last, so an interrupted patient is simulated again.
    if not paths["channels"].exists():
        print(f"Simulating {name}", flush=True)
        regions = dict(zip(REGIONS, ELECTRODES[number - 1], strict=True))
        recording = nd.simulate_patient(
            regions=regions, coded_without_risk=False, sfreq=SFREQ, duration=SECONDS, seed=number
        )
        signals = [
            edfio.EdfSignal(
                1e6 * row.values, SFREQ, label=row["channel"].item(), physical_dimension="uV"
            )
            for row in recording["signal"]
        ]
        (folder / name).mkdir(parents=True, exist_ok=True)
        edfio.Edf(signals, patient=edfio.Patient(code="simulated")).write(paths["recording"])
        table_along(recording, "event").to_csv(paths["events"], index=False)
        channels = table_along(recording, "channel").rename(columns={"channel_type": "type"})
        channels.insert(0, "name", recording["channel"].values)
        channels.to_csv(paths["channels"], index=False)
    return {"name": name} | {key: f"{name}/{file}" for key, file in files.items()}


def write_study(subjects: list[dict[str, str]], options: argparse.Namespace) -> Path:
    study = tomllib.loads(STUDY.read_text(encoding="utf-8"))
    study |= {"data": {"folder": "."}, "subjects": subjects}
    for section, settings in ({} if options.paper else LIGHTER).items():
        study[section][0] |= settings
    for section in options.without:
        del study[section]
    path = options.folder / "study.toml"
    path.write_text(tomli_w.dumps(study), encoding="utf-8")
    return path


def measured(command: list[str]) -> int:
    """Run a command, and print its time and the peak of its processes' summed memory."""
    start, peak, cpu_seconds = time.perf_counter(), 0, {}
    with psutil.Popen(command) as process:
        while process.poll() is None:
            total = 0
            with contextlib.suppress(psutil.NoSuchProcess):
                for own in [process, *process.children(recursive=True)]:
                    total += own.memory_info().rss
                    cpu_seconds[own.pid] = sum(own.cpu_times()[:2])
            peak = max(peak, total)
            time.sleep(0.1)
    print(
        f"{time.perf_counter() - start:.0f} s, and {sum(cpu_seconds.values()):.0f} s of CPU time. "
        f"Peak memory of all processes together: {peak / 1e9:.2f} GB."
    )
    return process.returncode


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    numbers = range(1, len(ELECTRODES) + 1)
    parser.add_argument("--patients", type=int, nargs="+", choices=numbers, default=numbers)
    parser.add_argument("--paper", action="store_true", help="keep all the study's settings")
    parser.add_argument("--without", nargs="+", default=[], help="sections to leave out")
    parser.add_argument("--jobs", help="as for neurodyn run")
    parser.add_argument("--simulate-only", action="store_true")
    options = parser.parse_args()
    study = write_study([write_patient(n, options.folder) for n in options.patients], options)
    if options.simulate_only:
        return 0
    out = Path(tempfile.mkdtemp(prefix="run-", dir=options.folder))
    command = [
        str(Path(sys.executable).with_name("neurodyn")),
        "run",
        str(study),
        "--out",
        str(out),
    ]
    status = measured(command + ["--jobs", options.jobs] * bool(options.jobs))
    size = sum(path.stat().st_size for path in out.rglob("*") if path.is_file())
    print(f"{size / 1e9:.2f} GB of output and cache in {out}")
    return status


if __name__ == "__main__":
    sys.exit(main())
