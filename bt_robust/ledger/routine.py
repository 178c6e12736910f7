"""Working out a rebalance's fills as arrays, for the orders that no rule of the ledger changes.

An order that might be delayed, capped or trimmed goes through :meth:`Account.try_fill`, which
holds the rules. Both ways give the same fills, to the bit.
"""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from bt_robust.allocation import Costs
from bt_robust.allocation.shares import tidied
from bt_robust.reductions import all_of, lowest

if TYPE_CHECKING:
    from bt_robust.ledger.array_account import ArrayAccount

CLEARLY = 1e-3
"""A purchase is routine only if it leaves this much cash, which is beyond any rounding."""
PAYMENTS, FILL, SHARES, HOLDING, AVERAGE = slice(4), slice(4, 8), 5, 8, 9
"""The rows of the table in :class:`WholeFills`, which has a column for each order."""


class Paid(NamedTuple):
    """Some ``fills``, as rows of their columns, shares, prices and fees, and what they leave."""

    fills: np.ndarray
    holdings: np.ndarray
    averages: np.ndarray
    cash: float


class WholeFills:
    """What each order would do if it filled whole at the ``quoted`` price of its stock.

    No two orders are for one stock, so only the cash depends on the orders before.
    ``routine`` says which of them do fill whole, if there is the cash.
    """

    def __init__(
        self, account: "ArrayAccount", cols: np.ndarray, shares: np.ndarray, quoted: np.ndarray
    ) -> None:
        self.account, self.cols, self.shares, costs = account, cols, shares, account.costs
        held, average = account.holdings()[cols], account.averages[cols]
        prices = quoted * (1 + np.sign(shares) * costs.slippage) if costs.slippage else quoted
        closed = np.maximum(np.minimum(shares, 0.0), -held)
        if lowest(held) < 0:
            closed = np.where(held < 0, np.minimum(np.maximum(shares, 0.0), -held), closed)
        opened, values, total = shares - closed, shares * prices, held + shares

        # The four payments of ArrayAccount.match.
        foreign = np.take(account.tape.foreign, cols) if costs.conversion else False
        fees = _fees(costs, values, foreign)
        first = fees * (closed / shares)
        proceeds, second = closed * average + closed * (prices - average), fees - first
        payments, after = [proceeds, first, opened * prices, second], tidied(total)

        # A new holding costs the price, and one that grows costs the average of old and new.
        np.copyto(average, prices * (after != 0.0), where=held * after <= 0.0)
        np.divide(average * held + values, total, out=average, where=held * shares > 0.0)
        self._table = np.array([*payments, cols, shares, prices, first + second, after, average])

        self.routine = self._allowed(opened)
        if costs.minimum and not account.may_borrow:  # it can exceed the proceeds of a sale
            self.routine &= (shares > 0) | (-values > fees)
        self._may_empty = False
        if account.on_margin:
            closed_out = np.count_nonzero((closed == -held) & (held != 0))
            self._may_empty = closed_out == np.count_nonzero(account.holdings())

    def paid_for(self, run: np.ndarray) -> Paid:
        """The first of the orders in ``run`` that the account's cash now covers, in turn."""
        account, table = self.account, self._table.take(run, axis=1)
        payments = np.concatenate([[-account.cash], table[PAYMENTS].T.ravel()])
        overdraft = np.add.accumulate(payments)[::4]
        most = math.inf if account.may_borrow else -sum(account.owed) - CLEARLY
        paid = (table[SHARES] < 0.0) | (overdraft[1:] < most)  # a sale needs no cash
        if self._may_empty:  # an account with neither cash nor a position may open none
            paid &= overdraft[:-1] < 0
        count = len(run) if all_of(paid) else int(paid.argmin())
        table = table[:, :count]
        return Paid(table[FILL], table[HOLDING], table[AVERAGE], -overdraft.item(count))

    def _allowed(self, opened: np.ndarray) -> np.ndarray:
        """Whether the market, the lots and the terms for short sales leave each order whole."""
        account, cols, size = self.account, self.cols, np.abs(self.shares)
        allowed, whole = account.tape.trades_freely()[cols], np.ceil(size)
        if account.single_shares:
            allowed &= size == whole
        else:
            lots = account.lot_array[cols]
            allowed &= (opened == 0) | (size == tidied(np.rint(size / lots) * lots))
        if lowest(opened) < 0:
            allowed &= (opened >= 0) | (account.may_short and ~account.unshortable[cols])
        if cap := account.costs.volume_cap or account.costs.volume_limit:
            allowed[whole > float(cap) * account.tape.volume[cols]] = False
        return allowed  # type: ignore[no-any-return]


def _fees(costs: Costs, values: np.ndarray, foreign: np.ndarray | bool) -> np.ndarray:
    """:meth:`Costs.fee` of each value."""
    fees = np.maximum(costs.buy * values, -costs.sell * values)
    if costs.minimum:
        fees = np.maximum(fees, costs.minimum)
    if costs.conversion or costs.sales_tax:
        fees += foreign * costs.conversion * np.abs(values)
        fees -= costs.sales_tax * np.minimum(values, 0)
    return fees + 0.0  # type: ignore[no-any-return]
