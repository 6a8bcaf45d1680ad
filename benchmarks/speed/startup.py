"""The command line's help, beside the import of torch."""

import subprocess
import sys
from collections.abc import Iterator
from functools import partial

from benchmarks.speed.harness import Case, Peer, Run


def python(*arguments: str) -> Run:
    command = [sys.executable, *arguments]
    return Run(partial(subprocess.run, command, check=True, capture_output=True))


def cases() -> Iterator[Case]:
    torch = Peer('`python -c "import torch"`', [python("-c", "import torch")], must=3)
    yield Case("`neurodyn --help`", python("-m", "neurodyn", "--help"), [torch])
