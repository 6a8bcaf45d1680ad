from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import neurodyn as nd
from neurodyn.io.netcdf import write_stored

STORED = Path(__file__).parent / "version-1"
MODELS = {
    "PCA": lambda: nd.PCA(2),
    "LDS": lambda: nd.LDS(2, n_iter=3, noise="full"),
    "TemplateClassifier": lambda: nd.TemplateClassifier("dtw", max_warp=0.2),
    "LDA": lambda: nd.LDA(shrinkage=0.3),
}


def simulated():
    """Values that no random number generator can change."""
    values = np.sin(np.arange(12 * 3 * 8).reshape(12, 3, 8) ** 1.5)
    return nd.from_array(values, sfreq=10, choice=["gamble", "gamble", "safe"] * 4)


def output_of(model, activity):
    return (
        model.predict(activity) if hasattr(model, "classes_") else model.transform(activity).values
    )


@pytest.mark.parametrize("kind", MODELS)
def test_a_fitted_model_comes_back_the_same(kind, tmp_path):
    model = MODELS[kind]().fit(simulated(), "choice")
    nd.save(model, tmp_path / "model.nc")
    loaded = nd.load(tmp_path / "model.nc")
    assert type(loaded) is type(model)
    assert vars(loaded).keys() == vars(model).keys()
    xr.testing.assert_identical(loaded.to_dataset(), model.to_dataset())
    np.testing.assert_array_equal(output_of(loaded, simulated()), output_of(model, simulated()))


@pytest.mark.parametrize("kind", MODELS)
def test_models_stored_in_version_1_still_open_and_work(kind):
    expected = nd.load(STORED / "outputs.nc")[kind].values
    output = output_of(nd.load(STORED / f"{kind}.nc"), simulated())
    if expected.dtype.kind == "f":
        np.testing.assert_allclose(output, expected, atol=1e-8)
    else:
        np.testing.assert_array_equal(output, expected)


@pytest.mark.parametrize("n_permutations", [0, 5])
def test_a_result_comes_back_identical(n_permutations, tmp_path):
    result = nd.decode(
        simulated(), "choice", reducer=nd.PCA(2), cv=2, n_permutations=n_permutations
    )
    nd.save(result, tmp_path / "result.nc")
    xr.testing.assert_identical(nd.load(tmp_path / "result.nc"), result)


def test_a_file_cannot_name_a_class_of_its_own(tmp_path):
    write_stored(xr.Dataset(), tmp_path / "odd.nc", kind="subprocess.Popen")
    with pytest.raises(nd.NeurodynError, match="does not know"):
        nd.load(tmp_path / "odd.nc")
    write_stored(xr.Dataset(), tmp_path / "hollow.nc", kind="LDS")
    with pytest.raises(nd.NeurodynError, match=r"hollow\.nc.*incomplete"):
        nd.load(tmp_path / "hollow.nc")


@pytest.mark.parametrize(
    ("thing", "message"), [([1], "cannot be saved"), (nd.PCA(2), "not fitted")]
)
def test_what_cannot_be_saved_is_refused(thing, message, tmp_path):
    with pytest.raises(nd.NeurodynError, match=message):
        nd.save(thing, tmp_path / "x.nc")
    assert not list(tmp_path.iterdir())
