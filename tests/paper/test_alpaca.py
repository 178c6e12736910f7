"""The real alpaca-py client, against a stand-in server on loopback."""

import os
import signal
import textwrap

import pytest

from bt_robust import BrokerError, SettingError
from bt_robust.paper.brokers.alpaca import client
from tests.support.alpaca import KEY, SECRET
from tests.support.commands import run
from tests.support.crashes import exit_code, killed_at, needs_fork, started
from tests.support.markets import tiny_market
from tests.support.paper import DAYS, MARKET, REMEMBERING, create
from tests.support.strategies import ENGINES

FLAT = tiny_market({"A": [10] * 9, "B": [20] * 9})
PRICES = {"A": 10, "B": 20}
SWITCH = """
    from bt_robust import RebalanceStrategy

    class Switch(RebalanceStrategy):
        params = (("lookback", 0), ("rebalance", "weekly"))
        estimates_risk, stateless = False, True

        def target_weights(self, snapshot):
            return {"A" if snapshot.date.day < 8 else "B": 0.9}
"""


@pytest.fixture(params=ENGINES)
def account(tmp_path, alpaca, request):
    (tmp_path / "switch.py").write_text(textwrap.dedent(SWITCH))
    options = {"cash": 10_000, "broker": "alpaca", "engine": request.param}
    return create(tmp_path, FLAT, f"{tmp_path}/switch.py:Switch", **options)


@pytest.fixture
def invested(account, alpaca):
    account.run("2024-01-04")
    alpaca.trade(PRICES)
    account.run("2024-01-05")
    return account


def sent(alpaca):
    return [(order["side"], order["symbol"], int(order["qty"])) for order in alpaca.orders.values()]


def assert_mirrored(account, alpaca):
    status = account.status()
    assert status["holdings"] == {
        symbol: shares for symbol, shares in alpaca.positions.items() if shares
    }
    assert status["cash"] + status["fees"] == pytest.approx(alpaca.cash)
    assert status["final_value"] - 10_000 - status["net_deposits"] == pytest.approx(
        status["capital_gain"] - status["fees"], abs=1e-6
    )


def test_the_broker_s_fills_are_booked_at_its_prices(account, alpaca):
    for _ in range(2):
        account.run("2024-01-04")
    assert sent(alpaca) == [("buy", "A", 900)]
    alpaca.trade({"A": 10.1})
    (fill,) = account.run("2024-01-05").new.fills
    assert (fill.date.day, fill.shares, fill.price) == (5, 900, pytest.approx(10.1))
    assert_mirrored(account, alpaca)


def test_purchases_wait_for_the_sales_that_pay_for_them(invested, alpaca):
    assert "wait for cash" in invested.run("2024-01-08", wait=0).notices[0]
    assert sent(alpaca)[1:] == [("sell", "A", 900)]
    alpaca.trade(PRICES)
    invested.run("2024-01-08")
    assert sent(alpaca)[2:] == [("buy", "B", 450)]
    alpaca.trade(PRICES)
    assert [fill.shares for fill in invested.run("2024-01-09").new.fills] == [-900, 450]
    assert_mirrored(invested, alpaca)


def test_in_an_open_market_one_run_sells_and_buys(invested, alpaca):
    alpaca.prices = PRICES
    invested.run("2024-01-08")
    assert sent(alpaca)[1:] == [("sell", "A", 900), ("buy", "B", 450)]


@pytest.mark.parametrize("closing", [True, False])
def test_the_rest_of_a_partial_fill_is_sent_again(account, alpaca, closing):
    account.run("2024-01-03")
    alpaca.trade(PRICES, share=1 / 3, closing=closing)
    done = account.run("2024-01-04")
    assert done.new.events[0].kind == ("expired" if closing else "cancelled")
    assert (sent(alpaca), len(alpaca.open_orders)) == ([("buy", "A", 900), ("buy", "A", 600)], 1)
    assert_mirrored(account, alpaca)


def test_a_rejection_is_reported_and_counted(account, alpaca):
    alpaca.untradable.add("A")
    for _ in range(2):
        assert "not tradable" in account.run("2024-01-03").notices[0]
    assert alpaca.requests.count(("POST", "/v2/orders")) == 1
    alpaca.untradable.clear()
    account.run("2024-01-04")
    assert (account.status()["rejected_orders"], sent(alpaca)) == (1, [("buy", "A", 900)])


@pytest.mark.parametrize(
    "faults", [["504 after"], ["slow after"], [429, 429], [500, "504 after", "504 after"]], ids=str
)
def test_an_order_is_sent_exactly_once_through_faults(account, alpaca, monkeypatch, faults):
    monkeypatch.setattr(client, "TIMEOUT", 0.7)
    alpaca.faults = list(faults)
    (ticket,) = account.run("2024-01-04").tickets
    assert (ticket.status, sent(alpaca), alpaca.faults) == ("accepted", [("buy", "A", 900)], [])


@pytest.mark.parametrize("fault", [500, "504 after"])
@pytest.mark.parametrize("next_run", ["2024-01-03", "2024-01-04"])
def test_an_outage_stops_the_run_and_a_later_one_finishes_it(account, alpaca, fault, next_run):
    alpaca.faults = [fault] * 4
    with pytest.raises(BrokerError, match="no usable answer") as caught:
        account.run("2024-01-03")
    assert SECRET not in str(caught.value)
    alpaca.trade(PRICES)
    account.run(next_run)
    assert sent(alpaca) == [("buy", "A", 900)]


@needs_fork
def test_a_crash_after_the_order_is_accepted_does_not_double_it(account, alpaca):
    alpaca.faults = [lambda: os.kill(child.pid, signal.SIGKILL)]
    child = started(lambda: account.run("2024-01-04"))
    assert exit_code(child) == -signal.SIGKILL
    account.run("2024-01-04")
    alpaca.trade(PRICES)
    account.run("2024-01-05")
    assert sent(alpaca) == [("buy", "A", 900)]
    assert_mirrored(account, alpaca)


@pytest.mark.slow
@needs_fork
def test_crashes_anywhere_in_a_rebalance_double_nothing(invested, alpaca):
    alpaca.prices, point = PRICES, 20
    while killed_at(point, lambda: invested.run("2024-01-08", prices=FLAT)):
        point += 3
    invested.run("2024-01-09")
    assert point > 50
    assert sent(alpaca) == [("buy", "A", 900), ("sell", "A", 900), ("buy", "B", 450)]
    assert_mirrored(invested, alpaca)


def test_a_dry_run_only_reads(account, alpaca):
    saved = account.path.read_bytes()
    assert [ticket.shares for ticket in account.run("2024-01-04", dry_run=True).tickets] == [900]
    assert ({method for method, _ in alpaca.requests}, account.path.read_bytes()) == (
        {"GET"},
        saved,
    )


@pytest.mark.parametrize(
    ("meddle", "names"),
    [
        (lambda alpaca: alpaca.positions.update(A=500), "holds 500 A, not 900"),
        (lambda alpaca: setattr(alpaca, "cash", 1500), "cash is 1,500.00, not 1,000.00"),
        (
            lambda alpaca: alpaca.accept({"symbol": "B", "side": "buy", "qty": 1}),
            "open orders from elsewhere for B",
        ),
    ],
)
def test_other_books_at_the_broker_stop_the_run_until_accepted(invested, alpaca, meddle, names):
    meddle(alpaca)
    before = sent(alpaca)
    with pytest.raises(BrokerError, match=names):
        invested.run("2024-01-08")
    assert (sent(alpaca), invested.status()["end"]) == (before, "2024-01-05")
    invested.run("2024-01-08", accept_broker=True, wait=0)
    assert invested.status()["holdings"] == {"A": alpaca.positions["A"]}
    assert invested.result().returns.tolist() == [0, 0]


@pytest.mark.slow
def test_open_orders_are_read_across_pages(alpaca):
    for number in range(1201):
        alpaca.accept({"symbol": "Z", "side": "sell", "qty": 1, "client_order_id": str(number)})
    assert len(client.Alpaca().open_orders()) == 1201


@pytest.mark.slow
@pytest.mark.parametrize("own", [False, True])
def test_weeks_of_trading_keep_the_books_together(tmp_path, alpaca, own):
    (tmp_path / "own.py").write_text(textwrap.dedent(REMEMBERING))
    strategy = (
        f"{tmp_path}/own.py:Rotation" if own else ("min-variance", {"lookback": 20, "rebalance": 4})
    )
    account = create(tmp_path, MARKET, strategy, cash=10_000, commission=0.001, broker="alpaca")
    for number, day in enumerate(DAYS[70:100]):
        alpaca.trade(MARKET.close.loc[day], share=0.6 if number % 5 == 0 else 1)
        if number % 7 != 3:
            assert all(
                "wait for cash" in line for line in account.run(day, prices=MARKET, wait=0).notices
            )
            assert_mirrored(account, alpaca)
    assert (len(account.status()["fills"]) > 10, account.status()["min_cash"] >= 0) == (True, True)
    assert max(map(len, alpaca.orders)) <= 48


def test_keys_are_never_stored_or_printed(account, alpaca, monkeypatch):
    printed = run("paper", "run", account.path, "--as-of", "2024-01-04", "--json").output
    monkeypatch.setenv("APCA_API_KEY_ID", "PKANOTHERKEY")
    printed += run("paper", "run", account.path, "--as-of", "2024-01-05", status=3).output
    assert "refused the keys" in printed
    for key in (KEY, SECRET, "PKANOTHERKEY"):
        assert key not in printed
        assert key.encode() not in account.path.read_bytes()
    monkeypatch.delenv("APCA_API_SECRET_KEY")
    with pytest.raises(SettingError, match="APCA_API_SECRET_KEY"):
        account.run("2024-01-05")


def test_only_the_paper_endpoint_and_loopback_pass():
    """These are checked as text: no client is made, and nothing is contacted."""
    for address in (None, client.PAPER + "/v2/"):
        assert client.endpoint(address) == client.PAPER
    for address in ("http://127.0.0.1:8000", "http://localhost:8000", "http://[::1]:8000"):
        assert client.endpoint(address) == address
    for address in (
        client.PAPER.replace("paper-", ""),
        client.PAPER.replace("https", "http"),
        client.PAPER + ".invalid",
        "http://127.0.0.1.invalid",
        "http://127.0.0.1@broker.invalid",
        "http://broker.invalid\\@127.0.0.1",
    ):
        with pytest.raises(SettingError, match="paper only"):
            client.endpoint(address)
