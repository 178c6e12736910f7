"""Changing a running account, withdrawing from it, and moving it."""

import os
import shutil
import subprocess
import sys

import pytest

from bt_robust import BtRobustWarning, PaperAccount, ReadOptions, SettingError, backtest
from tests.support import ROOT
from tests.support import paper as base
from tests.support.accounts import DAYS, assert_adds_up, on, opened, publish
from tests.support.commands import run, run_json
from tests.support.markets import quiet_market
from tests.support.paper import sql
from tests.support.strategies import ENGINES

OWN = (ROOT / "strategies" / "own_rule.py").read_text()


@pytest.fixture
def prices(tmp_path):
    for ticker, price in (("A", 100.0), ("B", 20.0), ("C", 50.0)):
        publish(tmp_path, ticker, close=[price] * 30)
    return tmp_path


def test_a_parameter_applies_from_the_next_bar_and_is_recorded(tmp_path):
    account = base.create(tmp_path, **base.OPTIONS)
    account.run(base.DAYS[90])
    before = account.status()
    assert "risk_aversion" in run("paper", "set", account.path, "--risk-aversion", 500).stdout
    assert "Nothing" in run("paper", "set", account.path, "--risk-aversion", 500).stdout
    account.run(base.DAYS[-1])
    status = assert_adds_up(account)
    assert status["fills"][: len(before["fills"])] == before["fills"]
    assert status["changes"] == [
        {"date": before["end"], "setting": "risk_aversion", "old": 50, "new": 500}
    ]
    expected = backtest(base.MARKET, **base.OPTIONS | {"risk_aversion": 500}).ledger.rebalances[-1]
    assert status["rebalances"][-1]["targets"] == pytest.approx(expected.targets)
    assert "Changed settings" in run("paper", "history", account.path).stdout


def test_a_limit_takes_the_place_of_its_kind_and_leaves_the_others(tmp_path):
    (groups := tmp_path / "groups.csv").write_text("ticker,sector\nS0000,x\nS0001,x\n")
    limits = {"max_weight": 0.3, "turnover": 0.5, "groups": groups, "group_limit": 0.5}
    limits |= {"benchmark_weights": "equal", "active_weight": 0.2}
    account = base.create(tmp_path, **base.OPTIONS, **limits)

    def after(*flags):
        run("paper", "set", account.path, *flags)
        found = account.status()["params"]["constraints"]
        return [(c["type"], c.get("upper", c.get("limit"))) for c in found]

    assert after("--max-weight=0.6", "--group-limit=0.7", "--active-weight=0.3") == [
        ("Turnover", 0.5),
        ("Bounds", 0.6),
        ("Groups", {"*": 0.7}),
        ("ActiveWeights", 0.3),
    ]
    after("--bound=S0000=0:0.1")
    found = after("--bound=S0000=0:0.2", "--param=turnover=none", "--param=groups=none")
    assert found == [("Bounds", 0.6), ("ActiveWeights", 0.3), ("Bounds", {"S0000": 0.2})]
    assert after("--param=benchmark_weights=none") == [("Bounds", 0.6), ("Bounds", {"S0000": 0.2})]


def test_a_change_within_the_forecasts_is_recorded_too(tmp_path):
    account = base.create(tmp_path, **base.OPTIONS, forecasts={"S0000": 0.1})
    assert "forecasts" in account.set(forecasts={"S0000": 0.2})
    assert account.set(forecast_life="2y")["forecast_life"] == ["1y", "2y"]


def test_a_longer_lookback_gets_its_history_and_another_strategy_keeps_what_was_chosen(tmp_path):
    market = quiet_market(3, 300)
    options = {"lookback": 20, "rebalance": "weekly", "start": market.dates[260]}
    (account := base.create(tmp_path, market, "min-variance", **options)).run(market.dates[270])
    assert account.set("mean-variance", lookback=250).keys() >= {"strategy", "lookback"}
    done = account.run(market.dates[-1])
    expected = backtest(market, "mean-variance", **options | {"lookback": 250})
    assert done.new.rebalances[-1].targets == pytest.approx(expected.ledger.rebalances[-1].targets)
    assert (done.corrections, account.status()["corrections"]) == ([], [])


@pytest.mark.parametrize(
    ("flags", "names"),
    [
        ("--cash=5", "paper deposit"),
        ("--start=2024-01-01", "has passed"),
        ("--tickers=A,Z", "no prices for Z"),
        ("--lookback=500", "too short"),
        ("--rebalance=never", "rebalance must be"),
        ("--param=nonsense=1", "no parameter"),
        ("--commission=-1", "must be"),
        ("--prices=nowhere", "nowhere"),
        ("--prices=p/B.csv", "is held"),
        ("--actions=none.csv", "none.csv"),
        ("--benchmark=A", "no benchmark"),
        ("--lot-size=Z=5", "Z"),
    ],
)
def test_a_bad_change_is_refused_with_nothing_changed(prices, monkeypatch, flags, names):
    monkeypatch.chdir(prices)
    (account := opened(prices)).run(DAYS[3])
    saved = account.path.read_bytes()
    assert names in run("paper", "set", account.path, flags, status=2).stderr
    assert account.path.read_bytes() == saved


def test_new_costs_and_rates_leave_the_past_alone_even_under_a_correction(prices):
    publish(prices, "A", close=[100.0] * 30, dividends=on([3, 9], 30, 1))
    options = {"tickers": ["A"], "cash": 10_050, "dividend_tax": 0.1}
    (account := opened(prices, **options)).run(DAYS[5])
    assert account.set(dividend_tax=0.5, cash_rate=0.1)["cash_rate"] == [0, 0.1]
    assert account.set(cash_rate=0.1) == {}
    account.run(DAYS[10])
    publish(prices, "A", close=[100.0] * 30, dividends=on([3, 4, 9], 30, 1))
    account.run(DAYS[11])
    status = assert_adds_up(account)
    assert [action["tax"] for action in status["actions"]] == [10, 10, 50]
    assert [bool(day["interest"]) for day in status["days"]] == [False] * 5 + [True] * 6


@pytest.mark.slow
@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("rebalance", ["once", "daily"])
def test_a_removed_ticker_is_sold_and_an_added_one_bought(prices, engine, rebalance):
    account = opened(prices, tickers=["A", "B"], rebalance=rebalance, engine=engine)
    account.run(DAYS[3])
    with pytest.warns(BtRobustWarning, match="A will be sold"):
        account.set(tickers=["B", "C"])
    assert account.run(DAYS[4]).new.fills[0].shares == -500
    (prices / "p" / "A.csv").rename(prices / "A.csv")
    assert account.run(DAYS[5]).notices == []
    bought = {"C": 1000} if rebalance == "daily" else {}
    assert assert_adds_up(account)["holdings"] == {"B": 2500, **bought}
    (prices / "A.csv").rename(prices / "p" / "A.csv")
    account.set(tickers=["A"], rebalance="daily")
    account.run(DAYS[9])
    assert assert_adds_up(account)["holdings"] == {"A": 1000}


def test_a_plain_backtrader_strategy_s_removed_ticker_is_sold_too(prices):
    (prices / "own.py").write_text(
        "import backtrader as bt\nclass Once(bt.Strategy):\n"
        "    def nextstart(self): [self.buy(feed, size=10) for feed in self.datas]\n"
    )
    options = {"start": DAYS[1], "holdings": {"A": 5}, "cash": 5000}
    account = PaperAccount.create(prices / "a", prices / "p", f"{prices}/own.py:Once", **options)
    account.run(DAYS[3])
    run("paper", "set", account.path, "--tickers=B,C")
    notices = [line for day in DAYS[4:8] for line in account.run(day).notices]
    assert (assert_adds_up(account)["holdings"], len(notices)) == ({"B": 10, "C": 10}, 1)
    with pytest.raises(SettingError, match="gives no weights"):
        account.withdraw(5000)


def test_a_holding_that_is_no_longer_tradable_is_named_whatever_others_are_called(prices):
    publish(prices, "AB", close=[10.0] * 30)
    (account := opened(prices)).run(DAYS[3])
    assert "A, B is not tradable" in run("paper", "set", account.path, "--tradable=AB,C").stderr


def test_a_symbol_that_leaves_a_yahoo_source_is_fetched_until_it_is_sold(tmp_path, monkeypatch):
    market, asked = quiet_market(3, 20), []

    def fetch(symbols, **_):
        asked.append(symbols)
        return market.select(symbols.split(","))

    monkeypatch.setattr("bt_robust.market.load.fetch", fetch)
    options = {"lookback": 0, "start": market.dates[1]}
    account = PaperAccount.create(tmp_path / "a", "yahoo:S0000,S0001", "equal-weight", **options)
    account.run(market.dates[3])
    run("paper", "set", account.path, "--prices=yahoo:S0001,S0002")
    account.run(market.dates[4]), account.run(market.dates[5])
    assert asked[-2:] == ["S0001,S0002,S0000", "S0001,S0002"]
    assert list(account.status()["holdings"]) == ["S0001"]


def test_the_paths_of_prices_actions_and_strategy_can_be_set(prices):
    (prices / "own.py").write_text(OWN)
    account = opened(prices, f"{prices}/own.py:InverseVolatility", lookback=2, start=DAYS[2])
    account.run(DAYS[3])
    (prices / "own.py").rename(prices / "mine.py")
    (prices / "p").rename(prices / "q")
    (prices / "actions.csv").write_text("date,ticker,action,value\n2024-01-26,A,dividend,1\n")
    strategy = f"{prices}/mine.py:InverseVolatility"
    changed = account.set(strategy, prices=prices / "q", actions=prices / "actions.csv")
    assert set(changed) == {"strategy", "prices", "actions"}
    assert account.run(DAYS[5]).date == DAYS[5].date()


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("ran_to", [1, 3])
def test_a_withdrawal_beyond_the_cash_sells_to_raise_it(prices, engine, ran_to):
    (account := opened(prices, engine=engine, commission=0.001)).run(DAYS[ran_to])
    assert run_json("paper", "withdraw", account.path, 30_000)["owed"] == 30_000 * (ran_to > 1)
    assert all(order.shares < 0 for order in account.orders()) == (ran_to == 3)
    with pytest.raises(SettingError, match="too little to withdraw"):
        account.withdraw(70_001)
    account.run(DAYS[ran_to + 2])
    status = assert_adds_up(account)
    assert [(flow["amount"], flow["kind"]) for flow in status["flows"]] == [(-30_000, "transfer")]
    assert (status["owed"], status["min_cash"] >= 0) == (0, True)
    assert status["final_value"] == pytest.approx(70_000 - status["fees"])


def test_a_deposit_that_covers_a_withdrawal_ends_its_sales(prices):
    (account := opened(prices)).run(DAYS[3])
    account.withdraw(20_000), account.deposit(20_000)
    assert (account.run(DAYS[4]).new.fills, account.status()["net_deposits"]) == ([], 0)


@pytest.mark.parametrize("how", ["move", "copy", "move an older account", "move the file alone"])
def test_a_folder_with_the_account_and_its_files_can_be_moved(tmp_path, how):
    (old := tmp_path / "old").mkdir()
    publish(old, "B", close=[20.0, 21.0] * 5)
    texts = {
        "actions.csv": "date,ticker,action,value\n",
        "members.csv": "ticker,start,end\nB,,\n",
        "rates.csv": "date,percent\n2024-01-01,2\n",
        "own.py": OWN,
    }
    for name, text in texts.items():
        (old / name).write_text(text)
    files = {"universe": old / "members.csv", "cash_rate": old / "rates.csv"}
    files |= {"reading": ReadOptions(actions=old / "actions.csv"), "benchmark": old / "p/B.csv"}
    opened(old, f"{old}/own.py:InverseVolatility", lookback=2, **files).run(DAYS[4])
    if "older" in how:
        sql(old / "a.db", "UPDATE documents SET body = json_remove(body, '$.home')")
    new = tmp_path / "elsewhere" / "new"
    if "alone" in how:
        new.mkdir(parents=True)
        shutil.move(old / "a.db", new)
    else:
        (shutil.copytree if how == "copy" else shutil.move)(old, new)
    home = old if "alone" in how else new
    (home / "actions.csv").write_text(texts["actions.csv"] + "2024-01-29,B,dividend,1\n")
    done = PaperAccount(new / "a.db").run(DAYS[5])
    assert ([action.kind for action in done.new.actions], done.notices) == (["dividend"], [])
    assert PaperAccount(new / "a.db").status()["prices"] == str(home / "p")


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs sh")
def test_the_printed_cron_line_works_in_cron_s_environment(tmp_path, monkeypatch):
    (folder := tmp_path / "my 100% café").mkdir()
    monkeypatch.chdir(folder)
    flags = ["--strategy=equal-weight", "--start=2013-02-01", "--end=2013-02-05"]
    line = run("paper", "init", "a.db", "demo", *flags).stdout.splitlines()[-1]
    command = line.split(maxsplit=5)[5]
    assert "%" not in command.replace(r"\%", "")  # cron ends the command at a bare one
    environment = {"PATH": "/usr/bin:/bin", "HOME": os.fspath(tmp_path), "SHELL": "/bin/sh"}
    words = ["/bin/sh", "-c", command.replace(r"\%", "%")]
    subprocess.run(words, env=environment, cwd=tmp_path, check=True)
    assert "New bars: 3" in (folder / "a.db.log").read_text()
