import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

from bt_robust import (
    Ball,
    Bootstrap,
    Bounds,
    FactorModel,
    Leverage,
    MaxSharpe,
    MovingWindow,
    Nominal,
    RobustOptimizer,
    ShrunkCovariance,
    TradingCosts,
)
from bt_robust.optimize.solvers.pivoting import pivoted
from bt_robust.optimize.solvers.working_set import WorkingSet
from tests.support.markets import factor_returns


@pytest.mark.parametrize("seed", range(12))
def test_pivoting_agrees_with_cvxpy(seed):
    rng, size = np.random.default_rng(seed), 12
    root = rng.normal(size=(size, 40))
    model, slope = root @ root.T / 40, rng.normal(size=size) * [0.1, 1, 10][seed % 3]
    lower, upper = np.zeros(size), np.full(size, [1.0, 0.25][seed % 2])
    held = np.minimum(rng.dirichlet(np.ones(size)) * (rng.random(size) < 0.7), upper)
    lower[0] = upper[0] = held[0]
    found = pivoted(model, slope, [lower, held, upper], [-0.1, 0.05], held, 1.0)
    x = cp.Variable(size)
    cost = cp.sum(0.05 * cp.pos(x - held) + 0.1 * cp.neg(x - held))
    limits = [x >= lower, x <= upper, cp.sum(x) == 1]
    cp.Problem(cp.Minimize(cp.quad_form(x, model) / 2 + slope @ x + cost), limits).solve(
        cp.CLARABEL
    )
    assert found == pytest.approx(x.value, abs=1e-5)


def test_an_optimum_with_every_weight_on_a_bound_is_exactly_there():
    bounds, slope = [np.zeros(6), np.full(6, 0.25)], 10.0 * np.arange(6)
    found = pivoted(np.eye(6), slope, bounds, [0.0], np.zeros(6), 1.0)
    assert found.tolist() == [0.25] * 4 + [0, 0]


@pytest.mark.parametrize("kind", [Nominal(), Ball(), MovingWindow(40), Bootstrap(100)])
def test_pivoting_and_the_working_set_reach_the_same_optimum(kind, monkeypatch):
    optimizers = [
        RobustOptimizer(kind, gamma, limits, costs)
        for gamma in (5, 100)
        for limits in ([], [Bounds(upper=0.2)])
        for costs in (None, TradingCosts(0.002, 0.003))
    ]
    tables = [factor_returns(size, 80) for size in (6, 20)]
    cases = [(each, r, pd.Series(0.15, r.columns[:6])) for each in optimizers for r in tables]
    by_pivoting, points = WorkingSet._by_pivoting, []
    monkeypatch.setattr(
        WorkingSet, "_by_pivoting", lambda *args: points.append(by_pivoting(*args)) or points[-1]
    )
    found = [each.optimize(returns, held) for each, returns, held in cases]
    assert sum(point is not None for point in points) >= 4
    monkeypatch.setattr(WorkingSet, "_by_pivoting", lambda *args: None)
    for solution, (each, returns, held) in zip(found, cases, strict=True):
        expected = each.optimize(returns, held)
        assert solution.weights.to_numpy() == pytest.approx(expected.weights.to_numpy(), abs=1e-9)
        assert solution.worst_variance == pytest.approx(expected.worst_variance, rel=1e-8)


def test_a_long_short_book_rebalanced_from_its_last_optimum_agrees_with_cvxpy():
    returns, held = factor_returns(40, 130), None
    optimizer = RobustOptimizer(Nominal(), 20, [Leverage(1.6)], TradingCosts(5e-4, 5e-4, 1))
    for day in range(5):
        past = returns.iloc[day : day + 120]
        found, x = optimizer.optimize(past, held), cp.Variable(40)
        cost = 5e-4 * cp.norm1(x - (0 if held is None else held.to_numpy()))
        loss = 10 * cp.quad_form(x, past.cov().to_numpy()) - past.mean().to_numpy() @ x + cost
        plain = cp.Problem(cp.Minimize(1e3 * loss), [cp.sum(x) == 1, cp.norm1(x) <= 1.6])
        assert found.objective == pytest.approx(plain.solve(cp.CLARABEL) / 1e3, abs=1e-9)
        held = found.weights * (1 + returns.iloc[day + 120])
        held /= held.sum()


@pytest.mark.parametrize("seed", range(3))
def test_the_highest_sharpe_ratio_holds_none_of_a_stock_that_is_the_same_as_cash(seed):
    returns = factor_returns(3, 120, seed) + 0.002
    optimizer = RobustOptimizer(MovingWindow(40, 0.3), objective=MaxSharpe(), quiet=True)
    found, expected = optimizer.optimize(returns.assign(flat=0.0)), optimizer.optimize(returns)
    assert found.weights.to_numpy() == pytest.approx([*expected.weights, 0], abs=1e-4)


@pytest.mark.parametrize("kind", [Ball(size=0.5), ShrunkCovariance(), FactorModel(Ball(), 2)])
def test_a_set_s_ridge_is_a_lower_bound_on_its_eigenvalues(kind):
    moments = kind.estimate(factor_returns(30, 20)).moments
    assert 0 < moments.ridge <= np.linalg.eigvalsh(moments.matrix())[0] * (1 + 1e-9)


def test_a_large_box_in_which_every_stock_must_be_held():
    returns = factor_returns(130, 30)
    found = RobustOptimizer(Bootstrap(20), 50, [Bounds(0.007, 1)]).optimize(returns)
    x = found.weights.to_numpy()
    assert x.min() == 0.007
    assert found.worst_variance == pytest.approx(x @ Bootstrap(20).estimate(returns).cov_upper @ x)
