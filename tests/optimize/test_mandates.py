"""Every objective, shape of means and constraint, alone and together."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize

from bt_robust import (
    ActiveWeights,
    Bootstrap,
    Bounds,
    BtRobustWarning,
    Budgeted,
    Ellipsoid,
    GroupLimit,
    InfeasibleError,
    MaxHoldings,
    MaxReturn,
    MaxSharpe,
    MaxVolatility,
    MinRisk,
    MovingWindow,
    Nominal,
    RobustOptimizer,
    Semidefinite,
    SettingError,
    TrackingError,
    Turnover,
    frontier,
)
from bt_robust.errors import DataError
from tests.support.mandates import AIMS, SHAPES, Mandate
from tests.support.markets import factor_returns
from tests.support.references import convex_optimum

LIMITS = ("cap", "groups", "turnover", "cash", "active", "volatility", "costs")
RETURNS = factor_returns(6, seed=1) + 1e-3
EQUAL = pd.Series(1 / 6, RETURNS.columns)


def assert_as_the_plain_model(mandate, **more):
    best = mandate.optimum()
    if best is None:
        with pytest.raises(InfeasibleError):
            mandate.solve(**more)
        return None
    solution = mandate.solve(**more)
    x = solution.weights.to_numpy()
    assert max(np.max(row.violation()) for row in mandate.rows(cp.Constant(x))) < 1e-7
    assert mandate.score(x) == pytest.approx(mandate.score(best), rel=2e-6, abs=2e-6)
    assert solution.status == "optimal"
    return solution


@pytest.mark.slow
@settings(max_examples=120)
@given(
    st.integers(0, 10**6),
    st.sampled_from([3, 6, 12, 30]),
    st.sampled_from(SHAPES),
    st.sampled_from(AIMS),
    st.sets(st.sampled_from(LIMITS), max_size=4),
)
@example(3603, 3, "budget", "utility", {"costs"})  # a holding a rounding short of its cap
@example(61, 70, "budget", "risk", {"turnover", "cash"})  # the means no longer count
def test_the_fast_path_agrees_with_a_plain_model(seed, size, shape, aim, limits):
    solution = assert_as_the_plain_model(Mandate(seed, size, shape, aim, tuple(sorted(limits))))
    assert solution is None or solution.solver == "working-set"


@pytest.mark.parametrize(("shape", "aim"), list(zip(SHAPES, AIMS, strict=True)))
@pytest.mark.parametrize("limits", [("tracking",), ("groups", "costs", "volatility")])
def test_the_general_path_agrees_with_a_plain_model(shape, aim, limits):
    assert assert_as_the_plain_model(Mandate(2, 8, shape, aim, limits), solver="cvxpy")


@pytest.mark.parametrize("shape", [lambda base: base, lambda b: Budgeted(b, 5), Ellipsoid])
def test_floors_and_guesses_change_no_answer(shape):
    returns = factor_returns(140, 100, seed=4)
    names, held = returns.columns, pd.Series(0.05, returns.columns[:20])
    limits = [Turnover(0.4), *(GroupLimit("g", names[at::5], 0.1, 0.3) for at in range(5))]
    lazy = shape(Bootstrap(100))
    whole = shape(Bootstrap(100).estimate(returns).estimate(returns[names[::-1]]))
    found = [RobustOptimizer(each, 20, limits).optimize(returns, held) for each in (lazy, whole)]
    assert found[0].solver == "working-set"
    if isinstance(lazy, Budgeted):  # a hand-given box has its centre for an estimate
        found[1] = RobustOptimizer(lazy, 20, limits, proof_limit=200).optimize(returns, held)
    assert found[0].objective == pytest.approx(found[1].objective, abs=1e-11)


@pytest.mark.parametrize("size", [0.1, 1, 10])
@pytest.mark.parametrize("diagonal", [False, True])
def test_flat_stocks_keep_an_ellipsoid_on_the_fast_path(size, diagonal):
    returns, kind = RETURNS.assign(FLAT=0.0, STILL=0.0), Ellipsoid(size=size, diagonal=diagonal)
    fast, general = (
        RobustOptimizer(kind, 50, solver=solver, quiet=True).optimize(returns)
        for solver in ("auto", "cvxpy")
    )
    assert (fast.solver, fast.status) == ("working-set", "optimal")
    assert fast.objective == pytest.approx(general.objective, abs=1e-9)
    assert (fast.weights[RETURNS.columns].sum() == 0) == (size == 10)


class TestNotConvex:
    @pytest.mark.slow
    @pytest.mark.parametrize(
        ("seed", "size", "limits", "bend"),
        [
            *((seed, 10, (), bend) for seed in (816, 4) for bend in (2, 6)),
            *((seed, 7, ("cap",), bend) for seed in (737, 2813, 2881) for bend in (2, 6)),
            *((seed, 6, ("groups",), bend) for seed in (854, 1570) for bend in (2, 6)),
        ],
    )
    def test_no_face_has_a_better_portfolio(self, seed, size, limits, bend):
        mandate = Mandate(seed, size, limits=limits, bend=bend)
        best = mandate.enumerated()
        for solver in ("auto", "cvxpy")[: 1 + (seed == 854)]:
            found = mandate.solve(solver=solver).weights.to_numpy()
            assert mandate.score(found) == pytest.approx(best, rel=1e-6)

    @pytest.mark.slow
    @pytest.mark.parametrize(("seed", "aim"), [(354, "risk"), (165, "return"), (248, "sharpe")])
    def test_a_frontier_that_jumps_hides_no_better_portfolio(self, seed, aim):
        rng = np.random.default_rng(seed)
        limits = ("volatility",) * (aim == "return")
        mandate = Mandate(seed, 6, aim=aim, limits=limits, bend=rng.choice([0.5, 2]))
        mandate.volatility *= 0.75
        mean, variance = mandate.mean - mandate.fall, mandate.variance
        score, room = {
            "risk": (variance, lambda x: mean @ x - mandate.target),
            "return": (lambda x: -mean @ x, lambda x: mandate.volatility**2 - variance(x)),
            "sharpe": (lambda x: (0.03 - mean @ x) / variance(x) ** 0.5, lambda _: 1),
        }[aim]
        rows = [{"type": "eq", "fun": lambda x: x.sum() - 1}, {"type": "ineq", "fun": room}]
        tries = [
            minimize(score, start, bounds=[(0, 1)] * 6, constraints=rows, tol=1e-12)
            for start in rng.dirichlet(np.full(6, 0.4), 25)
        ]
        x = mandate.solve().weights.to_numpy()
        assert room(x) > -1e-9
        assert score(x) == pytest.approx(min(t.fun for t in tries if t.success), rel=1e-5)


def test_a_cap_on_holdings_goes_with_any_objective():
    def sharpe(returns, *limits):
        return (
            -RobustOptimizer(Nominal(), 5, limits, objective=MaxSharpe(), quiet=True)
            .optimize(returns)
            .objective
        )

    pairs = [[a, b] for a in RETURNS for b in RETURNS if a < b]
    best = max(sharpe(RETURNS[pair]) for pair in pairs)
    assert sharpe(RETURNS, MaxHoldings(2)) == pytest.approx(best)
    assert best < sharpe(RETURNS) - 1e-4


@pytest.mark.parametrize("kind", [MovingWindow(60), Semidefinite(MovingWindow(10))])
def test_no_covariance_in_the_set_breaks_the_limit_on_tracking_error(kind):
    optimizer = RobustOptimizer(kind, 5, [TrackingError(EQUAL, 0.05)], periods_per_year=250)
    gap, box = (optimizer.optimize(RETURNS).weights - EQUAL).to_numpy(), kind.estimate(RETURNS)
    sigma = cp.Variable((6, 6), **{"PSD" if box.semidefinite else "symmetric": True})
    within = [sigma >= 250 * box.cov_lower.to_numpy(), sigma <= 250 * box.cov_upper.to_numpy()]
    worst = cp.Problem(cp.Maximize(gap @ sigma @ gap), within).solve(solver=cp.CLARABEL)
    assert worst**0.5 == pytest.approx(0.05, rel=1e-4)


def test_a_benchmark_is_rescaled_to_the_stocks_that_may_be_bought():
    index = {"S0000": 0.3, "S0001": 0.2, "GONE": 0.5}
    optimizer = RobustOptimizer(Nominal(), 5, [ActiveWeights(index, 0)])
    with pytest.warns(BtRobustWarning, match="rescaled: GONE"):
        weights = optimizer.optimize(RETURNS, excluded=["GONE"]).weights
    assert weights.tolist() == pytest.approx([0.6, 0.4, 0, 0, 0, 0])
    with pytest.raises(SettingError, match="ActiveWeights names GONE"):
        optimizer.optimize(RETURNS)


def test_the_least_risk_is_taken_when_nothing_beats_cash():
    with pytest.warns(BtRobustWarning, match="no portfolio beats cash"):
        found = RobustOptimizer(Nominal(), objective=MaxSharpe(0.99)).optimize(RETURNS - 2e-3)
    least = convex_optimum(np.zeros(6), RETURNS.cov().to_numpy(), 2)
    assert (RETURNS @ found.weights).var() == pytest.approx(least)


@pytest.mark.parametrize(("pace", "year"), [("B", 252), ("W", 52.18), ("ME", 12)])
def test_yearly_figures_follow_the_dates(pace, year):
    returns = RETURNS.set_axis(pd.date_range("2000-01-03", periods=len(RETURNS), freq=pace))
    limit = 1.1 * (returns.mean(axis=1).var() * year) ** 0.5
    optimizer = RobustOptimizer(Nominal(), 5, [MaxVolatility(limit)], objective=MaxReturn())
    held = returns @ optimizer.optimize(returns).weights
    assert held.std() * year**0.5 == pytest.approx(limit, rel=1e-3)


def test_the_frontier_runs_evenly_from_the_least_risk_to_the_highest_return():
    optimizer = RobustOptimizer(Bootstrap(200, radius=0.2), periods_per_year=250)
    table, box = frontier(RETURNS, optimizer, 5), optimizer.uncertainty.estimate(RETURNS)
    weights, steps = table[RETURNS.columns], table["worst_volatility"].diff().dropna()
    assert steps.min() == pytest.approx(steps.max())
    assert (table["worst_return"].diff().dropna() > 0).all()
    assert table["worst_return"].iloc[-1] == pytest.approx(250 * box.mean_lower.max())
    np.testing.assert_allclose(table["return"], 250 * weights @ RETURNS.mean())
    np.testing.assert_allclose(table["volatility"], (weights @ RETURNS.T).std(axis=1) * 250**0.5)
    for _, row in table.iloc[1:-1].iterrows():
        aim = MinRisk(row["worst_return"])
        safest = RobustOptimizer(box, objective=aim, periods_per_year=250).solve(box)
        assert (250 * safest.worst_variance) ** 0.5 == pytest.approx(row["worst_volatility"])


def test_the_frontier_is_even_at_any_volatility():
    volatility = frontier(15 * RETURNS, Nominal(), 6)["worst_volatility"]
    assert volatility.iloc[-2] > 3
    assert volatility.diff().min() == pytest.approx(volatility.diff().max())


class TestStalePrices:
    def test_the_banks_last_year_names_the_flat_stock(self, banks):
        returns = banks.returns.tail(252).dropna(axis=1)
        with pytest.warns(BtRobustWarning, match="100% of the portfolio is in BACA"):
            RobustOptimizer().optimize(returns)

    def test_a_price_that_bounces_between_two_ticks_is_flat(self):
        ticks = pd.Series(130 + np.resize([0, 1, 0, 1, 1], 247)).pct_change().to_numpy()[1:]
        with pytest.warns(BtRobustWarning, match="stale prices.* in S0000. "):
            RobustOptimizer(Nominal(), 5000).optimize(RETURNS.assign(S0000=ticks))

    @pytest.mark.parametrize("still", [slice(None), slice(-25, None), np.arange(246) % 5 > 0])
    def test_a_column_is_named_only_if_it_is_stale_and_bought(self, still):
        returns = RETURNS.copy()
        returns.iloc[still, 0] = 0
        optimizer = RobustOptimizer(Nominal(), 5000)
        with pytest.warns(BtRobustWarning, match="stale prices.* in S0000. "):
            assert optimizer.optimize(returns).notes
        assert not optimizer.optimize(returns, {"S0000": 0.5}, ["S0000"]).notes
        assert (
            not RobustOptimizer(Nominal(), 5000, [Bounds(upper={"S0000": 0})])
            .optimize(returns)
            .notes
        )


@pytest.mark.parametrize(
    ("limits", "aim", "words"),
    [
        ([Bounds(lower=0.2)], None, "floors add up to 120%"),
        ([Bounds(upper=0.1)], None, "caps add up to 60%"),
        ([GroupLimit(name, [name], 0.3) for name in RETURNS], None, "floors add up to 180%"),
        ([Bounds(upper=0.3), MaxHoldings(3)], None, "3 highest caps add up to 90%"),
        ([Bounds({"S0001": 0.5}), Bounds(upper=0.4)], None, "floor of 50% and a cap of 40%"),
        ([GroupLimit("g", ["S0001"], 0.5), Bounds(upper=0.4)], None, "needs 50%.* add up to 40%"),
        ([Bounds(upper=0.2), Turnover(0.1)], None, "80% must be sold, and 10% may be"),
        ([MaxVolatility(0.01)], MaxReturn(), r"MaxVolatility of 1.0%.*the least is 1\d\.\d%"),
        ([], MinRisk(2.5), r"return of 250.0%.*the highest is \d+\.\d%"),
        ([TrackingError(EQUAL, 0.01), Turnover(0)], None, r"TrackingError.*the least is \d+"),
    ],
)
def test_an_infeasible_request_gives_the_arithmetic(limits, aim, words):
    with pytest.raises(InfeasibleError, match=words) as caught:
        RobustOptimizer(Nominal(), 5, limits, objective=aim).optimize(RETURNS, {"S0000": 1})
    assert len(str(caught.value)) < 300


@pytest.mark.slow
def test_the_message_stays_short_for_many_large_groups():
    returns = factor_returns(250, 30)
    floors = [GroupLimit(f"sector{n}", returns.columns[n::40], 0.03, 0.25) for n in range(40)]
    with pytest.raises(InfeasibleError, match="floors add up to 120%") as caught:
        RobustOptimizer(Nominal(), constraints=floors).optimize(returns)
    assert len(str(caught.value)) < 250


@pytest.mark.parametrize(
    ("make", "error", "words"),
    [
        (lambda: MaxVolatility(15), SettingError, "for 15%, write 0.15"),
        (lambda: MinRisk(8), SettingError, "write 0.08"),
        (lambda: TrackingError({"A": 0.5}, 0.1), SettingError, "add up to 0.5"),
        (lambda: RobustOptimizer(objective="max-sharpe"), SettingError, "MaxSharpe()"),
        (
            lambda: RobustOptimizer(objective=MinRisk(0.1)).optimize(
                RETURNS.reset_index(drop=True)
            ),
            DataError,
            "periods_per_year",
        ),
        (
            lambda: RobustOptimizer(objective=MaxSharpe(0.1)).solve(Nominal().estimate(RETURNS)),
            SettingError,
            "periods_per_year",
        ),
    ],
)
def test_bad_input_is_named(make, error, words):
    with pytest.raises(error, match=words):
        make()
