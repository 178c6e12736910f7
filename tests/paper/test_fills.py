"""An account at a broker of the user's own, and one that begins with holdings."""

import pandas as pd
import pytest

from bt_robust import BtRobustError, BtRobustWarning, DataError, PaperAccount, SettingError, decide
from tests.support.accounts import DAYS, assert_adds_up, on, opened, publish
from tests.support.commands import run, run_json
from tests.support.markets import quiet_market
from tests.support.paper import REMEMBERING
from tests.support.strategies import ENGINES

HEADER = "date,ticker,shares,price,fee\n"


@pytest.fixture
def prices(tmp_path):
    publish(tmp_path, "A", close=[100.0] * 5 + [110.0] * 15, dividends=on([4], 20, 2))
    publish(tmp_path, "B", close=[20.0] * 20)
    return tmp_path


@pytest.fixture
def account(prices):
    account = opened(prices, broker="manual", cash=10_000)
    assert [(o.ticker, o.shares) for o in account.run(DAYS[1]).orders] == [("A", 50), ("B", 250)]
    return account


def one(account, bar, ticker, shares, price, fee=0, **more):
    return account.fill(date=DAYS[bar], ticker=ticker, shares=shares, price=price, fee=fee, **more)


def orders(account):
    return {order.ticker: order.shares for order in account.orders()}


def test_nothing_fills_by_itself_and_the_run_reminds(account):
    assert "not reported as filled" in account.run(DAYS[2]).notices[0]
    account.run(DAYS[10])
    status = account.status()
    assert (status["fills"], status["cash"], status["orders"]) == ([], 10_000, [])


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("run_first", [1, 2, 3, 7])
def test_the_books_are_the_same_whenever_the_fills_are_reported(prices, engine, run_first):
    account = opened(prices, broker="manual", cash=10_000, engine=engine)
    account.run(DAYS[1]), account.run(DAYS[run_first])
    one(account, 3, "A", 20, 99, 1)
    one(account, 2, "A", 30, 101, 2)
    one(account, 2, "B", 100, 20.5, 1)
    assert assert_adds_up(account)["holdings"] == {"A": 50, "B": 100}
    assert orders(account) == ({"B": 150} if run_first < 7 else {})
    account.run(DAYS[8])
    status = assert_adds_up(account)
    cash = 10_000 - 1980 - 3030 - 2050 - 4
    assert [day["value"] for day in status["days"][:5]] == [
        10_000,
        10_000 - 30 - 50 - 3,
        cash + 7000,
        cash + 100 + 7000,
        cash + 100 + 7500,
    ]
    assert status["slippage"]["amount"] == pytest.approx(30 - 20 + 50)
    assert status["slippage"]["rate"] == pytest.approx(60 / 7000)


def test_a_file_is_booked_once_and_equal_rows_in_it_are_two_fills(account, tmp_path):
    (file := tmp_path / "fills.csv").write_text(HEADER + "2024-01-24,A,10,100,1\n" * 2)
    assert [len(account.fill(file).booked) for _ in range(2)] == [2, 0]
    account.run(DAYS[3])
    file.write_text(HEADER + "2024-01-24,a,10,100.00,1\n" * 3)
    assert run_json("paper", "fill", account.path, file)["holdings"] == {"A": 30}
    assert account.fill(file, undo=True).holdings == {}
    assert (orders(account), assert_adds_up(account)["cash"]) == ({"A": 50, "B": 250}, 10_000)


def test_of_two_fills_that_differ_in_the_fee_the_one_named_is_taken_back(account, tmp_path):
    (file := tmp_path / "f.csv").write_text(f"{HEADER}2024-01-24,A,1,100,1\n2024-01-24,A,1,100,5")
    account.fill(file)
    assert one(account, 2, "A", 1, 100, 5, undo=True).cash == 10_000 - 101


def test_unplanned_fills_and_more_than_was_ordered_are_fine(account):
    one(account, 2, "A", 60, 100)
    account.run(DAYS[2])
    one(account, 3, "A", -5, 100)
    account.run(DAYS[3])
    status = assert_adds_up(account)
    assert (orders(account), status["slippage"]["unplanned"]) == ({"B": 250}, 1)
    assert "Slippage against the plan" in run("paper", "status", account.path).stdout


def test_a_late_fill_counts_towards_a_plan_that_did_not_know_of_it(prices):
    account = opened(prices, broker="manual", cash=10_000, rebalance=1)
    account.run(DAYS[1]), account.run(DAYS[2])
    one(account, 2, "A", 70, 100)
    assert orders(account) == {"A": -20, "B": 250}


@pytest.mark.parametrize(
    ("rows", "names"),
    [
        ("2024-01-24,A,101,100,0", "cash would be 100.00 short on 2024-01-24"),
        ("2024-01-24,A,100,100,0.01", "0.01 short"),
        ("2024-01-30,A,101,100,0", "short on 2024-01-30"),
        ("2024-01-24,A,10,100,0\n2024-01-25,A,-11,100,0", "1 shares more than"),
        ("2024-01-25,A,10,100,0\n2024-01-24,A,-10,100,0", "10 shares more than"),
        ("2024-01-24,A,1,100,0\n2024-01-24,Z,1,100,0", "no stock of the account"),
        ("2024-01-22,A,1,100,0", "before the account's first day"),
        ("2124-01-24,A,1,100,0", "in the future"),
        ("2024-01-24,A,0,100,0", "row 2: the fill has no shares"),
        ("2024-01-24,A,1,,0", "row 2: the fill has no price"),
        (",A,1,100,0", "date"),
        ("2024-01-24,A,ten,100,0", "not a number"),
        ("02/01/2024,A,1,100,0", "date-order"),
    ],
)
def test_a_bad_or_uncovered_fill_is_refused_with_nothing_changed(account, tmp_path, rows, names):
    account.run(DAYS[3])
    saved = account.path.read_bytes()
    (file := tmp_path / "fills.csv").write_text(HEADER + rows)
    assert names in run("paper", "fill", account.path, file, status=2).stderr
    assert account.path.read_bytes() == saved


def test_a_withdrawal_takes_back_the_purchases_that_counted_on_it(account):
    with pytest.warns(BtRobustWarning, match="decides again"):
        account.withdraw(4000)
    assert orders(account) == {}
    account.run(DAYS[2])
    assert orders(account) == {"A": 30, "B": 150}


def test_a_rights_issue_that_brought_no_shares_can_be_taken_out(prices):
    publish(prices, "B", close=[20.0] * 3 + [18.0] * 3, reference=[20.0] * 3 + [18.0] * 3)
    account = opened(prices, broker="manual", holdings={"B": 90}, tickers=["B"], cash=0)
    assert "booked as 10 more shares" in account.run(DAYS[4]).notices[0]
    (prices / "actions.csv").write_text("date,ticker,action,value\n2024-01-25,B,rights,1\n")
    account.set(actions=prices / "actions.csv")
    account.run(DAYS[5])
    assert assert_adds_up(account)["holdings"] == {"B": 90}


def test_a_deposit_that_is_reported_late_covers_the_fill_that_it_paid_for(account):
    account.run(DAYS[3])
    account.deposit(500)
    assert "now counts from before" in one(account, 2, "A", 104, 100).notices[0]
    account.run(DAYS[5])
    status = assert_adds_up(account)
    assert (status["min_cash"], status["total_return"]) == (100, pytest.approx(1248 / 10_500, 0.01))


@pytest.mark.parametrize(
    ("header", "row", "expected"),
    [
        ("Type,Qty,Price", "Sell to Close,10,100", (-10, 100, 0)),
        ("Name,Type,Qty,Price", "Buy Now Inc,SELL - MARKET,10,100", (-10, 100, 0)),
        ("Qty,Price,Commission,Total incl. fees", "10,100,1,1001", (10, 100, 1)),
        ("Qty,Price,Total Commission,Stamp Tax", "10,100,1,5", (10, 100, 6)),
        ("Qty,Price,Commission,Levy,Total Fees", "10,100,1,5,6", (10, 100, 6)),
        ("Qty (Lot),Price", "3,100", (30, 100, 0)),
        ("Qty,Executed Qty,Price,Avg Price,Status", "100,10,102,100,Cancelled", (10, 100, 0)),
        ("Qty,Price,Status", "10,100,Cancelled", None),
        ("Qty,Filled,Price", "10,0,100", None),
    ],
)
def test_the_columns_of_an_order_book_are_told_apart(prices, header, row, expected):
    (account := opened(prices, broker="manual", lot_size=10, holdings={"A": 10})).run(DAYS[1])
    (file := prices / "fills.csv").write_text(f"Date,Symbol,{header}\n2024-01-24,A,{row}\n")
    booked = [(fill.shares, fill.price, fill.fee) for fill in account.fill(file).booked]
    assert booked == ([expected] if expected else [])


def test_a_plain_strategy_s_orders_follow_a_late_fill_and_end(prices):
    (prices / "own.py").write_text(
        "import backtrader as bt\nclass Buy(bt.Strategy):\n"
        "    def next(self): self.position or self.buy(size=10)\n"
    )
    options = {"broker": "manual", "start": DAYS[1]}
    account = PaperAccount.create(prices / "a", prices / "p", f"{prices}/own.py:Buy", **options)
    for day in DAYS[1:5]:
        account.run(day)
    one(account, 2, "A", 6, 100)
    account.run(DAYS[5])
    assert orders(account) == {"A": 4}
    assert account.run(DAYS[7]).orders == []


def test_a_sale_that_a_reverse_split_leaves_uncovered_is_named_by_the_run(prices):
    publish(prices, "A", close=[100.0] * 3 + [1000.0] * 2, split=on([3], 5, 0.1, 1))
    (account := opened(prices, broker="manual", holdings={"A": 500}, tickers=["A"])).run(DAYS[2])
    one(account, 3, "A", -200, 1000)
    assert "150 more A were sold than the account held" in account.run(DAYS[3]).notices[0]


@pytest.mark.filterwarnings("ignore::bt_robust.BtRobustWarning")
def test_a_removed_ticker_keeps_its_actions_however_its_sale_is_reported(prices):
    (account := opened(prices, broker="manual", holdings={"A": 100}, cash=0)).run(DAYS[2])
    account.set(tickers=["B"])
    one(account, 5, "A", -100, 110)
    assert account.run(DAYS[6]).cash == 11_000 + 200
    publish(prices, "A", close=[100.0] * 5 + [110.0] * 3, dividends=on([3, 4], 8, 2))
    assert account.run(DAYS[12]).cash == 11_000 + 400


@pytest.mark.parametrize(
    "text",
    [
        "2024-01-24,A,10,100.5,1.5\n2024-01-25,A,-4,101,2\n",
        "Datum;Symbol;Anzahl;Kurs;Gebühr\n24.01.2024;A;10;100,50;1,50\n25.01.2024;A;-4;101,00;2,00",
        "My trades\n\nTrade Date,Side,Symbol,Qty,Price,Commission,Tax,Comment\n"
        "01/24/2024,BUY,A,10,$100.50,-1.50,,first\n01/25/2024,Sell,A,4,$101.00,-1.25,0.75,\n",
        "Date/Time\tType\tTicker\tQuantity\tT. Price\tFees\n2024-01-24 09:31:00\tBought\tA\t10\t"
        "100.5\t1.5\n2024-01-25 15:59:00\tSold\tA\t-4\t101\t2\n",
    ],
    ids=["no header", "German", "sides and two fees", "tabs and times"],
)
def test_fills_as_brokers_export_them(account, tmp_path, text):
    (file := tmp_path / "fills.txt").write_text(text, encoding="utf-8-sig")
    assert [(f.date.day, f.shares, f.price, f.fee) for f in account.fill(file).booked] == [
        (24, 10, 100.5, 1.5),
        (25, -4, 101, 2),
    ]


def test_a_row_that_is_neither_purchase_nor_sale_is_refused(account):
    table = pd.DataFrame(
        [[DAYS[2], "A", "Osto", 10, 0.5]],
        columns=["date", "ticker", "action", "shares", "price"],
    )
    with pytest.raises(DataError, match="'Osto' is neither buy nor sell"):
        account.fill(table)


def test_the_file_of_orders_comes_back_as_fills_and_keeps_what_was_entered(account, tmp_path):
    words = [
        "paper",
        "run",
        account.path,
        "--as-of",
        DAYS[1].date(),
        "--orders",
        tmp_path / "o.csv",
    ]
    run(*words), run(*words)
    text = (tmp_path / "o.csv").read_text()
    assert text == f"{HEADER},A,50,,\n,B,250,,\n"
    assert account.fill(tmp_path / "o.csv").booked == []
    (tmp_path / "o.csv").write_text(text.replace(",A,50,,", "2024-01-24,A,50,100.2,3"))
    run(*words)
    assert "2024-01-24,A,50,100.2,3" in (tmp_path / "o.csv").read_text()
    assert [order.ticker for order in account.fill(tmp_path / "o.csv").orders] == ["B"]


def test_one_fill_by_flags_pays_the_account_s_rates_unless_it_has_a_fee(prices):
    (account := opened(prices, broker="manual", commission=0.01)).run(DAYS[1])
    flags = ["--date", "2024-01-27", "--ticker", "A", "--shares", 10, "--price", 1000]
    assert "far from the close" in run("paper", "fill", account.path, *flags).stderr
    account.run(DAYS[6])
    (fill,) = assert_adds_up(account)["fills"]
    assert (fill["date"], fill["fee"]) == ("2024-01-29", 100)  # from a Saturday to the next bar
    assert "needs a date" in run("paper", "fill", account.path, "--shares=-3", status=2).stderr


def test_only_a_manual_account_that_has_run_takes_fills(prices):
    with pytest.raises(SettingError, match="makes its own fills"):
        one(opened(prices), 2, "A", 1, 100)
    (prices / "a.db").unlink()
    with pytest.raises(SettingError, match="paper run first"):
        one(opened(prices, broker="manual"), 2, "A", 1, 100)


def test_interest_and_monthly_deposits_follow_late_fills(prices):
    values = []
    for late in (False, True):
        options = {"cash_rate": 0.1, "deposit": 500, "cash": 10_000}
        (account := opened(prices, broker="manual", **options)).run(DAYS[12 if late else 1])
        one(account, 2, "A", 50, 100)
        account.run(DAYS[14])
        values.append([day["value"] for day in assert_adds_up(account)["days"]])
        account.path.unlink()
    assert values[0] == pytest.approx(values[1], abs=1e-6)


@pytest.mark.parametrize("engine", ENGINES)
def test_opening_holdings_are_traded_from_and_their_old_gain_is_no_return(prices, engine):
    account = opened(prices, holdings={"a": (80, 60), "B": 50}, cash=1000, engine=engine)
    assert account.status()["holdings"] == {"A": 80, "B": 50}
    trades = decide(
        prices / "p",
        "equal-weight",
        lookback=0,
        date=DAYS[1],
        cash=1000,
        holdings={"A": 80, "B": 50},
    ).rebalance.orders
    assert (
        {o.ticker: o.shares for o in account.run(DAYS[1]).orders} == trades == {"A": -30, "B": 200}
    )
    account.run(DAYS[5])
    status = assert_adds_up(account)
    assert (status["realised"], status["unrealised"]) == (30 * 40, 50 * 50)
    assert status["total_return"] == pytest.approx((100 + 500) / 10_000)


@pytest.mark.parametrize(
    "text",
    [
        "A,80,60\nB,50,\n",
        "Symbol;Quantity;Avg Cost\nA;30;50,00\nA;50;66,00\nB;50;\n",
        'Ticker,Shares,Price,Cost Basis Total\nA,80,$100.00,"$4,800.00"\nB,50,$20.00,\nTotal,,,\n',
        "Symbol,Quantity,Cost,Market Value\nA,80,4800,8000\nB,50,1000,1000\n",
        None,
    ],
)
def test_holdings_from_a_file_or_a_flag_need_no_cash(prices, text):
    given = "A=80@60,B=50"
    if text:
        (given := prices / "held.csv").write_text(text)
    flags = ["--strategy=equal-weight", "--lookback=0", "--holdings", given]
    run("paper", "init", prices / "a.db", prices / "p", *flags, "--broker=manual", "--market=idx")
    run("paper", "run", prices / "a.db", "--as-of", DAYS[1].date())
    status = run_json("paper", "status", prices / "a.db")
    assert [status[key] for key in ("final_value", "cash", "capital_gain")] == [9000, 0, 3200]
    assert run_json("optimize", prices / "p", *flags, "--cash=0")["value"] == 9800


@pytest.mark.parametrize(
    ("holdings", "names"),
    [
        ({"Z": 1}, "no price"),
        ({"A": -1}, "proceeds of the short sales"),
        ({"A": (1, -5)}, "cost price"),
        ({}, "cash"),
    ],
)
def test_bad_holdings_leave_no_account(prices, holdings, names):
    with pytest.raises(BtRobustError, match=names):
        opened(prices, holdings=holdings, cash=0)
    assert not (prices / "a.db").exists()


@pytest.mark.slow
@pytest.mark.parametrize("broker", ["simulated", "manual"])
def test_a_strategy_that_remembers_is_replayed_from_its_opening_holdings(prices, broker):
    (file := prices / "own.py").write_text("if True:" + REMEMBERING.replace("% 3", "% 2"))
    options = {
        "holdings": {"A": 80},
        "rebalance": 4,
        "lookback": 2,
        "start": DAYS[2],
        "min_moved": 0,
    }
    account = opened(prices, f"{file}:Rotation", broker=broker, **options)
    for bar in range(2, 12):
        done = account.run(DAYS[bar])
        assert "other holdings" not in " ".join(done.notices)
        for order in done.orders if broker == "manual" else ():
            price = account.result().market.close[order.ticker].dropna().iloc[-1]
            one(account, bar + 1, order.ticker, order.shares, price)
    assert len(assert_adds_up(account)["fills"]) > 3


def test_an_opening_holding_may_have_been_suspended_for_years(tmp_path):
    close = quiet_market(2, 400).close.copy()
    close.iloc[5:, 0] = None
    close.to_csv(tmp_path / "p")
    options = {"holdings": {"S0000": 10}, "cash": 1000, "start": None, "broker": "manual"}
    (account := opened(tmp_path, **options)).run(close.index[-2])
    account.fill(date=close.index[-2], ticker="S0001", shares=1, price=close.iloc[-2, 1])
    value = account.run(close.index[-1]).value
    assert value == pytest.approx(1000 + 10 * close.iloc[4, 0] + close.diff().iloc[-1, 1])
