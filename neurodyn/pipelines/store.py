"""The cache on disk: an entry per step, named by the digest of all that the step depends on."""

import json
import time
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from neurodyn.core.errors import collected_warnings, listing, warn
from neurodyn.core.files import write_text
from neurodyn.pipelines.entries import packed, unpacked
from neurodyn.pipelines.faults import log, writing
from neurodyn.pipelines.fingerprints import code_version, digest, file_digest, source_was_updated
from neurodyn.storage.saving import load, save

_FORMAT_VERSION = 1
_THIS_PROCESS = uuid.uuid4().hex


@dataclass(frozen=True)
class Step:
    """A piece of work, and by name, everything that its result depends on."""

    label: str
    needs: dict[str, Any]

    @property
    def key(self) -> str:
        return digest([self.label, self.needs])


def read_record(path: Path) -> Any:
    """What `write_record` wrote, or None if the file is missing or damaged."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        record = json.loads(path.read_bytes())
        content = record["content"]
        if (record["format_version"], record["sha256"]) == (_FORMAT_VERSION, digest(content)):
            return content
    return None


def write_record(path: Path, content: Any) -> None:
    """JSON with a checksum."""
    record = {"format_version": _FORMAT_VERSION, "sha256": digest(content), "content": content}
    with writing(path.parent):
        write_text(path, json.dumps(record))


@dataclass(frozen=True)
class Store:
    """Files are only ever added whole, so any number of processes may share the folder."""

    folder: Path
    version: str
    owner: str  # the process that runs the study

    @classmethod
    def of(cls, state: Path) -> "Store":
        return cls(state / "cache", _version(), _THIS_PROCESS)

    @property
    def entries(self) -> Path:
        return self.folder / self.version

    def result(
        self,
        step: Step,
        work: Callable[[], Any],
        *,
        opened: bool = True,
        done: Callable[[], Step] | None = None,
    ) -> Any:
        """What ``work`` returns, with its warnings.

        Fresh results are read back from the disk too, so that what follows is the same to the bit.

        Parameters
        ----------
        opened
            If false, each array or model is given as the path of its file.
        done
            For work that learns what it needs as it goes: the step that it proved to be.
        """
        entry = self._entry(step)
        if entry is None:
            reason, start = self.why(step), time.monotonic()
            entry = self._made(work)
            step = done() if done else step
            write_record(self._place_for(step), entry)
            log(f"{step.label}: done in {time.monotonic() - start:.1f} s ({reason})")
        else:
            log(f"{step.label}: from the cache", shown=False)
            for message in entry["warnings"]:
                warn(message)
        if self._last(step.label) != (now := {"needs": step.needs, "code": code_version()}):
            write_record(self._trace(step.label), now)
        fetch = (lambda name: load(self._file(name))) if opened else self._file
        return unpacked(entry["result"], fetch)

    def has(self, step: Step) -> bool:
        """Whether a step was done. Its files are checked only when they are used."""
        return self._path(step).exists()

    def last_needs(self, label: str) -> dict[str, Any]:
        """What a step depended on when it last ran."""
        return self._last(label).get("needs", {})

    def why(self, step: Step) -> str:
        """Why a step has to be done."""
        if self.has(step):
            return "its cache was damaged"
        if not (last := self._last(step.label)):
            return "first run"
        changed = [*_changes(last["needs"], step.needs), *_changes(last["code"], code_version())]
        return f"changed: {listing(dict.fromkeys(changed), 5)}" if changed else "not in the cache"

    def _made(self, work: Callable[[], Any]) -> dict[str, Any]:
        try:
            with collected_warnings() as warned:
                value = work()
        finally:
            for message in warned:
                warn(message)
        files: list[str] = []

        def keep(item: Any) -> str:
            fresh = self.entries / f".{uuid.uuid4().hex}.partial"
            with writing(self.folder):
                save(item, fresh)
                files.append(file_digest(fresh))
                fresh.replace(self._file(files[-1]))
            return files[-1]

        return {"result": packed(value, keep), "files": files, "warnings": warned}

    def _entry(self, step: Step) -> Any:
        entry = read_record(self._path(step))
        with suppress(OSError):
            if entry and all(file_digest(self._file(name)) == name for name in entry["files"]):
                return entry
        return None

    def _last(self, label: str) -> dict[str, Any]:
        return read_record(self._trace(label)) or {}

    def _path(self, step: Step) -> Path:
        private = self._private_path(step)
        return private if private.exists() else self.entries / f"{step.key}.json"

    def _private_path(self, step: Step) -> Path:
        return self.entries / f"{step.key}-{self.owner}.json"

    def _place_for(self, step: Step) -> Path:
        """What may come from a mix of old and new code is hidden from later processes."""
        if self.version == _version() and not source_was_updated():
            return self._path(step)
        log(f"{step.label}: neurodyn was updated meanwhile, so a new run redoes this", shown=False)
        return self._private_path(step)

    def _file(self, name: str) -> Path:
        return self.entries / f"{name}.nc"

    def _trace(self, label: str) -> Path:
        return self.folder / "last" / f"{digest(label)}.json"


def _version() -> str:
    return digest(code_version())[:16]


def _changes(before: Mapping[str, Any], now: Mapping[str, Any]) -> Iterator[str]:
    """The innermost names whose values differ."""
    for name in {**now, **before}:
        old, new = before.get(name), now.get(name)
        if isinstance(old, Mapping) and isinstance(new, Mapping):
            yield from _changes(old, new)
        elif old != new:
            yield name
