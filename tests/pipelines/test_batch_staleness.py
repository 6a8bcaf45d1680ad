"""Whatever changes, the cache must not answer with what it computed before."""

import os
import re
import tomllib
from pathlib import Path
from types import SimpleNamespace

import h5py
import numpy as np
import pandas as pd
import pytest

from neurodyn.pipelines import digests, fingerprints, sections, steps, store
from neurodyn.pipelines.companions import files_of
from neurodyn.pipelines.group import network_step
from neurodyn.pipelines.inputs import Source, open_study
from tests.pipelines.probes import done, probe, results_in, write_subjects

LAYOUT = """
sfreq = 15
signal = { values = "x", dims = ["trial", "channel", "time"], unit = "uV" }
trials = { file = "{stem}.csv", columns = { choice = "choice", use = "use" } }
"""


def test_after_each_kind_of_edit_a_rerun_equals_a_fresh_run(tmp_path, rng, monkeypatch):
    monkeypatch.setattr(digests, "_SETTLED_SECONDS", -1)  # so that digests are remembered
    data = tmp_path / "data"
    data.mkdir()
    np.savez(data / "a.npz", x=rng.standard_normal((20, 5, 15)))
    pd.DataFrame({"choice": ["x", "y"] * 10, "use": "yes"}).to_csv(data / "a.csv", index=False)
    (data / "lab.toml").write_text(LAYOUT)
    (data / "people.csv").write_text("subject,bad_channels\na,\n")
    (data / "channels.csv").write_text("name,status\n" + "".join(f"ch{n},good\n" for n in range(5)))
    files = {"recording": "{subject}.npz", "participants": "people.csv", "channels": "channels.csv"}
    trials = {"keep": {"use": "yes"}}
    settings = {"data": files | {"layout": data / "lab.toml"}, "trials": trials}

    def edit(name, old, new):
        (data / name).write_text((data / name).read_text().replace(old, new, 1))

    def scores(out):
        assert not probe(data, tmp_path / out, settings=settings)[0]["a"].errors
        return results_in(tmp_path / out)["scores.csv"]

    seen = [scores("out")]
    for change in (
        lambda: edit("a.csv", "yes", "no"),
        lambda: edit("lab.toml", '"uV"', '"uV", scale = 2'),
        lambda: edit("channels.csv", "good", "bad"),
        lambda: edit("people.csv", "a,\n", "a,ch4\n"),
        lambda: trials.update(zscore="time"),
        lambda: settings.update(seed=1),
    ):
        change()
        seen.append(scores("out"))
    assert len(set(seen)) == len(seen)
    scores("fresh")
    assert results_in(tmp_path / "out") == results_in(tmp_path / "fresh")


@pytest.mark.parametrize(
    ("place", "kind"),
    [
        ("clean", sections.CleanSection),
        ("power", sections.PowerSection),
        ("rates", sections.RatesSection),
        ("trials", sections.TrialsSection),
    ],
)
def test_every_setting_of_the_preparation_is_in_the_key(place, kind, tmp_path):
    study = open_study({"subjects": {"name": "a"}, "decode": {"label": "choice"}}, tmp_path)

    def key(**changed):
        section = kind.model_construct(**dict.fromkeys(kind.model_fields) | changed)
        own = study.model_copy(update={place: section})
        work = steps.SubjectWork(own, own.subjects[0], [Source([], {})], {}, {}, None)
        return work.steps()[-1].key

    with pytest.warns(UserWarning, match="serializ"):  # of the values, which are of no fit type
        keys = {key(), *(key(**{name: "other"}) for name in kind.model_fields)}
    assert len(keys) == len(kind.model_fields) + 1


def test_networks_depend_on_the_seeds_the_task_and_the_file(tmp_path):
    def key(seed=0, **networks):
        study = open_study({"seed": seed, "networks": {"name": "n", **networks}}, tmp_path)
        return network_step(study, study.networks[0], digests.Digests(tmp_path)).key

    task = {"task": "juice", "n_models": 2}
    keys = [key(**task), key(1, **task), key(**task, settings={"n_units": 20})]
    for content in (b"one", b"two"):
        (tmp_path / "n.nc").write_bytes(content)
        keys.append(key(file="n.nc"))
    assert len(set(keys)) == len(keys)


def test_files_that_an_nwb_file_links_to_count(tmp_path):
    for name, target in (("a.nwb", "C:/old/raw.nwb"), ("raw.nwb", "b.h5"), ("b.h5", "a.nwb")):
        with h5py.File(tmp_path / name, "w") as file:
            file["acquisition/lfp/data"] = h5py.ExternalLink(target, "/data")
    (tmp_path / "other.nwb").touch()
    found = files_of(Source([tmp_path / "a.nwb"], {}))
    assert [file.name for file in found] == ["a.nwb", "raw.nwb", "b.h5"]


def test_a_folder_of_data_includes_what_it_links_to(tmp_path):
    for name in ("session/info.rhd", "session/amplifier.dat", "disk/continuous.dat"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    (tmp_path / "session/continuous").symlink_to(tmp_path / "disk")
    for given in ("session", "session/info.rhd"):
        found = {file.name for file in files_of(Source([tmp_path / given], {}))}
        assert found == {"info.rhd", "amplifier.dat", "continuous.dat"}


def test_swapped_folders_are_noticed_though_sizes_and_times_are_equal(tmp_path, monkeypatch):
    for name in "ab":
        (tmp_path / name).mkdir()
        (tmp_path / name / "events.csv").write_text(name)

    def unpacked_in_one_instant(path):
        own = os.stat(path)  # noqa: PTH116
        return SimpleNamespace(st_size=1, st_mtime_ns=0, st_ctime_ns=0, st_ino=own.st_ino)

    known, file = digests.Digests(tmp_path), tmp_path / "a/events.csv"
    with monkeypatch.context() as patch:
        patch.setattr(Path, "stat", unpacked_in_one_instant)
        before = known.of([file], tmp_path)
        (tmp_path / "a").rename(tmp_path / "old")
        (tmp_path / "b").rename(tmp_path / "a")
        after = known.of([file], tmp_path)
    assert after != before


def test_a_file_that_changes_while_it_is_read_leaves_nothing_in_the_cache(tmp_path, monkeypatch):
    data, cut = write_subjects(tmp_path / "data", "a", "b"), steps.cut_trials
    (data / "b.nc").rename(data / "b.other")
    original = (data / "a.nc").read_bytes()

    def overwritten_first(*arguments):
        (data / "b.other").replace(data / "a.nc")
        os.utime(data / "a.nc", (0, 0))
        return cut(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(steps, "cut_trials", overwritten_first)
        assert "a.nc changed during the run" in probe(data, tmp_path / "out")[0]["a"].errors[0]
    (data / "a.nc").unlink()
    (data / "a.nc").write_bytes(original)
    assert "a, preparation" in done(probe(data, tmp_path / "out")[1])


def test_code_that_is_updated_under_a_process_serves_that_process_alone(tmp_path, monkeypatch):
    data, out = write_subjects(tmp_path / "data", "a"), tmp_path / "out"
    monkeypatch.setattr(fingerprints, "LOADED_AT", 0)
    first = done(probe(data, out)[1])
    assert done(probe(data, out)[1]) == {}
    monkeypatch.setattr(store, "_THIS_PROCESS", "another")
    assert done(probe(data, out)[1]).keys() == first.keys()


def test_the_code_version_covers_the_source_and_the_libraries(project, tmp_path, monkeypatch):
    required = tomllib.loads((project / "pyproject.toml").read_text())["project"]["dependencies"]
    others = {re.match(r"[\w-]+", line)[0] for line in required} - {*fingerprints.code_version()}
    assert others <= {  # none of which shapes a cached result
        *("cloudpickle", "dask", "distributed", "filelock", "jinja2", "lazy-loader", "pybv"),
        *("pydantic", "pykalman", "rich", "threadpoolctl", "tomli-w", "typer"),
    }
    assert project / "neurodyn/latent/lds.py" in fingerprints._source_files()
    monkeypatch.setattr(fingerprints, "_PACKAGE", tmp_path)
    monkeypatch.setattr(fingerprints, "_source_files", lambda: [tmp_path / "a.py"])
    versions = []
    for text in ("x = 1", "x = 2"):
        (tmp_path / "a.py").write_text(text)
        versions.append(fingerprints.code_version.__wrapped__())
    assert versions[0] != versions[1]
