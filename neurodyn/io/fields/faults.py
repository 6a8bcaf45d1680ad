"""Errors for damaged files. None quotes a header, since headers hold patients' names."""

import contextlib
import io
import re
import warnings
from collections.abc import Iterator
from pathlib import Path

from neurodyn.core.errors import NeurodynError

_MISSING_PACKAGE = re.compile(r"(?:pip install|No module named|the module|requires) '?([\w-]+)")


def damaged(path: Path, cause: str) -> NeurodynError:
    """The error for a file that breaks its format's rules."""
    return NeurodynError(f"{path}: {cause}. Copy or export the file again.")


def require_bytes(path: Path, promised: int) -> None:
    """Refuse a file that is shorter than its header says."""
    size = path.stat().st_size
    if size < promised:
        raise damaged(
            path,
            f"the file is cut short: it has {size:,} bytes, and its header promises {promised:,}",
        )


def count_records(path: Path, offset: int, record_bytes: int) -> int:
    """How many records follow the header. There must be some, and the last must be whole."""
    count, rest = divmod(path.stat().st_size - offset, record_bytes)
    if count < 0 or rest:
        raise damaged(path, "the file is cut short, or does not match its header")
    if not count:
        raise damaged(path, "the file holds no samples")
    return count


def sibling(path: Path, suffix: str) -> Path | None:
    """The file of the same name with another suffix, in either letter case."""
    candidates = (path.with_suffix(suffix.lower()), path.with_suffix(suffix.upper()))
    return next((candidate for candidate in candidates if candidate.is_file()), None)


def companion(header: Path, named: str, suffix: str, notes: list[str]) -> Path:
    """The file that a header names. Renaming files leaves that name stale, so try its own too."""
    stated = header.parent / re.split(r"[\\/]", named)[-1]
    own = sibling(header, suffix)
    if stated.is_file():
        if own and not own.samefile(stated):
            notes.append(
                f"{header.name} names another {suffix} file than {own.name}, and that other one "
                "was read. If the files were copied or renamed, correct the name in the header."
            )
        return stated
    if own is None:
        raise NeurodynError(
            f"{header}: the {suffix} file that it names is missing. Put it in the same folder, "
            f"under the name in the header or as {header.stem}{suffix}."
        )
    notes.append(f"The {suffix} file named in {header.name} is missing, so {own.name} was read.")
    return own


@contextlib.contextmanager
def translated(path: Path, format_name: str) -> Iterator[None]:
    """Turn whatever a parser raises on a bad file into one error."""
    try:
        yield
    except NeurodynError:
        raise
    except Exception as error:
        raise _translate(error, path, format_name) from None


def _translate(error: Exception, path: Path, format_name: str) -> NeurodynError:
    package = _MISSING_PACKAGE.search(str(error))
    if package and (isinstance(error, ImportError) or "pip install" in str(error)):
        return NeurodynError(f"{path}: reading it needs the package {package[1]}. Install that.")
    if isinstance(error, PermissionError):
        return NeurodynError(f"{path}: no permission to read it, or a file that goes with it.")
    if isinstance(error, FileNotFoundError):
        return NeurodynError(
            f"{path}: it, or a file that goes with it, is missing. "
            "Keep all of a recording's files in one folder, under their own names."
        )
    return damaged(
        path,
        f"it cannot be read as {format_name} ({type(error).__name__}): "
        "it is damaged, cut short or of another format",
    )


@contextlib.contextmanager
def hushed() -> Iterator[list[warnings.WarningMessage]]:
    """Collect a library's warnings and discard what it prints."""
    with warnings.catch_warnings(record=True) as caught, contextlib.redirect_stdout(io.StringIO()):
        warnings.simplefilter("always")
        yield caught
