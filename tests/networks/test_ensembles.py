"""Training, checkpoints and files, on a task of a user's own."""

import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import neurodyn as nd
from neurodyn.io.netcdf import write_stored
from neurodyn.networks.offers import custom

STORED = Path(__file__).parent.parent / "storage" / "version-1"
QUICK = {"batch_size": 16, "learning_rate": 0.02, "check_every": 10, "check_trials": 64}


class Remember(nd.Task):
    n_units, dt, duration = 8, 0.05, 0.6
    size = 1.0

    def trials(self, n, rng):
        return {"sign": rng.choice([-1, 1], n)}

    def stimulus(self, trials, time):
        return {"cue": self.size * trials["sign"] * (time < 0.2)}

    def target(self, trials, time):
        return {"report": np.where(time >= 0.4, trials["sign"], np.nan)}

    def criterion(self, output):
        return (output.isel(time=-1) * output["sign"] > 0.5).mean() > 0.9


def variant(**methods):
    """Another task of the same name."""
    return type("Remember", (Remember,), methods)()


def assert_same(one, other):
    for part in ("weights", "snapshots", "training"):
        xr.testing.assert_equal(getattr(one, part), getattr(other, part))


@pytest.fixture(scope="module")
def four():
    return nd.train(Remember(), n_models=4, **QUICK)


@pytest.fixture
def fitted(monkeypatch):
    """The members that get trained, in order. An exception put in the list is raised."""
    members, fit = [], custom.fit_members

    def spy(task, group, *arguments, **options):
        if group[0].model == 2 and KeyboardInterrupt in members:
            raise KeyboardInterrupt
        members.extend(member.model for member in group)
        return fit(task, group, *arguments, **options)

    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    monkeypatch.setattr(custom, "fit_members", spy)
    return members


def test_a_task_of_a_few_lines_is_learnt(four):
    def accuracy(ensemble):
        output = ensemble.simulate(variable="output", seed=5)
        return (output.isel(time=-1, channel=0) * output["sign"] > 0.5).mean("trial")

    assert (accuracy(four) > 0.8).all()
    assert (accuracy(four.at(0)) < 0.6).all()
    assert four.at(1).weights.equals(four.weights)
    assert (four.snapshots["step"].max("snapshot") == four.training["n_steps"]).all()
    radii = np.abs(np.linalg.eigvals(four.at(0).weights["recurrent"])).max(axis=1)
    np.testing.assert_allclose(radii, 1.1, rtol=1e-5)


@pytest.mark.parametrize("threads", ["1", "2"])
def test_a_member_is_the_same_whatever_trains_beside_it(four, threads, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", threads)
    assert_same(nd.train(Remember(), n_models=2, **QUICK), four.select([0, 1]))


def test_members_and_seeds_differ(four):
    other = nd.train(Remember(), seed=1, **QUICK)
    biases = np.concatenate([four.weights["bias"], other.weights["bias"]])
    assert len(np.unique(biases, axis=0)) == 5


def test_an_interrupted_run_resumes_to_the_same_numbers(four, fitted, tmp_path):
    options = QUICK | {"checkpoint": tmp_path / "new" / "run.nc"}
    fitted.append(KeyboardInterrupt)
    with pytest.raises(KeyboardInterrupt):
        nd.train(Remember(), n_models=4, **options)
    assert len(nd.load(options["checkpoint"])) == 2
    fitted.clear()
    assert_same(nd.train(Remember(), n_models=4, **options), four)
    assert_same(nd.train(Remember(), n_models=1, **options), four.select(0))
    assert fitted == [2, 3]
    assert [path.name for path in (tmp_path / "new").iterdir()] == ["run.nc"]


def test_failed_seeds_are_replaced_and_counted_and_the_rest_are_kept(fitted, tmp_path, monkeypatch):
    task = variant(criterion=lambda self, output: output["sign"][0] > 0)
    options = QUICK | {"n_models": 6, "max_trials": 16}
    failed = nd.train(task, **options).training["failed_seeds"].values
    assert failed.max() > 0
    assert (np.bincount(fitted) == failed + 1).all()
    monkeypatch.setenv("OMP_NUM_THREADS", "3")
    with pytest.raises(nd.NeurodynError, match="missed its criterion 1 time in a row"):
        nd.train(task, max_tries=1, checkpoint=tmp_path / "run.nc", **options)
    kept = nd.load(tmp_path / "run.nc").weights["model"]
    np.testing.assert_array_equal(kept, np.flatnonzero(failed == 0))


def test_a_network_that_blows_up_is_a_failed_seed():
    task = variant(criterion=lambda self, output: True, radius=1e6)
    with pytest.raises(nd.NeurodynError, match="missed its criterion 2 times"):
        nd.train(task, max_tries=2, **QUICK)


def needing(share):
    return variant(criterion=lambda self, output: (output > -9).mean() > share)


def test_a_checkpoint_is_resumed_by_nothing_else(tmp_path):
    options = QUICK | {"checkpoint": tmp_path / "run.nc"}
    nd.train(needing(0.5), **options)
    before = options["checkpoint"].read_bytes()
    nd.train(needing(0.5), **options)
    larger, flipped = needing(0.5), needing(0.5)
    larger.size = 2.0
    flipped.target = lambda trials, time: {"report": -trials["sign"]}
    for task, changes, cause in [
        (needing(0.6), {}, "task"),
        (Remember(), {}, "task"),
        (larger, {}, "task"),
        (flipped, {}, "task"),
        (nd.OfferTask("juice"), {}, "task"),
        (needing(0.5), {"seed": 1}, "seed"),
        (needing(0.5), {"clip": 2}, "clip"),
    ]:
        with pytest.raises(nd.NeurodynError, match=f"run.nc: .* differs in its {cause}\\."):
            nd.train(task, **options | changes)
    assert options["checkpoint"].read_bytes() == before


def test_other_files_are_neither_resumed_nor_overwritten(four, fitted, tmp_path):
    nd.save(four, tmp_path / "whole.nc")
    nd.save(four.at(0), tmp_path / "untrained.nc")
    nd.save(four.weights, tmp_path / "weights.nc")
    (tmp_path / "cut.nc").write_bytes((tmp_path / "whole.nc").read_bytes()[:3000])
    (tmp_path / "notes.txt").write_text("mine")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    for name, message in {
        "untrained.nc": "changed after training",
        "weights.nc": "not trained networks",
        "cut.nc": "cut.nc: ",
        "notes.txt": "not written by nd.save",
        "notes.txt/run.nc": "txt/run.nc: cannot be written",
        "": "folder",
    }.items():
        with pytest.raises(nd.NeurodynError, match=message):
            nd.train(Remember(), checkpoint=tmp_path / name, **QUICK)
    assert not fitted
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.filterwarnings("error")
def test_an_own_task_is_given_back_after_loading(four, tmp_path):
    nd.save(four, tmp_path / "one.nc")
    nd.save(nd.load(tmp_path / "one.nc"), tmp_path / "two.nc")
    loaded = nd.load(tmp_path / "two.nc")
    assert_same(loaded, four)
    with pytest.raises(nd.NeurodynError, match=r"with_task\(Remember"):
        loaded.simulate()
    assert loaded.with_task(Remember()).simulate().identical(four.simulate())
    with pytest.warns(nd.NeurodynWarning, match="differs from the ensemble's own in its tau"):
        assert loaded.with_task(Remember(tau=0.2)).history[-1]["step"] == "with_task"
    for task, message in [(Remember(n_units=9), "unit8|1 more"), (nd.OfferTask("juice"), "q_a")]:
        with pytest.raises(nd.NeurodynError, match=message):
            loaded.with_task(task)


def test_a_subclass_is_not_saved_as_the_task_whose_name_it_has(tmp_path):
    own = type("OfferTask", (nd.OfferTask,), {})("juice")
    with pytest.warns(nd.NeurodynWarning, match="differs"):
        nd.save(nd.sample_networks("juice").with_task(own), tmp_path / "own.nc")
    assert not isinstance(nd.load(tmp_path / "own.nc").task, nd.OfferTask)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda d: d.assign_attrs(task={"kind": "this.s", "settings": {}}), 'no task "this.s"'),
        (lambda d: d.assign_attrs(task={"kind": "OfferTask", "settings": {"kind": 3}}), "kind=3"),
        (lambda d: d.drop_attrs(), "incomplete"),
        (lambda d: d.drop_vars("weights.bias"), "snapshots and weights differ"),
        (lambda d: d.drop_vars(["weights.bias", "snapshots.bias"]), "lack bias"),
        (lambda d: d.drop_vars("model"), "lacks weights"),
        (lambda d: d.isel(model=[0, 0]), "members repeat"),
        (lambda d: d.isel(input_channel=slice(3)), "input_channel"),
        (lambda d: d.assign({"weights.bias": d["weights.bias"] * np.nan}), "not finite"),
    ],
)
def test_a_damaged_ensemble_is_refused(damage, message, tmp_path):
    dataset = nd.load(STORED / "Ensemble-offers.nc").to_dataset()
    write_stored(damage(dataset), tmp_path / "bad.nc", kind="Ensemble")
    with pytest.raises(nd.NeurodynError, match=f"bad.nc: .*{message}"):
        nd.load(tmp_path / "bad.nc")
    assert "this" not in sys.modules


def test_files_of_the_first_version_still_run():
    offers, own = (nd.load(STORED / f"Ensemble-{name}.nc") for name in ("offers", "own-task"))
    assert offers.task == nd.OfferTask("order", n_units=3, dt=0.1, delay1=(0.3, 0.7))
    trial = {"q_a": [2], "q_b": [4], "first": ["B"], "mapping": ["1-left"], "delay1": [0.5]}
    found = offers.simulate(trial, variable="output", noise=0)[0, 0, :, -1]
    np.testing.assert_allclose(found, [0.60326, 0.62304], atol=1e-4)
    found = own.with_task(Remember()).simulate({"sign": [1, -1]}, variable="output", noise=0)
    np.testing.assert_allclose(found[0, :, 0, -1], [0.74988, -0.84904], atol=1e-4)


def test_members_are_selected_by_label_position_or_mask(four):
    some = four.select([3, 1])
    assert some.select(slice(1)).weights["model"].values.tolist() == [3]
    assert_same(some.select(some.weights["model"] == 1), four.select(1))
    for wrong in (0, [1, 1], [], [True], "1", [[1, 3]]):
        with pytest.raises(nd.NeurodynError):
            some.select(wrong)
    with pytest.raises(nd.NeurodynError, match="from 0 to 1"):
        four.at(50)


@pytest.mark.filterwarnings("error")
def test_a_stage_with_no_snapshot_near_it_is_not_given_in_silence():
    ensemble = nd.sample_networks("juice")
    ensemble.at(0.9)
    with pytest.warns(nd.NeurodynWarning, match="up to 40% of training away"):
        assert ensemble.at(0.4).weights.equals(ensemble.at(0).weights)


def test_changing_a_task_does_not_change_its_ensemble():
    task = Remember()
    ensemble = nd.train(task, **QUICK)
    task.tau = 5
    assert ensemble.task.tau == 0.1


@pytest.mark.parametrize(
    ("methods", "message"),
    [
        ({"trials": lambda self, n, rng: [1] * n}, "must be a DataFrame"),
        ({"trials": lambda self, n, rng: {"sign": [1, -1]}}, "gave 2 trials for n=16"),
        ({"stimulus": lambda self, trials, time: time}, "must return a dict"),
        ({"stimulus": lambda self, trials, time: {"u": trials["sing"]}}, 'Did you mean "sign"'),
        ({"stimulus": lambda self, trials, time: {"u": time[1:]}}, r'"u" as numbers'),
        ({"stimulus": lambda self, trials, time: {"u": np.nan}}, "NaN before the end"),
        ({"target": lambda self, trials, time: {"y": np.nan}}, "NaN throughout"),
        ({"target": lambda self, trials, time: {len(trials["sign"]): 1}}, "same channels"),
        ({"criterion": lambda self, output: output.mean()}, "True or False"),
    ],
)
def test_a_faulty_task_is_told_its_fault(methods, message):
    with pytest.raises(nd.NeurodynError, match=message):
        nd.train(variant(**methods), **QUICK)


@pytest.mark.parametrize(
    ("task", "options", "message"),
    [
        (Remember, {}, "not the class Remember"),
        (Remember(), {"n_models": 0}, "1 or more"),
        (Remember(), {"learningrate": 1}, 'Did you mean "learning_rate"'),
        (Remember(), {"max_trials": 5}, "112 or more"),
        (Remember(), {"n_snapshots": 1}, "2 or more"),
    ],
)
def test_bad_arguments_are_refused(task, options, message):
    with pytest.raises(nd.NeurodynError, match=message):
        nd.train(task, **options)
