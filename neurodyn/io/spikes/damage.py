"""One clear error for a file that cannot be read."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from neurodyn.core.errors import NeurodynError, check_positive

# A clock that starts later than this counts from 1970, not from the session's start.
CALENDAR_SECONDS = 1e8


def damaged(cause: str) -> NeurodynError:
    """The error for a file that contradicts itself. `reading` adds its name."""
    return NeurodynError(f"{cause}. It is truncated or damaged: copy or export it again.")


@contextmanager
def reading(path: Path, format_name: str) -> Iterator[None]:
    """Name the file in our own errors, and turn whatever a library raises into one."""
    name = path.resolve().name if path.name in ("", "..") else path.name
    try:
        yield
    except NeurodynError as error:
        if str(error).startswith((name, str(path))):
            raise
        raise type(error)(f"{name}: {error}") from error.__cause__
    except PermissionError as error:
        raise NeurodynError(f"{name}: may not be read. Check its permissions.") from error
    except MemoryError:
        raise
    except Exception as error:
        detail = " ".join(str(error).split())[:200] or type(error).__name__
        cause = damaged(f"cannot be read as {format_name} ({detail})")
        raise NeurodynError(f"{name}: {cause}") from error


def require_bytes(path: Path, needed: int) -> None:
    """Check a size that a header gives, before anything is allocated for it."""
    if needed > (size := path.stat().st_size):
        raise damaged(f"it should hold at least {needed:,} bytes, but has {size:,}")


def header_bytes(path: Path, count: int) -> bytes:
    """The start of a file, which must be at least this long."""
    require_bytes(path, count)
    with path.open("rb") as stream:
        return stream.read(count)


def clock_rate(rate: Any) -> float:
    """A header's ticks per second."""
    if not 0 < float(rate) < math.inf:
        raise damaged(f"it gives a rate of {rate} Hz")
    return float(rate)


def fixed_records(
    path: Path, offset: int, size: int, fields: dict[str, tuple[str, int]]
) -> np.ndarray:
    """Map the equal records that follow a header. ``fields`` gives each one's type and offset."""
    require_bytes(path, offset)
    count, spare = divmod(path.stat().st_size - offset, size)
    if spare:
        raise NeurodynError(
            f"it ends {spare} bytes into a record of {size}, so it is truncated. Copy it again or, "
            f"if the recording itself broke off, cut the last {spare} bytes from a copy."
        )
    formats, offsets = zip(*fields.values(), strict=True)
    dtype = np.dtype(
        {"names": [*fields], "formats": [*formats], "offsets": [*offsets], "itemsize": size}
    )
    return np.memmap(path, dtype, "r", offset, (count,)) if count else np.empty(0, dtype)


def sorting_rate(stated: float | None, given: float | None, source: str) -> float:
    """The rate of a sorter's sample numbers, from its settings or else from the user."""
    if stated is None:
        if given is None:
            raise NeurodynError(
                f"its spike times are in samples, and {source} is missing. Restore it, or give "
                "the rate with sfreq=."
            )
        return check_positive("sfreq", given)
    if given is not None and not math.isclose(given, stated):
        raise NeurodynError(
            f"it gives a rate of {stated:g} Hz, not sfreq={given}. Leave sfreq out."
        )
    return clock_rate(stated)
