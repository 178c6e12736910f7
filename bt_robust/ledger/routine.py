"""Filling a rebalance's orders as arrays, for as long as no rule of the ledger would change one.

The first order that might be delayed, capped or trimmed ends this. It and all later ones then go
through :meth:`Account.try_fill`, which holds the rules. Both ways give the same fills, to the bit.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from bt_robust.allocation import Costs
from bt_robust.reductions import all_of, lowest

if TYPE_CHECKING:
    from bt_robust.ledger.array_account import ArrayAccount

CLEARLY = 1e-3
"""A purchase is routine only if it leaves this much cash, which is beyond any rounding."""


class Routine(NamedTuple):
    """The fills of the first orders, then each holding and its ``average`` price, and the cash."""

    prices: np.ndarray
    fees: np.ndarray
    holdings: np.ndarray
    average: np.ndarray
    cash: float


def routine_fills(
    account: "ArrayAccount", cols: np.ndarray, shares: np.ndarray, quoted: np.ndarray
) -> Routine:
    """The first of these orders that fill whole. Each is for another stock, and sales are first."""
    tape, costs = account.tape, account.costs
    held, average, size = account.holdings()[cols], account.averages[cols], np.abs(shares)
    prices = quoted * (1 + np.sign(shares) * costs.slippage) if costs.slippage else quoted
    after, values = held + shares, shares * prices
    closed = np.maximum(np.minimum(shares, 0.0), -held)
    if lowest(held) < 0:
        closed = np.where(held < 0, np.minimum(np.maximum(shares, 0.0), -held), closed)
    opened = shares - closed

    # The steps of ArrayAccount.match. A cumulative sum takes them in the same order.
    fees = _fees(costs, values, np.take(tape.foreign, cols) if costs.conversion else False)
    first = fees * (closed / shares)
    steps, second = np.empty(4 * len(cols) + 1), fees - first
    steps[0], steps[1::4] = -account.cash, closed * average + closed * (prices - average)
    steps[2::4], steps[3::4], steps[4::4] = first, opened * prices, second
    overdraft, fees = np.add.accumulate(steps)[::4], first + second

    routine = (held == np.rint(held)) & (size == np.rint(size)) & tape.trades_freely()[cols]
    if not account.single_shares:
        lots = account.lot_array[cols]
        routine &= (lots >= 1) & ((size % lots == 0) | (opened % lots == 0))
    if lowest(opened) < 0:
        routine &= (opened >= 0) | (account.may_short and ~account.unshortable[cols])
    if cap := costs.volume_cap or costs.volume_limit:
        routine[size > float(cap) * tape.volume[cols]] = False
    if not account.may_borrow:
        if costs.minimum:  # it can exceed the proceeds of a sale
            routine &= (shares > 0) | (-values > fees)
        routine &= (shares < 0.0) | (overdraft[1:] < -sum(account.owed) - CLEARLY)
    if account.on_margin and np.count_nonzero(account.holdings()) == np.count_nonzero(after == 0):
        routine &= overdraft[:-1] < 0  # it might be wiped out on the way
    count = len(cols) if all_of(routine) else int(routine.argmin())

    # A holding that grows takes the average of its old and new shares, and a new one their price.
    kept = held + closed
    np.copyto(average, prices * (after != 0.0), where=kept == 0.0)
    np.divide(average * held + values, after, out=average, where=kept * opened > 0.0)
    return Routine(
        prices[:count], fees[:count], after[:count], average[:count], -overdraft.item(count)
    )


def _fees(costs: Costs, values: np.ndarray, foreign: np.ndarray | bool) -> np.ndarray:
    """:meth:`Costs.fee` of each value."""
    fees = np.maximum(costs.buy * values, -costs.sell * values)
    if costs.minimum:
        fees = np.maximum(fees, costs.minimum)
    if costs.conversion or costs.sales_tax:
        fees += foreign * costs.conversion * np.abs(values)
        fees -= costs.sales_tax * np.minimum(values, 0)
    return fees + 0.0  # type: ignore[no-any-return]
