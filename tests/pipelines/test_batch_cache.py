import errno
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import neurodyn as nd
from neurodyn.core.history import with_dropped
from neurodyn.pipelines import store
from neurodyn.pipelines.analyses.base import Outcome
from neurodyn.pipelines.analyses.joint import JointAnalysis
from neurodyn.pipelines.fingerprints import code_version, fingerprint
from neurodyn.pipelines.inputs import open_study
from neurodyn.pipelines.runner import Options, run
from neurodyn.pipelines.study import Study
from neurodyn.report.content import Method, Score
from tests.pipelines.probes import done, probe, results_in, write_subjects


@pytest.fixture
def data(tmp_path):
    return write_subjects(tmp_path / "data", "a", "b")


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


def test_a_second_run_does_nothing_and_keeps_the_notes(data, out):
    first, lines = probe(data, out)
    assert done(lines)["a, preparation"] == "first run"
    times = {name: (out / name).stat().st_mtime_ns for name in results_in(out)}
    again, lines = probe(data, out)
    assert done(lines) == {}
    assert times == {name: (out / name).stat().st_mtime_ns for name in results_in(out)}
    assert again["a"].notes == first["a"].notes == [f"Piece {n} was done." for n in (1, 2, 3)]
    assert "a, decode: from the cache" in (out / "run.log").read_text(encoding="utf-8")


def test_a_then_b_then_a_then_only_the_permutations(data, out):
    def with_window(stop, **own):
        return probe(data, out, settings={"trials": {"window": [0, stop]}}, **own)

    with_window(0.5)
    first = results_in(out)
    assert done(with_window(0.8)[1])["b, preparation"] == "changed: window"
    assert results_in(out)["scores.csv"] != first["scores.csv"]
    assert done(with_window(0.5)[1]) == {}
    assert results_in(out) == first
    reports, lines = with_window(0.5, n_permutations=9)
    assert done(lines) == {
        "a, decode": "changed: n_permutations",
        "b, decode": "changed: n_permutations",
        "overview, decode": "changed: a, b",
    }
    assert "Piece 1 was done." in reports["a"].notes  # from the inner step, which was not redone


def test_content_counts_and_not_place_or_time(data, out, tmp_path, monkeypatch):
    monkeypatch.setattr("neurodyn.pipelines.digests._SETTLED_SECONDS", -1)
    probe(data, out)
    moved = Path(shutil.copytree(data, tmp_path / "moved", copy_function=shutil.copy))
    assert done(probe(moved, out)[1]) == {}
    before = (moved / "a.nc").stat()
    nd.save(nd.load(moved / "a.nc").pipe(lambda a: a.copy(data=2 * a.values)), moved / "a.nc")
    os.utime(moved / "a.nc", ns=(before.st_atime_ns, before.st_mtime_ns))
    assert (moved / "a.nc").stat().st_size == before.st_size
    steps = done(probe(moved, out)[1])
    assert steps["a, decode"] == "changed: a.nc"
    assert not any(label.startswith("b") for label in steps)


def test_the_seed_and_the_code_count(data, out, monkeypatch):
    probe(data, out)
    steps = done(probe(data, out, settings={"seed": 1})[1])
    assert steps["a, decode"] == "changed: seed"
    assert "a, preparation" not in steps
    monkeypatch.setattr(store, "code_version", lambda: code_version() | {"neurodyn_source": "0"})
    assert done(probe(data, out)[1])["a, preparation"] == "changed: neurodyn_source"


@pytest.mark.parametrize("suffix", [".nc", ".json"])
def test_damaged_cache_files_are_made_again(suffix, data, out):
    probe(data, out)
    first = results_in(out)
    for number, file in enumerate(sorted((out / ".neurodyn").rglob(f"*{suffix}"))):
        content = bytearray(file.read_bytes())
        content[-20] ^= 1
        file.write_bytes(content if number % 2 else content[: len(content) // 2])
    (out / "subjects/a/decode/sums.nc").write_bytes(b"half")
    assert done(probe(data, out)[1])["a, decode"] == "its cache was damaged"
    assert results_in(out) == first


def test_after_a_full_disk_and_ctrl_c_a_rerun_gives_the_same(data, out, tmp_path, monkeypatch):
    probe(data, tmp_path / "whole")
    whole, sync = results_in(tmp_path / "whole"), os.fsync
    for room in (0, 3, 8, 12, 15):
        left = iter(range(room))

        def filling(descriptor, left=left):
            if next(left, None) is None:
                os.ftruncate(descriptor, 5)
                raise OSError(errno.ENOSPC, "No space left on device")
            sync(descriptor)

        with monkeypatch.context() as patch:
            patch.setattr(os, "fsync", filling)
            with pytest.raises(nd.NeurodynError, match=r"No space left.*Make room"):
                probe(data, out)
        assert results_in(out).items() <= whole.items()
        assert not (out / "report.html").exists()
    probe(data, out)
    assert results_in(out) == whole
    (data / "b.interrupts").touch()
    with pytest.raises(KeyboardInterrupt):
        probe(data, out, n_permutations=1)
    assert not (out / "scores.csv").exists()  # it would no longer be that of the other files
    (data / "b.interrupts").unlink()
    assert list(done(probe(data, out, n_permutations=1)[1])) == ["b, decode", "overview, decode"]


def test_a_failing_disk_or_ctrl_c_inside_hdf5_crashes_nothing(out, project):
    """In a process of its own, since the limit holds for all its files and HDF5 may crash."""
    script = """if True:
        import pathlib, resource, signal, sys, numpy as np, xarray as xr
        from neurodyn.io.netcdf import disk
        from neurodyn.pipelines.faults import RunError
        from neurodyn.pipelines.store import Step, Store
        store, array = Store.of(pathlib.Path(sys.argv[1])), xr.DataArray(np.arange(9000.0))
        for room in (100, 3000, 9000, 70000):
            resource.setrlimit(resource.RLIMIT_FSIZE, (room, resource.RLIM_INFINITY))
            try:
                store.result(Step("a", {}), lambda: array)
            except RunError as error:
                print(error)
        signal.signal(signal.SIGINT, signal.default_int_handler)
        disk.memoryview = lambda data: signal.raise_signal(signal.SIGINT) or memoryview(data)
        try:
            store.result(Step("a", {}), lambda: array)
        except KeyboardInterrupt:
            print("Interrupted")
    """
    ended = subprocess.run(
        [sys.executable, "-B", "-c", script, out], cwd=project, capture_output=True, text=True
    )
    assert (ended.returncode, ended.stderr) == (0, "")
    assert ended.stdout.count("(File too large). Make room") == 4
    assert ended.stdout.endswith("Interrupted\n")
    assert not [file for file in out.rglob("*") if file.is_file()]


def test_stale_results_go_and_no_other_file(data, out):
    probe(data, out)
    (out / "subjects/b/decode/mine.nc").write_text("the user's own")
    (out / "subjects/b/report.html").write_text("edited")
    (data / "b.nc").unlink()
    probe(data, out)
    left = {name for name in results_in(out) if name.startswith("subjects/b")}
    assert left == {"subjects/b/decode/mine.nc", "subjects/b/report.html"}


def test_inputs_are_never_written_to_nor_results_taken_for_inputs(tmp_path):
    data = tmp_path / "data"
    data.mkdir()
    write_subjects(data / "subjects", "a")
    before = results_in(data)
    settings = {"data": {"recording": "*/{subject}.nc"}}
    with pytest.raises(nd.NeurodynError, match="lies where the results"):
        probe(data, data, settings=settings)
    probe(data, data / "results", settings=settings)
    shutil.copy(data / "subjects/a.nc", data / "results/saved.nc")
    assert list(probe(data, data / "results", settings=settings)[0]) == ["a", "all"]
    assert {k: v for k, v in results_in(data).items() if not k.startswith("results")} == before
    ledger = data / "results/.neurodyn/written.jsonl"
    digest = store.file_digest(data / "subjects/a.nc")
    ledger.write_text(json.dumps(["subjects/../../subjects/a.nc", digest]))
    probe(data, data / "results", settings=settings)
    assert (data / "subjects/a.nc").exists()


def test_a_fault_or_an_exclusion_keeps_one_subject_from_the_overview(data, out):
    write_subjects(data, "c")
    (data / "b.raises").touch()
    (data / "c.is-excluded").touch()
    (data / "d.nc").write_bytes((data / "a.nc").read_bytes()[:3000])
    reports, lines = probe(data, out)
    assert lines[0].startswith("Will fail: d: ")
    assert "Unexpected ZeroDivisionError" in reports["b"].errors[0]
    assert "in run\n" in (out / "run.log").read_text(encoding="utf-8")
    assert reports["c"].excluded
    assert pd.read_csv(out / "scores.csv")["subject"].tolist() == ["a", "c"]
    assert pd.read_csv(out / "figures/01-sums.csv")["subject"].tolist() == ["a"]


class OfOne(JointAnalysis):
    section = "of_one"

    def run(self, materials):
        mean = next(iter(materials.subjects["a"].sessions.values())).mean()
        score = Score("", "", "subjects", len(materials.subjects))
        return Outcome({"mean": with_dropped(mean, "channel", {"ch9": "silent"})}, [score])

    def methods(self):
        return Method("We took a mean.")


class WithJoint(Study):
    of_one: list[OfOne] = [OfOne()]  # noqa: RUF012


def test_a_joint_analysis_depends_on_what_it_asks_for(data, out):
    def joint():
        lines = []
        study = WithJoint(data={"folder": str(data), "recording": "{subject}.nc"})
        return run(study, out, Options(say=lines.append))[-1], done(lines)

    (data / "c.nc").write_bytes(b"damaged")
    report, _ = joint()
    assert report.scores["of_one"][0].value == 2
    assert report.notes == ["of_one ran without c.", "Left out 1 channel: ch9 (silent)."]
    assert nd.load(out / "joint/of_one/mean.nc") == pytest.approx(nd.load(data / "a.nc").mean())
    nd.save(nd.load(data / "b.nc")[:10], data / "b.nc")
    again, steps = joint()
    assert "all, of_one" not in steps
    assert again.notes == report.notes
    shutil.copy(data / "b.nc", data / "a.nc")
    assert joint()[1]["all, of_one"] == "changed: subject a"


def test_new_bands_keep_the_search_for_bad_channels_and_trials(tmp_path, out, rng):
    signal = rng.standard_normal((5, 6000))
    signal[2] = 0
    events = pd.DataFrame({"onset": np.arange(2, 26, 2), "choice": ["safe", "gamble"] * 6})
    events.to_csv(tmp_path / "events.csv", index=False)
    nd.save(nd.from_array(signal, sfreq=200), tmp_path / "a.nc")
    settings = {
        "data": {"recording": "{subject}.nc", "events": "events.csv"},
        "subjects": {"name": "a", "line_frequency": 50},
        "clean": {},
        "trials": {"window": [0, 1]},
    }
    probe(tmp_path, out, settings=settings | {"power": {"bands": "alpha"}})
    reports, lines = probe(tmp_path, out, settings=settings | {"power": {"bands": "beta"}})
    assert [label for label in done(lines) if "bad" in label] == []
    assert done(lines)["a, preparation"] == "changed: bands"
    assert [entry["kind"] for entry in reports["a"].dropped] == ["channel"]
    assert [
        own["parameters"]["frequency"] for own in reports["a"].steps if own["step"] == "notch"
    ] == [50]


def test_arguments_that_differ_have_different_fingerprints():
    array = xr.DataArray([1.0, 2.0], {"x": ["a", "b"]})
    table = pd.DataFrame({"a": [1, 2], "b": ["x", None]})
    values = [
        *(1, 1.0, True, "1", None, [1], (1,), {"a": 1, "b": 2}, {"b": 2, "a": 1}),
        *(array, array + 1, array.assign_coords(x=["a", "c"]), array.assign_attrs(unit="V")),
        *(array.astype("f4"), array.to_dataset(name="v"), table, table[::-1], table[["b", "a"]]),
        *(nd.OfferTask("juice"), nd.OfferTask("order"), nd.PCA(2), nd.PCA(3), probe, done),
    ]
    assert len(set(map(fingerprint, values))) == len(values)
    assert fingerprint([array, table]) == fingerprint([array.copy(), table.copy()])
    with pytest.raises(nd.NeurodynError):
        fingerprint(lambda: 1)


def test_networks_need_no_subject_and_are_saved(out):
    study = open_study({"networks": {"name": "few", "sample": "juice", "n_models": 2}}, None)
    assert not run(study, out, Options())[-1].errors
    assert len(nd.load(out / "networks/few.nc")) == 2
