"""What a rebalance needs from an account, and how target values become trades in lots."""

from typing import Any, NamedTuple, Protocol

import numpy as np

from bt_robust.allocation import Costs
from bt_robust.allocation.basket import Basket
from bt_robust.allocation.lots import size_basket
from bt_robust.allocation.shares import tidied
from bt_robust.ledger.account import Account, Order
from bt_robust.ledger.array_account import ArrayAccount
from bt_robust.ledger.tape import Tape


class Room(NamedTuple):
    """The last fields of a :class:`Basket`, which limit its rounding."""

    ceilings: np.ndarray | None = None
    least: float = 0.0
    account: float = np.inf
    sells: bool = True
    borrows: bool = False


class Portfolio(Protocol):
    """A strategy's view of its account. Stocks go by their columns on ``tape``."""

    @property
    def tape(self) -> Tape:
        """The market up to the current bar."""

    @property
    def account(self) -> Account[Any] | None:
        """The books, or None at a broker that is not simulated."""

    def warn(self, text: str) -> None:
        """Add to the run's warnings."""

    def cash(self) -> float:
        """The cash that is not borrowed."""

    def holdings(self) -> np.ndarray:
        """The shares held of every stock."""

    def costs(self) -> Costs:
        """The rates paid on the dearest stock to trade."""

    def plan(
        self, cols: np.ndarray, targets: np.ndarray, held: np.ndarray, room: Room
    ) -> tuple[np.ndarray, bool]:
        """:func:`trades_in_lots` for these stocks, with their ``targets`` in money."""

    def cancel_orders(self, why: str) -> None:
        """Cancel what is left of the last rebalance's orders."""

    def send(self, cols: np.ndarray, shares: np.ndarray, last_bar: int, at_close: bool) -> None:
        """Order signed shares, sales first, to fill by ``last_bar``, and now if ``at_close``."""

    def resend(self, col: int, shares: float, last_bar: int) -> Order:
        """Place again an order that an earlier run left open."""


def trades_in_lots(basket: Basket, method: str) -> tuple[np.ndarray, bool]:
    """The signed shares to trade, and whether ``method`` finished: "exact" has a node limit."""
    shares, proven = size_basket(basket, method)
    return tidied(shares - basket.held), proven or method != "exact"


class ArrayPortfolio:
    """The :class:`Portfolio` of an :class:`ArrayAccount`, sized by the allocation ``method``."""

    def __init__(self, account: ArrayAccount, method: str) -> None:
        self.account, self.tape, self.method = account, account.tape, method

    def warn(self, text: str) -> None:
        self.account.warn(text)

    def cash(self) -> float:
        return self.account.cash

    def holdings(self) -> np.ndarray:
        return self.account.holdings()

    def costs(self) -> Costs:
        return self.account.costs.dearest()

    def plan(
        self, cols: np.ndarray, targets: np.ndarray, held: np.ndarray, room: Room
    ) -> tuple[np.ndarray, bool]:
        prices, lots = self.tape.close[cols], self.account.lot_array[cols]
        basket = Basket(targets, prices, lots, held, self.account.spendable(), self.costs(), *room)
        return trades_in_lots(basket, self.method)

    def cancel_orders(self, why: str) -> None:
        for order in self.account.waiting():
            self.account.drop(order, "cancelled", why)

    def send(self, cols: np.ndarray, shares: np.ndarray, last_bar: int, at_close: bool) -> None:
        self.account.place_all(cols, shares, last_bar, at_close)

    def resend(self, col: int, shares: float, last_bar: int) -> Order:
        return self.account.place(col, shares, self.account.lots[col], last_bar)
