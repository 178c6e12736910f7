"""Funds' published holdings as a benchmark, a universe and groups, and files in code pages."""

import pandas as pd
import pytest

from bt_robust import BtRobustWarning, DataError, ReadOptions
from bt_robust.inputs.forecasts import read_forecast_table
from bt_robust.inputs.groups import read_grouping
from bt_robust.inputs.members import read_members
from bt_robust.inputs.weights import read_weights

FUNDS = {
    "iShares": """A Fund
Fund Holdings as of,"Mar 15, 2024"
Shares Outstanding,"1,000.00"
Stock,"-"
\xa0
Ticker,Name,Sector,Asset Class,Market Value,Weight (%),Shares,Exchange,Accrual Date
"DG","DOLLAR GENERAL CORP","Staples","Equity","7,470.00","74.70","10,012.05","NYSE","-"
"CASH","PATHWARD FINANCIAL INC","Financials","Equity","2,490.00","24.90","40.00","NASDAQ","-"
"XTSLA","BLK CSH FND","Cash and/or Derivatives","Money Market","50.00","0.50","50.00","-","-"
"OLD","OLD CO RIGHTS","Energy","Equity","0.01","0.00","1.00","NO MARKET (E.G. UNLISTED)","-"
"ESM4","EMINI JUN 24","Cash and/or Derivatives","Futures","0.00","0.00","1.00","CME","-"
"USD","USD CASH","Cash and/or Derivatives","Cash","-10.00","-0.10","-10.00","-","-"
\xa0
"A long notice, which runs
over two lines of the file."
""",
    "SPDR": """Fund Name:,A Fund
Ticker Symbol:,FUND

Name,Ticker,Identifier,Weight,Sector,Shares Held,Local Currency
DOLLAR GENERAL CORP,DG,256677105,74.7,-,20110315.0,USD
PATHWARD FINANCIAL INC,CASH,59100U108,24.9,-,45000.0,USD
US DOLLAR,CASH_USD,999USDZ92,0.3,-,12.5,USD
CONTRA OLD CO,-,436CVR021,0.1,-,1.0,USD

"Past performance says little, and so on."
""",
    "Invesco": """\
Fund Ticker,Security Identifier,Holding Ticker,MarketValue,Weight,Name,Class of Shares,Date
FUND,256677105,DG ,"7,470",74.70,Dollar General Corp,Common Stock,03/15/2024
FUND,59100U108,CASH ,"2,490",24.90,Pathward Financial Inc,Common Stock,03/15/2024
FUND,CASHUSD00,,40,0.400,US Dollars,Cash,03/15/2024
""",
    "ARK": """date,fund,company,ticker,shares,"market value ($)","weight (%)"
03/15/2024,FUND,DOLLAR GENERAL,DG,"1,000","$7,470.00",74.70%
03/15/2024,FUND,PATHWARD FINANCIAL,CASH,"2,000","$2,490.00",24.90%
03/15/2024,FUND,TREASURY FUND,,"40","$40.00",0.40%
"Investors should consider the risks, 1 by 1."
""",
    "Vanguard": """Holdings details

,SEDOL,HOLDINGS,TICKER,% OF FUNDS*,SUB-INDUSTRY,MARKET VALUE
,B5B1S13,Dollar General Corp.,DG,75.00%,Stores,"$7,500"
,2550398,Pathward Financial Inc.,CASH,25.00%,Banks,"$2,500"
""",
}


def saved(folder, text, encoding="utf-8"):
    (path := folder / "list.csv").write_text(text, encoding)
    return path


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("issuer", FUNDS)
def test_a_fund_s_stocks_are_a_benchmark_and_a_universe(tmp_path, issuer):
    path = saved(tmp_path, FUNDS[issuer])
    assert read_weights(path) == pytest.approx({"DG": 0.75, "CASH": 0.25})
    assert [spell[0] for spell in read_members(path)] == ["CASH", "DG"]


def test_a_fund_s_sectors_are_groups(tmp_path):
    groups = read_grouping(saved(tmp_path, FUNDS["iShares"]))[0]
    assert groups == {"DG": "Staples", "CASH": "Financials"}


def test_much_that_is_left_out_gets_a_warning(tmp_path):
    path = saved(
        tmp_path, "ticker,name,weight\nA,A Co,0.6\nB,B Co,0.2\n,Private Co,0.2\n,Total,1\n"
    )
    with pytest.warns(BtRobustWarning, match=r"20\.0% of the fund .* Private Co"):
        assert read_weights(path) == pytest.approx({"A": 0.75, "B": 0.25})


def test_a_fund_of_bills_in_one_s_own_mix_stays():
    mix = {"ticker": ["VTI", "BIL"], "name": ["Stocks", "Cash"], "asset class": ["Equity", "Cash"]}
    assert read_weights(pd.DataFrame(mix | {"weight": [0.9, 0.1]})) == {"VTI": 0.9, "BIL": 0.1}


def test_a_second_table_of_holdings_is_refused(tmp_path):
    with pytest.raises(DataError, match="row 3: a second table"):
        read_members(saved(tmp_path, "Ticker,Name,Weight\nA,A Co,100\n" * 2))


@pytest.mark.parametrize(
    ("read", "text"),
    [
        (read_members, "ticker\nСБЕР\n"),
        (read_weights, "ticker,weight\nСБЕР,1\n"),
        (read_grouping, "ticker,sector\nСБЕР,Banks\n"),
        (read_forecast_table, "ticker,forecast\nСБЕР,0.1\n"),
        (read_forecast_table, "date,СБЕР,B\n2024-01-02,0.1,0.2\n"),
    ],
)
def test_tickers_in_a_code_page_need_its_name(tmp_path, read, text):
    path = saved(tmp_path, text, "cp1251")
    with pytest.raises(DataError, match="set --encoding"):
        read(path)
    assert "СБЕР" in str(read(path, ReadOptions(encoding="cp1251")))


def test_groups_in_a_code_page_get_a_warning_until_it_is_named(tmp_path):
    path = saved(tmp_path, "ticker,sector\nA,Банки\n", "cp1251")
    with pytest.warns(BtRobustWarning, match="set --encoding"):
        read_grouping(path)
    assert read_grouping(path, ReadOptions(encoding="cp1251"))[0] == {"A": "Банки"}
