import numpy as np
import pytest
import xarray as xr
from scipy import stats

import neurodyn as nd
from neurodyn.comparison import cue_contrasts
from neurodyn.comparison.cue_geometry import recorded_geometry
from neurodyn.geometry.ccm_distance import ccm_cells

pytestmark = pytest.mark.filterwarnings("ignore::neurodyn.NeurodynWarning")
FIRST_CUE = ["option_1", "attribute_1", "rank_1"]


@pytest.fixture(scope="module")
def cohorts():
    tasks = {
        "wrong": nd.CueTask(input_frame="spatial", output_frame="spatial"),
        "right": nd.CueTask(),
    }
    return {name: nd.train(task, n_models=6, stop_at=0.99) for name, task in tasks.items()}


@pytest.fixture(scope="module")
def result(cohorts, monkeys):
    # Any other weights will do for twins: these tests are of the bookkeeping.
    twins = {name: {"M": own.at(0.6), "F": own.at(0.3)} for name, own in cohorts.items()}
    return nd.select_networks(cohorts, monkeys, retrained=twins, n_stages=3, n_resamples=30)


def in_region(monkey, region):
    return [own.isel(channel=own["region"] == region) for own in monkey.neurons]


def test_the_planted_variant_and_region_are_found(result):
    assert result["score"].idxmin().item() == "right"
    assert result["win_share"].sel(cohort="right") > 0.9
    assert (
        result["specificity"].sel(cohort="right", metric="RDM", measure="neuron_high") < 0
    ).all()
    assert result["variation"].sel(metric="RDM", measure="neuron_low") > 0
    assert result["n_neurons"].values.tolist() == [[60, 30], [60, 30], [120, 60]]


def test_distances_are_those_of_the_public_functions(result, cohorts, monkeys):
    neurons = in_region(monkeys["F"], "dlPFC") + in_region(monkeys["M"], "dlPFC")
    units = cohorts["right"].at(0.5).simulate(nd.CueTask().sequences(3))
    rdms = [nd.rdm(own, FIRST_CUE, window=(0, 1), standardize=True) for own in (units, neurons)]
    ccms = [nd.ccm(own, "benon", test=False) for own in (units, neurons)]
    found = result["distance"].sel(cohort="right", progress=0.5, subject="all", region="dlPFC")
    np.testing.assert_allclose(found.sel(metric="RDM"), 1 - nd.compare_rdms(*rdms), atol=1e-4)
    np.testing.assert_allclose(found.sel(metric="CCM"), nd.ccm_distance(*ccms), atol=1e-5)


def test_the_paired_tests_are_scipy_s(result):
    def agrees(test, a, b):
        expected = stats.ttest_rel(a, b)
        assert test.sel(measure="statistic").item() == pytest.approx(expected.statistic)
        assert test.sel(measure="p_value").item() == pytest.approx(expected.pvalue)
        middle = test.sel(measure=["neuron_low", "neuron_high"]).mean().item()
        assert middle == pytest.approx((a - b).mean().item())

    own = result.sel(cohort="right", metric="CCM")
    pooled = own["distance"].sel(subject="all", region="OFC")
    agrees(own["training"], pooled[-1], pooled[0])
    twins = own["retrained_distance"]
    same, other = (
        sum(twins.sel(trained_on=a, subject=b, drop=True) for a, b in pairs) / 2
        for pairs in (("FF", "MM"), ("FM", "MF"))
    )
    rational = own["distance"].sel(progress=1, subject=["F", "M"], region="OFC").mean("subject")
    agrees(own["retraining"].sel(tested_on="own"), same.sel(region="OFC"), rational)
    agrees(own["retraining"].sel(tested_on="other"), other.sel(region="OFC"), rational)
    agrees(own["specificity"], same.sel(region="OFC"), same.sel(region="dlPFC"))


def test_a_cohort_is_selected_only_if_both_distances_fall(result):
    test = result["training"].to_dataset("measure")
    for name in result["cohort"].values:
        own = test.sel(cohort=name)
        expected = own["difference"].max() < 0 and own["corrected_p_value"].max() < 0.05
        assert result["selected"].sel(cohort=name) == expected
    assert not result["selected"].sel(cohort="wrong")


def test_twins_that_are_the_subjects_predict_their_difference_and_swapped_ones_its_opposite(result):
    recorded = result["ccm"].sel(region="OFC", drop=True)
    twins = xr.concat([recorded[[0, 1]], recorded[[1, 0]]], "model", join="override")
    twins = twins.rename(subject="trained_on")
    found = cue_contrasts.subject_differences(recorded.expand_dims(resample=1), twins)
    np.testing.assert_allclose(found["value"], [1, -1])
    assert ccm_cells(recorded).sizes["cell"] == 30


def test_the_spread_over_draws_of_neurons_is_that_over_fresh_neurons(brain):
    units = brain.simulate(nd.CueTask().sequences(3)).isel(model=[0, 1, 2])
    neurons = nd.poisson_neurons(units, n_neurons=1200, n_trials=400, per_session=400)
    rng = np.random.default_rng(0)
    sets = [own.assign_coords(region=("channel", rng.permutation(400) % 20)) for own in neurons]
    recorded = recorded_geometry({"F": sets}, "0", n_resamples=40).isel(subject=0)
    cells = ccm_cells(recorded["ccm"])
    fresh = cells.isel(resample=0).var("region", ddof=1).mean()
    drawn = cells.isel(resample=slice(1, None)).var("resample", ddof=1).mean()
    assert 0.8 < np.sqrt(drawn / fresh) < 1.25


def test_profiles_are_compared_with_expected_values(rng):
    expected = cue_contrasts.expected_profile()
    noisy = [expected + size * rng.normal(size=(6, 6)) for size in (0.02, 0.2)]
    found = cue_contrasts.profile_agreement(
        xr.concat(noisy, "subject").assign_coords(subject=[1, 2])
    )
    assert found["r"][1] == pytest.approx(stats.pearsonr(noisy[1], expected, axis=None).statistic)
    assert found["z"].item() > 3


def test_the_result_is_stored_and_drawn(result, tmp_path):
    nd.save(result, tmp_path / "selection.nc")
    loaded = nd.load(tmp_path / "selection.nc")
    xr.testing.assert_identical(loaded, result)
    assert nd.plot(loaded).axes[0].get_xlabel() == "RDM distance to OFC"


def test_one_subject_without_regions_and_cohorts_of_two_sizes(cohorts, monkeys):
    neurons = [own.drop_vars("region") for own in in_region(monkeys["M"], "OFC")]
    uneven = cohorts | {"right": cohorts["right"].select(slice(4))}
    found = nd.select_networks(uneven, {"M": neurons}, n_resamples=2)
    assert found["training"].sel(measure="n", metric="RDM").values.tolist() == [6, 4]
    assert not {"specificity", "variation", "retraining"} & set(found)


def test_bad_input_is_refused(cohorts, monkeys):
    few = {name: {"F": own, "M": own.select([0])} for name, own in cohorts.items()}
    for arguments, message in (
        ({"cohorts": list(cohorts.values())}, "cohorts must map"),
        ({"cohorts": {"a": 1}}, "CueTask"),
        ({"monkeys": {"all": monkeys["F"]}}, "pooled"),
        ({"region": "vmPFC"}, "Regions that have them: OFC, dlPFC"),
        ({"retrained": {"right": {}}}, "for each monkey"),
        ({"retrained": few}, "same members"),
    ):
        with pytest.raises(nd.NeurodynError, match=message):
            nd.select_networks(**{"cohorts": cohorts, "monkeys": monkeys} | arguments)
