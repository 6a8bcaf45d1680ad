"""Time neurodyn beside its peers, and print the tables of docs/performance.md."""

import argparse
import os
import sys
from pathlib import Path

from benchmarks.speed import growth, machine, tables
from benchmarks.speed.harness import CPU_TIME, in_own_process, run_benchmark

KERNELS = ("em", "dtw", "power", "lda", "rdms", "value_networks", "offer_networks")
BENCHMARKS = (*KERNELS, "patient", "startup", "growth")
_CORES = 2


def confine(n_cores: int) -> None:
    """Give this process, and all that it starts, the same few cores."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[-n_cores:])
    os.environ.update(OMP_NUM_THREADS=str(n_cores), NUMBA_NUM_THREADS=str(n_cores))
    os.environ["NEURODYN_PROGRESS"] = "0"


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of: {', '.join(BENCHMARKS)}")
    parser.add_argument("--cpu-time", action="store_true", help="on one core, for a busy machine")
    parser.add_argument("--no-peers", action="store_true", help="time neurodyn alone")
    parser.add_argument("--figure", type=Path, help="a file for the curves of growth")
    options = parser.parse_args()
    if unknown := set(options.names) - set(BENCHMARKS):
        parser.error(f"no benchmark {', '.join(unknown)}. Choose from: {', '.join(BENCHMARKS)}")
    confine(1 if options.cpu_time else _CORES)
    if options.cpu_time:
        os.environ[CPU_TIME] = "1"
    results, curves = [], ""
    for name in options.names or BENCHMARKS:
        print(f"Timing {name}", file=sys.stderr, flush=True)
        if name == "growth":
            curves = in_own_process(growth.report, options.figure)
        else:
            own = in_own_process(run_benchmark, name, not options.no_peers)
            print(tables.against_peers(own), file=sys.stderr)
            results += own
    print(machine.description(), end="\n\n")
    if results:
        print(tables.against_peers(results))
        print(tables.against_machine(results, in_own_process(machine.rates)))
    print(curves)
    return int(not all(peer["agrees"] for result in results for peer in result["peers"]))


if __name__ == "__main__":
    sys.exit(main())
