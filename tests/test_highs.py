import os
import subprocess
import sys

import highspy
import pytest

from bt_robust import MaxHoldings, Nominal, RobustOptimizer, SolverError, allocate
from tests.support.markets import factor_returns

FORK = """
import os, signal, highspy, numpy as np
from bt_robust import allocate

highs = highspy.Highs()
highs.silent()
highs.setOptionValue("threads", 4)  # as it chooses by itself on eight cores
highs.maximize(highs.addIntegral(0, 5))
if not (child := os.fork()):
    signal.alarm(60)
    rng = np.random.default_rng(0)
    weights, prices = rng.dirichlet(np.ones(8)), rng.uniform(5, 300, 8)
    lots = allocate(dict(enumerate(weights)), dict(enumerate(prices)), 1e4, method="exact")
    print(lots.proven, flush=True)
    os._exit(0)
os.waitpid(child, 0)
"""


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_forked_process_can_solve_after_its_parent_did():
    done = subprocess.run([sys.executable, "-c", FORK], capture_output=True, text=True, check=True)
    assert done.stdout == "True\n"


@pytest.fixture
def failing(monkeypatch):
    monkeypatch.setattr(highspy.Highs, "run", lambda self: highspy.HighsStatus.kError)


@pytest.mark.usefixtures("failing")
def test_a_failed_solve_leaves_greedy_s_lots_unproven():
    lots = allocate({"A": 0.5, "B": 0.5}, {"A": 30, "B": 7}, 100, method="exact")
    assert (lots.shares.tolist(), lots.proven) == ([1, 8], False)


@pytest.mark.usefixtures("failing")
def test_a_failed_solve_is_not_blamed_on_the_constraints():
    with pytest.raises(SolverError, match="HiGHS could not tell"):
        RobustOptimizer(Nominal(), 500, [MaxHoldings(2)]).optimize(factor_returns(7, seed=3))
