import threading

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from neurodyn.core.compute import even_slices, one_blas_thread, run_threaded, thread_count
from neurodyn.core.statistics import mean_and_deviation
from neurodyn.core.trial_moments import TrialMoments


def test_threaded_work_comes_back_in_order_and_starts_no_further_threads(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "3")
    together = threading.Barrier(3, timeout=60)

    def work(item):
        together.wait()
        return item, thread_count()

    assert run_threaded(work, range(6)) == [(item, 1) for item in range(6)]
    assert thread_count() == 3


@pytest.mark.parametrize("in_caller", [False, True])
def test_an_error_in_any_thread_is_raised(in_caller, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    caller, together = threading.current_thread(), threading.Barrier(2, timeout=60)

    def work(_):
        together.wait()
        if (threading.current_thread() is caller) == in_caller:
            raise KeyError("planted")

    with pytest.raises(KeyError, match="planted"):
        run_threaded(work, range(2))


@pytest.mark.parametrize(("n_slices", "sizes"), [(0, [7]), (3, [2, 2, 3]), (9, [1] * 7)])
def test_slices_cover_everything_once(n_slices, sizes):
    parts = [range(7)[some] for some in even_slices(7, n_slices)]
    assert [len(part) for part in parts] == sizes
    assert [item for part in parts for item in part] == list(range(7))


def test_the_blas_limit_lasts_until_the_last_user_leaves():
    def counts():
        return {own["num_threads"] for own in threadpool_info() if own["user_api"] == "blas"}

    with one_blas_thread():
        pass
    with threadpool_limits(2, "blas"):
        before, first, second = counts(), one_blas_thread(), one_blas_thread()
        first.__enter__()
        with second:
            first.__exit__(None, None, None)
            assert counts() == {1}
        assert counts() == before


def test_pooled_moments_equal_the_plain_ones_and_ignore_other_trials(rng):
    values = rng.standard_normal((9, 5, 20)) + 1e6
    values[:, 1], values[:, 2], values[3, 3] = 0.1, np.nan, np.nan
    values[:, :4][rng.random((9, 4, 20)) < 0.2] = np.nan
    mean, deviation = TrialMoments(values).pooled(np.arange(8))
    expected = np.squeeze(mean_and_deviation(values[:8], (0, 2)))
    np.testing.assert_allclose(mean, expected[0], rtol=1e-15)
    np.testing.assert_allclose(deviation, expected[1], rtol=1e-9)
    assert (mean[1], deviation[1]) == (0.1, 0)
    values[8] = 1e30
    np.testing.assert_array_equal(TrialMoments(values).pooled(np.arange(8)), (mean, deviation))
