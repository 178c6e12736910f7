"""Paper accounts in several currencies."""

import pandas as pd
import pytest

from bt_robust import SettingError, StalePricesError, backtest
from bt_robust.market.writing import write_prices
from tests.support.currencies import COSTS, UNITS, assert_plain, rates_for
from tests.support.markets import changed, eventful_market, tiny_market, with_split
from tests.support.paper import assert_same, create

TINY = tiny_market({"A": [10] * 15, "U": [20] * 15, "P": [500] * 15})
DAYS = [day.date() for day in TINY.dates]


def write_rates(folder, values, first=0):
    rates = pd.DataFrame({"EURUSD": values}, TINY.dates[first : first + len(values)])
    rates.assign(EURGBP=0.5).to_csv(folder / "rates.csv")
    return folder / "rates.csv"


def tiny_account(folder, **options):
    euro = {"currency": "EUR", "currencies": {"A": "EUR", "U": "USD", "P": "GBp"}}
    euro |= {"exchange_rates": write_rates(folder, [2.0, 2.0]), "tickers": ["A", "U"]}
    usual = {"lookback": 0, "cash": 1000, "start": DAYS[0], "rebalance": "once"}
    return create(folder, TINY, "equal-weight", **usual | euro | options)


@pytest.mark.parametrize("engine", ["arrays", pytest.param("backtrader", marks=pytest.mark.slow)])
def test_an_account_that_gets_its_rates_day_by_day_agrees_with_a_plain_ledger(tmp_path, engine):
    market = eventful_market(5, stocks=4, bars=50)
    blank = market.rights * 0  # a file of prices has neither rights nor delistings
    market = changed(market, rights=blank + 1, delistings=blank / 0)
    rates, path = rates_for(market), tmp_path / "rates.csv"
    rates.iloc[:6].to_csv(path)
    options = {"currency": "EUR", "currencies": UNITS, "cash": 20_000, **COSTS, "engine": engine}
    options |= {"lookback": 5, "rebalance": "weekly", "start": market.dates[5], "deposit": 500}
    account = create(tmp_path, market, "equal-weight", exchange_rates=path, **options)
    for bar in (5, 6, 7, 12, 13, 20, 21, 35, 49):
        rates.iloc[: bar + 1].to_csv(path)
        account.run(market.dates[bar], allow_missing=True)
    result = account.result()
    assert_plain(result, market, rates)
    assert_same(result, backtest(market, "equal-weight", exchange_rates=rates, **options))


def test_rates_that_were_acted_on_stay_and_a_moving_rate_restates_no_price(tmp_path):
    account = tiny_account(tmp_path)
    account.run(DAYS[2])  # the rate of that day is not out yet
    write_rates(tmp_path, [1.6, 1.9], first=1)  # only the latest, one revised and one late
    report = account.run(DAYS[3])
    assert (report.notices, report.corrections) == ([], [])
    assert account.result().equity.tolist() == pytest.approx([1000, 1000, 1000, 500 + 1000 / 1.9])
    assert "over 7 days old" in account.run(DAYS[14]).notices[0]
    assert any("over 7 days old" in line for line in account.result().warnings)


def test_a_manual_fill_is_at_the_listing_s_price_and_gets_its_own_day_s_rate(tmp_path):
    account = tiny_account(tmp_path, broker="manual", conversion_fee=0.01)
    account.run(DAYS[1])
    fill = {"date": DAYS[2], "ticker": "U", "shares": 40, "price": 20.5, "fee": 3}
    report = account.fill(**fill)
    assert (report.cash, report.notices) == (1000 - 410 - 3, [])  # at the last known rate
    assert account.result().final_value == 997
    write_rates(tmp_path, [2.0, 2.0, 1.6, 1.6])
    account.run(DAYS[3])
    assert not account.fill(**fill).booked
    account.fill(date=DAYS[1], ticker="U", shares=10, price=20)  # late, and at the usual fee
    result = account.result()
    assert result.fills[["price", "fee", "listed_price"]].to_numpy().tolist() == [
        [10, 1, 20],
        [12.8125, 3, 20.5],
    ]
    assert (result.cash, result.final_value) == (383.5, 383.5 + 50 * 12.5)


def test_opening_holdings_cost_their_listed_price(tmp_path):
    account = tiny_account(tmp_path, holdings={"U": (10, 16)}, cash=0)
    report = account.run(DAYS[0])
    assert (report.value, account.result().capital_gain) == (100, 20)
    assert {row["ticker"]: row["listed_price"] for row in report.order_list} == {"A": 10, "U": 20}


def test_a_stock_in_a_new_currency_can_join_and_the_books_keep_theirs(tmp_path):
    account = tiny_account(tmp_path, rebalance="daily", cash=900)
    account.run(DAYS[1])
    for options, message in (
        ({"currency": "USD"}, "books are in EUR"),
        ({"currencies": {"U": "GBP"}}, "U is booked in USD"),
        ({"exchange_rates": None}, "give --exchange-rates"),
        ({"holdings": {"A": 1}}, "cannot be set"),
    ):
        with pytest.raises(SettingError, match=message):
            account.set(**options)
    account.set(tickers=["A", "P", "U"])
    account.run(DAYS[3])
    assert account.status()["holdings"] == {"A": 30, "P": 30, "U": 30}


def test_no_bar_is_skipped_for_a_new_stock_s_missing_rates(tmp_path):
    account = tiny_account(tmp_path)
    account.run(DAYS[1])
    rates = pd.DataFrame({"EURUSD": 2.0, "EURGBP": [None] * 4 + [0.5]}, TINY.dates[:5])
    rates.to_csv(tmp_path / "rates.csv")
    with pytest.raises(StalePricesError, match="GBPEUR begins on 2024-01-05"):
        account.set(tickers=["A", "P", "U"])


@pytest.mark.slow
def test_a_late_dividend_and_split_are_booked_at_their_own_day_s_rate(tmp_path):
    account = tiny_account(tmp_path, conversion_fee=0.01, cash=1010)
    write_rates(tmp_path, [2.0, 2.0, 1.6, 1.25, 2.0])
    account.run(DAYS[3])
    paid = TINY.dividends.copy()
    paid.loc[TINY.dates[2], "U"] = 0.16
    write_prices(with_split(changed(TINY, dividends=paid), 4, 2, col=1), tmp_path / "prices.csv")
    report = account.run(DAYS[4])
    assert [each.cash for each in report.corrections] == [pytest.approx(50 * 0.1 * 0.99)]
    assert report.value == pytest.approx(1005 + 4.95)
    assert account.status()["holdings"] == {"A": 50, "U": 100}


def test_an_account_without_a_currency_can_be_given_its_own(tmp_path):
    account = tiny_account(
        tmp_path,
        currency=None,
        currencies=None,
        exchange_rates=None,
        tickers=["A"],
        rebalance="daily",
    )
    account.run(DAYS[1])
    account.set(
        tickers=["A", "U"],
        currency="EUR",
        currencies={"A": "EUR", "U": "USD"},
        exchange_rates=tmp_path / "rates.csv",
    )
    account.run(DAYS[3])
    assert account.status()["holdings"] == {"A": 50, "U": 50}


@pytest.mark.parametrize(
    ("options", "message"),
    [({"broker": "alpaca"}, "in US dollars"), ({"exchange_rates": None}, "give --exchange-rates")],
)
def test_what_cannot_be_converted_is_refused_at_the_start(tmp_path, options, message):
    with pytest.raises(SettingError, match=message):
        tiny_account(tmp_path, **options)
