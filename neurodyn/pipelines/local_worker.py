"""A worker of the default cluster.

It is a program of its own, unlike Dask's local workers, which import the user's script anew and
so need it to guard its work with ``if __name__ == "__main__"``.
"""

import asyncio
import os
import sys
import threading
import time
from typing import Any

# A long compiled loop is no sign of death, and an item whose worker dies is for us to retry.
LOCAL_SETTINGS: dict[str, Any] = {
    "distributed.scheduler.allowed-failures": 0,
    "distributed.scheduler.worker-ttl": None,
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.limit": "1 day",
    "distributed.comm.timeouts.connect": "10 minutes",
}


async def _serve(scheduler: str, scratch: str) -> None:
    import dask
    from distributed import Worker

    dask.config.set(LOCAL_SETTINGS)
    # Without a limit on memory: near one, a worker pauses, and none of ours would ever resume.
    options = {"nthreads": 1, "memory_limit": 0, "local_directory": scratch, "death_timeout": 60}
    loopback = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    async with Worker(scheduler, **options, **loopback) as worker:  # type: ignore[arg-type]
        await worker.finished()


def _end_with(parent: int) -> None:
    while os.name == "nt" or os.getppid() == parent:
        time.sleep(0.2)
    os._exit(1)


if __name__ == "__main__":
    threading.Thread(target=_end_with, args=[int(sys.argv[3])], daemon=True).start()
    asyncio.run(_serve(sys.argv[1], sys.argv[2]))
    os._exit(0)
