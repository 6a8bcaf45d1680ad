import json
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, suppress

import psutil
import pytest
import xarray as xr

import neurodyn as nd
from neurodyn.pipelines import pool
from neurodyn.pipelines.study import study_from
from tests.pipelines.probes import (
    done,
    probe,
    results_in,
    threads,
    where_pieces_ran,
    write_subjects,
)


def until(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.1)


@pytest.fixture
def data(tmp_path):
    return write_subjects(tmp_path / "data", "a", "b", "c")


@pytest.fixture(scope="module")
def scheduler(tmp_path_factory, project):
    """The address of a real scheduler with two workers, whose libraries ask for two threads."""
    from distributed import Client

    folder = tmp_path_factory.mktemp("cluster")
    record = folder / "scheduler.json"
    threads = {f"{name}_NUM_THREADS": "2" for name in ("OMP", "OPENBLAS", "MKL", "NUMBA")}
    shared = ["--scheduler-file", record, "--host", "127.0.0.1", "--no-dashboard"]
    shared += ["--dashboard-address", "127.0.0.1:0"]
    worker = ["worker", "--nthreads", "1", "--no-nanny", "--local-directory", folder]
    # They end by themselves if the tests are killed.
    worker += ["--death-timeout", "300"]
    with ExitStack() as stack:
        for words in (["scheduler", "--port", "0", "--idle-timeout", "900"], worker, worker):
            process = subprocess.Popen(
                [sys.executable, "-m", "dask", *words, *shared],
                env=os.environ | threads | {"PYTHONPATH": str(project)},
                stderr=subprocess.DEVNULL,
            )
            stack.callback(process.wait)
            stack.callback(process.kill)
        until(lambda: record.exists() and record.read_text().endswith("}"))
        address = json.loads(record.read_text())["address"]
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=300)
        yield address


def on_cluster(stack, where, tmp_path, inputs=()):
    scratch = tmp_path / ".neurodyn/scratch/run"
    scratch.mkdir(parents=True, exist_ok=True)
    return pool.Pool(stack, where, scratch, inputs)


def test_a_real_scheduler_gives_the_numbers_of_a_serial_run(scheduler, tmp_path, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    data = write_subjects(tmp_path / "data", "a", "b")
    decode = {"label": "choice", "methods": "PCA+ED", "n_latents": 2, "n_permutations": 19}
    study = {"data": {"folder": data, "recording": "{subject}.nc"}, "decode": decode}
    serial = nd.run_study(study, out=tmp_path / "serial")
    assert nd.run_study(study, out=tmp_path / "spread", scheduler=scheduler).equals(serial)
    assert "Starting" not in (tmp_path / "serial/run.log").read_text(encoding="utf-8")
    for name in ("a", "b"):
        own = (
            nd.load(tmp_path / f"{run}/subjects/{name}/decode/PCA+ED.nc")
            for run in ("serial", "spread")
        )
        xr.testing.assert_identical(*own)


def test_a_lone_subject_spreads_its_loops_with_their_warnings(scheduler, tmp_path):
    data = write_subjects(tmp_path / "data", "a")
    probe(data, tmp_path / "serial", jobs=1)
    reports, lines = probe(data, tmp_path / "spread", scheduler=scheduler)
    assert reports["a"].notes == [f"Piece {n} was done." for n in (1, 2, 3)]
    assert not reports["a"].errors
    assert "a, decode, sums" in done(lines)
    assert results_in(tmp_path / "spread") == results_in(tmp_path / "serial")


@pytest.mark.filterwarnings("ignore::neurodyn.core.errors.NeurodynWarning")
def test_loops_within_loops_use_every_worker_and_one_thread_each(scheduler, tmp_path):
    with ExitStack() as stack:
        workers = on_cluster(stack, scheduler, tmp_path)
        (processes,) = workers.map(where_pieces_ran, [2])
        assert len(processes - {os.getpid()}) == 2
        assert set().union(*workers.map(where_pieces_ran, [1, 1, 1])) == processes
        assert list(workers.map(threads, [False, True])) == [{1}, {1}]
        with pytest.raises(TypeError):
            list(workers.map(abs, [1, "a"]))


def test_workers_of_another_version_or_without_the_files_are_refused(
    scheduler, tmp_path, monkeypatch
):
    from neurodyn.pipelines import clusters

    with ExitStack() as stack, pytest.raises(nd.NeurodynError, match=r"cannot see .*elsewhere"):
        list(on_cluster(stack, scheduler, tmp_path, [tmp_path / "elsewhere"]).map(abs, [1]))
    other = clusters.code_version() | {"neurodyn": "0.0.1"}
    monkeypatch.setattr(clusters, "code_version", lambda: other)
    with (
        ExitStack() as stack,
        pytest.raises(nd.NeurodynError, match=r"has neurodyn .*, not 0\.0\.1"),
    ):
        list(on_cluster(stack, scheduler, tmp_path).map(abs, [1]))


def test_a_scheduler_that_does_not_answer_is_named(data, tmp_path):
    import dask

    with socket.socket() as silent, dask.config.set({"distributed.comm.timeouts.connect": 0.2}):
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(nd.NeurodynError, match=f"{address}: no Dask scheduler answers"):
            probe(data, tmp_path / "out", scheduler=address)


# Like most users' scripts, it has no `if __name__ == "__main__"`.
SCRIPT = """
import pathlib, signal, sys, typer
from neurodyn.cli.output import run_and_show
from tests.pipelines.probes import probing_study

signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job would ignore it
data, out = map(pathlib.Path, sys.argv[1:])
try:
    run_and_show(probing_study(data), out, jobs=2)
except typer.Exit as stop:
    sys.exit(stop.exit_code)
"""


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


@pytest.fixture
def hanging_run(data, tmp_path, project):
    """Start a run with two workers, which meets these fates. Return it and them once it hangs."""
    (tmp_path / "script.py").write_text(SCRIPT)
    started = []

    def start(*fates):
        for fate in fates:
            (data / fate).touch()
        with (tmp_path / "errors.txt").open("w") as errors:
            run = psutil.Popen(
                [sys.executable, tmp_path / "script.py", data, tmp_path / "out"],
                env=os.environ | {"PYTHONPATH": str(project)},
                stderr=errors,
            )
        started.append(run)
        until(lambda: (data / "hanging").exists() or run.poll() is not None)
        assert run.poll() is None, (tmp_path / "errors.txt").read_text()
        workers = list(filter(is_alive, run.children()))
        started.extend(workers)
        for fate in fates:
            (data / fate).unlink(missing_ok=True)
        return run, workers

    yield start
    for process in filter(is_alive, started):
        process.kill()
    psutil.wait_procs(started[:1])


def test_a_run_outlives_its_workers_shuts_out_another_and_resumes_when_killed(
    hanging_run, data, tmp_path
):
    out = tmp_path / "out"
    probe(data, tmp_path / "serial", jobs=1)
    run, workers = hanging_run("a.dies-once", "b.dies", "overview.hangs")
    before = results_in(out)
    with pytest.raises(nd.NeurodynError, match="another run is writing here"):
        probe(data, out, n_permutations=1)
    assert results_in(out) == before
    sockets = [own for process in (run, *workers) for own in process.net_connections()]
    assert {own.laddr.ip for own in sockets if own.status == "LISTEN"} == {"127.0.0.1"}
    run.kill()
    run.wait()
    log = (out / "run.log").read_text(encoding="utf-8")
    assert all(line in log for line in ("a: finished", "b: FAILED. Its worker died", "c: finished"))
    assert workers
    assert not (out / "report.html").exists()
    until(lambda: not any(map(is_alive, workers)))
    half = out / f"subjects/a/decode/.sums.nc.{'0' * 12}.partial"
    half.write_bytes(b"what the killed run was writing")
    assert {label[0] for label in done(probe(data, out)[1])} == {"b", "o"}
    assert results_in(out) == results_in(tmp_path / "serial")


def test_ctrl_c_stops_the_workers_and_a_rerun_gives_the_same(hanging_run, data, tmp_path):
    out = tmp_path / "out"
    probe(data, tmp_path / "serial", jobs=1)
    run, workers = hanging_run("c.hangs")  # which starts when a or b has finished
    run.send_signal(signal.SIGINT)
    assert run.wait(300) == 130
    assert len(workers) == 2
    assert not any(map(is_alive, workers))
    errors = (tmp_path / "errors.txt").read_text()
    assert "Finished steps are kept" in errors
    assert "Traceback" not in errors
    assert not (out / "report.html").exists()
    steps = set(done(probe(data, out)[1]))
    assert "c, decode" in steps
    assert not steps >= {"a, decode", "b, decode"}
    assert results_in(out) == results_in(tmp_path / "serial")


def test_a_cluster_starts_by_itself_only_for_long_work(tmp_path, monkeypatch):
    sizes = []

    class Counted:
        grow = sizes.append

    monkeypatch.setenv("OMP_NUM_THREADS", "4")
    monkeypatch.setattr(pool.Pool, "_started", lambda self: Counted())
    monkeypatch.setattr(pool, "_workers_in_memory", lambda: 3)
    workers = on_cluster(ExitStack(), None, tmp_path)
    assert list(workers.map(abs, [-1, -2])) == [1, 2]
    assert workers._cluster_for(1, 3600) is workers._cluster_for(10, 1) is None
    assert workers._cluster_for(2, 60) is workers._cluster_for(10, 60)
    assert sizes == [2, 3]


def cluster_section(**settings):
    cluster = {"kind": "slurm", "cores": 4, "memory": "16GB", "walltime": "02:00:00"} | settings
    study = {"subjects": {"name": "a", "recording": "a.nc"}, "decode": {"label": "choice"}}
    return study_from(study | {"cluster": cluster}, where="study").cluster


def test_the_job_script_asks_for_a_process_per_core():
    script = cluster_section(queue="short", account="lab-7").job_script()
    for line in ("-p short", "-A lab-7", "--cpus-per-task=4", "--mem=15G", "-t 02:00:00"):
        assert f"\n#SBATCH {line}\n" in script
    assert f"{sys.executable} -m distributed.cli.dask_worker tcp://" in script
    assert all(words in script for words in ("--nthreads 1", "--nworkers 4"))
    for kind in ("pbs", "sge", "lsf", "moab"):
        assert "lab-7" in cluster_section(kind=kind, account="lab-7").job_script()


@pytest.mark.parametrize(
    "settings",
    [
        {"queue": "short\necho hello"},
        {"account": "lab --wrap=true"},
        {"interface": "$(true)"},
        {"memory": "16GB\n"},
        {"walltime": "1:00; true"},
        {"job_script_prologue": ["true"]},
    ],
)
def test_a_study_file_puts_no_command_into_a_job_script(settings):
    with pytest.raises(nd.NeurodynError, match=next(iter(settings))):
        cluster_section(**settings)
