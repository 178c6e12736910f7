"""The rules by which orders become fills. Both drivers run them."""

import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterable, Sequence
from typing import Generic, Protocol, TypeVar

import numpy as np

from bt_robust.allocation.costs import dust
from bt_robust.ledger.corporate_actions import Delisting, apply_actions
from bt_robust.ledger.records import AppliedAction, Fill, OrderEvent, whole_if_so
from bt_robust.ledger.state import OpenOrder, State
from bt_robust.ledger.tape import Tape


class Order(Protocol):
    """An order for the stock in column ``col``, with ``left`` shares, never negative, to fill.

    A purchase fills in multiples of ``lot``. The order may fill up to the tape's ``last_bar``,
    which is infinite if it has no end. ``delayed`` says that a delay has been recorded.
    """

    col: int
    buying: bool
    lot: float
    last_bar: float
    left: float
    delayed: bool

    def alive(self) -> bool:
        """Whether it is neither complete nor cancelled."""

    def split(self, ratio: float, left: float) -> None:
        """Follow a split: ``left`` shares remain, and any price level is divided by ``ratio``."""

    def terms(self) -> tuple[str, float | None, float | None]:
        """The ``kind``, ``price`` and ``limit`` of an :class:`OpenOrder`."""


OrderT = TypeVar("OrderT", bound=Order)


class Account(ABC, Generic[OrderT]):
    """Cash, holdings and waiting orders under the rules in docs/ledger.md.

    The rules are the concrete methods. A subclass says where the numbers are kept and at what
    price an order trades: in arrays, or in a Backtrader broker. On each new bar of ``tape``, its
    driver calls :meth:`open_bar`, and then :meth:`try_fill` for each waiting order, sales first.
    ``volume_cap`` is the largest share of a bar's volume that may be taken.
    """

    cash: float

    def __init__(self, tape: Tape, delisting: Delisting, volume_cap: float | None) -> None:
        self.tape, self.delisting, self.volume_cap = tape, delisting, volume_cap
        self.actions: list[AppliedAction] = []
        self.events: list[OrderEvent] = []
        self._reported: deque[Fill] | None = None
        self._taken: dict[int, float] = {}

    @abstractmethod
    def held(self, col: int) -> float:
        """The shares held of one stock."""

    @abstractmethod
    def holdings(self) -> np.ndarray:
        """The shares held of every stock. The array is never changed afterwards."""

    @abstractmethod
    def average_price(self, col: int) -> float:
        """What a share of a holding cost on average, before fees."""

    @abstractmethod
    def set_holding(self, col: int, shares: float, average_price: float) -> None:
        """Replace a holding, and leave the cash alone."""

    @abstractmethod
    def waiting(self, col: int | None = None) -> Sequence[OrderT]:
        """The live orders for one stock or for all, as a list of the caller's own."""

    @abstractmethod
    def fee(self, col: int, shares: float, price: float) -> float:
        """The commission and tax on a fill of signed ``shares``."""

    @abstractmethod
    def match(self, order: OrderT, at_close: bool) -> None:
        """Find an order's price on this bar, if any, and fill the :meth:`fillable` shares there."""

    @abstractmethod
    def enter(self, col: int, shares: float, price: float, order: OrderT | None) -> None:
        """Add signed ``shares`` that traded elsewhere to a holding, and take them off ``order``."""

    @abstractmethod
    def cancel(self, order: OrderT) -> None:
        """End an order."""

    def convert(self, col: int, ratio: float, shares: float, price: float) -> None:
        """Turn a holding into ``shares``, at ``ratio`` new for each old. The rest got ``price``."""
        self.set_holding(col, shares, self.average_price(col) / ratio if shares else 0.0)

    def follow_broker(self, fills: Iterable[Fill]) -> None:
        """From now on, book these fills of an outside broker on their dates, and simulate none.

        They are in order of date. Brokers' paper accounts pay no dividends, so none are credited.
        """
        self._reported = deque(fills)

    def open_bar(self) -> None:
        """Do what comes between a new bar and its fills."""
        self._taken.clear()
        apply_actions(self, pay_dividends=self._reported is None)
        while self._reported and self._reported[0].date <= self.tape.date:
            fill = self._reported.popleft()
            col = self.tape.tickers.index(fill.ticker)
            cash = self.cash - fill.shares * fill.price - fill.fee
            side = (order for order in self.waiting(col) if order.buying == (fill.shares > 0))
            order = next((order for order in side if order.left >= abs(fill.shares)), None)
            self.enter(col, fill.shares, fill.price, order)
            self.cash = cash

    def try_fill(self, order: OrderT) -> None:
        """Give a waiting order its chance on this bar, and end it if that was its last."""
        if self._reported is None:
            if self.tape.has_traded(order.col):
                self._match(order, at_close=False)
            elif not order.delayed:
                order.delayed = True
                self._note(order, "delayed", "the stock did not trade")
        if self.tape.bar >= order.last_bar and order.alive():
            self.drop(order, "expired", "not filled in time")

    def fill_at_close(self, orders: Iterable[OrderT]) -> None:
        """Fill market orders at this bar's close, sales first. What cannot fill there waits."""
        for order in sorted(orders, key=lambda order: order.buying):
            if self.tape.has_traded(order.col) and order.alive():
                self._match(order, at_close=True)

    def drop(self, order: OrderT, kind: str, why: str) -> None:
        """Cancel what is left of an order, and record an event of this ``kind``."""
        self._note(order, kind, f"{_side(order)} {order.left:.0f}: {why}")
        self.cancel(order)

    def fillable(self, order: OrderT, price: float, most: float = math.inf) -> float:
        """The shares of an order, up to ``most``, that fill now at ``price``.

        What the volume holds back stays in the order. What can never fill is cut from it: a
        purchase beyond whole lots or the cash, and a sale beyond the holding.
        """
        col, lot, wanted = order.col, order.lot, order.left
        if order.buying:
            size, why = wanted // lot * lot, "whole lots"
        else:
            held, why = self.held(col), "the holding"
            size = wanted if wanted <= held else max(held, 0)
        if self.volume_cap is not None and not math.isnan(volume := self.tape.volume[col]):
            most = min(most, round(self.volume_cap * volume, 6) - self._taken.get(col, 0))
        now = size if most >= size else max(most, 0) // lot * lot
        if (affordable := self._affordable(order, now, price)) < now:
            size, now, why = affordable, affordable, "the cash"
        if size < wanted:
            cut = f"{_side(order)} {wanted:.0f} cut to {size:.0f} to fit {why}"
            self._note(order, "trimmed", cut)
            order.left = size
        if now < size:
            self._note(order, "capped", f"{now:.0f} of {size:.0f} filled within the volume limit")
        if self.volume_cap is not None:
            self._taken[col] = self._taken.get(col, 0) + now
        return whole_if_so(now)

    def state(self) -> State:
        """The cash, holdings and waiting orders at this close."""
        tape = self.tape
        held = sorted((tape.tickers[col], col) for col in self.holdings().nonzero()[0].tolist())
        orders = [
            OpenOrder(
                tape.tickers[order.col],
                whole_if_so(order.left if order.buying else -order.left),
                None if order.last_bar == math.inf else int(order.last_bar) - tape.bar,
                order.delayed,
                *order.terms(),
            )
            for order in self.waiting()
        ]
        return State(
            tape.date,
            float(self.cash),
            {ticker: whole_if_so(self.held(col)) for ticker, col in held},
            {ticker: float(self.average_price(col)) for ticker, col in held},
            orders,
        )

    def _match(self, order: OrderT, at_close: bool) -> None:
        self.match(order, at_close)
        if not order.left and order.alive():
            self.cancel(order)

    def _affordable(self, order: OrderT, size: float, price: float) -> float:
        """The most of ``size`` shares that leaves the cash at zero or more."""
        col, lot = order.col, order.lot
        if not order.buying:  # a minimum fee can exceed the proceeds
            net = size * price - self.fee(col, -size, price)
            return size if net > 0 or self.cash + net > 1e-6 else 0
        if (left := self._cash_after(col, size, price)) >= 0:
            return size
        if left < -dust(price):
            low, high = 0.0, size // lot
            while high - low > 1:
                middle = (low + high) // 2
                fits = self._cash_after(col, middle * lot, price) >= -dust(price)
                low, high = (middle, high) if fits else (low, middle)
            size = low * lot
        # Forgive a shortfall that is only binary rounding.
        while size and (left := self._cash_after(col, size, price)) < 0:
            self.cash = math.nextafter(self.cash - left, math.inf)
        return size

    def _cash_after(self, col: int, shares: float, price: float) -> float:
        """What a purchase leaves, in the same steps as its booking, and so to the last bit."""
        return self.cash - shares * price - self.fee(col, shares, price)

    def _note(self, order: OrderT, kind: str, detail: str) -> None:
        self.events.append(OrderEvent(self.tape.date, self.tape.tickers[order.col], kind, detail))


def values_of(cash: Sequence[float], holdings: np.ndarray, closes: np.ndarray) -> list[float]:
    """An account's value on each of some bars, from their ``cash`` and their rows of ``closes``.

    The sums are exact, so they do not depend on the order of the stocks.
    """
    held = holdings.nonzero()[0]
    terms = np.empty((len(cash), len(held) + 1))
    terms[:, 0], terms[:, 1:] = cash, closes[:, held] * holdings[held]
    return [math.fsum(row) for row in terms.tolist()]


def _side(order: Order) -> str:
    return "buy" if order.buying else "sell"
