import numpy as np
import pytest

import neurodyn as nd

HEAD = '[[subjects]]\nname = "m"\nrecording = "*.nc"\nseparate_sessions = true\n'


def run(folder, rng, n_days, section):
    for day in range(n_days):
        side = rng.permutation([0, 1] * 25)
        values = rng.normal(size=(50, 2, 4)) + 9 * side[:, None, None] * [0, 0, 1, 1]
        activity = nd.from_array(values, sfreq=10, side=side, other=rng.permutation(side))
        nd.save(activity, folder / f"day{day}.nc")
    (folder / "study.toml").write_text(HEAD + section)
    return nd.run_study(folder / "study.toml", out=folder / "out")


def test_the_peak_is_named_as_one_and_has_no_interval(tmp_path, rng):
    section = '[[decode_over_time]]\nlabel = "side"\ngeneralize = true\nn_permutations = 19'
    (score,) = run(tmp_path, rng, 1, section).itertuples()
    assert (score.method, score.measure) == ("LDA at 0.2 s", "peak_balanced_accuracy")
    assert (score.value, score.p_value, score.n_trials) == (1, 0.05, 50)
    assert np.isnan(score.low)
    assert "Generalisation" in next(tmp_path.glob("out/subjects/*/report.html")).read_text()


def test_each_label_is_scored_at_the_times_asked_for(tmp_path, rng):
    section = (
        '[[decode_pseudopopulation]]\nlabel = ["side", "other"]\nat = [0.1, 0.3]\n'
        "n_resamples = 3\nn_permutations = 19"
    )
    scores = run(tmp_path, rng, 3, section)
    for label, rows in scores.groupby("label"):
        saved = nd.load(tmp_path / "out/subjects/m/decode_pseudopopulation" / f"{label}.nc")
        np.testing.assert_allclose(rows["value"], saved["accuracy"].mean("resample")[[1, 3]])
    assert (scores["value"] > 0.9).tolist() == [False, True, False, False]
    assert (scores["n_channels"] == 6).all()


@pytest.mark.parametrize(
    ("section", "message"),
    [
        ('[[decode_over_time]]\nlabel = "side"', "with ..decode_pseudopopulation"),
        ('[[decode_pseudopopulation]]\nlabel = "side"\nat = 0.12', "nearest is 0.1"),
    ],
)
def test_a_section_that_does_not_fit_is_refused(tmp_path, rng, section, message):
    with pytest.raises(nd.NeurodynError, match=message):
        run(tmp_path, rng, 2, section)
