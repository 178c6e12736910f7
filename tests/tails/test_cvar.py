"""CVaR as an objective and as a limit, against plain cvxpy models."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

from bt_robust import (
    Ball,
    Bootstrap,
    Bounds,
    Box,
    Ellipsoid,
    FactorModel,
    GroupLimit,
    InfeasibleError,
    Leverage,
    MaxCVaR,
    MaxHoldings,
    MaxReturn,
    MinCVaR,
    MovingWindow,
    Nominal,
    RobustOptimizer,
    Semidefinite,
    SettingError,
    TradingCosts,
    Turnover,
    backtest,
    decide,
)
from bt_robust.uncertainty.tails import Tails
from tests.support.markets import changed, eventful_market, quiet_market
from tests.support.paper import DAYS, MARKET, assert_same, create

SETS = {
    "sample": Nominal(),
    "windows": MovingWindow(25),
    "half": MovingWindow(25, 0.5),
    "ball": Ball(),
}
RUN = {"lookback": 40, "rebalance": 15, "commission": 0.001, "start": DAYS[70]}


def returns_of(seed, stocks=7, bars=60):
    rng = np.random.default_rng(seed)
    values = rng.normal(0.001, 0.008, (bars, 1)) + rng.standard_t(4, (bars, stocks)) * 0.01
    return pd.DataFrame(values, pd.bdate_range("2024-01-01", periods=bars), [*"ABCDEFG"][:stocks])


def plain_cvar(name, returns, x, confidence):
    r, level = returns.to_numpy(), cp.Variable()

    def over(rows):
        return level + cp.sum(cp.pos(-rows @ x - level)) / len(rows) / (1 - confidence)

    if name in ("windows", "half"):
        worst = cp.maximum(*(over(r[at : at + 25]) for at in range(len(r) - 24)))
        return worst if name == "windows" else (worst + over(r)) / 2
    distance = (returns.var().mean() / len(r)) ** 0.5 if name == "ball" else 0
    return over(r) + distance * cp.norm_inf(x) / (1 - confidence)


def least(objective, rows):
    return cp.Problem(cp.Minimize(objective), rows).solve(solver=cp.CLARABEL, tol_gap_abs=1e-11)


@pytest.mark.parametrize("name", SETS)
@pytest.mark.parametrize("seed", [0, *(pytest.param(s, marks=pytest.mark.slow) for s in (1, 2, 3))])
def test_the_least_cvar_with_costs_limits_and_a_target(name, seed):
    returns, x, held = returns_of(seed), cp.Variable(7), np.r_[0.5, 0.3, np.zeros(5)]
    mean = SETS[name].estimate(returns).mean_lower.to_numpy()
    cost = (0.002 * cp.sum(cp.pos(x - held)) + 0.004 * cp.sum(cp.pos(held - x))) / 10
    rows = [x >= 0, x <= 0.4, cp.sum(x) == 1, cp.sum(x[2:4]) <= 0.15]
    rows.append(cp.sum(cp.pos(held - x)) <= 0.45)
    risk = plain_cvar(name, returns, x, 0.9) + cost
    highest = -least(cost - mean @ x, rows)
    least(risk, rows)
    target = (highest + (mean @ x - cost).value) / 2
    expected = least(risk, [*rows, mean @ x - cost >= target])

    limits = [Bounds(upper=0.4), GroupLimit("g", ["C", "D"], upper=0.15), Turnover(0.45)]
    costs, aim = TradingCosts(0.002, 0.004, 10), MinCVaR(0.9, 250 * target)
    optimizer = RobustOptimizer(SETS[name], 5, limits, costs, objective=aim, periods_per_year=250)
    for solver, path in (("auto", "linear-program"), ("cvxpy", "cvxpy")):
        found = replace(optimizer, solver=solver).optimize(returns, {"A": 0.5, "B": 0.3})
        assert (found.solver, found.objective) == (path, pytest.approx(expected, abs=1e-8))
        assert found.weights.to_numpy() == pytest.approx(x.value, abs=1e-5)
    with pytest.raises(InfeasibleError, match="target return"):
        replace(optimizer, objective=MinCVaR(0.9, 2.9)).optimize(returns, {"A": 0.5, "B": 0.3})


@pytest.mark.parametrize("name", ["sample", "windows", "ball"])
@pytest.mark.slow
def test_short_sales_under_the_objective_and_under_the_limit(name):
    returns, x = returns_of(4), cp.Variable(7)
    returns["G"] = 2 * returns.mean(axis=1) - 0.002
    rows, risk = [cp.sum(x) == 1, cp.norm1(x) <= 1.6], plain_cvar(name, returns, x, 0.9)
    optimizer = RobustOptimizer(SETS[name], 5, [Leverage(1.6)], objective=MinCVaR(0.9))
    found = optimizer.optimize(returns)
    lowest = least(risk, rows)
    assert found.objective == pytest.approx(lowest, abs=1e-8)
    assert found.weights["G"] < -0.05

    box, limits = SETS[name].estimate(returns), [Leverage(1.6), MaxCVaR(1.2 * lowest, 0.9)]
    low, high = box.mean_lower.to_numpy(), box.mean_upper.to_numpy()
    best = -least((high - low) @ cp.neg(x) - low @ x, [*rows, risk <= 1.2 * lowest])
    found = replace(optimizer, constraints=limits, objective=MaxReturn()).optimize(returns)
    assert found.worst_mean == pytest.approx(best, abs=1e-8)


def test_a_mixture_of_windows_can_be_worse_than_each_window():
    losses = np.array([10.0, 0, 0, 0, 4, 4, 4, 4]) / 100
    tails = Tails(-losses[:, None], window=4, mix=1.0)
    # Alone, the worst half of the first window is 5%. Two thirds of it and a third of the last give
    # a sixth at 10% and a third at 4%.
    assert tails.cvar(np.ones(1), 0.5) == pytest.approx(0.06)


def test_few_holdings_are_the_best_pair():
    returns = returns_of(5, stocks=5)
    optimizer = RobustOptimizer(Nominal(), objective=MinCVaR(0.9))
    pairs = [
        optimizer.optimize(returns[[a, b]]).objective for a in returns for b in returns if a < b
    ]
    found = replace(optimizer, constraints=[MaxHoldings(2)]).optimize(returns)
    assert (found.status, found.objective) == ("optimal", pytest.approx(min(pairs)))


@pytest.mark.parametrize(
    "given", [Bootstrap(50), Ellipsoid(size=1), FactorModel(), Semidefinite(MovingWindow(20)), None]
)
def test_a_set_without_a_meaning_is_refused_by_name(given):
    box = Nominal().estimate(returns_of(0))
    given = given or Box(box.mean_lower, box.mean_upper, box.cov_lower, box.cov_upper)
    with pytest.raises(SettingError, match=type(given).__name__):
        RobustOptimizer(given, objective=MinCVaR())


def test_a_strategy_holds_the_cash_that_the_limit_needs():
    plan = decide(
        MARKET, "mean-variance", max_cvar=0.004, cvar_confidence=0.9, lookback=40, calibrate=False
    )
    weights = pd.Series(plan.rebalance.targets)
    losses = -(MARKET.returns.tail(40)[weights.index] @ weights)
    assert losses.nlargest(4).mean() == pytest.approx(0.004, rel=1e-3)
    assert plan.risk["cvar"] == pytest.approx(0.004, rel=0.01)
    assert any("cash was held for MaxCVaR" in line for line in plan.warnings)
    assert [each["constraint"] for each in plan.binding] == ["MaxCVaR"]
    with pytest.raises(InfeasibleError, match=r"MaxCVaR of 0\.40% a bar.*the least is"):
        RobustOptimizer(Nominal(), 5, [MaxCVaR(0.004)]).optimize(MARKET.returns.tail(40))


def test_a_target_out_of_reach_gives_way():
    options = {"objective": "min-cvar", "target_return": 2.9, "lookback": 60, "calibrate": False}
    plan = decide(market := quiet_market(4, 130, 1), "mean-variance", **options)
    assert plan.rebalance.targets == {market.returns.tail(60).mean().idxmax(): 1}
    assert any("target_return was missed" in line for line in plan.warnings)


@pytest.mark.parametrize(
    "options",
    [
        {"objective": "min-cvar", "ball": 1, "cost_aware": True},
        pytest.param(
            {"objective": "min-cvar", "leverage": 1.6, "borrow_fee": 0.01}, marks=pytest.mark.slow
        ),
        pytest.param({"max_cvar": 0.012, "cvar_confidence": 0.9}, marks=pytest.mark.slow),
    ],
)
def test_a_paper_account_trades_as_cerebro_does(tmp_path, options):
    account = create(tmp_path, strategy="mean-variance", **RUN | options)
    for day in (DAYS[90], DAYS[-1]):
        account.run(day)
    expected = backtest(MARKET, "mean-variance", engine="backtrader", **RUN | options)
    assert_same(account.result(), expected)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"min_weight": 0.2, "max_weight": 0.3}, {"leverage": 1.6}])
def test_no_rebalance_is_skipped_where_the_limit_clashes_with_halts(options):
    market = eventful_market(4, stocks=7, bars=130)
    market = changed(market, volume=market.volume * 20)
    result = backtest(market, "mean-variance", lookback=30, max_cvar=0.01, **options)
    assert any(entry.frozen for entry in result.ledger.rebalances)
    for entry in result.ledger.rebalances:
        past = market.returns.loc[: str(entry.date), list(entry.targets)].tail(30).fillna(0)
        first, second = np.sort(past.to_numpy() @ list(entry.targets.values()))[:2]
        assert entry.status != "skipped"
        assert -(first + second / 2) / 1.5 < 0.01001 or "MaxCVaR was missed" in entry.note
