import os
import subprocess
import sys

HELPER = """
from neurodyn.core.lanes import inlined
from lab.deep.constants import GAIN

@inlined
def scaled(value):
    return GAIN * value
"""
KERNEL = """
from neurodyn.core.compute import compiled
from lab.deep import helper

@compiled
def run(value):
    return helper.scaled(value)
"""
PROGRAM = "from lab.kernel import run; print(run(1), sum(run.stats.cache_hits.values()))"


def test_a_kernel_is_cached_until_a_file_that_it_uses_changes(tmp_path):
    package = tmp_path / "lab"
    (package / "deep").mkdir(parents=True)
    (package / "kernel.py").write_text(KERNEL)
    (package / "deep" / "helper.py").write_text(HELPER)

    def answer_and_hits(name, text):
        (package / "deep" / name).write_text(text)
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        command = [sys.executable, "-B", "-c", PROGRAM]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).split()

    assert answer_and_hits("constants.py", "GAIN = 2") == ["2", "0"]
    assert answer_and_hits("unused.py", "GAIN = 5") == ["2", "1"]
    assert answer_and_hits("constants.py", "GAIN = 3") == ["3", "0"]
