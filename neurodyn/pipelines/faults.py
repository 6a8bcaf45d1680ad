"""Which faults end one step, which end the run, and the log that tells of both."""

import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from neurodyn.core.errors import NeurodynError

Log = Callable[[str, bool], None]
active_log: ContextVar[Log] = ContextVar("active_log", default=lambda line, shown: None)


class RunError(NeurodynError):
    """A fault that every later step would meet too, such as a full disk."""


def log(line: str, *, shown: bool = True) -> None:
    """Add a line to the run's log, and unless it is a detail, to the screen."""
    active_log.get()(line, shown)


@contextmanager
def holding(variable: ContextVar[Any], value: Any) -> Iterator[None]:
    """Set a context variable for a block."""
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


@contextmanager
def attempt(errors: list[str], place: str = "") -> Iterator[None]:
    """Turn a block's failure into an entry of ``errors``, so that other work goes on."""
    opening = f"{place}: " if place else ""
    try:
        yield
    except RunError:
        raise
    except NeurodynError as error:
        errors.append(f"{opening}{error}")
    except MemoryError:
        errors.append(f"{opening}Memory ran out. Use fewer --jobs, or a longer step of time.")
    except Exception as error:
        log(traceback.format_exc(), shown=False)
        errors.append(
            f"{opening}Unexpected {type(error).__name__}: {error}. This may be a fault of "
            "neurodyn; run.log has the traceback to report."
        )


@contextmanager
def writing(folder: Path) -> Iterator[None]:
    """End the run if the disk refuses."""
    try:
        yield
    except (OSError, NeurodynError) as error:
        cause = error if isinstance(error, OSError) else error.__cause__
        if isinstance(error, RunError) or not isinstance(cause, OSError):
            raise
        raise RunError(
            f"{folder}: cannot be written ({cause.strerror or cause}). Make room or choose a "
            "writable folder, and run again: finished steps are kept."
        ) from error
