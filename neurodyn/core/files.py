"""Writing files whole or not at all, and finding those that ship with the package."""

import importlib
import os
import pkgutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import ModuleType

from neurodyn.core.errors import NeurodynError


@contextmanager
def written_atomically(path: Path) -> Iterator[Path]:
    """Yield a temporary path, which replaces ``path`` only if the block succeeds."""
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex[:12]}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield partial
            with partial.open("r+b") as stream:
                os.fsync(stream.fileno())
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise NeurodynError(
            f"{path}: cannot be written ({error.strerror or error}). "
            "Choose a folder that is writable and has room."
        ) from error


def write_text(path: Path, text: str, encoding: str = "utf-8") -> None:
    """Write a text file atomically."""
    with written_atomically(path) as partial:
        partial.write_text(text, encoding=encoding, newline="")


def write_changed(path: Path, content: bytes) -> None:
    """Write a file atomically, unless it holds just this already."""
    with suppress(OSError):
        if path.stat().st_size == len(content) and path.read_bytes() == content:
            return
    with written_atomically(path) as partial:
        partial.write_bytes(content)


def modules_of(package: str) -> list[ModuleType]:
    """Import every module of one of our own packages."""
    found = pkgutil.iter_modules(importlib.import_module(package).__path__, f"{package}.")
    return [importlib.import_module(module.name) for module in found]


def bundled(folder: str) -> Path:
    """A top-level folder of the project: inside an installed wheel, or beside a checkout's code."""
    package = Path(__file__).parent.parent
    installed = package / "_bundled" / folder
    return installed if installed.is_dir() else package.parent / folder
