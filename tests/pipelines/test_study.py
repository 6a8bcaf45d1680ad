import numpy as np
import pandas as pd
import pytest

import neurodyn as nd
from neurodyn.pipelines.study import read_study

STUDY = """
[[subjects]]
name = "one"
recording = "one.nc"

[[decode]]
label = "choice"
methods = ["PCA+ED", "LDA"]
n_latents = 2
n_permutations = 19
"""


@pytest.fixture
def folder(tmp_path, rng):
    choice = np.tile(["safe", "gamble"], 15)
    values = rng.standard_normal((30, 3, 20)) + 0.3 * (choice == "safe")[:, None, None]
    activity = nd.from_array(values, sfreq=20, choice=choice, block=np.arange(30) // 10)
    nd.save(activity, tmp_path / "one.nc")
    return tmp_path


def run(folder, text, out="out"):
    (folder / "study.toml").write_text(text, encoding="utf-8")
    return nd.run_study(folder / "study.toml", out=folder / out)


def test_a_run_writes_what_the_library_computes(folder):
    scores = run(folder, "seed = 4\n" + STUDY + "window = [0.2, 0.8]\nexclude = { block = 2 }")
    activity = nd.crop(nd.load(folder / "one.nc")[:20], (0.2, 0.8))
    expected = nd.decode(activity, "choice", reducer=nd.PCA(2), n_permutations=19, seed=4)
    saved = nd.load(folder / "out/subjects/one/decode/PCA+ED.nc")
    np.testing.assert_array_equal(saved["predicted"], expected["predicted"])
    row = pd.read_csv(folder / "out/scores.csv").iloc[0]
    assert (row["method"], row["n_trials"], row["format_version"]) == ("PCA+ED", 20, 1)
    assert row["value"] == pytest.approx(expected["accuracy"].item())
    assert row["p_value"] == scores["p_value"][0] == expected["p_value"]
    page = (folder / "out/subjects/one/report.html").read_text(encoding="utf-8")
    assert "block is 2 (in decode only)" in page


def test_the_resolved_study_runs_again_to_the_same_scores(folder):
    first = run(folder, STUDY)
    again = nd.run_study(folder / "out/study.resolved.toml", out=folder / "again")
    pd.testing.assert_frame_equal(first, again)
    assert read_study(folder / "out/study.resolved.toml").versions["numpy"] == np.__version__


def test_a_broken_subject_fails_alone_and_is_named(folder):
    (folder / "broken.edf").write_bytes(b"0       not an EDF")
    with pytest.raises(nd.NeurodynError, match=r"two: .*broken\.edf"):
        run(folder, '[[subjects]]\nname = "two"\nrecording = "broken.edf"\n' + STUDY)
    assert set(pd.read_csv(folder / "out/scores.csv")["subject"]) == {"one"}
    assert "two failed" in (folder / "out/report.html").read_text(encoding="utf-8")


def test_users_text_stays_text_in_the_page_and_the_table(folder):
    activity = nd.load(folder / "one.nc").assign_coords(channel=["<script>", "$x^$", "c"])
    labels = np.where(activity["choice"] == "safe", "$\\bad$", "<b>")
    nd.save(activity.assign_coords({"=1+1": ("trial", labels)}), folder / "one.nc")
    text = STUDY.replace('"choice"', '"=1+1"').replace('"one"', '"@one"\nbad_channels = "<script>"')
    run(folder, 'title = "<img src=x>"\n' + text)
    page = "".join(path.read_text("utf-8") for path in folder.glob("out/**/report.html"))
    assert "&lt;script&gt;" in page
    assert not any(markup in page for markup in ("<script", "<img src=x", "http://", "https://"))
    row = pd.read_csv(folder / "out/scores.csv").iloc[0]
    assert (row["subject"], row["label"]) == ("'@one", "'=1+1")


def test_units_curated_as_noise_are_left_out_unless_asked_for(project, tmp_path):
    study = f"""
        data.folder = '{project / "sample_data"}'
        subjects = [{{ name = "m", recording = "sim-neurons", events = "sim-neurons/trials.csv" }}]
        trials = {{ event = "offer1_onset", window = [0, 0.6] }}
        decode = {{ label = "first", methods = "LDA", n_permutations = 0 }}
        [rates]
        width = 0.2
        step = 0.2
    """
    scores = run(tmp_path, study)
    assert scores["n_channels"].item() == 24
    assert scores["value"].item() > 0.85
    assert run(tmp_path, study + 'quality = ["good", "noise"]')["n_channels"].item() == 25


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("n_latents", "n_latent", 'Did you mean "n_latents"'),
        ("[[decode]]", "[[decoder]]", 'Did you mean "decode"'),
        ('"LDA"', '"LDS-DTW"', "LDS\\+DTW"),
        ("n_latents = 2", "n_latents = 0\nwindow = [1, 0]", "2 problems"),
        ('name = "one"', 'name = "../up"', "names a file"),
        ("one.nc", "on.nc", 'no such file. Did you mean "one.nc"'),
        ("[[subjects]]", "format_version = 2\n[[subjects]]", "format_version"),
        (
            "[[decode]]",
            '[[subjects]]\nname = "ONE"\nrecording = "one.nc"\n[[decode]]',
            "two subjects",
        ),
        ("[[decode]]", "[rates]\nwidth = 1\n[[decode]]", "width and step"),
    ],
)
def test_mistakes_are_found_before_any_work(old, new, message, folder):
    with pytest.raises(nd.NeurodynError, match=message):
        run(folder, STUDY.replace(old, new))
    assert not (folder / "out").exists()


def test_every_study_that_ships_is_valid(project):
    paths = [*project.glob("pipelines/*.toml"), *project.glob("sample_data/*.toml")]
    assert len(paths) > 3
    assert all(read_study(path).title for path in paths)


def test_the_rules_of_trials_also_hold_for_behaviour_alone(project, tmp_path):
    events = project / "sample_data/sim-01/events.csv"
    study = f"""
        subjects = [{{ name = "p", events = '{events}' }}]
        trials.exclude = {{ win_probability = [0, 1] }}
        [[psychometric]]
        x = "win_probability"
        choice = "choice"
        option = "gamble"
        exclude = {{ amount = 30 }}
    """
    expected = len(pd.read_csv(events).query("0 < win_probability < 1 and amount != 30"))
    assert set(run(tmp_path, study)["n_trials"]) == {expected}


def test_a_trial_with_unobserved_time_is_dropped_and_not_the_subject(folder):
    activity = nd.load(folder / "one.nc")
    activity[4, 1, 3:5] = np.nan
    nd.save(activity, folder / "one.nc")
    assert run(folder, STUDY)["n_trials"].tolist() == [29, 29]
    assert "was not observed" in (folder / "out/subjects/one/report.html").read_text("utf-8")


def test_the_sample_study_of_neurons_finds_what_was_planted(project, tmp_path):
    scores = nd.run_study(project / "sample_data/neurons.toml", out=tmp_path)
    ratio = scores[scores["measure"] == "indifference_ratio"].iloc[0]
    assert ratio["low"] < 1.7 < ratio["high"]
    assert (scores[scores["analysis"] == "decode_over_time"]["p_value"] <= 0.05).all()
    cells = nd.load(next((tmp_path / "subjects/sim-neurons/classify_cells").iterdir()))
    during_wait = cells["cell_type"].sel(phase="wait")
    assert (during_wait[during_wait["codes"] == "chosen juice"] == "choice").all()
