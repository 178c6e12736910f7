"""An account whose books Alpaca's stand-in does not share."""

import pytest

from bt_robust import BrokerError, BtRobustWarning, PaperAccount, SettingError
from bt_robust.paper.brokers.alpaca.client import symbol_of
from tests.support.accounts import DAYS, assert_adds_up, on, publish
from tests.support.alpaca import KEY
from tests.support.commands import run, run_json

PRICES = {"A": 100.0, "B": 50.0}


@pytest.fixture
def create(tmp_path, alpaca):
    alpaca.reset()
    for ticker, price in PRICES.items():
        publish(tmp_path, ticker, close=[price] * 14)
    return lambda **options: PaperAccount.create(
        tmp_path / "a.db", tmp_path / "p", "equal-weight", lookback=0, broker="alpaca", **options
    )


def live(account, alpaca, first, last, **flags):
    for day in DAYS[first : last + 1]:
        alpaca.day = day.date()
        alpaca.trade(PRICES)
        report = account.run(day, wait=0, **flags)
    return report


@pytest.fixture
def invested(create, alpaca):
    live(account := create(), alpaca, 1, 4)  # the cash must cover a limit above the close
    assert account.status()["holdings"] == alpaca.positions == {"A": 500, "B": 999}
    return account


def test_the_opening_cash_is_the_broker_s_or_must_fit_it(create, tmp_path):
    words = ["paper", "init", tmp_path / "a.db", tmp_path / "p", "--broker=alpaca"]
    words += ["--strategy=equal-weight", "--lookback=0"]
    assert "Alpaca has 100,000.00" in run(*words, "--cash=1e6", status=2).stderr
    assert run_json(*words)["initial_cash"] == 100_000


@pytest.mark.slow
@pytest.mark.parametrize("cash", [{}, {"cash": 1e6}])
def test_without_keys_at_init_the_first_run_settles_the_cash(create, alpaca, monkeypatch, cash):
    monkeypatch.delenv("APCA_API_KEY_ID")
    with pytest.warns(BtRobustWarning, match="could not be checked"):
        account = create(**cash)
    monkeypatch.setenv("APCA_API_KEY_ID", KEY)
    live(account, alpaca, 1, 1, accept_broker=bool(cash))
    live(account, alpaca, 2, 9)
    status = assert_adds_up(account)
    assert (status["final_value"], status["total_return"]) == (100_000, 0)
    assert status["holdings"] == alpaca.positions == {"A": 500, "B": 999}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("meddle", "value", "cash"),
    [
        (lambda alpaca: alpaca.reset(), 100_000, 100_000),
        (lambda alpaca: alpaca.reset(20_000), 20_000, 20_000),
        (lambda alpaca: alpaca.by_hand("A", -500, 100), 100_000, 50_050),
        (lambda alpaca: alpaca.by_hand("A", -100, 101), 100_100, 10_150),
        (lambda a: [a.by_hand("A", -100, 100), a.by_hand("Z", 1, 4000)], 96_000, 6050),
    ],
    ids=["reset", "smaller reset", "sale", "sale at another price", "sale for another stock"],
)
def test_accepting_the_broker_adopts_its_cash_with_its_shares(
    invested, alpaca, meddle, value, cash
):
    meddle(alpaca)
    with pytest.raises(BrokerError, match="accept-broker"):
        live(invested, alpaca, 5, 5)
    live(invested, alpaca, 5, 5, accept_broker=True)
    done = live(invested, alpaca, 6, 6)
    assert (done.value, done.cash, assert_adds_up(invested)["total_return"]) == (value, cash, 0)


@pytest.mark.parametrize(
    "meddle",
    [lambda a: a.reset(105_000), lambda a: a.by_hand("A", -500, 110)],
    ids=["reset", "sale"],
)
def test_adopting_on_a_day_when_prices_moved_leaves_that_day_s_return(
    invested, alpaca, tmp_path, meddle
):
    publish(tmp_path, "A", close=[100.0] * 5 + [110.0] * 9)
    meddle(alpaca)
    invested.run(DAYS[5], accept_broker=True), invested.run(DAYS[6])
    status = assert_adds_up(invested)
    assert (status["total_return"], status["max_drawdown"]) == pytest.approx((0.05, 0))
    assert "missed" not in " ".join(status["warnings"])


@pytest.mark.filterwarnings("ignore:the open orders")
def test_transfers_mind_the_orders_and_the_cash_at_alpaca(create, alpaca):
    (account := create()).run(DAYS[1])
    account.withdraw(60_000)
    live(account, alpaca, 2, 5)
    assert (account.status()["net_deposits"], account.status()["min_cash"] >= 0) == (-60_000, True)
    with pytest.warns(BtRobustWarning, match="cannot be invested"):
        account.deposit(500_000)


def test_a_split_that_only_one_side_has_is_named(invested, alpaca, tmp_path):
    alpaca.positions["B"] *= 4
    with pytest.raises(BrokerError, match="if that is a split of 4 for 1"):
        invested.run(DAYS[5])
    alpaca.positions["B"] /= 4
    publish(tmp_path, "A", close=[100.0] * 5 + [10.0] * 9, split=on([5], 14, 10, 1))
    with pytest.raises(BrokerError, match=r"not applied the split of 2024-01-29 \(10 for 1\)"):
        invested.run(DAYS[5])
    invested.run(DAYS[5], accept_broker=True)
    assert (invested.run(DAYS[6], wait=0).value, assert_adds_up(invested)["total_return"]) == (
        55_000,
        0,
    )


def test_an_order_stuck_in_pending_cancel_is_passed_once(create, alpaca):
    (account := create(cash=40_000)).run(DAYS[1])
    alpaca.stuck = True
    with pytest.raises(BrokerError, match=r"\(pending_cancel\).*--accept-broker"):
        account.run(DAYS[2])
    assert "was passed" in account.run(DAYS[2], accept_broker=True).notices[0]
    live(account, alpaca, 3, 4)
    assert account.status()["holdings"] == alpaca.positions == {"A": 200, "B": 399}


@pytest.mark.slow
def test_fractions_of_shares_cause_no_false_disagreement(create, alpaca):
    alpaca.positions["A"], alpaca.cash = 700.300000004, 10_000
    account = create(holdings={"A": 700.3}, lot_size=0.001, rebalance=3)
    live(account, alpaca, 1, 12)
    assert assert_adds_up(account)["holdings"] == pytest.approx(alpaca.positions)
    assert alpaca.positions["B"] == pytest.approx(800.3, abs=0.01)


def test_a_fill_keeps_its_date_and_is_not_ordered_again_meanwhile(create, alpaca):
    (account := create(cash=50_000, rebalance="daily")).run(DAYS[1])
    alpaca.day = DAYS[4].date()
    alpaca.trade(PRICES)
    assert [account.run(day).new.fills for day in DAYS[2:4]] == [[], []]
    assert [(order.ticker, order.shares) for order in account.orders()] == [("B", 20)]
    assert {order["qty"] for order in alpaca.orders.values()} == {"250", "480", "19"}
    assert {fill.date for fill in account.run(DAYS[5]).new.fills} == {DAYS[4].date()}
    assert assert_adds_up(account)["holdings"] == alpaca.positions


@pytest.mark.parametrize("sold_again", [False, True])
def test_trades_in_other_stocks_do_not_stop_the_run(create, alpaca, sold_again):
    live(account := create(cash=50_000), alpaca, 1, 3)
    alpaca.by_hand("Z", 100, 30)
    if sold_again:
        alpaca.by_hand("Z", -100, 25)
    assert live(account, alpaca, 4, 5).value == 50_000
    alpaca.cash -= 500
    with pytest.raises(BrokerError, match="its cash is"):
        account.run(DAYS[6])


def test_assets_and_their_spellings_are_checked_at_init(create, alpaca, tmp_path):
    for ticker in ("BRK-B", "BAC-PL", "BRKB"):
        publish(tmp_path, ticker, close=[10.0] * 14)
    alpaca.untradable.add("A"), alpaca.whole_only.add("B")
    with pytest.raises(SettingError) as caught:
        create(lot_size=0.01)
    faults = "A is not tradable, B trades in whole shares only, BRKB is unknown (it has BRK.B)"
    assert faults in str(caught.value)
    (account := create(tickers=["BRK-B", "BAC-PL"])).run(DAYS[1])
    assert {order["symbol"] for order in alpaca.orders.values()} == {"BRK.B", "BAC.PRL"}
    with pytest.raises(SettingError, match="BRKB is unknown"):
        account.set(tickers=["BRK-B", "BAC-PL", "BRKB"])
    spelt = [symbol_of(name) for name in ("aapl.us", "BRK.B", "SCE-P", "IONQ-WT", "BF/B")]
    assert spelt == ["AAPL", "BRK.B", "SCE.PR", "IONQ.WS", "BF.B"]


def test_a_removed_ticker_and_a_withdrawal_are_sold_at_alpaca(invested, alpaca):
    with pytest.warns(BtRobustWarning):
        invested.set(tickers=["B"])
    invested.withdraw(60_000)
    live(invested, alpaca, 4, 9)
    status = assert_adds_up(invested)
    assert (status["final_value"], status["owed"], alpaca.positions["A"]) == (40_000, 0, 0)
    assert status["holdings"]["B"] == alpaca.positions["B"]
