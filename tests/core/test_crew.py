import threading
import time

import numba
import numpy as np
import pytest

from neurodyn.core.compute import helper_pool
from neurodyn.core.crew import Crew, finish_share, next_share

N_SHARES = 13


@pytest.fixture(scope="module")
def add_step():
    def work(board, member, step, totals, taken):
        share = next_share(board, member)
        while share >= 0:
            for _ in range(2000):
                totals[share] = np.sqrt(totals[share] ** 2)
            totals[share] += step[0]
            taken[member] += 1
            finish_share(board)
            share = next_share(board, member)

    return numba.njit(nogil=True)(work)


def rounds(work, count, pause=0.0):
    crew = Crew(N_SHARES)
    step, totals, taken = np.zeros(1), np.zeros(N_SHARES), np.zeros(crew.size, int)
    for number in range(1, count + 1):
        step[0] = number
        crew.run(work, step, totals, taken)
        assert (totals == number * (number + 1) / 2).all()
        time.sleep(pause)
    assert taken.sum() == count * N_SHARES
    return taken


@pytest.mark.parametrize(("count", "pause"), [(500, 0.0), (20, 0.01)])
def test_each_share_is_done_once_a_round_on_that_rounds_input(add_step, count, pause, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "3")
    assert len(rounds(add_step, count, pause)) == 3


def test_the_leader_does_it_all_while_the_other_threads_are_busy(add_step, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    release = threading.Event()
    helper_pool().submit(release.wait)
    try:
        assert rounds(add_step, 5).tolist() == [5 * N_SHARES, 0]
    finally:
        release.set()


def test_helpers_give_their_threads_back(add_step, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    rounds(add_step, 3)
    assert helper_pool().submit(int, "7").result(timeout=60) == 7
