"""Price files as a source publishes them, and a paper account's books added up by hand."""

from collections import Counter

import pandas as pd
import pytest

from bt_robust import PaperAccount

DAYS = pd.bdate_range("2024-01-22", periods=80)
HOLD = {"lookback": 0, "rebalance": "once", "cash": 100_000, "start": DAYS[1]}


def publish(folder, ticker, **columns):
    """One stock's file, from the first of ``DAYS`` on."""
    (folder / "p").mkdir(exist_ok=True)
    table = pd.DataFrame(columns)
    table.set_axis(DAYS[: len(table)]).rename_axis("date").to_csv(folder / "p" / f"{ticker}.csv")


def on(days, size=12, value=1, otherwise=0):
    """A column that has ``value`` on these bars."""
    return [value if bar in days else otherwise for bar in range(size)]


def opened(folder, strategy="equal-weight", **options):
    return PaperAccount.create(folder / "a.db", folder / "p", strategy, **HOLD | options)


def assert_adds_up(account):
    """Check the status against its own records, and give it."""
    status = account.status()
    shares, cash = Counter(), status["initial_cash"] + status["interest"]
    for fill in status["fills"]:
        shares[fill["ticker"]] += fill["shares"]
        cash -= fill["shares"] * fill["price"] + fill["fee"]
    for action in status["actions"]:
        shares[action["ticker"]] += action["shares_after"] - action["shares_before"]
        cash += action["cash"] - action["tax"]
    cash += sum(flow["amount"] for flow in status["flows"])
    assert status["cash"] == pytest.approx(cash, abs=1e-5)
    assert status["holdings"] == pytest.approx({t: n for t, n in shares.items() if abs(n) > 1e-7})
    assert status["final_value"] - status["initial_cash"] - status["net_deposits"] == pytest.approx(
        status["capital_gain"] + status["dividends"] + status["interest"] - status["fees"], abs=1e-5
    )
    return status
