import numpy as np
import pytest
from scipy import stats
from sklearn.metrics import roc_auc_score

import neurodyn as nd
from tests.geometry.tuning_data import activity_of, cue_trials


@pytest.fixture
def counts(rng):
    order, juice = rng.integers(1, 3, 80), rng.choice(["A", "B"], 80)
    values = rng.poisson(order[:, None, None], (80, 3, 2)).astype(float)
    values[rng.random(values.shape) < 0.1] = np.nan
    return activity_of(values, order=order, juice=juice, second=order == 2)


def test_roc_equals_scikit_learn_and_scipy_with_ties(counts):
    result = nd.roc_preference(counts, "order")
    for unit, time in np.ndindex(3, 2):
        own = counts[:, unit, time].dropna("trial")
        first = own.order.values == 1
        assert result["auc"][unit, time] == pytest.approx(roc_auc_score(first, own), rel=1e-12)
        test = stats.mannwhitneyu(own.values[first], own.values[~first], method="asymptotic")
        assert result["p_value"][unit, time] == pytest.approx(test.pvalue, rel=1e-9)


def test_the_preferred_class(counts):
    first = nd.roc_preference(counts, "order")["auc"]
    np.testing.assert_allclose(nd.roc_preference(counts, "order", prefer=2)["auc"], 1 - first)
    np.testing.assert_allclose(nd.roc_preference(counts, "second")["auc"], 1 - first)
    assert nd.roc_preference(counts, "juice").attrs["preferred"] == "A"
    with pytest.raises(nd.NeurodynError, match='no value "C"'):
        nd.roc_preference(counts, "juice", prefer="C")
    with pytest.raises(nd.NeurodynError, match="two classes"):
        nd.roc_preference(counts, "trial")
    with pytest.raises(nd.NeurodynError, match="No channel has an estimate"):
        nd.roc_preference(counts, "order", by="second")


def test_anova_equals_scipy(counts):
    result = nd.anova_selectivity(counts, ["order", "juice"])
    for unit, time in np.ndindex(3, 2):
        table = counts[:, unit, time].to_dataframe("rate").dropna()
        test = stats.f_oneway(*(own for _, own in table.groupby(["order", "juice"])["rate"]))
        assert result["f_value"][unit, time] == pytest.approx(test.statistic, rel=1e-9)
        assert result["p_value"][unit, time] == pytest.approx(test.pvalue, rel=1e-9)
        excess = 3 * (test.statistic - 1)
        assert result["omega_squared"][unit, time] == pytest.approx(excess / (excess + len(table)))
    with pytest.raises(nd.NeurodynError, match="repeated trials"):
        nd.anova_selectivity(counts, "trial")


def test_selective_is_corrected_for_time_unless_asked(rng):
    noise = activity_of(rng.normal(size=(40, 2000, 10)), kind=np.arange(40) % 4)
    for bonferroni, expected in ((True, 0.049), (False, 1 - 0.95**10)):
        result = nd.anova_selectivity(noise, "kind", alpha=0.05, bonferroni=bonferroni)
        assert result["selective"].mean() == pytest.approx(expected, rel=0.25)


def test_silent_and_unobserved_units(counts):
    counts.values[:, 0], counts.values[:, 1] = 0, np.nan
    with pytest.warns(nd.NeurodynWarning):
        roc, anova = nd.roc_preference(counts, "order"), nd.anova_selectivity(counts, "order")
    np.testing.assert_array_equal(roc["auc"][:2], [[0.5, 0.5], [np.nan, np.nan]])
    assert anova["selective"].values.tolist() == [False, False, True]
    for result in (roc, anova):
        assert "(u0): silent" in result.attrs["notes"][0]
        assert "(u1): some estimates" in result.attrs["notes"][1]


def _choices(rng, n_trials):
    v1, v2 = rng.normal(size=(2, n_trials))
    second = v2 - v1 + 0.3 * rng.normal(size=n_trials) > 0
    chosen = np.where(second, v2, v1)
    return {"value_1": v1, "value_2": v2, "chosen_value": chosen, "chosen_order": 1 + second}


def test_planted_cells_are_named_at_each_trials_last_cue(rng):
    labels = _choices(rng, 300)
    ended = np.isnan(cue_trials(rng, 300)[1])
    values = rng.normal(size=(300, 6, 4))
    signals = np.column_stack([*labels.values()]) * [1, -1, 1, 2]
    values[np.arange(300), :4, 3 - ended.sum(axis=1)] += signals
    values[:, 4], values[:, 5] = 0, np.nan
    activity = activity_of(np.where(ended[:, None], np.nan, values), **labels)
    with pytest.warns(nd.NeurodynWarning):
        result = nd.classify_cells(activity, window="last")
    expected = ["offer value", "offer value", "chosen value", "choice", "", ""]
    assert result["cell_type"].values.tolist() == expected
    np.testing.assert_allclose(result["share"], [0.5, 0.25, 0.25, 0])
    fit = stats.linregress(labels["value_2"], values[np.arange(300), 0, 3 - ended.sum(axis=1)])
    own = result.sel(channel="u0", variable="value_2")
    np.testing.assert_allclose([own["r_squared"], own["p_value"]], [fit.rvalue**2, fit.pvalue])


def test_chance_share_is_what_untuned_cells_get(rng):
    noise = activity_of(rng.normal(size=(100, 4000, 1)), **_choices(rng, 100))
    result = nd.classify_cells(noise, window=(0, 1))
    np.testing.assert_allclose(result["share"], result["chance_share"], atol=0.015)
    assert 0.1 < 1 - result["chance_share"].sel(category="none") < 0.2
