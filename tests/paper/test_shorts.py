"""Paper accounts that sell short and borrow."""

import textwrap

import pytest

from bt_robust import DataError, PaperAccount, SettingError, backtest, load_market
from bt_robust.inputs.statements import holdings_of
from bt_robust.paper.corrections import books
from bt_robust.paper.storage.store import Store
from tests.support.long_short import assert_plain, history
from tests.support.markets import quiet_market, tiny_market
from tests.support.paper import assert_same, create
from tests.support.statements import manual_account, saved

FLAT = tiny_market({"A": [10] * 9, "B": [10] * 9})
SHORTING = """
    import backtrader as bt

    class Swing(bt.Strategy):
        def next(self):
            if len(self) % 5 == 1:
                self.order_target_percent(target=1.0 if self.position.size < 0 else -2.9)
"""


def check_day_by_day(folder, seed, engine, step):
    market, options = history(seed, bars=60)
    options["weights"] = options["weights"].loc[:, market.close.iloc[:3].notna().any()]
    account = create(folder, market, "fixed-weights", engine=engine, **options)
    for day in [*market.dates[2::step], market.dates[-1]]:
        account.run(day, allow_missing=True)
    found, expected = account.result(), backtest(folder / "prices.csv", "fixed-weights", **options)
    assert_same(found, expected)
    assert_plain(found, load_market(folder / "prices.csv"), options)
    with Store.open(account.path, write=True) as store:  # as after a correction
        books.restate(store)
        assert store.records("days") == expected.ledger.days


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "engine"), [(3, "arrays"), (12, "backtrader")])
def test_day_by_day_is_the_backtest(tmp_path, seed, engine):
    check_day_by_day(tmp_path, seed, engine, 2)


@pytest.mark.slow
def test_a_plain_strategy_shorts_on_paper(tmp_path):
    (file := tmp_path / "own.py").write_text(textwrap.dedent(SHORTING))
    market = quiet_market(1, 30)
    options = {"shorts": True, "borrow_fee": 0.1, "maintenance_margin": 0.34}
    options["start"] = market.dates[0]
    account = create(tmp_path, market, f"{file}:Swing", **options)
    for day in [*market.dates[::4], market.dates[-1]]:
        account.run(day)
    assert_same(account.result(), backtest(tmp_path / "prices.csv", f"{file}:Swing", **options))
    assert "margin call" in {event.kind for event in account.result().ledger.events}


def shorting(folder, **options):
    options |= {"weights": {"A": -1.0}, "lookback": 0, "cash": 1000, "start": FLAT.dates[0]}
    account = create(folder, FLAT, "fixed-weights", **options)
    account.run(FLAT.dates[2])
    return account


def test_a_new_fee_counts_from_the_next_bar(tmp_path):
    account = shorting(tmp_path, borrow_fee=0.365)
    account.set(borrow_fee=0.73)
    account.run(FLAT.dates[4])
    with Store.open(account.path, write=True) as store:
        books.restate(store)
        assert [day.fees for day in store.records("days")] == pytest.approx([0, 0, 1, 2, 2])


def test_the_proceeds_of_a_short_cannot_be_withdrawn(tmp_path):
    account = shorting(tmp_path)
    assert account.withdraw(700) == 1300
    with pytest.raises(SettingError, match="worth 300"):
        account.withdraw(1000)
    assert account.withdraw(200) == 1300  # it waits for the short to shrink
    account.run(FLAT.dates[-1])
    assert (account.result().final_value, account.status()["owed"]) == (100, 0)


def test_a_statement_s_short_sales_need_the_option(tmp_path):
    account = manual_account(tmp_path, "2024-03-20", borrow_fee=0.365, holdings=None)
    rows = "Date,Action,Symbol,Quantity,Price,Fees,Amount\n"
    rows += "2024-03-04,Sell Short,KO,30,60,1,1799\n2024-03-06,Buy to Cover,KO,10,58,1,-581\n"
    with pytest.raises(DataError, match="paper set --shorts"):
        account.fill(saved(tmp_path, rows))
    account.set(shorts=True)
    assert account.fill(saved(tmp_path, rows)).holdings == {"KO": -20}
    assert account.result().realised == 20
    assert account.result().borrow_fees > 0

    rows += "2024-03-15,Dividend,KO,,,,-9\n2024-03-20,Hard to borrow fee,,,,,-4\n"
    report = account.fill(saved(tmp_path, rows), book_cash=True)
    assert report.cash == pytest.approx(20_000 + 1799 - 581 - 9 - 4)
    account.run("2024-03-22")
    assert account.result().dividends == -9


def test_a_manual_account_is_told_of_a_margin_call_and_of_a_loan(tmp_path):
    account = shorting(tmp_path, broker="manual")
    account.fill(date=FLAT.dates[1], ticker="A", shares=-500, price=10, fee=0)
    bought = account.fill(date=FLAT.dates[2], ticker="B", shares=700, price=10, fee=0)
    assert "1,000.00 short" in " ".join(bought.notices)
    assert "nothing was cut" in " ".join(account.run(FLAT.dates[4]).notices)
    assert account.status()["holdings"] == {"A": -500, "B": 700}


@pytest.mark.parametrize(
    "text",
    [
        "Symbol,Quantity,Price,Market Value,Cost Basis\nA,-30,10,-300,-360\nB,5,10,50,40\n",
        "Symbol,Side,Qty,Average Cost\nA,Short,30,12\nB,Long,5,8\n",
        "Date,Action,Symbol,Shares,Price\n2024-01-02,Sell Short,A,40,12\n"
        "2024-01-03,Buy to Cover,A,10,9\n2024-01-03,Buy,B,5,8\n",
    ],
)
def test_a_list_of_positions_may_have_shorts(tmp_path, text):
    assert holdings_of(saved(tmp_path, text), ["A", "B"]) == {"A": (-30, 12), "B": (5, 8)}


@pytest.mark.parametrize(
    "options", [{"shorts": True}, {"leverage": 1.6}, {"weights": {"A": 0.5, "B": -0.5}}]
)
def test_alpaca_refuses_them_at_init_and_set(tmp_path, alpaca, options):
    usual = {"broker": "alpaca", "weights": {"A": 1.0}, "lookback": 0}
    with pytest.raises(SettingError, match="not supported at Alpaca"):
        create(tmp_path, FLAT, "fixed-weights", **usual | options)
    account = create(tmp_path, FLAT, "fixed-weights", **usual)
    with pytest.raises(SettingError, match="not supported at Alpaca"):
        PaperAccount(account.path).set(**options)
