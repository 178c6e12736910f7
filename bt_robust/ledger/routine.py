"""Filling a rebalance's orders as arrays, for as long as no rule of the ledger would change one.

The first order that might be delayed, capped or trimmed ends this. It and all later ones then go
through :meth:`Account.try_fill`, which holds the rules. Both ways give the same fills, to the bit.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from bt_robust.allocation import Costs
from bt_robust.reductions import any_of, lowest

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
    held, average, size = account.holdings()[cols], account.averages[cols], np.abs(shares)
    prices = quoted * (1 + np.sign(shares) * costs.slippage) if costs.slippage else quoted
    after, values, alike = held + shares, shares * prices, held * shares
    closed = np.copysign(np.minimum(size, np.abs(held)), shares) * (alike < 0.0)
    opened = shares - closed

    # The steps of ArrayAccount.match. A cumulative sum takes them in the same order.
    fees = _fees(costs, values, np.take(tape.foreign, cols) if costs.conversion else False)
    first = fees * (closed / shares)
    steps = np.empty(4 * len(cols) + 1)
    steps[0], steps[1::4] = -account.cash, closed * average + closed * (prices - average)
    steps[2::4], steps[3::4], steps[4::4] = first, opened * prices, fees - first
    overdraft, fees = np.add.accumulate(steps)[::4], first + steps[4::4]

    odd = (held != np.rint(held)) | (size != np.rint(size)) | ~tape.trades_freely()[cols]
    if not account.single_shares:
        lots = account.lot_array[cols]
        odd |= (lots < 1) | ((size % lots != 0) & (opened % lots != 0))
    if lowest(opened) < 0:
        odd |= (opened < 0) & (account.unshortable[cols] | (not account.may_short))
    if cap := costs.volume_cap or costs.volume_limit:
        odd |= size > float(cap) * tape.volume[cols]
    if not account.may_borrow:
        sales = np.count_nonzero(shares < 0.0)
        odd[:sales] |= fees[:sales] >= -values[:sales]
        odd[sales:] |= overdraft[sales + 1 :] >= -sum(account.owed) - CLEARLY
    if account.on_margin and np.count_nonzero(account.holdings()) == np.count_nonzero(after == 0):
        odd |= overdraft[:-1] >= 0  # it might be wiped out on the way
    count = int(odd.argmax()) if any_of(odd) else len(cols)

    np.divide(average * held + values, after, out=(price := prices.copy()), where=alike > 0.0)
    average = np.where(opened, price, average * (after != 0.0))
    return Routine(prices[:count], fees[:count], average[:count], -overdraft.item(count))


def _fees(costs: Costs, values: np.ndarray, foreign: np.ndarray | bool) -> np.ndarray:
    """:meth:`Costs.fee` of each value."""
    fees = np.maximum(costs.buy * values, -costs.sell * values)
    if costs.minimum:
        fees = np.maximum(fees, costs.minimum)
    if costs.conversion or costs.sales_tax:
        fees += foreign * costs.conversion * np.abs(values)
        fees -= costs.sales_tax * np.minimum(values, 0)
    return fees + 0.0  # type: ignore[no-any-return]
