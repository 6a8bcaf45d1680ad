"""Progress bars for long work, on standard error."""

import os
import time
from collections.abc import Collection, Iterator
from contextvars import ContextVar
from typing import TypeVar

Item = TypeVar("Item")

_QUIET_SECONDS = 1.0
_inside_bar: ContextVar[bool] = ContextVar("inside_bar", default=False)


def track(items: Collection[Item], description: str) -> Iterator[Item]:
    """Yield the items, with a bar once the work proves slow. Only the outermost loop shows one.

    Setting the environment variable ``NEURODYN_PROGRESS`` to 0 hides all bars.
    """
    if len(items) < 2 or _inside_bar.get() or os.environ.get("NEURODYN_PROGRESS") == "0":
        yield from items
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    console = Console(stderr=True)
    bar = Progress(console=console, transient=True, redirect_stdout=False)
    task = bar.add_task(escape(description), total=len(items))
    animated = console.is_terminal or console.is_jupyter
    last_shown = time.monotonic()
    _inside_bar.set(True)
    try:
        for done, item in enumerate(items):
            waited = time.monotonic() - last_shown
            if animated and waited > _QUIET_SECONDS:
                bar.start()
            elif waited > 15 * _QUIET_SECONDS:
                # A log file gets a plain line now and then.
                console.print(f"{description}: {done} of {len(items)}", markup=False)
                last_shown = time.monotonic()
            yield item
            bar.advance(task)
    finally:
        _inside_bar.set(False)
        if bar.live.is_started:
            bar.stop()
