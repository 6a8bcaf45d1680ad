"""Public spikes against the accuracies of a plain NumPy and scikit-learn implementation."""

import numpy as np
import pytest

import neurodyn as nd
from neurodyn.pipelines.study import read_study

NEAR = 0.04
QUICK = {"n_resamples": 100, "n_permutations": 0}

pytestmark = pytest.mark.filterwarnings("ignore::neurodyn.NeurodynWarning")


def neurons(real_data, name):
    paths = sorted((real_data / "spikes" / name).glob("*.mat"))
    return [nd.read(path, layout=name) for path in paths]


def test_the_orbitofrontal_table(real_data):
    table = {
        "first": [0.50, 0.89, 0.89, 0.63],
        "chosen_order": [0.51, 0.57, 0.61, 0.65],
        "chosen_juice": [0.50, 0.52, 0.57, 0.53],
    }
    sessions = []
    for neuron in neurons(real_data, "ofc-juice"):
        first = nd.firing_rate(neuron, "offer1", (-0.5, 0.6), width=0.5, step=0.6)
        second = nd.firing_rate(neuron, "offer2", (0.1, 1.1), width=0.5, step=0.5)
        np.testing.assert_array_equal(first["trial"], second["trial"])
        labels = {label: first[label].values for label in table}
        rates = np.concatenate([first, second], axis=2)
        sessions.append(nd.from_array(rates, sfreq=1, **labels))
    for label, expected in table.items():
        result = nd.decode_pseudopopulation(sessions, label, **QUICK)
        assert (result["n_channels"], result["n_recordings"]) == (161, 24)
        np.testing.assert_allclose(result["accuracy"].mean("resample"), expected, atol=NEAR)


def test_inferior_temporal_objects(real_data):
    sessions = [
        nd.firing_rate(neuron, "stimulus", (-0.15, 0.3), width=0.15, step=0.3)
        for neuron in neurons(real_data, "it-objects")
    ]
    result = nd.decode_pseudopopulation(
        sessions, "stimulus_ID", n_resamples=30, n_permutations=19, n_null_resamples=1
    )
    np.testing.assert_allclose(result["accuracy"].mean("resample"), [1 / 7, 0.90], atol=NEAR)
    assert result["significant"].values.tolist() == [False, True]


@pytest.mark.parametrize(("event", "expected"), [("response", 0.97), ("stim_onset", 0.48)])
def test_premotor_choices(real_data, event, expected):
    recording = nd.read(real_data / "spikes/pmd-choice/spikes.npz", layout="pmd-choice")
    activity = nd.firing_rate(recording, event, (-0.4, 0), width=0.02, step=0.02)
    decoder = {"reducer": nd.LDS(5), "classifier": nd.TemplateClassifier("dtw")}
    result = nd.decode(activity, "chosen_side", **decoder)
    assert result["accuracy"].item() == pytest.approx(expected, abs=NEAR)


@pytest.mark.parametrize(
    "name", ["ofc-juice", "ofc-juice-offer2", "it-objects", "pmd-choice", "pmd-choice-control"]
)
def test_the_study_files_are_valid(project, name):
    study = read_study(project / "pipelines" / f"{name}.toml")
    assert any(analysis.rank in (30, 31) for _, analysis in study.analyses())
