"""From targets in money to the orders that reach them."""

from typing import NamedTuple

import numpy as np

from bt_robust.allocation.shares import tidy
from bt_robust.ledger.records import OrderEvent
from bt_robust.ledger.valuation import position_values
from bt_robust.optimize.constraints.base import slack
from bt_robust.optimize.constraints.record import Limits
from bt_robust.optimize.problem import DUST
from bt_robust.rebalancing.portfolio import Portfolio, Room
from bt_robust.reductions import lowest


class Held(NamedTuple):
    """An account at the deciding close: each position, and the ``value`` less what is owed."""

    shares: np.ndarray
    worth: np.ndarray
    weights: np.ndarray
    value: float


def plan_trades(
    portfolio: Portfolio,
    targets: np.ndarray,
    held: Held,
    limits: Limits,
    borrows: bool,
) -> tuple[np.ndarray, bool]:
    """The signed shares to trade, and whether the allocation finished its search."""
    tape, trades, finished = portfolio.tape, np.zeros(len(targets)), True
    change, value = targets - held.worth, held.value
    changing = (np.abs(change) > DUST * value).nonzero()[0]
    if len(changing):
        caps = limits.caps(tape.tickers, changing, (wanted := targets[changing]) < 0.0)
        ceilings = None if caps is None else (caps + slack(caps)) * value
        least = limits.min_weight and float(limits.min_weight - slack(limits.min_weight)) * value
        sells = limits.max_sold != 0 or lowest(change) < -DUST * value
        room = Room(
            ceilings, least, value, sells, borrows and bool(targets.sum() > (1 + 1e-4) * value)
        )
        sized = portfolio.plan(changing, wanted, held.shares[changing], room)
        trades[changing], finished = sized
    return trades, finished


def plan_withdrawal(portfolio: Portfolio, can_trade: np.ndarray) -> np.ndarray:
    """The trades that let the account pay what it owes. Longs and shorts shrink alike."""
    account, close = portfolio.account, portfolio.tape.close
    assert account is not None  # only simulated books owe anything
    owed, loan = sum(account.owed), 0 if account.may_borrow else min(account.cash, 0)
    values, amount = position_values(portfolio.holdings(), close), -account.spendable()
    if account.may_borrow or amount <= 0:  # it lacks margin, and not cash
        amount += account.cash - account.withdrawable(close)
        values = account.margin.maintenance_margin * np.abs(values)
    elif values[can_trade].sum() < amount:
        can_trade = can_trade & (values > 0)
    keep = max(1 - amount / (values[can_trade & (values != 0)].sum() or DUST), 0)
    return plan_cuts(portfolio, can_trade, keep, "withdrawal", f"to raise {owed - loan:,.2f}")


def plan_cuts(
    portfolio: Portfolio, can_trade: np.ndarray, keep: float, kind: str, reason: str
) -> np.ndarray:
    """The trades that ``keep`` this share of every position. Each is an event of ``kind``."""
    account, tape, held = portfolio.account, portfolio.tape, portfolio.holdings()
    trades, cols = np.zeros(len(held)), ((held != 0) & can_trade).nonzero()[0]
    if account is not None and len(cols):
        targets = position_values(held, tape.close)[cols] * keep
        room = Room(borrows=account.may_borrow)
        trades[cols] = portfolio.plan(cols, targets, held[cols], room)[0]
        for col in trades.nonzero()[0]:
            detail = f"{'buy' if trades[col] > 0 else 'sell'} {tidy(abs(trades[col]))} {reason}"
            account.events.append(OrderEvent(tape.date, tape.tickers[col], kind, detail))
    return trades


def send_trades(portfolio: Portfolio, trades: np.ndarray, life: int, at_close: bool) -> None:
    """Sales go first, and the largest purchase last, where a trim distorts least."""
    tape, cols = portfolio.tape, trades.nonzero()[0]
    cols = cols[(trades * tape.close)[cols].argsort(kind="stable")]
    portfolio.send(cols, trades[cols], tape.bar + life, at_close)
