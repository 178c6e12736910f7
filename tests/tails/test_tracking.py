"""Following a benchmark: its returns, its weights, and weights that change."""

from dataclasses import replace
from itertools import combinations

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

from bt_robust import (
    Ball,
    Bounds,
    BtRobustWarning,
    CashShare,
    Leverage,
    MaxHoldings,
    MinTrackingError,
    MovingWindow,
    Nominal,
    PaperAccount,
    RobustOptimizer,
    SettingError,
    TradingCosts,
    backtest,
    decide,
    load_market,
)
from bt_robust.market.writing import write_prices
from tests.support.commands import run, run_json
from tests.support.paper import DAYS, MARKET, assert_same, create

NAMES, RETURNS = MARKET.tickers, MARKET.returns
MIX = pd.Series([0.1, 0.2, 0.3, 0.4], NAMES)
INDEX = pd.concat([pd.Series([1.0], DAYS[:1]), (1 + RETURNS @ MIX).cumprod()]).rename("IDX") * 100
RUN = {"objective": "min-tracking-error", "lookback": 40, "rebalance": 15, "start": DAYS[70]}


def problem(seed):
    rng = np.random.default_rng(seed)
    values = rng.normal(0, 0.01, (50, 1)) + rng.normal(0, 0.01, (50, 6))
    returns = pd.DataFrame(values, pd.bdate_range("2024-01-01", periods=50), [*"ABCDEF"])
    return returns, returns @ [0.6, 0.3, 0.2, 0.1, 0, -0.2] + rng.normal(0, 0.002, 50)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("case", ["capped", "cash", "shorts", "ball"])
def test_it_agrees_with_a_plain_model(seed, case):
    (returns, index), x, held = problem(seed), cp.Variable(6), np.eye(6)[4]
    limit, rows = {
        "cash": (CashShare(0.1), [x >= 0, cp.sum(x) == 0.9]),
        "shorts": (Leverage(1.2), [cp.norm1(x) <= 1.2, cp.sum(x) == 1]),
    }.get(case, (Bounds(upper=0.4), [x >= 0, x <= 0.4, cp.sum(x) == 1]))
    active = returns.to_numpy() @ x - index.to_numpy()
    variance = cp.sum_squares(100 * (active - cp.sum(active) / 50)) / 49
    if case == "ball":
        variance += 1e3 * returns.var().mean() * cp.sum_squares(x)
    value = variance + 2 / 20 * 1e4 * 0.001 * cp.norm1(x - held) / 10
    expected = cp.Problem(cp.Minimize(value), rows).solve(solver=cp.CLARABEL) / 1e4

    given, costs = Ball(size=0.1) if case == "ball" else Nominal(), TradingCosts(0.001, 0.001, 10)
    optimizer = RobustOptimizer(given, 20, [limit], costs, objective=MinTrackingError(index))
    for solver in ("auto", "cvxpy"):
        found = replace(optimizer, solver=solver).optimize(returns, {"E": 1.0})
        assert found.weights.to_numpy() == pytest.approx(x.value, abs=1e-4)
        assert found.objective == pytest.approx(expected, rel=1e-5)


def test_few_holdings_are_the_best_three():
    returns, index = problem(3)
    optimizer = RobustOptimizer(Nominal(), objective=MinTrackingError(index))
    each = [optimizer.optimize(returns[[*some]]).objective for some in combinations(returns, 3)]
    found = replace(optimizer, constraints=[MaxHoldings(3)]).optimize(returns)
    assert (returns @ found.weights - index).var() == pytest.approx(min(each))


def test_a_box_is_not_used_and_a_warning_says_so():
    optimizer = RobustOptimizer(MovingWindow(20), objective=MinTrackingError(MIX))
    with pytest.warns(BtRobustWarning, match="box has no effect"):
        assert optimizer.optimize(RETURNS).weights.to_numpy() == pytest.approx(MIX)


@pytest.mark.parametrize("engine", ["arrays", "backtrader"])
def test_it_finds_the_mix_behind_a_benchmark_and_sees_no_later_level(engine):
    changed = INDEX.where(INDEX.index <= DAYS[100], MARKET.close.iloc[:, 0])
    result = backtest(MARKET, "mean-variance", benchmark=changed, engine=engine, **RUN)
    same = [e.targets == pytest.approx(dict(MIX), abs=1e-6) for e in result.ledger.rebalances]
    assert same == [True, True, True, False]


def test_a_benchmark_with_holidays_is_compared_between_shared_closes():
    plan = decide(
        MARKET,
        "mean-variance",
        benchmark=INDEX.drop(DAYS[95:125:7]),
        objective=RUN["objective"],
        lookback=40,
        calibrate=False,
    )
    assert plan.rebalance.targets == pytest.approx(dict(MIX), abs=2e-3)


def test_a_benchmark_that_has_ended_keeps_the_holdings_and_says_so():
    result = backtest(MARKET, "mean-variance", benchmark=INDEX[:76], **RUN)
    assert "covers only part of the lookback" in result.ledger.rebalances[1].note
    assert result.ledger.rebalances[-1].status == "skipped"
    assert "the benchmark has only 0 of" in result.ledger.rebalances[-1].note


@pytest.mark.slow
def test_optimize_shows_the_tracking_error_of_the_lots(tmp_path):
    MARKET.close.assign(IDX=INDEX).to_csv(path := tmp_path / "prices.csv")
    words = ["optimize", path, "--strategy", "mean-variance", "--lookback", 40, "--max-holdings", 2]
    words += ["--objective", "min-tracking-error"]
    found = run_json(*words, "--benchmark", "IDX")
    weights = pd.Series(found["shares"]) * MARKET.close.iloc[-1] / found["value"]
    expected = (RETURNS @ (weights.fillna(0) - MIX)).tail(40).std() * 252**0.5
    assert found["risk"]["tracking_error"] == pytest.approx(expected)
    flat = ",".join(f"{name}={weight}" for name, weight in MIX.items())
    shown = run(*words, "--benchmark-weights", flat, "--exclude", "IDX").output
    assert f"{expected:.1%}" in next(
        line for line in shown.splitlines() if "tracking error," in line
    )
    assert "needs a benchmark" in run(*words, status=2).output


@pytest.mark.slow
@pytest.mark.parametrize("use", [{"objective": RUN["objective"]}, {"active_weight": 0}])
def test_dated_weights_hold_from_their_dates(tmp_path, use):
    table = pd.DataFrame([MIX.tolist(), MIX.tolist()[::-1]], DAYS[[80, 100]].rename("date"), NAMES)
    table.rename_axis(columns="ticker").stack().rename("weight").to_csv(path := tmp_path / "w.csv")
    options = RUN | {"objective": None, "benchmark_weights": path} | use
    first, *rest = (result := backtest(MARKET, "mean-variance", **options)).ledger.rebalances
    assert (first.status, "no row before" in first.note) == ("skipped", True)
    for entry, row in zip(rest, [0, 1, 1], strict=True):
        assert entry.targets == pytest.approx(dict(table.iloc[row]), abs=1e-6)
    account = create(tmp_path, strategy="mean-variance", **options)
    account.run(DAYS[-1])
    assert_same(account.result(), result)


@pytest.mark.parametrize("where", ["prices", "file"])
@pytest.mark.slow
def test_a_paper_account_follows_its_benchmark_as_a_backtest_does(tmp_path, where):
    prices = load_market(MARKET.close.assign(IDX=INDEX) if where == "prices" else MARKET.close)
    write_prices(prices, tmp_path / "prices.csv")
    INDEX.to_csv(tmp_path / "index.csv", index_label="date")
    options = RUN | {"benchmark": "IDX" if where == "prices" else tmp_path / "index.csv"}
    options |= {"max_holdings": 3, "commission": 0.001, "cost_aware": True}
    account = PaperAccount.create(
        tmp_path / "a", tmp_path / "prices.csv", "mean-variance", **options
    )
    for day in DAYS[[70, 80, 90, -1]]:
        account.run(day)
    assert_same(account.result(), backtest(prices, "mean-variance", **options))


def test_what_has_no_meaning_is_refused():
    with pytest.raises(SettingError, match="risk_model"):
        backtest(MARKET, "mean-variance", benchmark=INDEX, risk_model="factors:1", **RUN)
    with pytest.raises(SettingError, match="XYZ"):
        RobustOptimizer(objective=MinTrackingError({"XYZ": 1.0})).optimize(RETURNS)
