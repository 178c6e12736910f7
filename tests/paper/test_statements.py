"""Brokers' statements. The layouts are theirs, and the rows are made up."""

from collections import Counter

import pandas as pd
import pytest

from bt_robust import BtRobustError, DataError, ReadOptions
from bt_robust.inputs.statements import read_statement
from tests.support.commands import run, run_json
from tests.support.statements import DAYS, copy_of, manual_account, saved, trades

BUY, SELL = ("03-18", "PG", 4, 151.25, 1.5), ("03-19", "KO", -30, 60.5, 2)
FREE = [(*BUY[:4], 0), (*SELL[:4], 0)]
ISINS = {"US7427181091": "PG", "US1912161007": "KO"}

LAYOUTS = {
    "Interactive Brokers, activity": (
        """
Statement,Header,Field Name,Field Value
Statement,Data,Period,"March 1, 2024 - March 31, 2024"
Trades,Header,DataDiscriminator,Asset Category,Currency,Symbol,Date/Time,Quantity,T. Price,\
C. Price,Proceeds,Comm/Fee,Basis,Code
Trades,Data,Order,Stocks,USD,PG,"2024-03-18, 10:00:01",4,151.25,150,-605,-1.5,606.5,O;P
Trades,Data,Trade,Stocks,USD,PG,"2024-03-18, 10:00:01",1,151.25,150,-151.25,-1,152.25,O;P
Trades,Data,Trade,Stocks,USD,PG,"2024-03-18, 10:00:02",3,151.25,150,-453.75,-0.5,454.25,O;P
Trades,Data,Order,Stocks,USD,KO,"2024-03-19, 11:00:00",-30,60.5,60,1815,-2,-1500,C
Trades,Data,ClosedLot,Stocks,USD,KO,2023-05-02,30,50,,,,1500,LT
Trades,Total,,Stocks,USD,,,,,,1210,-3.5,,
Trades,Data,Order,Forex,USD,EUR.USD,"2024-03-19, 12:00:00","1,000",1.08,,-1080,-2,,
Transaction Fees,Header,Currency,Date/Time,Symbol,Description,Quantity,Trade Price,Amount
Transaction Fees,Data,USD,"2024-03-19, 11:00:00",KO,Section 31,-30,60.5,-0.02
Dividends,Header,Currency,Date,Description,Amount
Dividends,Data,USD,2024-03-28,KO(US1912161007) Cash Dividend USD 0.48 per Share,24
Dividends,Data,Total,,,24
Withholding Tax,Header,Currency,Date,Description,Amount,Code
Withholding Tax,Data,USD,2024-03-28,KO(US1912161007) Cash Dividend - US Tax,-3.6,
Change in Dividend Accruals,Header,Currency,Symbol,Date,Quantity,Gross Amount,Net Amount
Change in Dividend Accruals,Data,USD,KO,2024-03-13,50,24,20.4
""",
        [BUY, SELL],
        "3 detail, 2 total, 1 internal, 1 dividend, 1 tax, 3 other table",
    ),
    "Interactive Brokers, Flex": (
        """
Symbol,DateTime,TransactionType,Quantity,TradePrice,TradeMoney,IBCommission,NetCash,Buy/Sell
PG,20240318;100001,ExchTrade,4,151.25,605,-1.5,-606.5,BUY
KO,20240319;110000,ExchTrade,-30,60.5,-1815,-2,1813,SELL
BRK B,20240319;110000,ExchTrade,1,400,400,0.25,-399.75,BUY
""",
        [BUY, SELL, ("03-19", "BRK-B", 1, 400, -0.25)],
        "",
    ),
    "Schwab": (
        """
"Transactions  for account Individual ...123 as of 03/29/2024 08:00:00 ET"
Date,Action,Symbol,Description,Quantity,Price,Fees & Comm,Amount,
03/20/2024 as of 03/18/2024,Buy,PG,PROCTER & GAMBLE,4,$151.25,$1.50,-$606.50,
03/19/2024,Sell,KO,COCA COLA,30,$60.50,$2.00,"$1,813.00",
03/21/2024,Reinvest Dividend,KO,COCA COLA,,,,$9.70,
03/21/2024,Reinvest Shares,KO,COCA COLA,0.1612,$60.1737,,-$9.70,
03/22/2024,Sell to Open,KO 04/19/2024 62.50 C,CALL COCA COLA $62.5,1,$0.30,$0.66,$29.34,
03/25/2024,Journal,PG,PROCTER & GAMBLE,-1,,,,
Transactions Total,,,,,,,"$1,235.84",
""",
        [BUY, SELL, ("03-21", "KO", 0.1612, 60.1737, 0)],
        "1 dividend, 1 other, 1 corporate action, 1 total",
    ),
    "Fidelity": (
        """

Run Date,Action,Symbol,Description,Type,Quantity,Price ($),Commission ($),Fees ($),Amount ($)
 03/18/2024, YOU BOUGHT TAX DIVIDEND CO (PG) (Cash), PG, TAX DIVIDEND CO,Cash,4,151.25,1.5,,-606.5
 03/19/2024, YOU SOLD COCA COLA (KO) (Cash), KO, COCA COLA,Cash,-30,60.5,1.5,0.5,1813
 03/28/2024, DIVIDEND RECEIVED TAX DIVIDEND CO (PG) (Cash), PG, TAX DIVIDEND CO,Cash,0.000,,,,4
 03/28/2024, DIVIDEND RECEIVED GOVT MONEY MARKET (SPAXX), SPAXX, GOVT MONEY MARKET,Cash,,,,,7.1
 03/28/2024, REINVESTMENT GOVT MONEY MARKET (SPAXX), SPAXX, GOVT MONEY MARKET,Cash,7.1,1,,,-7.1

"This list is no statement, and no advice."
Date downloaded 03/29/2024 8:00 am
""",
        [BUY, SELL],
        "1 dividend, 1 interest, 1 internal, 2 note",
    ),
    "Vanguard": (
        """
Account Number,Investment Name,Symbol,Shares,Share Price,Total Value,
7,COCA COLA,KO,20,60,1200,

Account Number,Trade Date,Settlement Date,Transaction Type,Investment Name,Symbol,Shares,\
Share Price,Principal Amount,Commissions and Fees,Net Amount,
7,2024-03-18,2024-03-20,Buy,PROCTER,PG,4.0,151.25,-605.0,1.5,-606.5,
7,2024-03-19,2024-03-21,Sell,COCA COLA,KO,-30.0,60.5,1815.0,2.0,1813.0,
7,2024-03-21,2024-03-21,Sweep in,FEDERAL MONEY MARKET FUND,VMFXX,0.0,1.0,-1813.0,0.0,-1813.0,
""",
        [BUY, SELL],
        "1 other table, 1 internal",
    ),
    "Vanguard UK, with each trade in two tables": (
        """
Date,Details,Amount,Balance
20/03/2024,Bought 4 THE PROCTER CO,-605,395
21/03/2024,Account Fee for the quarter,-3,392
21/03/2024,Sold 30 THE COLA CO,1815,2207

Date,InvestmentName,TransactionDetails,Quantity,Price,Cost
18/03/2024,Procter Shares (PG),Bought 4 Procter Shares (PG),4,151.25,605
19/03/2024,Cola Shares (KO),,30,60.50,1815
""",
        FREE,
        "2 detail, 1 fee",
    ),
    "Robinhood": (
        """
Activity Date,Settle Date,Instrument,Description,Trans Code,Quantity,Price,Amount
3/18/2024,3/20/2024,PG,"Procter
CUSIP: 742718109",Buy,4,$151.25,($605.00)
3/19/2024,3/21/2024,KO,Coca-Cola,Sell,30,$60.50,"$1,814.95"
3/19/2024,3/20/2024,KO,KO 4/19/2024 Call $62.50,BTO,1,$0.30,($30.03)
3/20/2024,3/20/2024,,ACH Deposit,ACH,,,$50.00
,,,,,,,,For information only.
""",
        [FREE[0], (*SELL[:4], 0.05)],
        "1 other, 1 transfer, 1 note",
    ),
    "Trading 212, paid in euros": (
        """
Action,Time,ISIN,Ticker,No. of shares,Price / share,Currency (Price / share),Exchange rate,Total,\
Currency (Total),Currency conversion fee,Currency (Currency conversion fee)
Market buy,2024-03-18 14:30:03.613,US7427181091,PG,4.0000,151.25,USD,1.25,485.20,EUR,1.20,EUR
Limit sell,2024-03-19 15:00:00,US1912161007,KO,30.0000,60.50,USD,1.25,1450.40,EUR,1.60,EUR
Dividend (Dividend),2024-03-28 10:00:00,US1912161007,KO,50.0000,0.48,USD,Not available,19.20,EUR,,
""",
        [BUY, SELL],
        "1 dividend",
    ),
    "Degiro, transactions": (
        """
Datum,Tijd,Product,ISIN,Aantal,Koers,,Lokale waarde,,Waarde,,Wisselkoers,Transactiekosten,,Totaal,
18-03-2024,15:31,PROCTER,US7427181091,4,"151,25",USD,-605,USD,-484,EUR,"1,25","-1,20",EUR,"-485,20",EUR
19-03-2024,15:31,COLA,US1912161007,-30,"60,50",USD,1815,USD,1452,EUR,"1,25","-1,60",EUR,"1450,40",EUR
""",
        [BUY, SELL],
        "",
    ),
    "Degiro, account": (
        """
Date,Time,Value date,Product,ISIN,Description,FX,Change,,Balance,,Order Id
18-03-2024,15:31,18-03-2024,PROCTER,US7427181091,FX Credit,1.25,USD,605.00,USD,0.00,a1
18-03-2024,15:31,18-03-2024,PROCTER,US7427181091,FX Debit,,EUR,-484.00,EUR,14.80,a1
18-03-2024,15:31,18-03-2024,PROCTER,US7427181091,DEGIRO Transaction Fee,,EUR,-1.20,EUR,498.80,a1
18-03-2024,15:31,18-03-2024,PROCTER,US7427181091,Buy 4 PROCTER@151.25 USD,,USD,-605.00,USD,-605,a1
15-03-2024,09:00,15-03-2024,,,iDEAL Deposit,,EUR,500.00,EUR,500.00,
""",
        [BUY],
        "2 internal, 1 detail, 1 transfer",
    ),
    "Freetrade": (
        """
Title,Type,Timestamp,Account Currency,Total Amount,Buy / Sell,Ticker,Stamp Duty,Quantity,\
Price per Share in Account Currency,Instrument Currency,Price per Share,FX Rate,Base FX Rate,\
FX Fee (BPS),FX Fee Amount
Procter,ORDER,2024-03-18T14:30:00.120Z,GBP,485.20,BUY,PG,0.00,4.00,121.00,USD,151.25,1.2469,1.25,25,1.20
Statement,MONTHLY_STATEMENT,2024-04-01T00:00:00.000Z,,,,,,,,,,,,,
""",
        [BUY],
        "1 internal",
    ),
    "Zerodha": (
        """
symbol,trade_date,segment,series,trade_type,quantity,price,order_id,order_execution_time
PG,2024-03-18,EQ,B,buy,4.000000,151.250000,1,2024-03-18T10:00:00
KO,2024-03-19,EQ,B,sell,30.000000,60.500000,2,2024-03-19T10:00:00
KO24MARFUT,2024-03-19,FO,,sell,50.000000,61.000000,3,2024-03-19T10:00:00
""",
        FREE,
        "1 other",
    ),
    "a fee that includes another": (
        """
Code,Date,Type,Quantity,Unit Price ($),Brokerage+GST ($),GST ($)
PG,18/03/2024,Buy,4,151.25,1.50,0.14
""",
        [BUY],
        "",
    ),
    "debit and credit, without a column of fees": (
        """
Date,Symbol,Quantity,Price,Description,Debit,Credit
18/03/2024,PG,4,£151.25,4 PROCTER Del,£606.50,n/a
19/03/2024,KO,30,£60.50,30 COLA Del,n/a,"£1,813.00"
""",
        [BUY, SELL],
        "",
    ),
    "only the fee shows the side": (
        """
Date,Symbol,Quantity,Price,Fee,Total
2024-03-18,PG,4,151.25,1.50,606.50
2024-03-19,KO,30,60.50,2.00,1813.00
""",
        [BUY, SELL],
        "",
    ),
    "an order that waited": (
        """
Symbol,Side,Status,Filled,Total Qty,Price,Avg Price,Placed Time,Filled Time
PG,Buy,Filled,4,4,@152.00,151.25,03/14/2024 09:31:00 EDT,03/18/2024 10:15:02 EDT
KO,Sell,Cancelled,0,9,@70.00,,03/14/2024 09:31:00 EDT,
""",
        FREE[:1],
        "1 unfilled",
    ),
    "a dividend that bought shares, and a fund of bonds": (
        """
TransactionDate,TransactionType,SecurityType,Symbol,Quantity,Amount,Price,Commission,Description
03/18/24,Bought,Bond,PG,4,-605,151.25,Free,PROCTER
03/21/24,Dividend,EQ,KO,0.16,-9.60,0,0,COCA COLA REINVEST PRICE $ 60.00
03/22/24,Bought,Bond,191216CU2,1000,-950,95,0,COCA COLA NOTE
""",
        [FREE[0], ("03-21", "KO", 0.16, 60, 0)],
        "1 other",
    ),
    "a dividend with shares and a price": (
        "Date,Code,Price,Quantity,Fee,Type\n2024-03-18,KO,0.48,50,0,DIVIDEND",
        [],
        "1 dividend",
    ),
}


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    return manual_account(tmp_path_factory.mktemp("account"), "2024-03-28")


@pytest.fixture
def account(original, tmp_path):
    return copy_of(original, tmp_path)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_row_of_a_broker_s_layout_is_read_as_what_it_is(account, tmp_path, layout):
    text, expected, others = LAYOUTS[layout]
    report = account.fill(saved(tmp_path, text), ticker_map=ISINS)
    assert trades(report) == expected
    counts = Counter(row.kind for row in report.rows if row.shares is None)
    assert {f"{n} {kind}" for kind, n in counts.items()} == {*filter(None, others.split(", "))}


HEADER = "Date,Action,Symbol,Quantity,Price,Fees,Amount\n2024-03-18,Buy,PG,4,151.25,1.50,-606.50\n"


@pytest.mark.parametrize(
    ("row", "names"),
    [
        ("2024-03-19,Sell,KO,30,60.50,2,1823", "does not add up: 30 shares at 60.5 with fees of 2"),
        ("2024-03-19,Buy,KO,30,60.50,2,-1813", "does not add up"),
        ("2024-03-19,Buy,KO,30,60.50,,-1915", "does not add up"),
        ("2024-03-19,Buy,KO,1,0.30,0.65,-30.65", "does not add up"),
        ("2024-03-19,Sell,KO,30,60.50,2,-1813", "wrong sign"),
        ("2024-03-19,Buy,KO,-30,60.50,0,1815", "negative shares"),
        ("2024-03-19,Buy Cancel,PG,4,151.25,,605", "reverses a trade"),
        ("2024-03-19,Dividend,KO,0.16,,,-9.60", "may be a reinvestment"),
        ("2024-03-19,Redemption,KO,30,60,,1800", "'Redemption' is neither"),
        ("2024-03-19,Tausch,KO,30,,,1815", "'Tausch' is neither buy nor sell"),
        ("2024-03-19,Buy,US1912161007,1,60,0,-60", "--ticker-map"),
        ("2024-03-19,Buy,KO,1,€60,0,-€60\n2024-03-19,Buy,KO,1,$60,0,-$60", None),
        ("2024-03-19,Buy,KO,1,60,0,-1,260", "more cells than the header"),
        ("2024-01-19,Buy,KO,1,60,0,-60", "--since 2024-02-01"),
    ],
)
def test_a_row_that_is_in_doubt_is_refused_by_its_number(account, tmp_path, row, names):
    before, file = account.path.read_bytes(), saved(tmp_path, HEADER + row)
    with pytest.raises(DataError, match=f"row 3: .*{names}" if names else "row 4: .*currency"):
        account.fill(file)
    assert account.path.read_bytes() == before
    assert trades(account.fill(file, skip=[3, 4])) == [BUY]


def test_a_dry_run_shows_each_row_and_saves_nothing(account, tmp_path):
    before = account.path.read_bytes()
    file = saved(tmp_path, HEADER + "2024-03-19,Cash Dividend,KO,,,,24\n")
    said = run("paper", "fill", account.path, file, "--dry-run", "--columns", "fee=6").stdout
    assert "fee=Fees" in said
    assert "2 buy 2024-03-18 PG 4 151.25 1.5 -606.5 3 dividend" in " ".join(said.split())
    assert "The cash would be 19,393.50" in said
    file = saved(tmp_path, HEADER + "2024-03-19,Sell,KO,30,60.50,2,99\n")
    tried = run_json("paper", "fill", account.path, file, "--dry-run")
    assert [row["kind"] for row in tried["rows"]] == ["buy", "refused"]
    assert (tried["booked"], tried["cash"], "row 3" in tried["refusal"]) == ([], 20_000, True)
    assert account.path.read_bytes() == before


def test_the_account_remembers_columns_for_their_layout_and_tickers(account, tmp_path):
    header = "Pvm;Laji;Arvopaperi;Kpl;Kurssi;Kulut;Vero\n"
    file = saved(tmp_path, header + "18.3.2024;Osto;Procter  & Gamble;4;151,25;1,00;0,50\n")
    assert "--columns" in run("paper", "fill", account.path, file, status=2).stderr
    names = saved(tmp_path, "name,ticker\nPROCTER & GAMBLE,PG\nCola,KO\nNokia,-\n", "map.csv")
    columns = "date=Pvm,action=2,name=Arvopaperi,shares=Kpl,price=Kurssi,fee=Kulut+Vero,"
    flags = ["--columns", columns + "buy=Osto,sell=Myynti", "--ticker-map", names]
    assert run_json("paper", "fill", account.path, file, *flags)["holdings"]["PG"] == 4
    rows = "19.3.2024;Myynti;Cola;30;60,50;2,00;\n19.3.2024;Osto;Nokia;9;3,50;1,00;\n"
    assert trades(account.fill(saved(tmp_path, header + rows))) == [SELL]
    assert account.fill(saved(tmp_path, HEADER)).known[0].ticker == "PG"


@pytest.mark.parametrize(
    ("options", "names"),
    [
        ({"columns": {"shares": "Kpl"}}, "no column 'Kpl'"),
        ({"columns": {"size": "Quantity"}}, "a field in columns"),
        ({"ticker_map": "none.csv"}, "no such file"),
    ],
)
def test_bad_options_are_named(account, tmp_path, options, names):
    with pytest.raises(BtRobustError, match=names):
        account.fill(saved(tmp_path, HEADER), **options)


def test_a_blank_fee_gets_the_account_s_rates_unless_the_amount_settles_it(tmp_path):
    account = manual_account(tmp_path, "2024-03-28", commission=0.01)
    rows = "2024-03-19,Buy,KO,1,60,,\n2024-03-20,Buy,KO,1,60,0,\n2024-03-21,Buy,KO,1,60,,-60\n"
    report = account.fill(saved(tmp_path, HEADER + rows), since="2024-03-19")
    assert [fill.fee for fill in report.booked] == [0.6, 0, 0]
    assert "the account's own rates were charged" in report.notices[-1]


def test_pence_are_told_from_pounds(tmp_path):
    text = "Date,Symbol,Quantity,Unit cost (p),Value (£)\n2024-03-18,KO,100,6050,-6061.95"
    account = manual_account(tmp_path, "2024-03-28")
    assert trades(account.fill(saved(tmp_path, text))) == [("03-18", "KO", 100, 60.5, 11.95)]
    account.path.unlink()
    account = manual_account(tmp_path, "2024-03-28", currency="GBP", currencies="GBp")
    text = "Date,Symbol,Quantity,Price,Fee,Amount,Currency\n2024-03-18,KO,100,0.605,3,-63.5,GBP"
    report = account.fill(saved(tmp_path, text))
    assert (trades(report), report.cash) == ([("03-18", "KO", 100, 60.5, 3)], 20_000 - 63.5)


def test_a_time_in_utc_near_midnight_needs_the_exchange_s_zone(tmp_path):
    file = saved(tmp_path, "Time,Symbol,Qty,Price\n2024-03-18T23:10:05Z,KO,1,60")
    with pytest.raises(DataError, match="--timezone"):
        read_statement(file)
    (entry,) = read_statement(file, ReadOptions(timezone="Australia/Sydney")).entries
    assert entry.date.day == 19


def test_a_frame_s_index_of_dates_and_a_column_of_labels_are_told_by_their_cells(account):
    table = pd.DataFrame({"Symbol": ["KO"], "Qty": -30, "Price": 60.5, "Category": "Drinks"})
    assert trades(account.fill(table.set_axis(pd.to_datetime(["2024-03-19"])))) == FREE[1:]


def test_a_side_that_nothing_shows_is_a_purchase_only_in_a_plain_list(account, tmp_path):
    text = "Date,Symbol,Quantity,Price,{}\n2024-03-18,PG,4,151.25,605"
    with pytest.raises(DataError, match="row 2: nothing shows whether"):
        account.fill(saved(tmp_path, text.format("Net Amount")))
    report = account.fill(saved(tmp_path, text.format("Total")))
    assert (trades(report), "read as a purchase" in report.notices[0]) == (FREE[:1], True)


def test_a_workbook_is_read_below_its_title(account, tmp_path):
    pytest.importorskip("openpyxl")
    rows = [["Tradebook"], [], ["Trade Date", "Symbol", "Trade Type", "Quantity", "Price"]]
    rows.append([DAYS[54], "KO", "sell", 30, 60.5])
    pd.DataFrame(rows).to_excel(tmp_path / "book.xlsx", header=False, index=False, startcol=1)
    assert trades(account.fill(tmp_path / "book.xlsx")) == [("03-18", *FREE[1][1:])]


def test_a_run_warns_of_fills_in_its_file_of_orders_that_are_not_booked(account, tmp_path):
    file = saved(tmp_path, "date,ticker,shares,price,fee\n2024-03-18,PG,4,151.25,\n")
    words = ["paper", "run", account.path, "--as-of", "2024-03-28", "--orders", file]
    assert "not booked" in run(*words).stderr
    account.fill(file)
    assert "not booked" not in run(*words).stderr
