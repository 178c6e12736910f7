"""Currencies in files and at Yahoo."""

import pandas as pd
import pytest

from bt_robust import PaperAccount, SettingError, backtest, load_market
from bt_robust.market.writing import write_prices
from tests.support.bars import kinds, saved

RATES = pd.DataFrame({"USDCAD": 1.25}, pd.to_datetime(["2024-01-02"]))


@pytest.mark.parametrize(
    "text",
    [
        "date,ticker,close,currency\n2024-01-02,A,5,eur\n2024-01-02,B,7,GBp\n2024-01-03,B,7,\n",
        "Datum;Symbol;Schlusskurs;Währung\n2024-01-02;A;5,0;€\n2024-01-02;B;7,0;GBp\n",
        "date,ticker,close\n2024-01-02,A,€5.00\n2024-01-02,B,7p\n",
        "date,A,B\n2024-01-02,5 EUR,7.0p\n2024-01-03,5 EUR,\n",
        "Date,A,B\nCurrency,EUR,GBp\n2024-01-02,5,7\n2024-01-03,5,7\n",
        "Price,Close,Currency,Close,Currency\nTicker,A,A,B,B\nDate,,,,\n2024-01-02,5,EUR,7,GBp\n",
    ],
    ids=["column", "German", "signs", "wide", "row", "two levels"],
)
def test_a_file_s_currencies_are_read_and_written_back(tmp_path, text):
    market = load_market(saved(tmp_path, text))
    assert market.close.iloc[0].tolist() == [5, 7]
    assert market.currencies == {"A": "EUR", "B": "GBp"}
    assert {"mixed-currencies", "minor-unit"} <= kinds(market)
    write_prices(market, tmp_path / "again.csv")
    assert load_market(tmp_path / "again.csv").currencies == market.currencies


def test_headers_name_the_currency_of_each_file_in_a_folder(tmp_path):
    for name, header in (("a", "Close (USD)"), ("b", "Close (adj)"), ("c", "Close (£)")):
        saved(tmp_path, f"Date,{header}\n2024-01-02,5\n", f"{name}.csv")
    assert load_market(tmp_path).currencies == {"A": "USD", "C": "GBP"}


def test_one_stock_in_two_currencies_is_the_first_warning_even_with_rates(tmp_path):
    path = saved(tmp_path, "date,close\n2024-01-02,CAD 5\n2024-01-03,USD 4\n")
    result = backtest(path, "equal-weight", lookback=0, currency="CAD", exchange_rates=RATES)
    assert "ALFA: its own rows are in CAD, USD" in result.warnings[0]


def test_a_sign_or_a_name_that_is_unclear_is_not_converted_on_a_guess(tmp_path):
    dollars = load_market(saved(tmp_path, "date,close\n2024-01-02,$4\n"))
    named = load_market(saved(tmp_path, "date,close,currency\n2024-01-02,4,Dollars\n"))
    for market in (dollars, named):
        with pytest.raises(SettingError, match="--currencies"):
            market.in_currency("CAD", RATES)
        assert market.in_currency("CAD", RATES, {"ALFA": "USD"}).close.iloc[0, 0] == 5
        assert market.in_currency("CAD", RATES, "CAD").close.iloc[0, 0] == 4


def test_yahoo_gives_the_currencies_and_the_rates(yahoo):
    london = {"exchangeTimezoneName": "Europe/London"}
    yahoo.show("AAA", [10.0] * 3)
    yahoo.show("BBB.L", [800.0] * 3, meta=london | {"currency": "GBp"})
    yahoo.show("CCC.T", [256.0] * 3, meta={"currency": "JPY"})
    for pair, rates in (("EURUSD", [1.25, 1.25, 1.0]), ("GBPUSD", [1.5] * 3), ("JPY", [128.0] * 3)):
        yahoo.show(f"{pair}=X", rates, meta=london | {"instrumentType": "CURRENCY"}, volume=0)
    result = backtest(
        "yahoo:AAA,BBB.L,CCC.T", "equal-weight", lookback=0, currency="EUR", exchange_rates="yahoo"
    )
    assert result.market.close.iloc[1].tolist() == pytest.approx([8, 9.6, 1.6])
    assert result.market.close.iloc[2].tolist() == pytest.approx([10, 12, 2])
    assert not [line for line in result.warnings if "currenc" in line]


@pytest.mark.slow
def test_a_paper_account_gets_its_rates_and_its_benchmark_from_yahoo(yahoo, tmp_path):
    yahoo.show("AAA", [10.0] * 4)
    yahoo.show("INDEX", [100.0] * 4)
    yahoo.show("EURUSD=X", [1.25, 1.25, 1.0, 2.0], meta={"instrumentType": "CURRENCY"}, volume=0)
    options = {"currency": "EUR", "exchange_rates": "yahoo", "benchmark": "yahoo:INDEX"}
    options |= {"lookback": 0, "cash": 800, "start": "2024-01-02"}
    account = PaperAccount.create(tmp_path / "a", "yahoo:AAA", "equal-weight", **options)
    assert [account.run(f"2024-01-0{day}").value for day in (3, 4, 5)] == [800, 1000, 500]
    assert account.result().benchmark["total_return"] == pytest.approx(500 / 800 - 1)
