import json
import os
import subprocess
import sys
import time
from contextlib import ExitStack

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
    with ExitStack() as stack:
        for words in (["scheduler", "--port", "0"], worker, worker):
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


def test_a_script_without_a_guard_outlives_a_worker_and_resumes_when_killed(
    data, tmp_path, project
):
    out, script = tmp_path / "out", tmp_path / "script.py"
    probe(data, tmp_path / "serial")
    script.write_text(
        "import pathlib, sys\nfrom tests.pipelines.probes import probe\n"
        "probe(*map(pathlib.Path, sys.argv[1:]), jobs=2)\n"
    )
    fates = [data / "b.dies", data / "overview.hangs"]
    for fate in fates:
        fate.touch()
    environment = os.environ | {"PYTHONPATH": str(project)}
    with subprocess.Popen([sys.executable, script, data, out], env=environment) as run:
        try:
            until(lambda: (data / "hanging").exists() or run.poll() is not None)
            with pytest.raises(nd.NeurodynError, match="another run is writing here"):
                probe(data, out)
            workers = psutil.Process(run.pid).children()
            sockets = [
                s for own in (psutil.Process(run.pid), *workers) for s in own.net_connections()
            ]
            assert {s.laddr.ip for s in sockets if s.status == "LISTEN"} == {"127.0.0.1"}
        finally:
            run.kill()
    log = (out / "run.log").read_text(encoding="utf-8")
    assert all(line in log for line in ("a: finished", "b: FAILED. Its worker died", "c: finished"))
    assert workers
    assert not (out / "report.html").exists()
    until(lambda: all(not own.is_running() or own.status() == "zombie" for own in workers))
    for fate in fates:
        fate.unlink()
    assert {label[0] for label in done(probe(data, out)[1])} == {"b", "o"}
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
