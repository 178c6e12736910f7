"""Filling a rebalance's orders as arrays, for as long as no rule of the ledger would change one.

The first order that might be delayed, capped or trimmed ends this. It and all later ones then go
through :meth:`Account.try_fill`, which holds the rules. Both ways give the same fills, to the bit.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from bt_robust.allocation import Costs

if TYPE_CHECKING:
    from bt_robust.ledger.array_account import ArrayAccount

CLEARLY = 1e-3
"""A purchase is routine only if it leaves this much cash, which is beyond any rounding."""


class Routine(NamedTuple):
    """The fills of the first orders, the ``average`` price of each holding then, and the cash."""

    prices: np.ndarray
    fees: np.ndarray
    average: np.ndarray
    cash: float


def routine_fills(
    account: "ArrayAccount", cols: np.ndarray, shares: np.ndarray, quoted: np.ndarray
) -> Routine:
    """The first of these orders that fill whole. Each is for another stock, and sales are first."""
    tape, costs = account.tape, account.costs
    held, average, side = account.holdings()[cols], account.averages[cols], np.sign(shares)
    size, after, prices = np.abs(shares), held + shares, quoted * (1 + side * costs.slippage)
    closed = side * np.minimum(size, np.maximum(-side * held, 0))
    opened, values = shares - closed, shares * prices

    # The steps of ArrayAccount.match. A cumulative sum takes them in the same order.
    fees = _fees(costs, values, np.take(tape.foreign, cols) if costs.conversion else False)
    first = fees * (closed / shares)
    steps = np.empty(4 * len(cols) + 1)
    steps[0], steps[1::4] = -account.cash, closed * average + closed * (prices - average)
    steps[2::4], steps[3::4], steps[4::4] = first, opened * prices, fees - first
    cash, fees = -steps.cumsum()[::4], first + steps[4::4]

    lots = account.lot_array[cols]
    routine = tape.trades_freely()[cols] & (lots >= 1) & (held % 1 == 0) & (size % 1 == 0)
    routine &= (size % lots == 0) | (opened % lots == 0)
    routine &= (opened >= 0) | (account.may_short and ~account.unshortable[cols])
    if cap := costs.volume_cap or costs.volume_limit:
        routine &= ~(size > cap * tape.volume[cols])
    if not account.may_borrow:
        routine &= np.where(side > 0, cash[1:] > sum(account.owed) + CLEARLY, -values > fees)
    if account.on_margin and np.count_nonzero(account.holdings()) == np.count_nonzero(after == 0):
        routine &= cash[:-1] > 0  # it might be wiped out on the way
    count = len(cols) if routine.all() else int(routine.argmin())

    added = (average * held + values) / np.where(after != 0, after, np.inf)
    average = np.where(held * shares > 0, added, np.where(opened != 0, prices, average))
    average *= after != 0
    return Routine(prices[:count], fees[:count], average[:count], cash.item(count))


def _fees(costs: Costs, values: np.ndarray, foreign: np.ndarray | bool) -> np.ndarray:
    """:meth:`Costs.fee` of each value."""
    fees = np.maximum(np.maximum(costs.buy * values, -costs.sell * values), costs.minimum)
    if costs.conversion or costs.sales_tax:
        fees += foreign * costs.conversion * np.abs(values)
        fees -= costs.sales_tax * np.minimum(values, 0)
    return fees + 0.0  # type: ignore[no-any-return]
