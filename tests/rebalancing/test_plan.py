"""Strategies as plain values."""

import json
import pickle
import subprocess
import sys
from dataclasses import dataclass

import pandas as pd
import pytest

from bt_robust import (
    PaperAccount,
    Plan,
    PolicyStrategy,
    SettingError,
    StrategySpec,
    backtest,
    compare,
    decide,
    sweep,
)
from bt_robust.ledger.array_account import ArrayAccount
from bt_robust.market.writing import write_prices
from bt_robust.options import choices
from bt_robust.serialization import decode, encode
from bt_robust.simulation.drivers import engine
from tests.support.commands import run_json
from tests.support.markets import quiet_market
from tests.support.scripts import finished, new_cerebro
from tests.support.strategies import ENGINES

MARKET = quiet_market(4, 150)
TOP = """
from dataclasses import dataclass
from bt_robust import Plan

@dataclass(frozen=True)
class Top:
    count: int = 2

    def weights(self, snapshot):
        return dict.fromkeys(snapshot.returns.mean().nlargest(self.count).index, 1 / self.count)

weekly = Plan(Top(3), lookback=20, rebalance="weekly")
"""


@dataclass(frozen=True)
class Top:
    count: int = 2

    def weights(self, snapshot):
        return dict.fromkeys(snapshot.returns.mean().nlargest(self.count).index, 1 / self.count)


@pytest.mark.parametrize("name", choices("strategy"))
def test_a_built_in_plan_is_a_value_and_trades_as_its_name_and_its_class(name):
    options = {"lookback": 100, "max_loss": 0.05, "tradable": MARKET.tickers[1:], "max_idle": 1}
    options |= {"weights": {MARKET.tickers[1]: 0.9}} if name == "fixed-weights" else {}
    plan = Plan.of(name, **options)
    assert plan == pickle.loads(pickle.dumps(plan)) == decode(json.loads(json.dumps(encode(plan))))
    assert len({plan, Plan.of(name, **options), plan.changed(lookback=101)}) == 2
    expected = backtest(MARKET, name, **options).ledger
    assert backtest(MARKET, plan).ledger == expected
    for kind, params in ((StrategySpec(name).kind, options), (PolicyStrategy, vars(plan))):
        MARKET.add_to(cerebro := new_cerebro())
        cerebro.addstrategy(kind, **params)
        assert finished(cerebro)[0].rebalances == expected.rebalances


def test_plans_compare_by_the_content_of_their_tables():
    def plan(forecast):
        members = pd.DataFrame({"ticker": MARKET.tickers})
        return Plan.of("bootstrap", forecasts=pd.Series({"S0000": forecast}), universe=members)

    assert plan(0.1) == plan(0.1) == decode(encode(plan(0.1))) != plan(0.2)


@pytest.mark.slow
def test_a_policy_s_fields_are_options_of_backtests_comparisons_and_sweeps(tmp_path):
    one, other = (backtest(MARKET, Top(), count=1, lookback=20, engine=e) for e in ENGINES)
    assert one.ledger == other.ledger
    first = one.ledger.rebalances[0]
    assert first.targets == {MARKET.returns.iloc[:20].mean().idxmax(): 1}
    found = compare(MARKET, [Plan(Top(1), lookback=20)], baselines=False)
    assert [run.ledger for run in found.results.values()] == [one.ledger]
    for reused in (0, 2):
        swept = sweep(MARKET, Plan(Top(), 20), {"count": [1, 3]}, workers=2, cache=tmp_path)
        assert (swept.results["count=1"].ledger, swept.reused) == (one.ledger, reused)
        assert len(swept.results["count=3"].ledger.rebalances[0].targets) == 3
    by_field = sweep(MARKET, Plan(Top(1), 20), {"cash": [1e6]}, workers=1, cache=tmp_path)
    by_other = sweep(MARKET, Plan(Top(3), 20), {"cash": [1e6]}, workers=1, cache=tmp_path)
    assert by_field.best.ledger != by_other.best.ledger


def test_a_file_s_policy_or_plan_works_in_commands_and_paper_accounts(tmp_path):
    (file := tmp_path / "top.py").write_text(TOP)
    write_prices(MARKET, prices := tmp_path / "prices.csv")
    found = run_json("backtest", prices, "--strategy", f"{file}:Top,count=1", "--lookback", 20)
    assert found["final_value"] == backtest(MARKET, Top(1), lookback=20).final_value
    start = MARKET.dates[120]
    account = PaperAccount.create(tmp_path / "a.db", prices, f"{file}:weekly", start=start)
    for day in MARKET.dates[[125, 133, -1]]:
        account.run(day)
    expected = backtest(MARKET, Plan(Top(3), 20, "weekly"), start=start)
    assert account.result().ledger.fills == expected.ledger.fills
    with pytest.raises(SettingError, match="FILE:Name"):
        PaperAccount.create(tmp_path / "b.db", prices, Top())


@pytest.mark.slow
def test_built_in_strategies_on_arrays_never_import_backtrader(tmp_path):
    code = f"""
import sys
from bt_robust import PaperAccount, backtest, decide, sweep
short = dict(start="2012-10-01", max_loss=0.05)
for name in {choices("strategy")}:
    own = dict(weights=dict(IBM=1)) if name == "fixed-weights" else dict()
    backtest("demo", name, **short, **own).to_dict()
decide("demo", "recommended", calibrate=False).to_dict()
sweep("demo", "min-variance", dict(max_weight=[0.5, 1]), workers=1, **short).with_walk(20, 20)
PaperAccount.create({str(tmp_path / "a.db")!r}, "demo", **short).run("2013-03-01")
assert "backtrader" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("driver", ENGINES)
def test_a_decision_and_a_new_account_make_no_run(monkeypatch, tmp_path, driver):
    expected = backtest(MARKET, lookback=100, start=MARKET.dates[-1]).ledger.rebalances
    monkeypatch.delattr(engine, "run")
    monkeypatch.delattr(ArrayAccount, "trade_bar")
    monkeypatch.delattr("backtrader.Cerebro.run")
    assert [decide(MARKET, lookback=100, calibrate=False, engine=driver).rebalance] == expected
    with pytest.raises(SettingError, match="window=300 is longer"):
        PaperAccount.create(tmp_path / "a.db", "demo", window=300, engine=driver)
