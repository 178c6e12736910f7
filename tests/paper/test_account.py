"""A paper account against the backtest, and what it does with imperfect prices."""

import textwrap

import numpy as np
import pandas as pd
import pytest

from bt_robust import (
    AccountError,
    Bounds,
    Delisting,
    PaperAccount,
    SettingError,
    StalePricesError,
    backtest,
)
from bt_robust.simulation.drivers import engine
from tests.support import ROOT, shared
from tests.support.markets import changed, eventful_market, quiet_market, tiny_market
from tests.support.paper import DAYS, MARKET, OPTIONS, REMEMBERING, assert_same, create
from tests.support.strategies import ENGINES


@pytest.mark.slow
@pytest.mark.parametrize(
    ("strategy", "end"), [("moving-window", "2023-12-29"), ("bootstrap", "2023-04-28")]
)
def test_the_banks_day_by_day_and_in_one_run_are_the_backtest(tmp_path, banks, strategy, end):
    # Left to themselves, neither strategy holds BMRI on the eve of its split.
    options = {"market": "idx", "start": "2023-01-02", "constraints": [Bounds({"BMRI": 0.02})]}
    expected = backtest(banks, strategy, end=end, **options)
    assert ("BMRI", "split") in [(each.ticker, each.kind) for each in expected.ledger.actions]
    stepped, caught_up = (
        PaperAccount.create(tmp_path / name, shared("data/idx-banks"), strategy, **options)
        for name in "ab"
    )
    for day in expected.equity.index:
        stepped.run(day, prices=banks)
    caught_up.run(end)
    for account in (stepped, caught_up):
        assert_same(account.result(), expected)
        assert account.result().ledger.rebalances == expected.ledger.rebalances
    assert ("BMRI", "2023-04-04") in [
        (each.ticker, str(each.date)) for each in expected.ledger.fills
    ]


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 2, 4, 101])
@pytest.mark.parametrize("driver", ENGINES)
def test_eventful_markets_in_uneven_steps_are_the_backtest(tmp_path, seed, driver):
    market, rng = eventful_market(seed), np.random.default_rng(seed)
    options = {
        "lookback": 10,
        "rebalance": [3, "weekly"][seed % 2],
        "lot_size": 10,
        "start": market.dates[15],
        "volume_cap": 0.1,
        "min_fee": 5,
        "delisting": Delisting(8, 0.5),
        "fill": ["next-open", "close"][seed > 3],
        "cost_aware": True,
    }
    account = create(tmp_path, market, "mean-variance", engine=driver, **options)
    for day in [*market.dates[rng.random(90) < 0.6], market.dates[-1]]:
        account.run(day, prices=market.between(end=day), allow_missing=True)
    assert_same(account.result(), backtest(market, "mean-variance", **options))


@pytest.mark.parametrize("driver", ENGINES)
def test_an_order_that_a_reverse_split_leaves_nothing_of_stops_no_later_run(tmp_path, driver):
    market = tiny_market(
        {"A": [10, 100, 100]}, splits={"A": [1, 0.1, 1]}, volume={"A": [50, 0, 50]}
    )
    options = {"lookback": 0, "cash": 55, "start": "2024-01-01", "engine": driver}
    account = create(tmp_path, market, "equal-weight", **options)
    runs = [account.run(day, prices=market) for day in market.dates]
    assert [[order.shares for order in done.orders] for done in runs] == [[5], [0], []]
    assert runs[-1].value == 55


def test_a_stock_that_resumes_after_a_long_gap_is_no_new_listing(tmp_path):
    close = MARKET.close.copy()
    close.iloc[3:72, 0] = np.nan
    market = changed(MARKET, close=close)
    options = {"lookback": 40, "rebalance": 2, "start": DAYS[70]}
    account = create(tmp_path, market, "equal-weight", **options)
    account.run(DAYS[-1])
    assert_same(account.result(), backtest(market, "equal-weight", **options))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["Rotation", "Crossing"])
def test_a_strategy_that_remembers_is_replayed(tmp_path, name):
    (tmp_path / "own.py").write_text(textwrap.dedent(REMEMBERING))
    strategy, options = f"{tmp_path}/own.py:{name}", {"start": DAYS[70], "commission": 0.001}
    account = create(tmp_path, MARKET, strategy, **options)
    assert not any(account.run(day, prices=MARKET).notices for day in DAYS[70:])
    assert_same(account.result(), backtest(MARKET, strategy, **options))


def test_an_edited_strategy_is_reported_and_rewrites_nothing(tmp_path):
    (tmp_path / "own.py").write_text(textwrap.dedent(REMEMBERING))
    account = create(tmp_path, MARKET, f"{tmp_path}/own.py:Rotation", start=DAYS[70])
    before = account.run(DAYS[90]).new.fills
    (tmp_path / "own.py").write_text(textwrap.dedent(REMEMBERING).replace("turn = 0", "turn = 1"))
    assert "has changed" in account.run(DAYS[100]).notices[0]
    (tmp_path / "own.py").unlink()
    result = account.result()
    assert result.ledger.fills[: len(before)] == before
    assert result.final_value - 1e6 == pytest.approx(result.capital_gain)


@pytest.mark.parametrize(
    "strategy",
    ["mean-variance", f"{ROOT}/strategies/own_rule.py:InverseVolatility"],
    ids=["built in", "own class"],
)
def test_a_run_replays_only_the_lookback_however_old_the_account(tmp_path, monkeypatch, strategy):
    market, lengths, run = quiet_market(3, 600), [], engine.run
    account = create(tmp_path, market, strategy, lookback=140, start=market.dates[150])
    monkeypatch.setattr(
        engine, "run", lambda m, *rest: lengths.append(len(m.dates)) or run(m, *rest)
    )
    for bar in (160, 161, 598, 599):
        account.run(market.dates[bar])
    assert lengths[1] == lengths[3] == 143


def test_repeats_and_dry_runs_leave_the_file_as_it_is(tmp_path):
    account = create(tmp_path, **OPTIONS)
    done = account.run(DAYS[70])
    saved = account.path.read_bytes()
    again, earlier, dry = (
        account.run(DAYS[70]),
        account.run(DAYS[60]),
        account.run(DAYS[75], dry_run=True),
    )
    assert account.path.read_bytes() == saved
    assert done.orders == again.orders == earlier.orders == account.orders() != []
    assert (again.new.days, dry.new) == ([], account.run(DAYS[75]).new)


def test_without_a_start_the_account_begins_on_its_first_run_and_stops_at_its_end(tmp_path):
    account = create(tmp_path, **OPTIONS | {"start": None, "end": DAYS[90]})
    assert (account.status()["final_value"], account.status()["fills"]) == (1e6, [])
    account.run(DAYS[80])
    account.run()
    assert (account.result().start, account.result().end) == (DAYS[80].date(), DAYS[90].date())


def test_stale_prices_stop_the_run(tmp_path):
    account = create(tmp_path, **OPTIONS)
    saved = account.path.read_bytes()
    with pytest.raises(StalePricesError, match="stale: they end on 2019-07-01, 9 days before"):
        account.run("2019-07-10")
    assert account.path.read_bytes() == saved
    assert account.run("2019-07-10", max_age=9).date == DAYS[-1].date()


def test_partly_missing_prices_stop_the_run(tmp_path):
    account = create(tmp_path, **OPTIONS)
    account.run(DAYS[-2])
    close = MARKET.close.copy()
    close.iloc[-1, 1] = np.nan
    for prices in (changed(MARKET, close=close), MARKET.select(["S0000", "S0002", "S0003"])):
        with pytest.raises(StalePricesError, match="missing on 2019-07-01 for S0001"):
            account.run(DAYS[-1], prices=prices)
    assert account.run(DAYS[-1], prices=prices, allow_missing=True).date == DAYS[-1].date()


def test_restated_history_is_reported_once_and_rewrites_nothing(tmp_path):
    account = create(tmp_path, **OPTIONS)
    account.run(DAYS[100])
    close = MARKET.close.copy()
    close.iloc[71:90, 2] *= 1.1
    restated = changed(MARKET, close=close)
    (notice,) = account.run(DAYS[100], prices=restated).notices
    assert "restated history: S0002 differs on 19 past bars" in notice
    assert account.run(DAYS[-1], prices=restated).notices == []
    assert_same(account.result(), backtest(MARKET, **OPTIONS))
    assert notice in account.status()["warnings"]


def test_prices_on_another_scale_stop_the_run_until_the_split_is_recorded(tmp_path):
    account = create(
        tmp_path,
        tiny_market({"A": [10, 10, 10]}),
        "equal-weight",
        lookback=0,
        cash=1000,
        start="2024-01-01",
    )
    account.run("2024-01-03")
    halved = pd.DataFrame({"Close": [5] * 4}, pd.bdate_range("2024-01-01", periods=4))
    with pytest.raises(StalePricesError, match="is now 5, and was 10"):
        account.run("2024-01-04", prices={"A": halved})
    assert account.run("2024-01-04", prices={"A": halved.assign(Splits=[1, 1, 1, 2])}).value == 1000


def test_actions_that_arrive_late_are_applied_once(tmp_path):
    close = {"A": [10, 10, 5, 5, 5]}
    account = create(
        tmp_path, tiny_market(close), "equal-weight", lookback=0, cash=1000, start="2024-01-01"
    )
    assert "a return of -50%" in account.run("2024-01-03").notices[0]
    mended = tiny_market(close, splits={"A": [1, 1, 2, 1, 1]}, dividends={"A": [0, 0, 0.1, 0, 0]})
    assert {account.run(f"2024-01-0{day}", prices=mended).value for day in (3, 4, 5)} == {1020}


def test_deposits_and_withdrawals_are_no_returns(tmp_path):
    market = tiny_market({"A": [10, 10, 11, 11, 11, 22]})
    account = create(
        tmp_path,
        market,
        "equal-weight",
        lookback=0,
        rebalance="daily",
        cash=600,
        start="2024-01-01",
    )
    account.deposit(400)
    account.run("2024-01-03")
    account.deposit(1200)
    assert account.withdraw(100) == 1100
    assert (account.result().final_value, account.result().total_return) == pytest.approx(
        (2200, 0.1)
    )
    with pytest.raises(SettingError, match="too little to withdraw"):
        account.withdraw(2201)
    account.run("2024-01-08")
    result = account.result()
    assert result.returns.tolist() == pytest.approx([0, 0.1, 0, 0, 1])
    assert result.records("flows")["amount"].tolist() == [400, 1200, -100]
    assert (result.final_value, result.net_deposits, result.capital_gain) == (4400, 1500, 2300)


def test_a_failed_init_leaves_nothing_and_init_never_overwrites(tmp_path):
    with pytest.raises(SettingError, match="window=90"):
        create(tmp_path, lookback=40)
    assert [path.name for path in tmp_path.iterdir()] == ["prices.csv"]
    with pytest.raises(AccountError, match="never overwrites"):
        create(tmp_path, name="prices.csv", **OPTIONS)
    with pytest.raises(AccountError, match="no account"):
        PaperAccount(tmp_path / "absent").run()
    assert [path.name for path in tmp_path.iterdir()] == ["prices.csv"]
