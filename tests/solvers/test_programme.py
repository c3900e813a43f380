"""HiGHS on arrays."""

import _thread
import signal
import threading
from itertools import product

import highspy
import numpy as np
import pytest
from pytest import approx
from scipy import sparse

from dtu_pyomo.solvers.builder import Programme, Rows
from dtu_pyomo.solvers.programme import LoadedProgramme


def market_split(rows, columns, seed=0):
    """Cornuéjols and Dawande's problem: split each row's weights in half. At 6 rows and 50 columns it takes hours."""
    weights = np.random.default_rng(seed).integers(0, 100, (rows, columns))
    half, slacks = weights.sum(axis=1) // 2 + 0.0, np.eye(rows)
    is_slack = np.arange(columns + 2 * rows) >= columns
    constraints = Rows(sparse.csr_matrix(np.hstack([weights, slacks, -slacks])), half, half)
    return weights, Programme(1.0 * is_slack, 0.0 * is_slack, np.where(is_slack, np.inf, 1), constraints, ~is_slack)


@pytest.mark.parametrize("seed", range(3))
def test_a_search_cut_short_brackets_the_listing(seed):
    weights, programme = market_split(3, 12, seed)
    choices = np.array(list(product((0, 1), repeat=12)))
    best = np.abs(choices @ weights.T - weights.sum(axis=1) // 2).sum(axis=1).min()
    assert LoadedProgramme(programme).solve().objective == approx(best)
    short = LoadedProgramme(programme).solve(node_limit=1)
    assert short.bound - 1e-6 <= best <= short.objective + 1e-6


def test_each_integer_solve_has_only_its_own_time(monkeypatch):
    loaded, limits_s = LoadedProgramme(market_split(3, 12)[1]), []
    monkeypatch.setattr(highspy.Highs, "getRunTime", lambda _: 100.0)
    for _ in range(2):
        loaded.solve(time_limit_s=7)
        limits_s.append(loaded._highs.getOptionValue("time_limit")[1])
    assert limits_s == [7, 7]


def test_ctrl_c_stops_a_long_search(monkeypatch):
    run, ended, statuses = highspy.Highs.run, threading.Event(), []

    def interrupted(highs):
        threading.Timer(0.2, _thread.interrupt_main).start()
        run(highs)
        statuses.append(highs.getModelStatus())
        ended.set()

    monkeypatch.setattr(highspy.Highs, "run", interrupted)
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background shell ignores it
    try:
        with pytest.raises(KeyboardInterrupt):
            LoadedProgramme(market_split(6, 50)[1]).solve(time_limit_s=60)
    finally:
        signal.signal(signal.SIGINT, usual)
    assert ended.wait(70)
    assert statuses == [highspy.HighsModelStatus.kInterrupt]
