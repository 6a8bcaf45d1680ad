"""Threads that stay inside a compiled kernel between rounds of work too short to wake them for.

The kernel takes ``(board, member, ...)``, and calls `finish_share` after each `next_share`. No
thread depends on another's arrival: the leader takes whatever shares are left.
"""

import platform
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from neurodyn.core.compute import helper_pool, thread_count
from neurodyn.core.lanes import inlined, kernel

_SHARES, _UNCLAIMED, _UNFINISHED = range(3)
_LEADER = 0
# Looks at the board before a thread gives its core back: a few tenths of a millisecond.
_PATIENCE = 20_000
_NAP_SECONDS = 1e-4
_HAS_PAUSE = platform.machine().lower() in ("x86_64", "amd64")


def _entry(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    board = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.gep(board.data, [arguments[1]])


@intrinsic
def _read(_: Any, board: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load_atomic(_entry(context, builder, signature, arguments), "acquire", 8)

    return types.int64(board, types.intp), generate


@intrinsic
def _swap(_: Any, board: Any, index: Any, old: Any, new: Any) -> Any:
    """Write ``new`` if ``old`` is still there, in one step, and say whether it was."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        entry = _entry(context, builder, signature, arguments)
        return builder.extract_value(builder.cmpxchg(entry, *arguments[2:], "seq_cst"), 1)

    return types.boolean(board, types.intp, types.int64, types.int64), generate


@intrinsic
def _pause(_: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        if _HAS_PAUSE:
            kind, name = ir.FunctionType(ir.VoidType(), []), "llvm.x86.sse2.pause"
            builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [])

    return types.none(), generate


@kernel
def _open_round(board: np.ndarray) -> None:
    _swap(board, _UNFINISHED, 0, board[_SHARES])
    _swap(board, _UNCLAIMED, 0, board[_SHARES])


@kernel
def _is_over(board: np.ndarray) -> bool:
    return _read(board, _UNFINISHED) == 0


@inlined
def next_share(board: np.ndarray, member: int) -> int:
    """A share that is now this thread's alone, or -1 when it should leave the kernel."""
    for _ in range(_PATIENCE):
        left = _read(board, _UNCLAIMED)
        if left and _swap(board, _UNCLAIMED, left, left - 1):
            return board[_SHARES] - left
        if member == _LEADER and not _read(board, _UNFINISHED):
            break
        _pause()
    return -1


@inlined
def finish_share(board: np.ndarray) -> None:
    left = _read(board, _UNFINISHED)
    while not _swap(board, _UNFINISHED, left, left - 1):
        left = _read(board, _UNFINISHED)


class Crew:
    """Rounds of one kernel on the same arrays, whose contents may change between rounds."""

    def __init__(self, n_shares: int) -> None:
        self.size = min(n_shares, thread_count())
        self._board = np.array([n_shares, 0, 0], np.int64)
        self._helpers: dict[int, Future[None]] = {}

    def run(self, work: Callable[..., None], *arguments: Any) -> None:
        """Do every share once. Pass the same each time: a helper keeps what it was first given."""
        _open_round(self._board)
        for member in range(1, self.size):
            if member not in self._helpers or self._helpers[member].done():
                self._helpers[member] = helper_pool().submit(work, self._board, member, *arguments)
        work(self._board, _LEADER, *arguments)
        while not _is_over(self._board):
            time.sleep(_NAP_SECONDS)
