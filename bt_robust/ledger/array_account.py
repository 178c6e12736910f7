"""An account that keeps its own numbers, with no broker behind it."""

from array import array
from dataclasses import dataclass
from operator import attrgetter

import numpy as np

from bt_robust.allocation import Costs, LotSize, lot_of
from bt_robust.allocation.shares import tidy, whole_if_so
from bt_robust.ledger.account import Account
from bt_robust.ledger.columns import Columns
from bt_robust.ledger.corporate_actions import Delisting
from bt_robust.ledger.routine import routine_fills
from bt_robust.ledger.tape import Tape

MANY = 8
"""From this many orders on, arrays are quicker than one order at a time."""


@dataclass(slots=True, eq=False)
class MarketOrder:
    """An :class:`Order` to trade at whatever the price is."""

    col: int
    buying: bool
    left: float
    lot: float
    last_bar: float
    delayed: bool = False
    ended: bool = False

    def alive(self) -> bool:
        return not self.ended

    def split(self, ratio: float, left: float) -> None:
        self.left = left

    def terms(self) -> tuple[str, None, None]:
        return "Market", None, None


class ArrayAccount(Account[MarketOrder]):
    """Starts with ``cash``, takes market orders, and pays ``costs``.

    A rebalance's orders stay a batch of arrays, until one of them is needed on its own.
    """

    def __init__(
        self, tape: Tape, cash: float, costs: Costs, delisting: Delisting, lot_size: LotSize = 1
    ) -> None:
        super().__init__(tape, delisting, costs, [lot_of(lot_size, t) for t in tape.tickers])
        self.cash = cash
        self._orders: list[MarketOrder] = []
        self._batch: tuple[np.ndarray, np.ndarray, int] | None = None
        self._shares, self.averages = np.zeros((2, len(tape.tickers)))
        self.lot_array = np.array(self.lots, dtype=float)
        self.single_shares = set(self.lots) == {1}
        self._holdings: np.ndarray | None = None
        self._opens = np.zeros(0)
        self._booked = array("d")  # the day number, column, shares, price and fee of each fill

    @property
    def at_rest(self) -> bool:
        """Whether only a corporate action or a new order can change anything."""
        busy = self._batch or self._orders or self.arriving or self._reported or self.repays
        return not (busy or self.moves_cash)

    def filled(self) -> Columns:
        """The fills so far."""
        days, cols, shares, prices, fees = np.array(self._booked).reshape(-1, 5).T.copy()
        tickers = np.array(self.tape.tickers, dtype=object)[cols.astype(int)]
        return Columns(date=days.astype(int), ticker=tickers, shares=shares, price=prices, fee=fees)

    def place(self, col: int, shares: float, lot: float, last_bar: int) -> MarketOrder:
        """Order signed ``shares`` of a stock, to fill by the tape's ``last_bar``."""
        self._unpack()
        self._orders.append(order := MarketOrder(col, shares > 0, abs(shares), lot, last_bar))
        return order

    def place_all(
        self, cols: np.ndarray, shares: np.ndarray, last_bar: int, at_close: bool
    ) -> None:
        """Order signed shares of different stocks, sales first. ``at_close`` fills them now."""
        self._orders = earlier = self.waiting()
        self._batch, known = (cols, shares, last_bar), len(earlier)
        if at_close:
            self._fill_routine(self.tape.close)
            self.fill_at_close(self.waiting()[known:])

    def trade_bar(self, opens: np.ndarray) -> None:
        """Go through the tape's new bar. Orders fill at ``opens``, or at the close without one."""
        self.open_bar()
        if self._batch is not None:
            self._fill_routine(np.where(opens > 0.0, opens, self.tape.close))
            self._unpack()
        if self._orders:
            self._opens = opens
            for order in sorted(self.waiting(), key=attrgetter("buying")):
                self.try_fill(order)
            self._orders = self.waiting()
        self.check_margin()

    def liquidate(self, trades: list[tuple[int, float]]) -> None:
        orders = [self.place(col, shares, self.lots[col], self.tape.bar) for col, shares in trades]
        self.fill_at_close(orders)
        for order in orders:
            self.cancel(order)

    def held(self, col: int) -> float:
        return whole_if_so(self._shares.item(col))

    def holdings(self) -> np.ndarray:
        """The same object for as long as no holding changes."""
        if self._holdings is None:
            self._holdings = self._shares.copy()
        return self._holdings

    def average_price(self, col: int) -> float:
        return self.averages.item(col)

    def set_holding(self, col: int, shares: float, average_price: float) -> None:
        self._shares[col], self.averages[col], self._holdings = shares, average_price, None

    def waiting(self, col: int | None = None) -> list[MarketOrder]:
        self._unpack()
        return [o for o in self._orders if not o.ended and (col is None or o.col == col)]

    def fee(self, col: int, shares: float, price: float) -> float:
        return self.costs.fee(shares * price, self.tape.foreign[col])

    def match(self, order: MarketOrder, at_close: bool) -> None:
        col, side, tape = order.col, 1 if order.buying else -1, self.tape
        if at_close or not (price := self._opens.item(col)) > 0:
            price = tape.close.item(col)
        price *= 1 + side * self.costs.slippage
        if not (shares := side * self.fillable(order, price)):
            return
        price = self.impacted(order, abs(shares), price)
        # In Backtrader's steps, for the same last bit: what closes a position, then what opens one.
        held, average, fee = self.held(col), self.average_price(col), self.fee(col, shares, price)
        closed = side * min(abs(shares), max(-side * held, 0))
        first = fee * (closed / shares)
        self.cash = self.cash - (closed * average + closed * (price - average)) - first
        self.cash = self.cash - (shares - closed) * price - (fee - first)
        fee = first + (fee - first)
        self.enter(col, shares, price, order)
        self._booked.extend((tape.date.toordinal(), col, shares, price, fee))

    def enter(self, col: int, shares: float, price: float, order: MarketOrder | None) -> None:
        before, average = self.held(col), self.average_price(col)
        after = tidy(before + shares)
        if before * shares > 0:
            average = (average * before + shares * price) / (before + shares)
        elif before * after <= 0:
            average = price
        self.set_holding(col, after, average if after else 0.0)
        if order is not None:
            order.left = tidy(order.left - abs(shares))
            order.ended = not order.left

    def cancel(self, order: MarketOrder) -> None:
        order.ended = True

    def _unpack(self) -> None:
        """Turn any batch into orders."""
        if self._batch is not None:
            (cols, shares, last_bar), self._batch = self._batch, None
            for col, size in zip(cols.tolist(), shares.tolist(), strict=True):
                self.place(col, size, self.lots[col], last_bar)

    def _fill_routine(self, quoted: np.ndarray) -> None:
        """Fill the batch's first orders at once, at these prices by column."""
        assert self._batch is not None
        (cols, shares, last_bar), tape = self._batch, self.tape
        if len(cols) < MANY or self._orders or self._taken is not None:
            return
        if self.costs.impact or self.follows_broker:
            return
        prices, fees, after, average, self.cash = routine_fills(self, cols, shares, quoted[cols])
        count = len(prices)
        self._batch = (cols[count:], shares[count:], last_bar) if count < len(cols) else None
        cols, shares, self._holdings = cols[:count], shares[:count], None
        self._shares[cols], self.averages[cols] = after, average
        self._taken = np.zeros(len(self._shares))
        self._taken[cols] = np.abs(shares)
        rows = np.empty((count, 5))
        rows[:, 0], rows[:, 1], rows[:, 2] = tape.date.toordinal(), cols, shares
        rows[:, 3], rows[:, 4] = prices, fees
        self._booked.frombytes(rows.tobytes())
