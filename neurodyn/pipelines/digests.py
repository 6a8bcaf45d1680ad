"""The digests of input files, remembered so that a second run need not read them."""

import os
import time
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from neurodyn.core.errors import NeurodynError
from neurodyn.pipelines.fingerprints import file_digest
from neurodyn.pipelines.store import read_record, write_record

# Some file systems keep times to two seconds, so a file this young could change unseen.
_SETTLED_SECONDS = 2


def stamp(path: Path) -> list[int]:
    """What any change to a file alters.

    A copy can keep the time of writing, but not the time of change. Swapping two folders keeps
    both, but not the file's number.
    """
    with suppress(OSError):
        status = path.stat()
        return [status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino]
    return []


class Digests:
    def __init__(self, state: Path) -> None:
        self._path = state / "digests.json"
        self._known = read_record(self._path) or {}
        self._before = dict(self._known)

    def of(self, files: Iterable[Path], folder: Path) -> dict[str, str]:
        """By each file's place in the data's folder, so that the folder may move."""
        found: dict[str, str] = {}
        for file in files:
            name = file.relative_to(folder).as_posix() if file.is_relative_to(folder) else file.name
            while name in found:
                name += "'"
            found[name] = self._digest(file)
        return found

    def save(self) -> None:
        if self._known != self._before:
            write_record(self._path, self._known)

    def _digest(self, file: Path) -> str:
        now, known = stamp(file), self._known.get(os.fspath(file))
        if known and known[0] == now:
            return known[1]
        settled = now and time.time() - max(now[1:3]) / 1e9 > _SETTLED_SECONDS
        try:
            found = file_digest(file)
        except OSError as error:
            raise NeurodynError(
                f"{file}: cannot be read ({error.strerror}). Check the file and its permissions."
            ) from error
        if settled:
            self._known[os.fspath(file)] = [now, found]
        return found
