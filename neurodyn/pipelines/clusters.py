"""The three kinds of cluster: on this machine, already running, or of a job queue."""

import logging
import math
import os
import subprocess
import sys
import time
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import dask
from distributed import Client, LocalCluster

from neurodyn.core.errors import counted, listing
from neurodyn.pipelines.digests import stamp
from neurodyn.pipelines.faults import RunError, log
from neurodyn.pipelines.fingerprints import code_version
from neurodyn.pipelines.job_queues import ClusterSection
from neurodyn.pipelines.local_worker import LOCAL_SETTINGS

_PATIENCE_SECONDS = 120.0


class Cluster:
    """A client, and the workers that are fit to use. ``stack`` closes whatever it opens."""

    version: dict[str, str] | None = None
    client: Client

    def workers(self) -> list[str]:
        raise NotImplementedError

    def grow(self, size: int) -> None:
        """Have at least so many workers, if their number is ours to choose."""

    def _present(self) -> dict[str, int]:
        try:
            return dict(sorted(self.client.nthreads().items()))
        except Exception as error:
            raise RunError(
                f"The scheduler no longer answers ({error}). Run again: finished steps are kept."
            ) from error


class OwnCluster(Cluster):
    """Processes on this machine, which listen on the loopback interface alone."""

    def __init__(self, stack: ExitStack, scratch: Path, record: Path) -> None:
        stack.enter_context(dask.config.set(LOCAL_SETTINGS))
        options: dict[str, Any] = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
        options |= {"scheduler_kwargs": {"dashboard": False}, "silence_logs": logging.CRITICAL}
        self._scheduler = stack.enter_context(LocalCluster(n_workers=0, **options))
        self.client = stack.enter_context(Client(self._scheduler, set_as_default=False))
        self._scratch, self._record = scratch, record
        self._processes: list[subprocess.Popen[bytes]] = []
        self._failures = 0
        record.unlink(missing_ok=True)
        stack.callback(self._stop)

    def grow(self, size: int) -> None:
        if size <= len(self._processes):
            return
        log(f"Starting {counted(size - len(self._processes), 'worker')} on this machine.")
        self._processes += [self._started() for _ in range(size - len(self._processes))]
        start = time.monotonic()
        while len(self.workers()) < size and time.monotonic() - start < _PATIENCE_SECONDS:
            time.sleep(0.05)

    def workers(self) -> list[str]:
        self._failures += sum(process.poll() is not None for process in self._processes)
        self._processes = [p if p.poll() is None else self._started() for p in self._processes]
        present = self._present()
        self._failures = 0 if present else self._failures
        if self._failures > 3 * len(self._processes):
            raise RunError(f"No worker starts; {self._record} says why. --jobs 1 needs none.")
        return list(present)

    def _started(self) -> "subprocess.Popen[bytes]":
        # -P keeps the current folder, which may hold anything, off the worker's path.
        program = [sys.executable, "-P", "-m", "neurodyn.pipelines.local_worker"]
        arguments = [self._scheduler.scheduler_address, str(self._scratch), str(os.getpid())]
        path = os.pathsep.join([*filter(None, sys.path), str(Path(__file__).parents[2])])
        with self._record.open("ab") as record:
            return subprocess.Popen(
                program + arguments,
                env=os.environ | {"PYTHONPATH": path, "OMP_NUM_THREADS": "1"},
                stdin=subprocess.DEVNULL,
                stdout=record,
                stderr=record,
                start_new_session=True,  # Ctrl-C is for the run, which then stops its workers
            )

    def _stop(self) -> None:
        for process in self._processes:
            process.kill()
            process.wait()


class SharedCluster(Cluster):
    """Workers that others started, which may have other software and see other files."""

    def __init__(
        self, stack: ExitStack, where: str | ClusterSection, paths: Sequence[Path]
    ) -> None:
        self.version, self._paths = code_version(), paths
        self._checked: set[str] = set()
        self._missed_since: float | None = None
        queued = isinstance(where, ClusterSection)
        self._patience = math.inf if queued else _PATIENCE_SECONDS
        try:
            target = where if isinstance(where, str) else stack.enter_context(where.cluster())
            self.client = stack.enter_context(Client(target, set_as_default=False))
            if isinstance(where, ClusterSection):
                where.submit(target)
        except (OSError, ValueError, RuntimeError) as error:
            raise RunError(
                f"The jobs of [cluster] could not be submitted: {error}\nCheck the section; "
                "--dry-run shows the job script, and --jobs runs on this machine instead."
                if queued
                else f"{where}: no Dask scheduler answers ({error}). Give the address that "
                "`dask scheduler` prints, such as tcp://127.0.0.1:8786."
            ) from error

    def workers(self) -> list[str]:
        present = self._present()
        if new := [worker for worker in present if worker not in self._checked]:
            self._check(new)
            if any(present[worker] > 1 for worker in new):
                log("Each worker uses one core. For more, start them with --nworkers N.")
        if present:
            self._missed_since = None
        elif self._missed_since is None:
            self._missed_since = time.monotonic()
            log("Waiting for workers.")
        elif time.monotonic() - self._missed_since > self._patience:
            raise RunError("The scheduler has no workers. Start some with `dask worker`.")
        return [worker for worker in present if worker in self._checked]

    def _check(self, workers: list[str]) -> None:
        sizes = {str(path): stamp(path)[0] if path.is_file() else None for path in self._paths}

        # An inner function travels whole, so it also runs where neurodyn is missing.
        def probe() -> tuple[dict[str, str], list[str]]:
            from pathlib import Path

            unseen = [
                name
                for name, size in sizes.items()
                if not Path(name).exists() or size not in (None, Path(name).stat().st_size)
            ]
            try:
                from neurodyn.pipelines.fingerprints import code_version
            except ImportError:
                return {}, unseen
            return code_version(), unseen

        answers = self.client.run(probe, workers=workers, on_error="return")
        for worker, answer in answers.items():
            if isinstance(answer, OSError) and not isinstance(answer, PermissionError):
                continue  # it has just left
            if isinstance(answer, Exception):
                raise RunError(f"The worker {worker} cannot run this study: {answer!r}.")
            _check_fit(worker, *answer)
            self._checked.add(worker)


def _check_fit(worker: str, version: dict[str, str], unseen: list[str]) -> None:
    ours = code_version()
    if version != ours:
        other = [f"{n} {version.get(n)}, not {ours[n]}" for n in ours if version.get(n) != ours[n]]
        has = "; ".join(other) if version else "no neurodyn, or an old one"
        raise RunError(
            f"The worker {worker} has {has}. Install the same versions there, and start the "
            "workers anew."
        )
    if unseen:
        raise RunError(
            f"The worker {worker} cannot see {listing(unseen, 3)}. The data and the output "
            "folder must be on a disk that all workers share, under the same path."
        )
