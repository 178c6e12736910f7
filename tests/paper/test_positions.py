"""Brokers' lists of positions as holdings."""

import warnings

import pytest

from bt_robust import BtRobustWarning, DataError
from bt_robust.inputs.statements import holdings_of
from tests.support.statements import CLOSES, manual_account, saved

HELD = {"KO": (30, 50), "PG": (4, 140)}
FILES = {
    "cash, an option and a total": """
"Positions for account Individual as of 04:00 PM ET, 03/28/2024"

Symbol,Description,Qty (Quantity),Price,Mkt Val (Market Value),Cost Basis,Security Type,
KO,COCA COLA,30,$60.00,"$1,800.00","$1,500.00",Equity,
PG,PROCTER,4,$150.00,$600.00,$560.00,Equity,
KO 04/19/2024 62.50 C,CALL COCA COLA,-1,$0.30,-$30.00,-$29.34,Option,
Cash & Cash Investments,--,--,--,$80.00,--,Cash and Money Market,
Account Total,--,--,--,"$2,450.00","$2,030.66",--,
""",
    "a money market fund and a note": """
Account Number,Symbol,Description,Quantity,Last Price,Current Value,Average Cost Basis,Type
X1,SPAXX**,HELD IN MONEY MARKET,,,$80.00,,Cash
X1,KO,COCA COLA,30,$60.00,$1800.00,$50.00,Cash
X1,PG,PROCTER,4,$150.00,$600.00,$140.00,Margin
X1,Pending Activity,,,,$5.00,,

"Date downloaded 03/28/2024 4:00 PM ET"
""",
    "lots below a summary, in a statement": """
Open Positions,Header,DataDiscriminator,Asset Category,Symbol,Open,Quantity,Cost Price,Value
Open Positions,Data,Summary,Stocks,KO,-,30,50,1800
Open Positions,Data,Lot,Stocks,KO,2023-01-05,10,48,600
Open Positions,Data,Lot,Stocks,KO,2023-02-06,20,51,1200
Open Positions,Data,Summary,Stocks,PG,-,4,140,600
Open Positions,Total,,Stocks,,,,,2400
Trades,Header,DataDiscriminator,Asset Category,Symbol,Date/Time,Quantity,T. Price
Trades,Data,Order,Stocks,PG,2024-03-18,4,140
""",
    "lots named by their dates": """
Symbol,Last Price $,Quantity,Price Paid $,Value $
KO,60,30,50,1800
 01/05/2023,60,10,48,600
 02/06/2023,60,20,51,1200
PG,150,4,140,600
TOTAL,,,,2400
""",
    "dated lots below an undated summary": """
Symbol,Date Acquired,Quantity,Unit Cost
KO,,30,50
KO,2023-01-05,10,48
KO,2023-02-06,20,51
PG,2023-02-06,1,110
PG,2023-03-06,3,150
""",
    "sales": """
Symbol,Current Price,Date,Trade Date,Purchase Price,Quantity,Transaction Type
KO,60,2024/03/28,20230301,58,10,SELL
KO,60,2024/03/28,20230105,50,40,BUY
PG,150,2024/03/28,20230105,140,4,BUY
XOM,110,2024/03/28,20230105,100,5,BUY
XOM,110,2024/03/28,20230301,105,5,SELL
""",
    "several dates": """
As Of,Symbol,Quantity,Avg Cost
03/28/2024,KO,30,50
03/28/2024,PG,4,140
02/29/2024,KO,25,49
02/29/2024,BRK.B,1,390
""",
}


@pytest.mark.parametrize("name", FILES)
def test_each_position_counts_once(tmp_path, name):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert holdings_of(saved(tmp_path, FILES[name]), list(CLOSES)) == HELD
    assert len(caught) == ("cash" in name or "money" in name)


def test_today_s_price_is_no_cost_and_the_trades_below_are_no_positions(tmp_path):
    text = """
Investment Name,Symbol,Shares,Share Price,Price,Total Value
COCA COLA,KO,30,60,60,1800

Trade Date,Transaction Type,Symbol,Shares,Share Price,Net Amount
2024-03-18,Buy,KO,10,50,-500
"""
    assert holdings_of(saved(tmp_path, text), list(CLOSES)) == {"KO": (30, None)}


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("date,symbol,quantity\n2024-02-29,KO,25\n2024-03-28,KO,30", "row 3: KO .* two dates"),
        ("symbol,quantity,side\nKO,5,Buy\nKO,6,Sell", "row 3: the sale of 6 KO"),
        ("symbol,quantity\nKO,30\n,7", "row 3: the ticker is missing"),
        ("symbol,quantity,cost\nKO,,50", "row 2: the shares are missing"),
        ("date,symbol,type,quantity\n2024-03-28,KO,Dividend,30", "row 2: a dividend is no"),
    ],
)
def test_positions_in_doubt_are_refused_by_row(tmp_path, text, names):
    with pytest.raises(DataError, match=names):
        holdings_of(saved(tmp_path, text), list(CLOSES))


def test_a_company_named_total_is_no_total(tmp_path):
    text = "Account,Mine\nProduct,ISIN,Quantity\nTOTAL SA,FR0000120271,5\nTotal,,5"
    assert holdings_of(saved(tmp_path, text), list(CLOSES)) == {"FR0000120271": (5, None)}


def test_a_ticker_map_serves_the_opening_holdings_and_later_statements(tmp_path):
    text = """
Product,Symbol/ISIN,Amount,Closing,Local value,,Value in EUR
CASH & CASH FUND (EUR),,,,EUR,"80,00","80,00"
COCA-COLA,US1912161007,30,"60,00",USD,"1800,00","1440,00"
"""
    with pytest.warns(BtRobustWarning, match="leave out CASH"):
        account = manual_account(
            tmp_path, holdings=saved(tmp_path, text), ticker_map={"US1912161007": "KO"}
        )
    later = saved(tmp_path, "Date,ISIN,Quantity,Price\n2024-03-18,US1912161007,-5,60")
    assert account.fill(later).holdings == {"KO": 25}
