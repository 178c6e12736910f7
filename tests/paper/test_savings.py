"""Paper accounts with a loss limit, interest, a monthly plan, a benchmark and a universe."""

import shutil
import textwrap

import pandas as pd
import pytest

from bt_robust import PaperAccount, SettingError, backtest, load_market
from bt_robust.market.writing import write_prices
from tests.support import FIXTURES
from tests.support.commands import run, run_json
from tests.support.markets import RATES, eventful_market, quiet_market
from tests.support.paper import REMEMBERING, assert_same, create
from tests.support.plain_ledger import plain_ledger
from tests.support.strategies import ENGINES, assert_sound

MARKET = eventful_market(3)
DAYS = MARKET.dates
OPTIONS = {"start": DAYS[12], "cash": 1e5, "cash_rate": RATES, "dividend_tax": 0.15}


def stepped(account, days):
    for day in days:
        account.run(day, allow_missing=True)
    return account.result()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("strategy", "engine", "more"),
    [
        ("min-variance", "arrays", {"deposit": 2000, "max_loss": 0.02, "cost_aware": True}),
        ("min-variance", "backtrader", {"deposit": -9000, "max_loss": 0.02}),
        ("equal-weight", "arrays", {"deposit": -9000, "rebalance": "once"}),
        ("Rotation", "auto", {"deposit": -9000, "max_loss": 0.1}),
        ("Rotation", "auto", {"deposit": 2000}),
    ],
)
def test_day_by_day_is_the_backtest(tmp_path, strategy, engine, more):
    (file := tmp_path / "own.py").write_text(
        textwrap.dedent(REMEMBERING).replace("% 3", "% len(snapshot.tickers)")
    )
    strategy = f"{file}:{strategy}" if strategy == "Rotation" else strategy
    options = (
        OPTIONS | {"lookback": 10, "rebalance": 3, "engine": engine, "commission": 0.001} | more
    )
    found = stepped(create(tmp_path, MARKET, strategy, **options), DAYS[12:])
    expected = backtest(tmp_path / "prices.csv", strategy, **options)
    assert_same(found, expected)
    assert (found.ledger.flows, found.loss_record) == (expected.ledger.flows, expected.loss_record)
    assert found.interest
    assert "other holdings" not in " ".join(found.warnings)
    assert_sound(found)


def test_an_account_matches_the_plain_ledger_to_the_cent(tmp_path):
    options = OPTIONS | {"lookback": 10, "deposit": 2000, "max_loss": 0.05}
    result = stepped(create(tmp_path, MARKET, "equal-weight", **options), [*DAYS[12::7], DAYS[-1]])
    orders = {entry.date: entry.orders for entry in result.ledger.rebalances}
    _, days = plain_ledger(
        load_market(tmp_path / "prices.csv"),
        orders,
        result.settings,
        rate_on=lambda day: RATES[: str(day)].iloc[-1],
    )
    assert result.fees > 0
    for day in result.ledger.days:
        assert (day.cash, day.value) == pytest.approx(tuple(map(float, days[day.date])), abs=0.005)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_deposit_by_hand_hides_no_loss_and_earns_interest(tmp_path, engine):
    options = OPTIONS | {"lookback": 10, "engine": engine, "cash_rate": 0.1}
    account = create(tmp_path, MARKET, "equal-weight", **options)
    stepped(account, DAYS[12:14])
    account.deposit(5e4)
    result = stepped(account, DAYS[[15, 30]])
    first, second = result.ledger.rebalances
    assert second.last_loss == pytest.approx(1 - (second.value - 5e4) / first.value)
    assert result.interest > 5e4 * 0.09 * (DAYS[30] - DAYS[13]).days / 365 / 2


def test_files_are_read_again_at_each_run_and_the_past_stays(tmp_path):
    market = quiet_market(4, 130)
    days, (first, second, _, index) = market.dates, market.tickers
    rates, members, levels = (tmp_path / f"{name}.csv" for name in ("rates", "members", "levels"))

    def publish(start, end, percent, spells, scale):
        rates.write_text(f"date,percent\n{days[start].date()},{percent}\n")
        members.write_text(f"ticker,start,end\n{spells}")
        (scale * market.close[index].iloc[start : end + 1]).to_csv(levels)

    publish(0, 70, 2, f"{first},,", 1)
    write_prices(market, prices := tmp_path / "prices.csv")
    path = tmp_path / "account"
    flags = [
        "--strategy=equal-weight",
        "--lookback=1m",
        f"--start={days[60].date()}",
        "--max-loss=0.03",
    ]
    files = ["--cash-rate", rates, "--universe", members, "--benchmark", levels]
    run("paper", "init", path, prices, *flags, *files)
    run("paper", "run", path, "--as-of", days[70].date())
    publish(65, 110, 6, f"{first},,{days[75].date()}\n{second},{days[76].date()},", 0.5)
    run("paper", "run", path, "--as-of", days[110].date())
    for file in (rates, members, levels):
        file.unlink()
    status = run_json("paper", "status", path)
    spells = [(first, None, days[75]), (second, days[76], None)]
    expected = backtest(
        market,
        "equal-weight",
        **{"lookback": "1m", "start": days[60], "end": days[110], "max_loss": 0.03},
        cash_rate=pd.Series([0.02, 0.06], days[[0, 70]]),
        universe=pd.DataFrame(spells, columns=["ticker", "start", "end"]),
        benchmark=index,
    )
    assert list(status["holdings"]) == [second]
    for key in ("final_value", "interest", "sharpe"):
        assert status[key] == pytest.approx(expected.summary[key])
    assert status["benchmark"]["alpha"] == pytest.approx(expected.benchmark["alpha"])
    assert "members.csv" in run("paper", "run", path, "--as-of", days[111].date(), status=2).stderr


def test_a_benchmark_among_the_prices_is_followed_and_not_stored_as_a_stock(tmp_path):
    market = quiet_market(4, 130)
    options = {"lookback": 20, "start": market.dates[60], "benchmark": market.tickers[3]}
    account = create(tmp_path, market, "equal-weight", tickers=market.tickers[:2], **options)
    found = stepped(account, market.dates[[60, 61, 90, 129]])
    expected = backtest(market.select(market.close.columns[[0, 1, 3]]), "equal-weight", **options)
    assert_same(found, expected)
    assert found.benchmark["alpha"] == pytest.approx(expected.benchmark["alpha"])


def test_a_lost_benchmark_stops_no_run(tmp_path):
    MARKET.close["S0"].to_csv(levels := tmp_path / "levels.csv")
    account = create(tmp_path, MARKET, "equal-weight", lookback=10, benchmark=levels, **OPTIONS)
    levels.unlink()
    report = account.run(DAYS[14], allow_missing=True)
    assert report.new.fills
    assert "not brought up to date" in report.notices[0]


def test_alpaca_is_promised_no_interest_and_no_plan(tmp_path):
    with pytest.raises(SettingError, match="pay no interest"):
        create(tmp_path, MARKET, "equal-weight", lookback=10, broker="alpaca", cash_rate=0.04)


@pytest.mark.parametrize("version", [1, 2])
def test_an_older_account_begins_its_calibration_at_its_next_rebalance(tmp_path, version):
    account = PaperAccount(shutil.copy(FIXTURES / f"account-v{version}.sqlite", tmp_path))
    before = account.status()
    assert (before["interest"], before["loss_record"]) == (0, None)
    account.run("2005-06-30")
    result, old = account.result(), len(before["rebalances"])
    assert [entry.loss_bound for entry in result.ledger.rebalances[:old]] == [None] * old
    assert result.loss_record["periods"] == len(result.ledger.rebalances) - old - 1 > 0


def test_the_version_3_fixture_opens_whole_and_carries_on(tmp_path):
    account = PaperAccount(shutil.copy(FIXTURES / "account-v3.sqlite", tmp_path))
    before = account.status()
    assert (before["net_deposits"], before["benchmark"]["name"]) == (-3000, "GOOG")
    assert min(before["interest"], before["fees"], before["loss_record"]["periods"]) > 0
    account.run("2005-06-30")
    found = account.result()
    expected = backtest("demo", found.strategy, found.settings, end="2005-06-30")
    assert found.final_value == pytest.approx(expected.final_value)
    assert found.losses["loss_bound"].tolist() == pytest.approx(
        expected.losses["loss_bound"].tolist()
    )
