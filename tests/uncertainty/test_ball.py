"""The ball against semidefinite programs, plain cvxpy and plain numpy."""

import tracemalloc

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

from bt_robust import (
    Ball,
    Bootstrap,
    Bounds,
    Budgeted,
    Ellipsoid,
    ExponentialWeights,
    FactorModel,
    MaxSharpe,
    MaxVolatility,
    MinRisk,
    MovingWindow,
    Nominal,
    Plan,
    RobustOptimizer,
    Semidefinite,
    SettingError,
    TrackingError,
    TradingCosts,
    Turnover,
    decide,
)
from bt_robust.optimize.solvers import working_set
from bt_robust.optimize.solvers.pivoting import pivoted
from bt_robust.serialization import decode, encode
from bt_robust.uncertainty.bootstrap import row_counts
from tests.support.markets import factor_returns, quiet_market
from tests.support.references import convex_optimum

RETURNS = factor_returns(12, 80)
MEAN, SIGMA = RETURNS.mean().to_numpy(), RETURNS.cov().to_numpy()
DELTA = SIGMA.trace() / 12
WORST = SIGMA + DELTA * np.eye(12)
HELD = pd.Series(np.arange(12) / 66, RETURNS.columns)


def worst_in_ball(sigma, delta, x):
    """The largest xᵀSx over the covariance matrices S within ``delta`` of ``sigma``."""
    matrix = cp.Variable(sigma.shape, PSD=True)
    near = cp.sigma_max(matrix - sigma / delta) <= 1
    return delta * cp.Problem(cp.Maximize(x @ matrix @ x), [near]).solve(solver=cp.CLARABEL)


def delta_of(box):
    return (box.cov_upper - box.nominal().cov_upper).iloc[0, 0]


@pytest.mark.parametrize(("stocks", "rows", "size"), [(2, 30, 1), (5, 30, 0.2), (6, 4, 3)])
def test_the_worst_case_is_that_of_a_semidefinite_program(stocks, rows, size):
    returns, rng = factor_returns(stocks, rows), np.random.default_rng(stocks)
    sigma, box = returns.cov().to_numpy(), Ball(size=size).estimate(returns)
    for x in (rng.dirichlet(np.ones(stocks)), np.eye(stocks)[1] / 2):
        expected = worst_in_ball(sigma, size * sigma.diagonal().mean(), x)
        assert box.worst_variance(pd.Series(x, box.tickers)) == pytest.approx(expected, rel=1e-6)


def test_tracking_error_is_the_worst_case_of_signed_weights():
    returns, limit = RETURNS.iloc[:, :5], TrackingError("equal", 0.03)
    found = RobustOptimizer(Ball(), 1, [limit], periods_per_year=250).optimize(returns)
    sigma = SIGMA[:5, :5]
    worst = worst_in_ball(sigma, sigma.diagonal().mean(), found.weights.to_numpy() - 0.2)
    assert (250 * worst) ** 0.5 == pytest.approx(0.03, rel=1e-4)
    assert found.status == "optimal"


@pytest.mark.parametrize("solver", ["auto", "cvxpy"])
@pytest.mark.parametrize(
    ("parts", "plain"),
    [
        ({}, {}),
        ({"constraints": [Bounds(upper=0.15)]}, {"limits": lambda x: [x <= 0.15]}),
        (
            {"constraints": [Turnover(0.1)]},
            {"limits": lambda x: [cp.sum(cp.pos(HELD.to_numpy() - x)) <= 0.1]},
        ),
        (
            {"costs": TradingCosts(0.002, 0.002, 20)},
            {"extra": lambda x: 1e-4 * cp.norm1(x - HELD.to_numpy())},
        ),
        (
            {"constraints": [MaxVolatility(0.19)], "periods_per_year": 250},
            {"limits": lambda x: [cp.quad_form(x, WORST * 250 / 0.19**2) <= 1]},
        ),
    ],
)
def test_the_optimum_is_plain_cvxpy_s(parts, plain, solver):
    found = RobustOptimizer(Ball(), 10, solver=solver, **parts).optimize(RETURNS, HELD)
    assert found.objective == pytest.approx(convex_optimum(MEAN, WORST, 10, **plain), abs=2e-9)
    assert (found.status, found.solver == "working-set") == ("optimal", solver == "auto")


def test_other_objectives_take_the_worst_variance():
    safest = RobustOptimizer(Ball(), objective=MinRisk()).optimize(RETURNS)
    assert safest.worst_variance == pytest.approx(convex_optimum(0 * MEAN, WORST, 2), rel=1e-6)
    y = cp.Variable(12, nonneg=True)
    cp.Problem(cp.Minimize(cp.quad_form(y, WORST / DELTA)), [1e3 * MEAN @ y == 1]).solve(
        cp.CLARABEL
    )
    best = RobustOptimizer(Ball(), objective=MaxSharpe()).optimize(RETURNS)
    np.testing.assert_allclose(best.weights, y.value / y.value.sum(), atol=1e-4)


@pytest.mark.parametrize("model", [FactorModel, ExponentialWeights])
def test_a_risk_model_moves_the_centre_from_inside_or_outside(model):
    returns = factor_returns(140, 60)  # too many for a proof, so optimal means convex
    center = model().estimate(returns).cov_upper.to_numpy()
    worst = center + 2 * center.diagonal().mean() * np.eye(140)
    expected = convex_optimum(returns.mean().to_numpy(), worst, 20)
    for kind in (Ball(model(), 2), model(Ball(size=2)), model(FactorModel(Ball(size=2), 1))):
        found = RobustOptimizer(kind, 20).optimize(returns)
        assert (found.objective, found.status) == (pytest.approx(expected, abs=1e-9), "optimal")


@pytest.mark.parametrize(("stocks", "rows"), [(1, 40), (3, 40), (30, 60), (90, 40)])
def test_it_is_measured_as_half_the_median_distance(stocks, rows):
    returns = factor_returns(stocks, rows)
    draws = row_counts("iid", rows, 25, 3, 50, 0).astype(int)
    samples = {
        MovingWindow(20): [returns.iloc[at : at + 20] for at in range(rows - 19)],
        Bootstrap(50, sample_size=25): [returns.iloc[np.arange(rows).repeat(c)] for c in draws],
    }
    for base, parts in samples.items():
        half = np.median([np.linalg.norm(part.cov() - returns.cov(), 2) for part in parts]) / 2
        box = Ball(base).estimate(returns)
        np.testing.assert_allclose(
            box.cov_upper, returns.cov() + half * np.eye(stocks), rtol=1e-5, atol=1e-18
        )
        np.testing.assert_allclose(box.mean_lower, returns.mean())
        np.testing.assert_array_equal(box.scenarios, returns)


def test_size_and_radius_scale_a_measured_ball():
    whole = delta_of(Ball(MovingWindow(30)).estimate(RETURNS))
    for radius, size in ((0.5, 3), (0, 1), (1, 0)):
        box = FactorModel(Ball(MovingWindow(30, radius), size)).estimate(RETURNS)
        assert delta_of(box) == pytest.approx(radius * size * whole)


@pytest.mark.parametrize("base", [Ellipsoid(size=1), Semidefinite(Budgeted(MovingWindow(30), 2))])
def test_a_shape_for_the_means_is_kept(base):
    box = Ball(base).estimate(RETURNS)
    assert box.worst_mean(HELD) == base.estimate(RETURNS).worst_mean(HELD) < HELD @ MEAN
    fast, plain = (RobustOptimizer(box, solver=s).optimize(RETURNS) for s in ("auto", "cvxpy"))
    assert (fast.solver, fast.objective) == ("working-set", pytest.approx(plain.objective, 1e-5))


def test_prices_that_never_move_give_no_ball():
    for kind in (Ball(), Ball(Bootstrap(20))):
        assert kind.estimate(0 * RETURNS).worst_variance(HELD) == 0


@pytest.mark.parametrize(
    ("strategy", "options", "kind"),
    [
        ("mean-variance", {}, Ball(size=2)),
        ("bootstrap", {"resamples": 50}, Ball(Bootstrap(50), 2)),
        ("moving-window", {"window": 30}, Ball(MovingWindow(30), 2)),
        ("mean-variance", {"risk_model": "exponential"}, Ball(ExponentialWeights(), 2)),
    ],
)
def test_the_option_puts_a_ball_on_a_strategy_s_set(strategy, options, kind):
    market, options = quiet_market(6, 70), options | {"ball": 2, "lookback": 60}
    found = decide(market, strategy, calibrate=False, **options)
    expected = RobustOptimizer(kind).optimize(market.returns.tail(60))
    assert found.rebalance.targets == pytest.approx(expected.held.to_dict(), abs=1e-8)
    assert found.risk["worst_volatility"] == pytest.approx((252 * expected.worst_variance) ** 0.5)
    assert decode(encode(plan := Plan.of(strategy, **options))) == plan
    assert decode(encode(kind)) == kind


@pytest.mark.parametrize(
    ("make", "words"),
    [(lambda: Ball(1), r"Ball\(size=1\)"), (lambda: Ball(size=-1), "the ball's size")],
)
def test_bad_settings_are_named(make, words):
    with pytest.raises(SettingError, match=words):
        make()


@pytest.mark.parametrize("kind", [Ball(), Ball(size=100), Nominal()])
def test_hundreds_of_holdings_are_solved_as_cvxpy_does(kind, monkeypatch):
    returns, pivots = factor_returns(420, 20), []
    if not isinstance(kind, Ball):
        monkeypatch.setattr("bt_robust.optimize.solvers.pivoting.MANY_MOVES", 2)
    monkeypatch.setattr(
        working_set, "pivoted", lambda *program: pivots.append(pivoted(*program)) or pivots[-1]
    )
    held = pd.Series(1 / 420, returns.columns)
    optimizer = RobustOptimizer(kind, 20, [Bounds(upper=0.01)], TradingCosts(0.002, 0.002, 20))
    found = optimizer.optimize(returns, held)
    x, centred = cp.Variable(420), (returns - returns.mean()).to_numpy()
    delta = getattr(kind, "size", 0) * returns.var().mean()
    risk = cp.sum_squares(centred @ x) / 19 + delta * cp.sum_squares(x)
    loss = 10 * risk - returns.mean().to_numpy() @ x + 1e-4 * cp.norm1(x - 1 / 420)
    plain = cp.Problem(cp.Minimize(1e3 * loss), [x >= 0, x <= 0.01, cp.sum(x) == 1])
    assert found.objective == pytest.approx(plain.solve(cp.CLARABEL) / 1e3, abs=1e-9)
    assert (pivots[0] is not None) == isinstance(kind, Ball)  # else DAQP takes over


def test_4500_stocks_need_no_matrix_of_stocks_by_stocks():
    returns = factor_returns(4500, 120)
    tracemalloc.start()
    found = RobustOptimizer(FactorModel(Ball()), 20).optimize(returns)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (found.solver, found.status) == ("working-set", "optimal")
    assert peak < 4500**2 * 8 / 4
