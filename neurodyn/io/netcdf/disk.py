"""A file for HDF5 to write to. HDF5 crashes the process if a write fails, as on a full disk."""

import io
import signal
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any


class _PatientFile(io.FileIO):
    """Keeps the disk's first refusal to itself, and writes nothing after it."""

    refusal: BaseException | None = None

    def write(self, data: Any) -> int:
        left = memoryview(data).cast("B")
        size = len(left)
        try:
            while left and not self.refusal:
                left = left[super().write(left) :]
        except OSError as error:
            self.refusal = error
        return size

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.refusal = self.refusal or error
            return size or 0


@contextmanager
def patient_file(path: Path) -> Iterator[io.FileIO]:
    """Yield a new file whose failure to be written is raised only when the block has ended."""
    with _PatientFile(path, "w+") as file:
        try:
            with _sheltered(file):
                yield file
        finally:
            if file.refusal:
                raise file.refusal


@contextmanager
def _sheltered(file: _PatientFile) -> Iterator[None]:
    """Ctrl-C inside one of the file's methods would fail a write too, so there it has to wait."""

    def interrupt(number: int, frame: Any) -> None:
        methods = (_PatientFile.write.__code__, _PatientFile.truncate.__code__)
        if not any(own.f_code in methods for own, _ in traceback.walk_stack(frame)):
            raise KeyboardInterrupt
        file.refusal = KeyboardInterrupt()

    usual = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if not usual or threading.current_thread() is not threading.main_thread():
        yield
        return
    signal.signal(signal.SIGINT, interrupt)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
