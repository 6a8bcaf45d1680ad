import numpy as np
import pytest
import xarray as xr
from scipy import stats
from statsmodels.stats.multitest import multipletests

import neurodyn as nd


def table(values):
    return xr.DataArray(values, {"subject": np.arange(len(values))}, ("subject", "band"))


@pytest.mark.parametrize(("correction", "method"), [("holm", "holm"), ("fdr", "fdr_bh")])
def test_paired_tests_equal_scipys_whatever_the_order_of_subjects(rng, correction, method):
    a, b = rng.normal(size=(2, 12, 6)) + np.array([1, 0])[:, None, None] * np.linspace(0, 2, 6)
    a[3, 1] = np.nan
    shuffled = table(b).isel(subject=rng.permutation(12))
    result = nd.group_test(table(a), shuffled, dim="subject", correction=correction)
    expected = stats.ttest_rel(a, b, nan_policy="omit")
    assert result["n"].values.tolist() == [12, 11, 12, 12, 12, 12]
    np.testing.assert_allclose(result["statistic"], expected.statistic)
    np.testing.assert_allclose(result["p_value"], expected.pvalue)
    np.testing.assert_allclose([result["low"], result["high"]], expected.confidence_interval())
    np.testing.assert_allclose(
        result["effect_size"], np.nanmean(a - b, 0) / np.nanstd(a - b, 0, ddof=1)
    )
    adjusted = multipletests(expected.pvalue, method=method)[1]
    np.testing.assert_allclose(result["corrected_p_value"], adjusted)


def test_signed_ranks_against_a_null(rng):
    values = 0.5 + np.abs(rng.normal(size=(6, 1)))
    result = nd.group_test(table(values), dim="subject", null=0.5, test="wilcoxon")
    assert result["p_value"].item() == pytest.approx(2 / 2**6)


def test_equal_or_single_values_give_no_p_value_and_do_not_count_as_tests():
    values = np.array([[0.1 + 0.2, 1, 1], [0.3, np.nan, 2], [0.3, np.nan, 4]])
    result = nd.group_test(table(values), dim="subject")
    assert np.isnan(result["p_value"][:2]).all()
    assert result["corrected_p_value"][2] == result["p_value"][2]
    assert "2 of 3 tests" in result.attrs["notes"][0]


def test_a_subject_on_one_side_only_is_named(rng):
    values = table(rng.normal(size=(5, 2)))
    with pytest.raises(nd.NeurodynError, match="only one side has: 4"):
        nd.group_test(values, values[:4], dim="subject")


def test_steigers_z_is_standard_normal_when_two_correlations_are_equal(rng):
    covariance = [[1, 0.6, 0.6], [0.6, 1, 0.8], [0.6, 0.8, 1]]
    draws = rng.multivariate_normal(np.zeros(3), covariance, (4000, 60))
    r = np.array([np.corrcoef(draw.T) for draw in draws])
    result = nd.steiger_test(r[:, 0, 1], r[:, 0, 2], r[:, 1, 2], n=60)
    assert result["z"].std() == pytest.approx(1, abs=0.04)
    assert (result["p_value"] < 0.05).mean() == pytest.approx(0.05, abs=0.012)


def test_impossible_correlations_are_refused():
    with pytest.raises(nd.NeurodynError, match="No three distinct variables"):
        nd.steiger_test(0.9, -0.9, 0.9, n=50)
