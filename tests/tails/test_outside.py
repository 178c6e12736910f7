"""Estimators and functions as strategies, and risk budgets."""

import inspect

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

from bt_robust import (
    BtRobustError,
    PolicyStrategy,
    SettingError,
    backtest,
    compare,
    decide,
    sweep,
)
from bt_robust.optimize.parity import RiskBudgets, risk_parity, risk_shares
from tests.support.commands import run_json
from tests.support.paper import DAYS, MARKET, assert_same, create
from tests.support.scripts import new_cerebro

A, B, C, D = NAMES = MARKET.tickers
RUN = {"lookback": 40, "rebalance": 15, "start": DAYS[70], "commission": 0.001}
ONCE = {"lookback": 40, "calibrate": False}


class Calm:
    def __init__(self, power=1):
        self.power = power

    def fit(self, returns):
        assert not hasattr(self, "weights_")
        weights = returns.std().to_numpy() ** -self.power
        self.weights_ = weights / weights.sum()


class Gives:
    def __init__(self, rule):
        self.rule = rule

    def fit(self, returns):
        self.weights_ = self.rule(returns)


def calm(snapshot):
    weights = 1 / snapshot.returns.std()
    return weights / weights.sum()


def test_an_estimator_is_fitted_afresh_on_each_lookback_by_every_door():
    result = backtest(MARKET, model := Calm(), **RUN)
    assert (result.name, hasattr(model, "weights_")) == ("Calm", False)
    for entry in result.ledger.rebalances:
        weights = 1 / MARKET.returns.loc[: str(entry.date)].tail(40).std()
        assert entry.targets == pytest.approx(dict(weights / weights.sum()))
    assert backtest(MARKET, Calm, engine="backtrader", **RUN).ledger == result.ledger
    both = compare(MARKET, [Calm(), calm], baselines=False, workers=1, **RUN)
    assert (
        both.results["calm"].ledger.fills
        == both.results["Calm"].ledger.fills
        == result.ledger.fills
    )
    MARKET.add_to(cerebro := new_cerebro())
    cerebro.addstrategy(PolicyStrategy, policy=Calm(), lookback=40, rebalance=15, start=DAYS[70])
    assert [e.targets for e in cerebro.run()[0].rebalances] == [
        e.targets for e in result.ledger.rebalances
    ]


@pytest.mark.slow
def test_a_sweep_varies_its_parameters_and_caches_no_stale_run(tmp_path):
    for model in (Calm(), Gives(lambda _: [1, 0, 0, 0])):
        found = sweep(MARKET, model, {"lookback": [30]}, cache=tmp_path, workers=1, start=DAYS[70])
    assert found.best.ledger.rebalances[0].targets == {A: 1}
    found = sweep(MARKET, Calm(), {"power": [0, 2]}, workers=1, **RUN)
    assert (
        found.results["power=0"].ledger.fills
        == backtest(MARKET, "equal-weight", **RUN).ledger.fills
    )
    assert found.results["power=2"].ledger.fills == backtest(MARKET, Calm(2), **RUN).ledger.fills


@pytest.mark.parametrize(
    ("failure", "why"),
    [(lambda: 1 / 0, "ZeroDivisionError"), (lambda: None, "0 numbers"), (lambda: [1], "1 numbers")],
)
def test_a_failed_fit_keeps_the_holdings_and_says_why(failure, why):
    model = Gives(lambda returns: failure() if returns.index[-1] == DAYS[85] else {B: 1.0})
    result = backtest(MARKET, model, **RUN)
    assert [e.status for e in result.ledger.rebalances] == ["set", "skipped", "set", "set"]
    assert result.shares.loc[DAYS[90], B] == result.shares.loc[DAYS[80], B] > 0
    assert any("Gives failed to fit" in line and why in line for line in result.warnings)


def test_weights_go_by_label_and_a_solvers_noise_is_no_short_sale():
    model = Gives(lambda _: pd.Series({D: 0.750002, B: -1e-7, A: 0.25}))
    plan = decide(MARKET, model, **ONCE)
    assert (plan.rebalance.targets, plan.rebalance.note) == (
        pytest.approx({A: 0.25, D: 0.75}, abs=1e-5),
        "",
    )


def test_short_sales_need_to_be_allowed():
    model = Gives(lambda _: [0.8, 0.5, 0, -0.3])
    with pytest.raises(BtRobustError, match="leverage"):
        decide(MARKET, model, **ONCE)
    assert decide(MARKET, model, leverage=1.6, **ONCE).rebalance.targets == {
        A: 0.8,
        B: 0.5,
        D: -0.3,
    }
    capped = decide(MARKET, model, leverage=1.6, max_weight=0.6, **ONCE).rebalance.targets
    assert (capped[A], sum(capped.values()), capped[D] < 0) == (0.6, pytest.approx(1), True)


def test_constraints_change_only_what_they_must():
    wanted = {A: 0.5, B: 0.2}
    loose, tight = (decide(MARKET, lambda _: wanted, max_weight=c, **ONCE) for c in (0.6, 0.4))
    assert loose.rebalance.targets == pytest.approx(wanted, abs=1e-6)
    assert (tight.rebalance.targets[A], sum(tight.rebalance.targets.values())) == pytest.approx(
        (0.4, 0.7)
    )


@pytest.mark.slow
def test_a_model_in_a_file_runs_in_commands_and_paper_accounts(tmp_path):
    (path := tmp_path / "models.py").write_text(f"{inspect.getsource(Calm)}\nmodel = Calm(2)\n")
    account = create(tmp_path, strategy=f"{path}:model", max_weight=0.3, **RUN)
    for day in (DAYS[90], DAYS[-1]):
        account.run(day)
    assert_same(account.result(), backtest(MARKET, Calm(2), max_weight=0.3, **RUN))
    words = "--strategy", f"{path}:Calm", "--param", "power=0", "--lookback", 40
    assert run_json("optimize", tmp_path / "prices.csv", *words)["weights"] == dict.fromkeys(
        NAMES, 0.25
    )
    with pytest.raises(SettingError, match="define it in a file"):
        create(tmp_path, strategy=Calm(), name="other")


def test_what_is_no_model_is_refused():
    with pytest.raises(SettingError, match="one argument"):
        backtest(MARKET, lambda returns, holdings: None)
    with pytest.raises(SettingError, match="no weights_"):
        backtest(MARKET, type("Idle", (), {"fit": lambda self, returns: self})(), **RUN)


@pytest.mark.parametrize("seed", range(3))
def test_risk_budgets_agree_with_a_plain_model(seed):
    rng, y = np.random.default_rng(seed), cp.Variable(6)
    risk, budgets = np.cov(rng.normal(size=(6, 12)) + rng.normal(size=12)), rng.dirichlet([0.5] * 6)
    cp.Problem(cp.Minimize(cp.quad_form(y, risk) / 2 - budgets @ cp.log(y))).solve(cp.CLARABEL)
    weights = risk_parity(risk, budgets)
    assert weights == pytest.approx(y.value / y.value.sum(), abs=1e-4)
    assert risk_shares(risk, weights) == pytest.approx(budgets)


def test_risk_budgets_in_a_strategy(tmp_path):
    budgets = {A: 2, B: 0, "*": 1}
    plan = decide(MARKET, "risk-parity", risk_budgets=budgets, **ONCE)
    assert dict(plan.table["risk_share"]) == pytest.approx({A: 0.5, C: 0.25, D: 0.25}, abs=1e-3)
    account = create(tmp_path, strategy="risk-parity", risk_budgets=budgets, **RUN)
    account.run(DAYS[-1])
    expected = backtest(MARKET, "risk-parity", risk_budgets=budgets, engine="backtrader", **RUN)
    assert_same(account.result(), expected)
    for wrong, message in (({A: 1}, f"none for {B}"), ({"XYZ": 1, "*": 1}, "names XYZ")):
        with pytest.raises(SettingError, match=message):
            decide(MARKET, "risk-parity", risk_budgets=wrong, **ONCE)


def test_risk_budgets_come_from_a_file_and_fit_a_draw_of_the_stocks(tmp_path):
    (path := tmp_path / "budgets.csv").write_text(f"ticker,budget\n{A},3\n{B},2\n*,1\n")
    assert RiskBudgets.read(path).restricted([B, C], NAMES).budgets == {B: 2, "*": 1}
