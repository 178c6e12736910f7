import itertools

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

from bt_robust import (
    Bootstrap,
    Bounds,
    Budgeted,
    CashShare,
    Ellipsoid,
    GroupLimit,
    InfeasibleError,
    MaxHoldings,
    MinWeight,
    Nominal,
    RobustOptimizer,
    SettingError,
    TradingCosts,
    Turnover,
)
from tests.support.markets import factor_returns
from tests.support.references import convex_optimum

RETURNS = factor_returns(7, seed=3)
NAMES = list(RETURNS)
MEAN, COVARIANCE = RETURNS.mean().to_numpy(), RETURNS.cov().to_numpy()
HELD = pd.Series([0.5, 0.3, 0, 0, 0, 0, 0.2], NAMES)


def solved(*constraints, frozen=(), **more):
    return RobustOptimizer(Nominal(), 50, constraints, **more).optimize(RETURNS, HELD, frozen)


@pytest.mark.parametrize(
    ("constraint", "limits", "invested"),
    [
        (Bounds(0.08, 0.2), lambda x: [x >= 0.08, x <= 0.2], 1),
        (Bounds(lower={NAMES[1]: 0.6}), lambda x: [x[1] >= 0.6], 1),
        (GroupLimit("g", NAMES[:5], upper=0.1), lambda x: [cp.sum(x[:5]) <= 0.1], 1),
        (GroupLimit("g", NAMES[:2], lower=0.9), lambda x: [cp.sum(x[:2]) >= 0.9], 1),
        (Turnover(0.1), lambda x: [cp.norm1(x - HELD.to_numpy()) <= 0.2], 1),
        (CashShare(0.25), lambda x: [], 0.75),
    ],
)
def test_each_constraint_binds_as_in_a_plain_model(constraint, limits, invested):
    solution = solved(constraint)
    assert solution.objective == pytest.approx(
        convex_optimum(MEAN, COVARIANCE, 50, limits, invested=invested), abs=1e-8
    )
    assert abs(solution.objective - solved().objective) > 1e-6
    assert solution.weights.sum() == pytest.approx(invested)


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["auto", "cvxpy"])
@pytest.mark.parametrize(("count", "least"), [(2, 0), (7, 0.3), (3, 0.25)])
def test_discrete_constraints_match_trying_every_subset(solver, count, least):
    def best_on(subset):
        inside = np.isin(range(7), subset)
        return convex_optimum(
            MEAN, COVARIANCE, 50, lambda x: [x >= least * inside, x <= 1.0 * inside]
        )

    subsets = [
        s for size in range(1, min(count, 3) + 1) for s in itertools.combinations(range(7), size)
    ]
    solution = solved(MaxHoldings(count), MinWeight(least), solver=solver)
    held = solution.weights[solution.weights > 0]
    assert solution.objective == pytest.approx(min(map(best_on, subsets)), abs=1e-8)
    assert (solution.status, len(held) <= count, held.min() >= least - 1e-9) == (
        "optimal",
        True,
        True,
    )


@pytest.mark.parametrize("kind", [Budgeted(Bootstrap(200), 1.5), Ellipsoid(size=1)])
def test_no_nearby_portfolio_is_better_under_a_reshaped_set(kind):
    solution, box = RobustOptimizer(kind, 5).optimize(RETURNS), kind.estimate(RETURNS)
    assert solution.solver == "working-set"
    for step, other in itertools.product(
        (0, 0.01, 0.3), np.random.default_rng(0).dirichlet(np.ones(7) / 3, 40)
    ):
        near = (1 - step) * solution.weights + step * other
        excess = 2.5 * box.worst_variance(near) - box.worst_mean(near) - solution.objective
        assert -1e-9 < excess < (1 if step else 1e-12)


def test_costs_weigh_less_over_a_longer_holding_period():
    short, long = (solved(costs=TradingCosts(0.05, 0.05, bars)).weights for bars in (1, 10**7))
    assert short.equals(HELD.rename("weight"))
    np.testing.assert_allclose(long, solved().weights, atol=1e-4)


def test_a_band_leaves_small_changes_out():
    best = solved().weights
    first, second, third = best.nlargest(3).index
    held = best.add(pd.Series({first: 0.1, second: -0.095, third: -0.005}), fill_value=0)
    change = RobustOptimizer(Nominal(), 50, band=0.02).optimize(RETURNS, held).weights - held
    assert set(change.index[change != 0]) == {first, second}


def test_a_frozen_holding_stays_even_above_a_cap():
    weights = solved(Bounds(upper=0.2), frozen=[NAMES[0]]).weights
    assert weights.iloc[0] == 0.5
    assert weights.iloc[1:].max() <= 0.2


def test_a_turnover_limit_does_not_block_the_first_purchase():
    weights = RobustOptimizer(Nominal(), 50, [Turnover(0)]).optimize(RETURNS).weights
    np.testing.assert_allclose(weights, solved().weights, atol=1e-5)


@pytest.mark.parametrize(
    "clash",
    [
        [Bounds(upper=0.1)],
        [Bounds(upper=0.3), MaxHoldings(3)],
        [Bounds(upper=0.3), MinWeight(0.4)],
        [GroupLimit("g", NAMES[2:4], lower=0.5), Turnover(0.2)],
    ],
)
def test_an_infeasible_request_names_just_the_constraints_in_conflict(clash):
    with pytest.raises(InfeasibleError, match=type(clash[0]).__name__) as caught:
        solved(CashShare(0.01), *clash, GroupLimit("idle", NAMES[:1], upper=0.9))
    assert caught.value.conflict == tuple(map(repr, clash))


def test_a_misspelt_ticker_is_refused():
    with pytest.raises(SettingError, match="GroupLimit names BBCAA"):
        solved(GroupLimit("g", ["BBCAA"], upper=0.5))
