"""An account that keeps its own numbers, with no broker behind it."""

from array import array
from collections.abc import Callable
from dataclasses import dataclass
from operator import attrgetter

import numpy as np

from bt_robust.allocation import Costs, LotSize, lot_of
from bt_robust.allocation.shares import tidy, whole_if_so
from bt_robust.ledger.account import Account
from bt_robust.ledger.columns import Columns
from bt_robust.ledger.corporate_actions import Delisting
from bt_robust.ledger.routine import WholeFills
from bt_robust.ledger.tape import Tape
from bt_robust.reductions import any_of

MANY, FEW = 8, 3
"""Arrays beat one order at a time in a batch of ``MANY``, and within it in a run of ``FEW``."""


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
        self._prices = np.zeros(0)  # at which orders fill on this bar
        self._booked = array("d")  # the column, shares, price and fee of each fill
        self._days: list[int] = []  # and its day number

    @property
    def at_rest(self) -> bool:
        """Whether only a corporate action or a new order can change anything."""
        busy = self._batch or self._orders or self.arriving or self._reported or self.repays
        return not (busy or self.moves_cash)

    def filled(self) -> Columns:
        """The fills so far."""
        cols, shares, prices, fees = np.array(self._booked).reshape(-1, 4).T.copy()
        days = np.fromiter(self._days, int, len(self._days))
        tickers = np.array(self.tape.tickers, dtype=object)[cols.astype(int)]
        return Columns(date=days, ticker=tickers, shares=shares, price=prices, fee=fees)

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
        if at_close and not self._fill_batch(self.tape.close, lambda o: self.fill_at_close([o])):
            self.fill_at_close(self.waiting()[known:])

    def trade_bar(self, opens: np.ndarray) -> None:
        """Go through the tape's new bar. Orders fill at ``opens``, or at the close without one."""
        self.open_bar()
        if self._batch or self._orders:
            self._prices = prices = np.where(opens > 0.0, opens, self.tape.close)
            if not (self._batch and self._fill_batch(prices, self.try_fill)):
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
        price = (tape.close if at_close else self._prices).item(col)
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
        self._booked.extend((col, shares, price, fee))
        self._days.append(tape.date.toordinal())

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

    def _fill_batch(self, quoted: np.ndarray, singly: Callable[[MarketOrder], None]) -> bool:
        """Give each order of the batch its turn, at these prices by column.

        Runs of routine orders fill at once, and the others go to ``singly``. Where arrays cannot
        serve, this gives False and changes nothing.
        """
        assert self._batch is not None
        (cols, shares, last_bar), tape = self._batch, self.tape
        if len(cols) < MANY or self._orders or self._taken is not None:
            return False
        if self.costs.impact or self.follows_broker:
            return False
        if tape.may_be_shut and any_of(tape.shut()[cols] & (shares < 0)):
            return False  # purchases may have to wait for that sale
        self._batch, self._taken = None, np.zeros(len(self.lots))
        fills, start, idle = WholeFills(self, cols, shares, quoted[cols]), 0, []
        for stop in [*(~fills.routine).nonzero()[0].tolist(), len(cols)]:
            if stop < len(cols) and not tape.has_traded(cols.item(stop)):
                idle.append(stop)  # it moves no cash, so the run goes on
                continue
            run = start + fills.routine[start:stop].nonzero()[0]
            filled = self._book(fills, run) if len(run) >= FEW else 0
            for at in sorted([*idle, *run[filled:].tolist(), stop]):
                if at < len(cols):
                    col = cols.item(at)
                    singly(self.place(col, shares.item(at), self.lots[col], last_bar))
            start, idle = stop + 1, []
        return True

    def _book(self, fills: WholeFills, run: np.ndarray) -> int:
        """Fill the orders of ``run`` in turn as far as the cash goes, and count them."""
        assert self._taken is not None
        booked, holdings, averages, self.cash = fills.paid_for(run)
        cols, self._holdings = booked[0].astype(int), None
        self._shares[cols], self.averages[cols] = holdings, averages
        self._taken[cols] = np.abs(booked[1])
        self._booked.frombytes(booked.T.tobytes())
        self._days += [self.tape.date.toordinal()] * len(cols)
        return len(cols)
