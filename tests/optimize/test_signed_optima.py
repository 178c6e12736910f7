"""Signed optima against plain cvxpy, and worst cases against a box's corners."""

from itertools import combinations, product

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

from bt_robust import (
    Ball,
    Bootstrap,
    Bounds,
    Box,
    Budgeted,
    CashShare,
    Ellipsoid,
    FactorModel,
    GroupLimit,
    Groups,
    InfeasibleError,
    MaxHoldings,
    MaxReturn,
    MaxSharpe,
    MaxVolatility,
    MinRisk,
    MinWeight,
    MovingWindow,
    Nominal,
    RobustOptimizer,
    Semidefinite,
    SettingError,
    TrackingError,
    TradingCosts,
    Turnover,
)
from bt_robust.optimize.constraints.leverage import Borrowing, Leverage
from tests.support.markets import factor_returns

YEAR = 252


def returns_of(seed, size, rows=120):
    rng = np.random.default_rng(seed)
    values = rng.normal(0, 0.01, (rows, 1)) + rng.normal(0, 1, (rows, size)) * rng.uniform(
        0.005, 0.03, size
    )
    return pd.DataFrame(
        values + 0.0005,
        pd.bdate_range("2024-01-01", periods=rows),
        [f"S{n:02}" for n in range(size)],
    )


def convex_box(returns):
    """Its centre and its half-width are both positive semidefinite."""
    mean, spread = returns.mean(), returns.std()
    width = 0.1 * (np.outer(spread, spread) + np.diag(spread**2))
    return Box(mean - spread / 50, mean + spread / 40, returns.cov() - width, returns.cov() + width)


def plain_model(box, size):
    """The weights, their worst mean and variance in percent, and the rows that these need."""
    x, sizes = cp.Variable(size), cp.Variable(size)
    mean = box.mean_center.to_numpy() @ x - box.mean_half_width.to_numpy() @ sizes
    variance = cp.quad_form(x, cp.psd_wrap(1e4 * box.cov_center.to_numpy()))
    variance += cp.quad_form(sizes, cp.psd_wrap(1e4 * box.cov_half_width.to_numpy()))
    return x, 100 * mean, variance, [sizes >= cp.abs(x)]


def least(objective, rows):
    return cp.Problem(cp.Minimize(objective), rows).solve(cp.CLARABEL)


def agrees_on_a_random_problem(seed, solver, size=None):
    rng = np.random.default_rng(seed)
    returns = returns_of(seed, size := size or int(rng.integers(3, 30)))
    names = list(returns)
    uncertainty = [Nominal(), Ball(), convex_box(returns), Ball(FactorModel(factors=2))][seed % 4]
    limit, net = [(1.6, 1), (2, 0), (6, 1), (1.5, 1.5), (1, -0.5)][seed % 5]
    x, mean, variance, rows = plain_model(uncertainty.estimate(returns), size)
    rows += [cp.norm1(x) <= limit, cp.sum(x) == net]
    limits, costs, held = [Leverage(limit, net)], None, np.zeros(size)
    if rng.random() < 0.7:
        held = rng.normal(0, 1, size) * (rng.random(size) < 0.6)
        held *= limit * rng.uniform(0.5, 1.1) / (np.abs(held).sum() or 1)
    if rng.random() < 0.5:
        limits.append(Bounds(upper=0.6))
        rows.append(cp.abs(x) <= 0.6)
    if rng.random() < 0.5:
        fees = rng.uniform(0, 0.3, size)
        limits.append(Borrowing(dict(zip(names, fees, strict=True)), names[:1]))
        mean, rows = mean - 100 / YEAR * fees @ cp.neg(x), [*rows, x[0] >= 0]
    if rng.random() < 0.4:
        limits.append(GroupLimit("g", names[1:3], *(ends := [(0, 0), (-0.1, 0.2)][seed % 2])))
        rows += [x[1] + x[2] >= ends[0], x[1] + x[2] <= ends[1]]
    if rng.random() < 0.4 and held.any():
        limits.append(Turnover(0.3))
        rows.append(cp.sum(cp.pos(held - x)) <= 0.3)
    if rng.random() < 0.5:
        costs = TradingCosts(0.002, 0.004, 5)
        mean -= 100 / 5 * cp.sum(0.002 * cp.pos(x - held) + 0.004 * cp.pos(held - x))
    gamma = [0, 2, 10, 50][rng.integers(4)]
    expected = least(gamma / 200 * variance - mean, rows) / 100
    optimizer = RobustOptimizer(
        uncertainty, gamma, limits, costs, solver=solver, periods_per_year=YEAR, quiet=True
    )
    if expected == np.inf:
        with pytest.raises(InfeasibleError):
            optimizer.optimize(returns, pd.Series(held, names))
        return
    found = optimizer.optimize(returns, pd.Series(held, names))
    assert found.objective == pytest.approx(expected, abs=2e-8)
    assert found.weights.sum() == pytest.approx(net, abs=1e-7)
    assert found.weights.abs().sum() <= limit + 1e-6
    assert solver == "cvxpy" or (found.solver, found.status) == ("working-set", "optimal")


@pytest.mark.parametrize(
    "seed", [*range(20), *(pytest.param(n, marks=pytest.mark.slow) for n in range(20, 120))]
)
def test_the_fast_path_agrees_with_plain_cvxpy(seed):
    agrees_on_a_random_problem(seed, "auto")


@pytest.mark.parametrize("seed", range(10))
def test_the_general_path_agrees_with_plain_cvxpy(seed):
    agrees_on_a_random_problem(seed, "cvxpy")


@pytest.mark.parametrize("seed", range(4))
def test_the_worst_case_is_the_worst_corner(seed):
    box = MovingWindow(30).estimate(returns_of(seed, 4))
    x = np.random.default_rng(seed).permutation([0.9, -0.4, 0.7, -0.2])
    weights, (i, j) = pd.Series(x, box.tickers), np.triu_indices(4)
    means = product(*zip(box.mean_lower, box.mean_upper, strict=True))
    assert box.worst_mean(weights) == pytest.approx(min(x @ mean for mean in means))
    ends = zip(box.cov_lower.to_numpy()[i, j], box.cov_upper.to_numpy()[i, j], strict=True)
    corners = np.array(list(product(*ends))) @ (x[i] * x[j] * np.where(i == j, 1, 2))
    assert box.worst_variance(weights) == pytest.approx(corners.max())


@pytest.mark.parametrize("seed", range(3))
def test_an_estimated_box_reaches_the_best_of_a_fine_grid(seed):
    box = MovingWindow(90, radius=0.3).estimate(returns_of(seed, 3))
    found = RobustOptimizer(box, 2, [Leverage(2)]).solve(box)
    a, b = (each.ravel() for each in np.meshgrid(*[np.linspace(-0.5, 1.5, 201)] * 2))
    x = np.column_stack([a, b, 1 - a - b])
    x, sizes = (each[np.abs(x).sum(axis=1) <= 2 + 1e-9] for each in (x, np.abs(x)))
    variance = (x @ box.cov_center.values * x + sizes @ box.cov_half_width.values * sizes).sum(
        axis=1
    )
    best = (variance - x @ box.mean_center.values + sizes @ box.mean_half_width.values).min()
    assert best - 1e-6 < found.objective <= best + 1e-12
    assert found.worst_variance == pytest.approx(box.worst_variance(found.weights))
    assert found.worst_mean == pytest.approx(box.worst_mean(found.weights))


def test_a_budget_lets_the_means_of_shorts_rise():
    returns = returns_of(1, 5)
    plain = Bootstrap(200, radius=0.2).estimate(returns)
    found = RobustOptimizer(
        Ball(Budgeted(Bootstrap(200, radius=0.2), 2)), 2, [Leverage(2)]
    ).optimize(returns)
    x, losses = cp.Variable(5), []
    for moved in combinations(returns, 2):
        for ends in product([plain.mean_lower, plain.mean_upper], repeat=2):
            mean = returns.mean()
            mean[list(moved)] = [end[name] for name, end in zip(moved, ends, strict=True)]
            losses.append(-100 * mean.to_numpy() @ x)
    risk = Ball(Bootstrap(200, radius=0.2)).estimate(returns).cov_upper.to_numpy()
    objective = cp.quad_form(x, 100 * risk) + cp.max(cp.hstack(losses))
    assert found.weights.min() < -0.05
    assert found.objective == pytest.approx(
        least(objective, [cp.norm1(x) <= 2, cp.sum(x) == 1]) / 100, abs=1e-8
    )


@pytest.mark.parametrize("net", [0, 1])
@pytest.mark.parametrize("diagonal", [False, True])
def test_an_ellipsoid(diagonal, net):
    returns, x = returns_of(2, 8), cp.Variable(8)
    risk = returns.cov().to_numpy()
    root = np.linalg.cholesky((np.diag(risk.diagonal()) if diagonal else risk) / len(returns))
    objective = (
        cp.quad_form(x, 250 * risk) - 100 * returns.mean().to_numpy() @ x + cp.norm(50 * root.T @ x)
    )
    found = RobustOptimizer(Ellipsoid(size=0.5, diagonal=diagonal), 5, [Leverage(2, net)]).optimize(
        returns
    )
    assert found.objective == pytest.approx(
        least(objective, [cp.norm1(x) <= 2, cp.sum(x) == net]) / 100, abs=1e-8
    )


def test_the_semidefinite_set_is_no_worse_than_its_box():
    returns = returns_of(3, 4)
    plain, valid = (
        RobustOptimizer(each, 5, [Leverage(2), Bounds(upper={"S00": -0.2})]).optimize(returns)
        for each in (MovingWindow(20), Semidefinite(MovingWindow(20)))
    )
    assert valid.weights["S00"] <= -0.2 + 1e-7
    assert valid.objective <= plain.objective + 1e-8


@pytest.mark.parametrize("net", [0, 1])
def test_the_other_objectives(net):
    returns = returns_of(5, 8)
    box = convex_box(returns)
    x, mean, variance, rows = plain_model(box, 8)
    within = [*rows, cp.norm1(x) <= 2, cp.sum(x) == net]

    def solved(objective, *limits):
        limits = [Leverage(2, net), *limits]
        return RobustOptimizer(box, 1, limits, objective=objective, periods_per_year=YEAR).solve(
            box
        )

    expected = least(variance, [*within, mean >= 30 / YEAR]) / 1e4
    assert solved(MinRisk(0.3)).worst_variance == pytest.approx(expected, rel=1e-5)
    expected = -least(-mean, [*within, variance <= 25**2 / YEAR]) / 100
    assert solved(MaxReturn(), MaxVolatility(0.25)).worst_mean == pytest.approx(expected, rel=1e-5)
    scale = cp.Variable()
    expected = least(
        variance, [*rows, mean >= 1, cp.norm1(x) <= 2 * scale, cp.sum(x) == net * scale]
    )
    sharpest = solved(MaxSharpe())
    assert -sharpest.objective == pytest.approx(expected**-0.5, rel=1e-5)
    assert net or sharpest.weights.abs().sum() == pytest.approx(2, rel=1e-4)


@pytest.mark.slow
def test_max_holdings_counts_both_sides():
    returns = returns_of(6, 6).add([-0.002, 0, 0, 0, 0, 0.002])
    found = RobustOptimizer(Ball(), 20, [Leverage(2, 0), MaxHoldings(3)]).optimize(returns)
    x, mean, variance, rows = plain_model(Ball().estimate(returns), 6)
    rows += [cp.norm1(x) <= 2, cp.sum(x) == 0]
    best = min(
        least(variance / 10 - mean, [*rows, x[list(out)] == 0]) for out in combinations(range(6), 3)
    )
    assert (len(found.held), found.objective) == (3, pytest.approx(best / 100, abs=1e-8))


def test_tracking_error_with_shorts():
    returns = returns_of(7, 6)
    limits = [Leverage(2), TrackingError("equal", 0.2)]
    found = RobustOptimizer(Nominal(), 1, limits, periods_per_year=YEAR).optimize(returns)
    assert found.weights.min() < -0.05
    assert (returns @ (found.weights - 1 / 6)).std() * YEAR**0.5 == pytest.approx(0.2, rel=1e-5)


def test_negative_bounds_alone_allow_those_shorts():
    returns = returns_of(8, 4).add([-0.01, -0.01, 0.01, 0.01])
    for lower in ({"S00": -0.2}, [-0.2, 0, 0, 0], np.array([-0.2, 0, 0, 0])):
        weights = RobustOptimizer(Nominal(), 1, [Bounds(lower, 0.6)]).optimize(returns).weights
        assert weights.tolist() == pytest.approx([-0.2, 0, 0.6, 0.6])


def test_caps_on_stocks_and_sectors_are_on_shorts_too():
    returns = returns_of(8, 4).add([-0.02, -0.01, 0.01, 0.02])
    sectors = Groups({"S00": "a", "S01": "a", "S02": "b", "S03": "b"}, 0.5)
    limits = [Leverage(1.0, 0), Bounds(upper=0.3), sectors]
    weights = RobustOptimizer(Nominal(), 1, limits).optimize(returns).weights
    assert weights.tolist() == pytest.approx([-0.3, -0.2, 0.2, 0.3])


def test_a_frozen_short_is_kept_even_beyond_the_leverage():
    optimizer = RobustOptimizer(Nominal(), 1, [Leverage(1.6)])
    weights = optimizer.optimize(returns_of(9, 4), {"S00": -0.4, "S01": 1.4}, ["S00"]).weights
    assert (weights["S00"], weights[1:].min(), weights.sum()) == pytest.approx((-0.4, 0, 1))


@pytest.mark.parametrize(
    ("limits", "words"),
    [
        (lambda: [Leverage(160)], "write 1.6"),
        (lambda: [Leverage(0.8)], "at least 1"),
        (lambda: [Leverage(2), Leverage(2, 0)], "both 0 and 1"),
        (lambda: [Leverage(2), CashShare(0.1)], "cash_share"),
        (lambda: [Leverage(2), MinWeight(0.1)], "min_weight"),
        (lambda: [Bounds(upper=[0.5, 0.5])], "2 upper bounds for the 4 stocks"),
    ],
)
def test_what_cannot_be_done_is_refused_by_name(limits, words):
    with pytest.raises(SettingError, match=words):
        RobustOptimizer(Nominal(), 1, limits()).optimize(returns_of(0, 4))


@pytest.mark.parametrize("seed", range(6))
def test_a_limit_on_tracking_error_takes_the_fast_path(seed):
    returns = returns_of(seed, 12)
    box = [Nominal(), Ball(), convex_box(returns)][seed % 3].estimate(returns)
    limits = [TrackingError("equal", 0.04), *[Leverage(1.2)][: seed % 2]]
    found = RobustOptimizer(box, 2, limits, periods_per_year=YEAR).solve(box)
    (x, mean, variance, rows), (active, _, tracking, more) = (plain_model(box, 12) for _ in "xd")
    rows += [*more, active == x - 1 / 12, tracking <= 4**2 / YEAR]
    rows += [cp.sum(x) == 1, cp.norm1(x) <= 1.2 if seed % 2 else x >= 0]
    assert found.solver == "working-set"
    assert found.objective == pytest.approx(least(variance / 100 - mean, rows) / 100, abs=1e-9)
    assert box.worst_variance(found.weights - 1 / 12) * YEAR == pytest.approx(0.04**2)


@pytest.mark.parametrize("seed", [0, 4])
def test_cvxpy_takes_a_limit_on_a_singular_covariance(seed):
    returns = factor_returns(15, 40, seed=seed)
    returns.iloc[:, 1], returns.iloc[:, 2] = returns.iloc[:, 0], 0.0
    limit = TrackingError("equal", 0.15)
    optimizer = RobustOptimizer(Bootstrap(200), 5, [limit], solver="cvxpy", quiet=True)
    active = optimizer.optimize(returns).weights - 1 / 15
    worst = Bootstrap(200).estimate(returns).worst_variance(active)
    assert 0 < (252 * worst) ** 0.5 <= 0.15 + 1e-6
