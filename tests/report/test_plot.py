import matplotlib as mpl
import numpy as np
import pytest

import neurodyn as nd


@pytest.fixture
def activity(rng):
    values = rng.standard_normal((20, 3, 30)).cumsum(axis=2)
    return nd.from_array(values, sfreq=100, choice=np.tile(["$1", "$2 or $^"], 10))


def test_a_decoding_figure_shows_the_results_own_numbers(activity, tmp_path):
    result, settings = nd.decode(activity, "choice", n_permutations=30), dict(mpl.rcParams)
    figure = nd.plot(result)
    null, confusion = figure.axes
    assert f"{result['accuracy'].item():.1%}" in null.get_title()
    assert sum(bar.get_height() for bar in null.containers[0]) == 30
    assert [int(text.get_text()) for text in confusion.texts] == result[
        "confusion"
    ].values.ravel().tolist()
    figure.savefig(tmp_path / "labels are not formulas.png")
    assert dict(mpl.rcParams) == settings


def test_spectra_and_dimensions_have_figures(activity):
    choice = nd.choose_n_latents(activity, [1, 2], cv=2, n_iter=2)
    np.testing.assert_allclose(
        nd.plot(choice).axes[0].lines[0].get_ydata().astype(float), choice["r2"].mean("fold")
    )
    assert len(nd.plot(nd.spectrum(activity)).axes[0].lines) == 4


def test_what_has_no_figure_says_what_has(activity):
    with pytest.raises(nd.NeurodynError, match="decode"):
        nd.plot(activity)
