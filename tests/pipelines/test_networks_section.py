import pytest
from pydantic import ValidationError

import neurodyn as nd
from neurodyn.pipelines import networks
from neurodyn.pipelines.networks import NetworksSection


def test_a_file_gives_its_first_members_at_the_stage_asked_for(tmp_path):
    saved = nd.sample_networks("juice")
    nd.save(saved, tmp_path / "mine" / "juice.nc")
    section = NetworksSection(name="untrained", file="mine\\juice.nc", n_models=2, progress=0)
    assert section.files(tmp_path) == [tmp_path / "mine" / "juice.nc"]
    assert section.ensemble(tmp_path, 0).weights.equals(saved.select([0, 1]).at(0).weights)
    assert "2 networks from juice.nc. We used their weights from before" in section.methods().text


def test_a_sample_needs_no_file_of_the_users(tmp_path):
    section = NetworksSection(name="order", sample="order")
    assert section.ensemble(tmp_path, 0).task == nd.OfferTask("order")
    assert section.methods().references[0].startswith("Gu J")
    with pytest.raises(nd.NeurodynError, match=r"order\.nc: holds 5 networks"):
        NetworksSection(name="order", sample="order", n_models=6).ensemble(tmp_path, 0)


@pytest.mark.parametrize(
    ("keys", "task", "phrase"),
    [
        (
            {"task": "order", "settings": {"delay1": [0.3, 0.7]}, "options": {"batch_size": 8}},
            nd.OfferTask("order", delay1=(0.3, 0.7)),
            "delays of 0.3 to 0.7 s and 0.5 s",
        ),
        (
            {"task": "comparison", "settings": {"input_frame": "spatial"}, "seed": 4},
            nd.CueTask("comparison", input_frame="spatial"),
            "with spatial input and attentional output",
        ),
    ],
)
def test_a_task_is_trained_with_its_settings(keys, task, phrase, monkeypatch, tmp_path):
    monkeypatch.setattr(networks, "train", lambda task, **options: (task, options))
    section = NetworksSection(name="mine", n_models=3, **keys)
    expected = {"n_models": 3, "seed": keys.get("seed", 9), **keys.get("options", {})}
    assert section.ensemble(tmp_path, 9) == (task, expected)
    assert section.files(tmp_path) == []
    assert phrase in section.methods().text


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "one of file, sample and task"),
        ({"file": "a.nc", "sample": "juice"}, "one of file, sample and task"),
        ({"file": "a.nc", "seed": 0}, "need a task"),
        ({"task": "juice"}, "give n_models"),
        ({"task": "juice", "n_models": 1, "settings": {"dealy1": 1}}, 'Did you mean "delay1"'),
        ({"task": "juice", "n_models": 1, "options": {"checkpoint": "a"}}, "no option"),
        ({"task": "synthesis", "n_models": 1, "settings": {"delay1": 1}}, "delay1"),
    ],
)
def test_mistakes_are_found_before_any_training(keys, message):
    with pytest.raises(ValidationError, match=message):
        NetworksSection(name="mine", **keys)


def test_a_missing_or_foreign_file_is_named(tmp_path):
    section = NetworksSection(name="mine", file="a.nc")
    with pytest.raises(nd.NeurodynError, match=r"a\.nc"):
        section.ensemble(tmp_path, 0)
    nd.save(nd.sample_networks("juice").weights, tmp_path / "a.nc")
    with pytest.raises(nd.NeurodynError, match=r"a\.nc: holds data, not trained networks"):
        section.ensemble(tmp_path, 0)
