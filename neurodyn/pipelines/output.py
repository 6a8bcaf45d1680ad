"""The output folder: one run at a time, whole files only, and no file removed but our own."""

import json
import re
import shutil
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import filelock

from neurodyn.core.errors import NeurodynError, counted, listing
from neurodyn.core.files import write_text, written_atomically
from neurodyn.pipelines.faults import active_log, holding, log, writing
from neurodyn.pipelines.fingerprints import file_digest
from neurodyn.pipelines.inputs import STATE
from neurodyn.pipelines.store import Store

# These speak for the whole run, so they come last, and go as soon as anything else changes.
_SUMMARIES = ("methods.txt", "scores.csv", "report.html")
_FOLDERS = ("subjects", "joint", "networks", "figures", STATE)
_OWN = (*_SUMMARIES, *_FOLDERS, "study.resolved.toml", "run.log")


def check_apart(out: Path, inputs: Iterable[Path]) -> None:
    """Refuse a folder in which a result could take the place of an input."""
    own = {(out / name).resolve() for name in _OWN}
    for path in inputs:
        real = path.resolve()
        if real == out.resolve() or own.intersection([real, *real.parents]):
            raise NeurodynError(
                f"{path}: this input lies where the results in {out} would go. "
                "Choose another folder with --out."
            )


class Output:
    """Only the process that holds the lock writes here. Workers write to the cache alone."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.state = folder, folder / STATE
        self.scratch = self.state / "scratch" / uuid.uuid4().hex
        self._ledger = self.state / "written.jsonl"
        self._earlier = self._read_ledger()
        self._written: dict[str, str] = {}
        self._changed = False

    def copy(self, stored: Path, name: str) -> None:
        """Publish a file of the cache, which is named by its digest."""
        with writing(self.folder):
            if self._claim(name, stored.stem):
                with written_atomically(self.folder / name) as partial:
                    shutil.copyfile(stored, partial)

    @contextmanager
    def staged(self) -> Iterator[Path]:
        """Yield a folder, and publish whatever is written there."""
        stage = self.scratch / "stage"
        with writing(self.folder):
            shutil.rmtree(stage, ignore_errors=True)
            stage.mkdir()
            yield stage
            files = {f.relative_to(stage).as_posix(): f for f in stage.rglob("*") if f.is_file()}
            for name in sorted(files, key=lambda n: (n in _SUMMARIES, n.endswith("report.html"))):
                if self._claim(name, file_digest(files[name])):
                    with written_atomically(self.folder / name) as partial:
                        shutil.move(files[name], partial)

    def remove_stale(self) -> None:
        """Remove what earlier runs wrote and this one did not, unless someone has edited it."""
        stale = [name for name in self._earlier if name not in self._written]
        with writing(self.folder):
            if removed := [name for name in stale if self._remove(name)]:
                count = counted(len(removed), "file")
                log(f"Removed {count} of an earlier run: {listing(removed, 3)}.")
            write_text(self._ledger, "".join(f"{json.dumps(e)}\n" for e in self._written.items()))
        store = Store.of(self.state)
        for other in store.folder.glob("*"):
            if re.fullmatch("[0-9a-f]{16}", other.name) and other != store.entries:
                shutil.rmtree(other, ignore_errors=True)

    def _claim(self, name: str, digest: str) -> bool:
        """Note a file as ours before it is written, and say whether it needs writing."""
        self._written[name], path = digest, self.folder / name
        if digest not in self._earlier.get(name, ()):
            with self._ledger.open("a", encoding="utf-8") as ledger:
                ledger.write(f"\n{json.dumps([name, digest])}\n")
        if path.is_file() and file_digest(path) == digest:
            return False
        if not self._changed:
            self._changed = True
            for summary in set(_SUMMARIES) - set(self._written) | {name} & set(_SUMMARIES):
                self._remove(summary)
        return True

    def _remove(self, name: str) -> bool:
        path = self.folder / name
        if not path.is_file() or file_digest(path) not in self._earlier.get(name, ()):
            return False
        path.unlink()
        with suppress(OSError):  # a folder that still holds something
            for parent in Path(name).parents[:-1]:
                (self.folder / parent).rmdir()
        return True

    def _read_ledger(self) -> dict[str, set[str]]:
        found: dict[str, set[str]] = {}
        for line in self._ledger.read_bytes().splitlines() if self._ledger.exists() else []:
            with suppress(ValueError, TypeError, IndexError):  # a line that a killed run cut short
                name, digest = json.loads(line)
                if Path(name).parts[0] in _OWN and ".." not in Path(name).parts:
                    found.setdefault(name, set()).add(digest)
        return found

    def _remove_leftovers(self) -> None:
        """What a killed run was in the middle of writing."""
        shutil.rmtree(self.scratch.parent, ignore_errors=True)
        folders = {(self.folder / name).parent for name in self._earlier}
        partial = [file for folder in folders for file in folder.glob(".*.partial")]
        for file in [*partial, *self.state.rglob(".*.partial")]:
            if re.search(r"\.[0-9a-f]{12,32}\.partial$", file.name):
                file.unlink(missing_ok=True)


@contextmanager
def opened_output(folder: Path, say: Callable[[str], None]) -> Iterator[Output]:
    """Lock the folder and keep its log. The system frees the lock when the process ends."""
    lock = filelock.FileLock(folder / STATE / "lock", timeout=0)

    def keep(line: str, shown: bool) -> None:
        if shown:
            say(line)
        with writing(folder), (folder / "run.log").open("a", encoding="utf-8") as file:
            file.write(f"{time.strftime('%Y-%m-%d %H:%M:%S')}  {line}\n")

    with writing(folder):
        (folder / STATE).mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire()
        except filelock.Timeout:
            raise NeurodynError(
                f"{folder}: another run is writing here. Wait for it, or choose another --out."
            ) from None
    try:
        with writing(folder):
            output = Output(folder)
            output._remove_leftovers()
            output.scratch.mkdir(parents=True)
        with holding(active_log, keep):
            yield output
    finally:
        shutil.rmtree(folder / STATE / "scratch", ignore_errors=True)
        lock.release()
