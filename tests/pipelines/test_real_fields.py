"""The shipped studies on public recordings, against figures from an independent implementation."""

import pytest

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
