import pickle

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from bt_robust import (
    Bootstrap,
    Bounds,
    Box,
    BtRobustWarning,
    DataError,
    InfeasibleError,
    MovingWindow,
    Nominal,
    RobustOptimizer,
    SettingError,
    TradingCosts,
)
from tests.support import shared
from tests.support.markets import factor_returns
from tests.support.references import convex_optimum, global_optimum

SETS = [Nominal(), MovingWindow(10), MovingWindow(40), Bootstrap(100), Bootstrap(100, radius=0.5)]


def given_box(mean, covariance):
    names = [f"S{n}" for n in range(len(mean))]
    mean, covariance = pd.Series(mean, names, float), pd.DataFrame(covariance, names, names, float)
    return Box(mean, mean, covariance, covariance)


@pytest.mark.parametrize("solver", ["auto", "cvxpy"])
@pytest.mark.parametrize(("gamma", "objective"), [(5, 0.00076), (50, 0.00221), (100, 0.00348)])
def test_the_study_s_moving_window(study_returns, solver, gamma, objective):
    printed = pd.read_csv(shared("study/weights.csv"), index_col=0)
    printed.loc["SDRA", "window_100"] = 0.23054
    solution = RobustOptimizer(MovingWindow(90), gamma, solver=solver).optimize(study_returns)
    assert solution.weights.sub(printed[f"window_{gamma}"], fill_value=0).abs().max() < 0.001
    assert round(solution.objective, 5) == objective


@pytest.mark.parametrize("seed", range(4))
def test_the_study_s_bootstrap(study_returns, seed):
    for gamma, printed in ((5, 0.00313), (50, 0.00499), (100, 0.00694)):
        solution = RobustOptimizer(Bootstrap(sample_size=40, seed=seed), gamma).optimize(
            study_returns
        )
        assert solution.objective == pytest.approx(printed, rel=0.08)


@pytest.mark.slow
@settings(max_examples=250)
@given(
    seed=st.integers(0, 10**6),
    stocks=st.sampled_from([2, 3, 8, 20, 40, 70, 140]),
    kind=st.sampled_from(SETS),
    gamma=st.sampled_from([0, 0.1, 5, 50, 2000]),
    capped=st.booleans(),
    rate=st.sampled_from([0, 0.002, 0.05]),
    freezes=st.booleans(),
)
@example(17, 70, MovingWindow(3), 0, True, 0.002, False)  # a linear problem, with kinks
@example(392, 40, MovingWindow(40), 0, True, 0, False)  # a degenerate corner
@example(1205, 3, Nominal(), 0, True, 0, True)  # a frozen holding leaves no room for the floors
def test_the_fast_path_meets_the_conditions_of_the_full_problem(
    seed, stocks, kind, gamma, capped, rate, freezes
):
    rng, returns = np.random.default_rng(seed), factor_returns(stocks, 60, seed)
    held = rng.dirichlet(np.ones(stocks)) * (rng.random(stocks) < 0.4)
    stuck = (np.arange(stocks) == held.argmax()) & freezes & (stocks > 2)
    floor, cap = (rng.choice([0, 0.1 / stocks]), min(2.5 / stocks, 1)) if capped else (0, 1)
    optimizer = RobustOptimizer(kind, gamma, [Bounds(floor, cap)], TradingCosts(rate, 2 * rate, 20))
    lower, upper = np.where(stuck, held, floor), np.where(stuck, held, cap)
    request = returns, pd.Series(held, returns.columns), returns.columns[stuck]
    if lower.sum() > 1:
        with pytest.raises(InfeasibleError, match="around the frozen holdings"):
            optimizer.optimize(*request)
        return
    solution = optimizer.optimize(*request)
    box = kind.estimate(returns)
    x, mean, covariance = (
        each.to_numpy() for each in (solution.weights, box.mean_lower, box.cov_upper)
    )
    buy, sell = rate / 20, rate / 10

    assert solution.solver == "working-set"
    assert x.sum() == pytest.approx(1, abs=1e-9)
    assert ((lower <= x) & (x <= upper)).all()
    cost = buy * (x - held).clip(0).sum() + sell * (held - x).clip(0).sum()
    assert solution.objective == pytest.approx(
        gamma / 2 * x @ covariance @ x - mean @ x + cost, abs=1e-12
    )
    slope = gamma * covariance @ x - mean
    rise = (slope + np.where(x >= held, buy, -sell))[x < upper].min(initial=np.inf)
    fall = (slope + np.where(x > held, buy, -sell))[x > lower].max(initial=-np.inf)
    assert rise >= fall - 1e-9
    if np.linalg.eigvalsh(covariance)[0] > -1e-15:
        reference = convex_optimum(
            mean,
            covariance,
            gamma,
            lambda y: [y >= lower, y <= upper],
            lambda y: buy * cp.sum(cp.pos(y - held)) + sell * cp.sum(cp.pos(held - y)),
        )
        assert solution.objective == pytest.approx(reference, abs=1e-8)
        assert solution.status == "optimal" or stocks > optimizer.proof_limit


@pytest.mark.slow
def test_optimal_is_claimed_only_for_the_global_optimum():
    statuses = []
    for seed in range(120):
        rng = np.random.default_rng(seed)
        if seed % 2:
            box = MovingWindow(3).estimate(factor_returns(8, 30, seed))
        else:
            noise = rng.random((7, 7))
            box = given_box(rng.normal(0, 1e-3, 7), 5e-4 * (noise + noise.T))
        best = global_optimum(box.mean_lower.to_numpy(), box.cov_upper.to_numpy(), 20)
        for solver in ("auto", "cvxpy")[: 1 + (seed < 20)]:
            solution = RobustOptimizer(box, 20, solver=solver).solve(box)
            assert solution.objective >= best - 1e-8
            assert solution.status == "local" or solution.objective <= best + 1e-8
            statuses.append(solution.status)
    assert min(statuses.count("optimal"), statuses.count("local")) > 15


@pytest.mark.slow
def test_the_banks_indefinite_cases_match_a_mixed_integer_solution(banks):
    checked = 0
    for end in range(252, len(banks.returns), 21):
        returns = banks.returns.iloc[end - 246 : end].dropna(axis=1)
        box = MovingWindow(90).estimate(returns.loc[:, (returns != 0).mean() > 0.3])
        mean, covariance = box.mean_lower.to_numpy(), box.cov_upper.to_numpy()
        if np.linalg.eigvalsh(covariance)[0] < -1e-9:
            solution = RobustOptimizer(box, 5).solve(box)
            assert solution.objective == pytest.approx(
                global_optimum(mean, covariance, 5), abs=1e-8
            )
            checked += 1
    assert checked >= 5


@pytest.mark.parametrize("solver", ["auto", "cvxpy"])
class TestDefinedResults:
    def test_a_concave_objective_ends_at_its_best_corner(self, solver):
        box = given_box([0, 0.1], [[1, 3], [3, 1]])
        solution = RobustOptimizer(box, 2, solver=solver).solve(box)
        assert solution.weights.tolist() == pytest.approx([0, 1], abs=1e-6)
        assert solution.objective == pytest.approx(0.9, abs=1e-6)

    def test_all_means_negative(self, solver):
        box = given_box([-0.02, -0.01], np.eye(2) / 100)
        weights = RobustOptimizer(box, 5, solver=solver).solve(box).weights
        assert weights.tolist() == pytest.approx([0.4, 0.6], abs=1e-6)

    def test_one_asset(self, solver):
        solution = RobustOptimizer(solver=solver).optimize(factor_returns(1))
        assert (solution.weights.tolist(), solution.status) == ([1], "optimal")

    def test_a_duplicate_column_changes_nothing(self, solver):
        returns, optimizer = factor_returns(4), RobustOptimizer(MovingWindow(), 50, solver=solver)
        doubled = optimizer.optimize(returns.join(returns.add_suffix("b")))
        assert doubled.objective == pytest.approx(optimizer.optimize(returns).objective, abs=1e-9)

    def test_more_assets_than_rows(self, solver):
        returns = factor_returns(60, 8)
        reference = convex_optimum(returns.mean().to_numpy(), returns.cov().to_numpy(), 500)
        solution = RobustOptimizer(Nominal(), 500, solver=solver).optimize(returns)
        assert solution.objective == pytest.approx(reference, abs=1e-8)

    def test_flat_prices(self, solver):
        with pytest.warns(BtRobustWarning, match="stale prices"):
            solution = RobustOptimizer(solver=solver).optimize(factor_returns(3) * 0)
        assert (solution.weights.sum(), solution.objective) == pytest.approx((1, 0))


def test_a_solution_survives_pickling():
    solution = RobustOptimizer().optimize(factor_returns(3))
    assert pickle.loads(pickle.dumps(solution)).weights.equals(solution.weights)


@pytest.mark.parametrize(
    ("make", "error", "names"),
    [
        (lambda: RobustOptimizer(risk_aversion=-1), SettingError, "risk_aversion"),
        (lambda: RobustOptimizer(risk_aversion=np.nan), SettingError, "risk_aversion"),
        (lambda: RobustOptimizer(MovingWindow), SettingError, "uncertainty"),
        (lambda: RobustOptimizer(constraints=[0.2]), SettingError, "constraints"),
        (lambda: RobustOptimizer().optimize(factor_returns(2), {"X": 0.5}), DataError, "X"),
        (
            lambda: RobustOptimizer().optimize(factor_returns(2), {"S0000": 500}),
            DataError,
            "weights",
        ),
    ],
)
def test_bad_input_is_named(make, error, names):
    with pytest.raises(error, match=names):
        make()
