"""Rows of brokers' exports that look like something else. The numbers are made up."""

import pytest

from bt_robust import BtRobustWarning, DataError
from bt_robust.inputs.statements import read_statement
from bt_robust.inputs.statements.positions import holdings_of
from tests.support.statements import copy_of, manual_account, saved, trades

ISINS = {"US7427181091": "PG", "US1912161007": "KO"}
SIGNED = "Date,Product,ISIN,Quantity,Price,Fees,Total,Order ID\n"
WORDED = "Date,Action,Symbol,Description,Quantity,Price,Fees,Amount\n"


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    return manual_account(tmp_path_factory.mktemp("account"), "2024-03-28")


@pytest.fixture
def fill(original, tmp_path):
    account = copy_of(original, tmp_path)
    return lambda text, **options: account.fill(saved(tmp_path, text), ticker_map=ISINS, **options)


def read(folder, text):
    return read_statement(saved(folder, text)).entries


def test_a_sale_and_a_purchase_of_one_value_without_an_order_are_a_split(fill):
    rows = "2024-03-18,COLA,US1912161007,100,30,,-3000,{0}\n"
    rows += "2024-03-18,COLA,US1912161007,-50,60,,3000,{0}\n"
    report = fill(SIGNED + rows.format("") + "2024-03-18,P&G,US7427181091,1,150,,-150,")
    assert trades(report) == [("03-18", "PG", 1, 150, 0)]
    assert "without a trade in row 2" in " ".join(report.notices)
    assert [each.shares for each in fill(SIGNED + rows.format("a1")).booked] == [100, -50]


def test_a_stated_rate_may_hold_the_broker_s_margin(tmp_path):
    text = "Date,ISIN,Quantity,Price,,Value,,Exchange rate,Fees,,Total,\n"
    text += "2024-03-18,US7427181091,8,150,USD,-1000,EUR,{},-2,EUR,-1002,EUR"
    (entry,) = read(tmp_path, text.format(1.1988))
    assert (entry.shares, entry.fee, entry.amount) == (8, 2, -1002)
    assert entry.scale == pytest.approx(1 / 1.2)
    assert "does not add up" in read(tmp_path, text.format(1.18))[0].note


def test_a_fee_in_the_account_s_currency_needs_the_amount(tmp_path):
    text = "Date,Ticker,Quantity,Price,Instrument Currency,Account Currency,FX Rate,FX Fee,{}\n"
    text += "2024-03-18,PG,4,150,USD,GBP,1.25,3,-483"
    (entry,) = read(tmp_path, text.format("Total Amount in Account Currency"))
    assert (entry.fee, entry.amount, entry.cash_currency) == (3, -483, "GBP")
    assert "its fee is in a currency" in read(tmp_path, text.format("Summa"))[0].note


def test_a_money_fund_s_reinvestment_does_not_take_back_its_dividend(fill):
    rows = "2024-03-18,Dividend,ABCXX,Dividend Received,0,0,0,7\n"
    rows += "2024-03-18,Reinvestment,ABCXX,Dividend Reinvestment,0,0,0,-7\n"
    rows += "2024-03-19,Buy,DEFXX,PRIME ULTRA,500,1,0,-500\n"
    report = fill(WORDED + rows, book_cash=True)
    assert (report.cash, trades(report)) == (20_007, [])


def test_a_currency_trade_is_no_withdrawal(fill):
    report = fill(WORDED + "2024-03-18,Buy,EUR.USD,,1000,1.08,0,-1080", book_cash=True)
    assert (report.cash, report.rows[0].kind) == (20_000, "internal")
    cost = fill(WORDED + "2024-03-19,Forex Trade,EUR.USD,,1000,1.08,,-2", book_cash=True)
    assert cost.cash == 19_998


def test_a_trade_without_an_isin_in_a_list_by_isin_is_no_stock(fill):
    text = "Buy/Sell,TradeDate,ISIN,Quantity,TradePrice,TradeMoney\n"
    text += "BUY,20240318,US7427181091,4,150,600\nSELL,20240318,,-900,1.1,-990"
    with pytest.raises(DataError, match=r"row 3: .*moves cash"):
        fill(text, book_cash=True)
    report = fill(text)
    assert [each.ticker for each in report.booked] == ["PG"]
    assert "1 unknown" in report.notices[0]


def test_a_reversal_cancels_a_trade_that_is_already_booked(fill):
    bought = WORDED + "2024-03-18,Buy,PG,,4,150,2,-602\n"
    assert fill(bought).cash == 19_398
    report = fill(bought + "2024-03-20,Buy Cancel,PG,,-4,150,-2,602\n")
    assert (report.cash, trades(report)) == (20_000, [("03-20", "PG", -4, 150, -2)])


def test_the_parts_of_a_commission_are_not_added_to_it(fill):
    text = "TradeDate,Symbol,Buy/Sell,Quantity,Price,Proceeds,Commission,BrokerExecutionCommission,"
    text += "ThirdPartyClearingCommission,Tax\n2024-03-18,PG,BUY,4,150,-600,-1.5,-1,-0.5,-3"
    assert trades(fill(text)) == [("03-18", "PG", 4, 150, 4.5)]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            """
Datum,Produkt,ISIN,Beschreibung,Änderung,
18-03-2024,COLA,US1912161007,Kauf 1’000 zu je 6.5 EUR (US1912161007),EUR,-6500.00
19-03-2024,COLA,US1912161007,FUSION: Verkauf 1’000 zu je 7 EUR (US1912161007),EUR,7000.00
""",
            [("buy", -6500), ("corporate action", 7000)],
        ),
        (
            """
Datum,Produkt,ISIN,Popis,Kurz,Pohyb,
18-03-2024,,,Vklad,,USD,"900,00"
18-03-2024,COLA,US1912161007,"Nákup 2 Cola@60,5 USD",,USD,"-121,00"
19-03-2024,COLA,US1912161007,Daň z dividendy,,USD,"-0,30"
""",
            [("transfer", 900), ("buy", -121), ("tax", -0.3)],
        ),
        (
            """
Date,Way,Base amount,Base currency (name),Base type,Quote amount,Quote currency
2024-03-18,SELL,3,KO,STOCK,180,USD
2024-03-18,BUY,2,ETH,CRYPTO,7000,USD
""",
            [("sell", 180), ("other", 7000)],
        ),
        (
            """
Data,Prodotto,ISIN,Quantità,Quotazione,Costi di transazione,Totale
04-03-2024,COLA,US1912161007,2,60,-1,-121
""",
            [("buy", -121)],
        ),
        (
            """
Symbol,Date,ActivityCode,Amount,LevelOfDetail
KO,2024-03-18,DIV,9,BaseCurrency
PG,2024-03-18,FRTAX,-2,DETAIL
""",
            [("dividend", 9), ("tax", -2)],
        ),
        (
            """
Dividends,Header,Currency,Date,Description,Amount
Dividends,Data,USD,2024-03-18,KO Cash Dividend,5
Dividends,Header,Currency,Date,Description,Amount,Code
Dividends,Data,USD,2024-03-18,KO Cash Dividend,5,
Dividends,Data,USD,2024-03-18,KO Cash Dividend,5,
""",
            [("dividend", 5), ("detail", 5), ("dividend", 5)],
        ),
    ],
)
def test_the_kind_and_the_amount_of_each_row(tmp_path, text, expected):
    assert [(entry.kind, entry.amount) for entry in read(tmp_path, text)] == expected


def test_positions_name_what_they_leave_out(tmp_path):
    text = """
Symbol,Quantity,Market Value
KO,5,300
12345XAB6,1000,990
ABCXX,40,40
Positions Total,,1330

Plan Name,Fund Name,Shares,Total Value
Pension,World Index,3,90
"""
    with pytest.warns(BtRobustWarning) as said:
        assert holdings_of(saved(tmp_path, text), ["KO"]) == {"KO": (5, None)}
    table, rows = (str(each.message) for each in said)
    assert "the table from row 8" in table
    assert "12345XAB6 (row 3), ABCXX (row 4)" in rows
