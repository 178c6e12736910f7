import numpy as np
import pytest

from bt_robust import SolverError
from bt_robust.optimize.parity import risk_parity
from tests.support.markets import factor_returns


@pytest.mark.parametrize("hedged", [False, True])
def test_hundreds_of_stocks_have_their_budgets_of_risk(hedged):
    rng = np.random.default_rng(0)
    signs = rng.choice([-1, 1], 200) if hedged else 1
    covariance = np.cov(factor_returns(200, 300) * signs, rowvar=False)
    budgets = rng.dirichlet(np.ones(200))
    x = risk_parity(covariance, budgets)
    assert x * (covariance @ x) / (x @ covariance @ x) == pytest.approx(budgets, rel=1e-9)


def test_hundreds_of_stocks_with_a_riskless_mix_have_no_risk_parity():
    returns = factor_returns(130, 200).to_numpy()
    with pytest.raises(SolverError, match="had no risk"):
        risk_parity(np.cov(np.c_[returns, -returns[:, 0]], rowvar=False))
