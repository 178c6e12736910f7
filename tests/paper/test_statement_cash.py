"""Dividends, tax, fees, interest and transfers from a statement, in place of simulated ones."""

import shutil

import pandas as pd
import pytest

from bt_robust import DataError, PaperAccount
from tests.support import FIXTURES
from tests.support.commands import run
from tests.support.paper import REMEMBERING, sql
from tests.support.statements import CLOSES, DAYS, manual_account, saved, trades

HEADER = "Date,Action,Symbol,Quantity,Price,Fees,Amount\n"
FEBRUARY = """2024-02-05,Deposit,,,,,500.00
2024-02-06,Buy,PG,10,150.004,1.00,-1501.04
2024-02-29,Credit Interest,,,,,7.00
"""
MARCH = """2024-03-04,Deposit,,,,,500.00
2024-03-18,Sell,KO,50,60.00,1.00,2999.00
2024-03-20,Account Fee,,,,,-4.00
"""
APRIL = """2024-04-01,Qualified Dividend,KO,,,,25.00
2024-04-01,NRA Tax,KO,,,,-3.75
2024-04-03,Deposit,,,,,500.00
2024-04-06,Wire Sent,,,,,-200.00
2024-04-30,Credit Interest,,,,,9.00
"""
CASH = 20_000 + 1300 - 1501.04 + 2999 + 16 - 4 + 25 - 3.75
DIVIDEND = "2024-03-14,KO,dividend,0.5"
FIGURES = ("cash", "net_deposits", "dividends", "interest", "fees")


def figures(account):
    status = account.status()
    return [status[name] for name in FIGURES]


def book(account, rows, **options):
    return account.fill(saved(account.path.parent, HEADER + rows), book_cash=True, **options)


@pytest.mark.parametrize("last", ["2024-02-02", "2024-03-15", "2024-04-30"])
def test_the_cash_is_the_broker_s_whenever_the_statements_come(tmp_path, last):
    account = manual_account(tmp_path, last, DIVIDEND, cash_rate=0.05, deposit=500)
    book(account, FEBRUARY + MARCH)
    assert book(account, MARCH + APRIL).cash == pytest.approx(CASH)
    assert book(account, FEBRUARY + MARCH + APRIL).payments == []
    account.run("2024-04-30")
    assert figures(account) == pytest.approx([CASH, 3000 + 1300, 25, 16, 2 + 4 + 3.75])
    result = account.result()
    cash = result.records("days").set_index("date")["cash"]
    assert cash[["2024-02-05", "2024-03-15"]].tolist() == pytest.approx([20_500, 19_505.96])
    assert result.by_stock.loc["KO", ["dividends", "fees"]].tolist() == [25, 4.75]
    assert result.returns[["2024-02-05", "2024-04-08"]].tolist() == pytest.approx([0, 0])


def test_without_the_option_payments_are_counted_and_the_simulated_ones_stay(tmp_path):
    account = manual_account(tmp_path, actions="2024-03-14,KO,dividend,0.4")
    report = account.fill(saved(tmp_path, HEADER + MARCH + APRIL))
    assert "3 transfer, 1 fee, 1 dividend, 1 tax, 1 interest; --book-cash" in report.notices[0]
    assert figures(account) == pytest.approx([20_000 + 2999 + 20, 3000, 20, 0, 1])


def test_a_fill_that_was_entered_by_hand_ends_at_the_statement_s_fee(tmp_path):
    account = manual_account(tmp_path, commission=0.01)
    account.fill(date="2024-03-18", ticker="KO", shares=-50, price=60)
    assert book(account, MARCH).cash == pytest.approx(20_000 + 500 + 2999 - 4)
    assert account.status()["fees"] == pytest.approx(1 + 4)


@pytest.mark.slow
@pytest.mark.parametrize("strategy", ["equal-weight", "own.py:Rotation"])
def test_runs_bar_by_bar_after_a_statement_keep_its_cash(tmp_path, strategy):
    (tmp_path / "own.py").write_text("if True:" + REMEMBERING)
    account = manual_account(tmp_path, "2024-03-12", DIVIDEND, cash_rate=0.05, rebalance=2)
    account.set(strategy.replace("own", f"{tmp_path}/own"), lookback=2, min_moved=0)
    cash = book(account, FEBRUARY + MARCH).cash
    for day in pd.bdate_range("2024-03-13", "2024-03-20"):
        account.run(day)
        assert account.status()["cash"] == pytest.approx(cash)
    assert cash == pytest.approx(20_000 + 1000 - 1501.04 + 7 + 2999 - 4)


def test_a_statement_s_withdrawal_takes_back_the_purchases_that_counted_on_it(tmp_path):
    account = manual_account(tmp_path, "2024-02-02", cash_rate=0.05)
    assert account.orders()
    report = book(account, "2024-02-05,Withdrawal,,,,,-9000\n")
    assert (report.cash, report.orders) == (11_000, [])
    assert (
        sum(order.shares * CLOSES[order.ticker] for order in account.run("2024-02-05").orders)
        <= 11_000
    )


def test_only_the_dividend_that_a_statement_pays_is_replaced(tmp_path):
    others = "2024-02-14,KO,dividend,0.1\n2024-05-14,KO,dividend,0.2"
    account = manual_account(tmp_path, actions=f"{DIVIDEND}\n{others}")
    book(account, APRIL)
    account.run("2024-05-31")
    assert account.status()["dividends"] == pytest.approx(5 + 25 + 10)


def test_a_deposit_by_hand_is_replaced_and_comes_back_with_undo(tmp_path):
    account = manual_account(tmp_path, "2024-03-25", DIVIDEND)
    account.deposit(500)
    before = figures(account)
    report = book(account, "2024-03-18,Deposit,,,,,500\n2024-03-19,Dividend,KO,,,,24\n")
    assert report.cash == 20_524
    assert "replaces the transfer of 500.00 after 2024-03-25" in report.notices[0]
    book(account, "2024-03-18,Deposit,,,,,500\n2024-03-19,Dividend,KO,,,,24\n", undo=True)
    assert figures(account) == before


def test_a_deposit_pays_for_its_day_s_purchase_and_options_leave_as_transfers(tmp_path):
    account = manual_account(tmp_path)
    rows = """2024-02-01,Deposit,,,,,20000
2024-03-18,Buy,PG,200,150,,-30000
2024-03-18,Deposit,,,,,11000
2024-03-19,Buy to Open,PG 06/21/2024 160.00 C,1,2.00,0.65,-200.65
"""
    with pytest.raises(DataError, match="--book-cash"):
        account.fill(saved(tmp_path, HEADER + rows))
    assert book(account, rows).cash == pytest.approx(799.35)
    assert account.status()["total_return"] == pytest.approx(0)


@pytest.mark.parametrize(
    ("row", "names"),
    [
        ("2024-03-18,Goodwill,,,,,5", "row 2: 'Goodwill' moves cash"),
        ("2024-03-18,Dividend,XOM,,,,5", "row 2: the dividend of XOM is of no stock"),
        ("2024-03-18,Deposit,,,,,$5\n2024-03-18,Deposit,,,,,€5", "row 3: .* currency EUR"),
        ("2024-03-18,Withdrawal,,,,,-20001", "1.00 short"),
    ],
)
def test_a_payment_that_cannot_be_booked_changes_nothing(tmp_path, row, names):
    account = manual_account(tmp_path, "2024-03-20")
    before = account.path.read_bytes()
    with pytest.raises(DataError, match=names):
        book(account, row)
    assert account.path.read_bytes() == before


def test_a_euro_account_books_dollar_trades_and_ends_at_the_broker_s_cash(tmp_path):
    options = {"currencies": {"*": "USD"}, "exchange_rates": pd.DataFrame({"EURUSD": 1.25}, DAYS)}
    account = manual_account(tmp_path, currency="EUR", **options)
    text = """
Action,Time,Ticker,No. of shares,Price / share,Currency (Price / share),Exchange rate,Total,\
Currency (Total),Currency conversion fee,Currency (Currency conversion fee)
Market buy,2024-03-18 15:30:03,PG,8,150.00,USD,1.20,1001.50,EUR,1.50,EUR
Dividend (Dividend),2024-04-02 10:00:00,KO,50,0.50,USD,Not available,20.00,EUR,,
"""
    report = account.fill(saved(tmp_path, text), book_cash=True)
    assert trades(report) == [("03-18", "PG", 8, 150, 1.5)]
    assert figures(account) == pytest.approx([20_000 - 1001.5 + 20, 2400, 20, 0, 1.5 + 40])
    header = "Date,Symbol,Quantity,Price,Currency,Commission,Net Amount\n"
    report = account.fill(saved(tmp_path, f"{header}2024-04-15,PG,-2,150,USD,5,295"))
    assert trades(report) == [("04-15", "PG", -2, 150, 4)]
    assert report.cash == pytest.approx(19_018.5 + 295 / 1.25)
    with pytest.raises(DataError, match="row 2: its price is in the currency EUR"):
        account.fill(saved(tmp_path, f"{header}2024-04-16,PG,-2,120,EUR,5,235"))


def test_the_command_books_payments_and_the_history_shows_them(tmp_path):
    account = manual_account(tmp_path)
    said = run("paper", "fill", account.path, saved(tmp_path, HEADER + APRIL), "--book-cash").stdout
    assert "Payments booked: 1 dividend, 1 tax, 2 transfer, 1 interest." in said
    assert "payment" in run("paper", "history", account.path).stdout


def test_the_version_5_fixture_opens_whole_and_carries_on(tmp_path):
    account = PaperAccount(shutil.copy(FIXTURES / "account-v5.sqlite", tmp_path))
    before = figures(account)
    assert before == pytest.approx([10_000 + 300 - 1701 + 1.8 - 0.27 + 4 - 2, 300, 1.8, 4, 3.27])
    account.run("2005-03-15")
    assert figures(account) == pytest.approx(before)


def test_a_version_4_account_takes_payments(tmp_path):
    account = PaperAccount(shutil.copy(FIXTURES / "account-v4.sqlite", tmp_path))
    before = account.status()
    book(account, f"{before['end']},Custody Fee,,,,,-3\n")
    assert sql(account.path, "PRAGMA user_version") == [(5,)]
    assert account.status()["fees"] == pytest.approx(before["fees"] + 3)
