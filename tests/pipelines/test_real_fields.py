"""The shipped studies on public recordings, against figures from an independent implementation."""

import numpy as np
import pytest
from scipy import signal
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.metrics import balanced_accuracy_score

import neurodyn as nd


@pytest.fixture
def scores_of(project, real_data, tmp_path):
    def run(name):
        study = project / "pipelines" / f"{name}.toml"
        return nd.run_study(study, data=real_data / "fields" / name, out=tmp_path)

    return run


def test_seeg_reward(scores_of):
    means = scores_of("seeg-reward").groupby("method")["value"].mean().to_dict()
    references = {"PCA+ED": 0.70, "PCA+DTW": 0.67, "LDS+ED": 0.68, "LDS+DTW": 0.67}
    assert means == pytest.approx(references, abs=0.04)


def test_monkey_lfp_is_decoded_during_the_stimulus_and_not_before(scores_of):
    scores = scores_of("monkey-lfp").set_index(["analysis", "method", "subject"]).sort_index()
    during, before = scores.loc["stimulus", "value"], scores.loc["before"]
    assert during["PCA+ED"].tolist() == pytest.approx([0.84, 0.79], abs=0.04)
    assert during["LDS+DTW"].tolist() == pytest.approx([0.87, 0.79], abs=0.04)
    assert before["value"].between(0.15, 0.24).all()
    assert (before["p_value"] > 0.05).all()


def test_motor_imagery(scores_of):
    scores = scores_of("motor-imagery").set_index("method")
    assert (scores["n_trials"] == 45).all()
    assert scores["value"][["LDS+ED", "LDS+DTW"]].tolist() == pytest.approx([0.87, 0.80], abs=0.1)


def plain_ssvep_accuracy(folder):
    """With MNE, SciPy and scikit-learn alone: each run decoded from the other."""
    import mne

    features, labels = [], []
    for file in sorted(folder.glob("*_raw.fif")):
        raw = mne.io.read_raw_fif(file, verbose=False)
        events = mne.read_events(str(file).replace("_raw", "-eve"), verbose=False)
        rate, power = int(raw.info["sfreq"]), []
        for hertz in (13, 17, 21, 26, 34, 42):
            band = signal.butter(4, [hertz - 0.5, hertz + 0.5], "band", fs=rate, output="sos")
            power.append(abs(signal.hilbert(signal.sosfiltfilt(band, raw.get_data()))) ** 2)
        steps = (events[:, :1] - raw.first_samp + np.arange(2 * rate, 5 * rate)).reshape(
            -1, rate // 2
        )
        means = np.concatenate(power)[:, steps].mean(axis=-1)
        features.append(np.log(means).T.reshape(len(events), -1))
        labels.append(events[:, 2])
    lda = LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto")
    scores = [
        balanced_accuracy_score(labels[b], lda.fit(features[a], labels[a]).predict(features[b]))
        for a, b in ((0, 1), (1, 0))
    ]
    return np.mean(scores)


def test_ssvep(scores_of, real_data):
    scores = scores_of("ssvep")
    plain = [plain_ssvep_accuracy(real_data / "fields/ssvep" / own) for own in scores["subject"]]
    assert plain == pytest.approx([0.547, 0.516, 0.781], abs=0.02)
    assert scores["value"].tolist() == pytest.approx(plain, abs=0.04)
