"""The rules by which orders become fills. Both drivers run them."""

import datetime as dt
import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterable, Sequence
from itertools import takewhile
from typing import Generic, Protocol, TypeVar

import numpy as np

from bt_robust.allocation.costs import Costs, dust
from bt_robust.allocation.shares import in_lots, tidy, whole_if_so
from bt_robust.ledger.cash import CashRate, move_cash
from bt_robust.ledger.corporate_actions import Delisting, apply_actions
from bt_robust.ledger.margin import Margin, call_margin, value_and_gross
from bt_robust.ledger.records import CORRECTION, OPENING, AppliedAction, Fill, Flow, OrderEvent
from bt_robust.ledger.state import OpenOrder, State
from bt_robust.ledger.tape import Tape
from bt_robust.reductions import any_of

MOST_IMPACT = 0.25
SPARE = 0.05
"""Sales for a withdrawal raise this much more, since prices move before they fill."""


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
    driver calls :meth:`open_bar`, then :meth:`try_fill` for each waiting order, sales first, and
    then :meth:`check_margin`.
    Of ``costs`` it applies the limits on fills, the impact and the tax on dividends. ``lots`` has
    each stock's lot.

    From the close of ``opens``, cash earns ``cash_rate``, and each new month brings ``deposit``. A
    withdrawal beyond the cash stays ``owed`` if a strategy ``raises_cash``, and so does any
    overdraft of an account that ``repays``.

    Only an account that ``may_short`` sells more than it holds. Only one that ``may_borrow`` buys
    beyond its cash, except to cover a short. Both do so on the terms of ``margin``, of which
    ``borrow_fees`` and ``unshortable`` have an entry for each column.
    """

    cash: float
    cash_rate: CashRate | None = None
    deposit, opens, raises_cash, repays = 0.0, dt.date.min, False, False
    may_short = may_borrow = False

    def __init__(self, tape: Tape, delisting: Delisting, costs: Costs, lots: list[float]) -> None:
        self.tape, self.delisting, self.costs, self.lots = tape, delisting, costs, lots
        self.flows: list[Flow] = []
        self.deposited = 0.0
        """The sum of all transfers."""
        self.owed: list[float] = []
        self.interest: dict[dt.date, float] = {}
        self.charges: dict[dt.date, float] = {}
        """The fees for borrowing shares."""
        self._last_date = dt.date.max
        self.notes: list[str] = []
        self.actions: list[AppliedAction] = []
        self.events: list[OrderEvent] = []
        self.arriving: list[AppliedAction] = []
        """The opening holdings, which are booked on their date."""
        self._reported: deque[Fill] | None = None
        self._pays_dividends = True
        self._taken: np.ndarray | None = None  # the shares filled on this bar, once there are any
        self.set_margin(Margin())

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
        """Find an order's price on this bar, if any, and fill the :meth:`fillable` shares there.

        They trade at the :meth:`impacted` price.
        """

    @abstractmethod
    def enter(self, col: int, shares: float, price: float, order: OrderT | None) -> None:
        """Add signed ``shares`` that traded elsewhere to a holding, and take them off ``order``."""

    @abstractmethod
    def cancel(self, order: OrderT) -> None:
        """End an order."""

    @abstractmethod
    def liquidate(self, trades: list[tuple[int, float]]) -> None:
        """Trade signed shares by column with :meth:`fill_at_close`, and cancel what is left."""

    @property
    def on_margin(self) -> bool:
        """Whether the account may owe shares or cash."""
        return self.may_short or self.may_borrow

    @property
    def wiped_out(self) -> bool:
        """Whether neither cash nor a position is left. Any debt then stays as it is."""
        return self.cash <= 0 and not self.holdings().any()

    @property
    def moves_cash(self) -> bool:
        """Whether interest, fees or transfers may fall due between two bars."""
        return bool(self.cash_rate or self.deposit or self.owed or self.on_margin)

    @property
    def follows_broker(self) -> bool:
        return self._reported is not None

    def set_margin(self, margin: Margin) -> None:
        """Take these terms for short sales and loans."""
        self.margin, self.may_short = margin, self.may_short or margin.shorts
        self.borrow_fees = margin.fees(self.tape.tickers)
        self.unshortable = margin.unshortable(self.tape.tickers)

    def check_margin(self) -> None:
        """Make any margin call, once the bar's orders have had their turn."""
        if self.on_margin:
            call_margin(self)

    def withdrawable(self, closes: np.ndarray) -> float:
        """The most that may be paid out: cash or a loan, which leaves the maintenance margin."""
        if not self.on_margin:
            return self.cash
        value, gross = value_and_gross(self, closes)
        free = value - self.margin.maintenance_margin * gross
        return free if self.may_borrow else min(free, self.cash)

    def convert(self, col: int, ratio: float, shares: float, price: float) -> None:
        """Turn a holding into ``shares``, at ``ratio`` new for each old. The rest got ``price``."""
        if self.held(col):
            self.set_holding(col, shares, self.average_price(col) / ratio if shares else 0.0)

    def transfer(self, date: dt.date, amount: float, kind: str = "transfer") -> None:
        """Deposit ``amount``, or withdraw it if it is negative, after the close of ``date``."""
        self._add_cash(amount)
        self.deposited += amount
        self.flows.append(Flow(date, amount, kind))

    def open_with(self, entries: Sequence[AppliedAction]) -> None:
        """Before the first bar, deposit the cost of opening holdings. They arrive on their date."""
        if entries:
            self.arriving, cost = list(entries), -math.fsum(entry.cash for entry in entries)
            self._add_cash(cost)
            self.flows.append(Flow(dt.date.min, cost, OPENING))

    def spendable(self) -> float:
        """The cash that orders may be planned with. Below zero, sales must raise the rest."""
        return self.cash - (1 + SPARE) * sum(self.owed)

    def follow_broker(self, fills: Iterable[Fill], dividends: bool = False) -> None:
        """From now on, book these fills of an outside broker on their dates, and simulate none.

        They are in order of date. Brokers' paper accounts pay no ``dividends``.
        """
        self._reported, self._pays_dividends = deque(fills), dividends

    def committed(self) -> float:
        """What the outside broker's fills on this bar will take of the cash."""
        due = takewhile(lambda fill: fill.date <= self.tape.date, self._reported or ())
        return max(sum(fill.shares * fill.price + fill.fee for fill in due), 0.0)

    def apply_actions(self) -> None:
        """Book the corporate actions that the tape has brought."""
        apply_actions(self, self._pays_dividends)

    def open_bar(self) -> None:
        """Do what comes between a new bar and its fills."""
        self._taken = None
        last, self._last_date = self._last_date, self.tape.date
        if self.moves_cash and self.opens <= last < self.tape.date:
            move_cash(self, last)
        self.apply_actions()
        while self.arriving and self.arriving[0].date <= self.tape.date:
            entry = self.arriving.pop(0)
            self.book_aside(OPENING, entry.ticker, entry.shares_after, -entry.cash)
            if abs(self.cash) < 1e-14 * abs(entry.cash):  # the binary rounding of their sum
                self.cash = 0.0
        if self._reported:
            self._book_reported(self._reported)

    def book_aside(self, kind: str, ticker: str, shares: float, cost: float) -> None:
        """Change a holding by signed ``shares`` for ``cost``, as an action and not as a fill."""
        col, cash = self.tape.tickers.index(ticker), self.cash - cost
        before = whole_if_so(self.held(col))
        self.enter(col, shares, cost / shares, None)
        self.cash, after = cash, tidy(before + shares)
        self.may_short = self.may_short or after < 0
        self.actions.append(AppliedAction(self.tape.date, ticker, kind, 1.0, before, after, -cost))

    def _book_reported(self, reported: deque[Fill]) -> None:
        due = []
        while reported and reported[0].date <= self.tape.date:
            due.append(reported.popleft())
        for fill in sorted(due, key=lambda fill: fill.shares < 0):
            col, size = self.tape.tickers.index(fill.ticker), abs(fill.shares)
            if not self.may_short and (short := tidy(-fill.shares - self.held(col))) > 0:
                self.book_aside(CORRECTION, fill.ticker, short, short * fill.price)
            cash = self.cash - fill.shares * fill.price - fill.fee
            side = [order for order in self.waiting(col) if order.buying == (fill.shares > 0)]
            order = next((order for order in side if order.left >= size), None)
            self.enter(col, fill.shares, fill.price, order)
            if order is None and side and side[0].last_bar < math.inf:
                self.cancel(side[0])  # it was more than filled
            self.cash = cash

    def try_fill(self, order: OrderT) -> None:
        """Give a waiting order its chance on this bar, and end it if that was its last."""
        tape = self.tape
        if tape.may_be_shut and (tape.is_shut(order.col) or self._awaits_proceeds(order)):
            order.last_bar += 1  # this bar is none of the order's
            return
        if self._reported is None:
            if tape.has_traded(order.col):
                self._match(order, at_close=False)
            elif not order.delayed:
                order.delayed = True
                self._note(order, "delayed", "the stock did not trade")
        if tape.bar >= order.last_bar and order.alive():
            self.drop(order, "expired", "not filled in time")

    def fill_at_close(self, orders: Iterable[OrderT]) -> None:
        """Fill market orders at this bar's close, sales first. What cannot fill there waits."""
        for order in sorted(orders, key=lambda order: order.buying):
            ready = self.tape.has_traded(order.col) and order.alive()
            if ready and not self._awaits_proceeds(order):
                self._match(order, at_close=True)

    def warn(self, text: str) -> None:
        """Add a line to the run's warnings, unless one there is the same up to its colon."""
        start = text.partition(":")[0]
        if not any(note.partition(":")[0] == start for note in self.notes):
            self.notes.append(text)

    def drop(self, order: OrderT, kind: str, why: str) -> None:
        """Cancel what is left of an order, and record an event of this ``kind``."""
        self._note(order, kind, f"{_side(order)} {tidy(order.left)}: {why}")
        self.cancel(order)

    def fillable(self, order: OrderT, price: float, most: float = math.inf) -> float:
        """The shares of an order, up to ``most``, that fill now at ``price``.

        What the volume holds back stays in the order. What can never fill is cut from it: a
        new position beyond whole lots or the cash, and a short sale that is not allowed.
        """
        col, lot, wanted = order.col, order.lot, order.left
        if self.costs.price_limits and self.tape.lock(col) == (1 if order.buying else -1):
            self._note(order, "locked", f"at limit-{'up' if order.buying else 'down'} all day")
            return 0
        closing = min(wanted, max(-self.held(col) if order.buying else self.held(col), 0))
        why = "" if closing == wanted else self._why_not_open(order)
        if why or closing == wanted:
            size = closing
        else:  # an odd lot may be closed, and what goes beyond it is in whole lots
            beyond = tidy(closing + in_lots(tidy(wanted - closing), lot)) if closing else 0
            size, why = max(in_lots(wanted, lot), beyond), "whole lots"
        if self._taken is None:
            self._taken = np.zeros(len(self.lots))
        cap = self.costs.volume_cap or self.costs.volume_limit
        if cap and (volume := self.tape.volume.item(col)) >= 0:
            most = min(most, round(cap * volume, 6) - self._taken.item(col))
        now = size if most >= size else in_lots(max(most, 0), lot)
        affordable = now if self.may_borrow else self._affordable(order, now, price)
        if self.may_short:  # a short may always be covered, if need be on a loan
            affordable = max(affordable, min(closing, now))
        if affordable < now:
            size, now, why = affordable, affordable, "the cash"
        if size < wanted:
            self._trim(order, size, why)
        if now < size:
            self._note(
                order, "capped", f"{tidy(now)} of {tidy(size)} filled within the volume limit"
            )
        self._taken[col] += now
        return whole_if_so(now)

    def impacted(self, order: OrderT, shares: float, price: float) -> float:
        """``price``, moved against a fill of ``shares`` by the square-root law."""
        if not (self.costs.impact and (volume := self.tape.volume.item(order.col)) > 0):
            return price
        move = self.costs.impact * self.tape.volatility(order.col) * math.sqrt(shares / volume)
        return price * (1 + min(move, MOST_IMPACT) * (1 if order.buying else -1))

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
            owed=list(self.owed),
        )

    def _match(self, order: OrderT, at_close: bool) -> None:
        self.match(order, at_close)
        if not order.left and order.alive():
            self.cancel(order)

    def _why_not_open(self, order: OrderT) -> str:
        """What keeps an order from opening a position or adding to one, if anything."""
        if not (order.buying or self.may_short):
            return "the holding"
        if not order.buying and self.unshortable[order.col]:
            return "no_short"
        return "an empty account" if self.on_margin and self.wiped_out else ""

    def _trim(self, order: OrderT, size: float, why: str) -> None:
        cut = f"{_side(order)} {tidy(order.left)} cut to {tidy(size)} to fit {why}"
        self._note(order, "trimmed", cut)
        if why == "no_short":
            ticker, date = self.tape.tickers[order.col], self.tape.date
            self.warn(f"sales were cut to the holding by no_short: first of {ticker} on {date}")
        order.left = size

    def _awaits_proceeds(self, order: OrderT) -> bool:
        """Whether a rebalance's purchase may need the cash of a sale whose exchange is shut."""
        tape = self.tape
        if not (order.buying and order.last_bar < math.inf and tape.may_be_shut):
            return False
        if not any_of(tape.shut()):
            return False
        waiting = self.waiting()
        if not any(not other.buying and tape.is_shut(other.col) for other in waiting):
            return False
        wanted = {o.col: o.left * tape.close.item(o.col) for o in (*waiting, order) if o.buying}
        return math.fsum(wanted.values()) > self.cash

    def _affordable(self, order: OrderT, size: float, price: float) -> float:
        """The most of ``size`` shares that leaves cash for what is owed, or at zero."""
        col, lot = order.col, order.lot
        if not order.buying:  # a minimum fee can exceed the proceeds
            price = self.impacted(order, size, price)
            net = size * price - self.fee(col, -size, price)
            return size if net > 0 or self.cash + net > 1e-6 else 0
        if (left := self._spare_after(order, size, price)) >= 0:
            return size
        if left < (least := -dust(price * min(lot, 1))):
            low, high = 0, round(size / lot)
            guess = high + math.floor(left / (price * lot)) - 1  # a lot less frees its price
            while high - low > 1:
                middle = guess if low < guess < high else (low + high) // 2
                left = self._spare_after(order, tidy(middle * lot), price)
                low, high = (middle, high) if left >= least else (low, middle)
            size = tidy(low * lot)
        # Forgive a shortfall that is only binary rounding.
        while size and (left := self._spare_after(order, size, price)) < 0:
            self._forgive(-left)
        return size

    def _spare_after(self, order: OrderT, shares: float, price: float) -> float:
        left = self._cash_after(order, shares, price)
        return left - sum(self.owed) if self.owed else left

    def _add_cash(self, amount: float) -> None:
        self.cash += amount

    def _forgive(self, amount: float) -> None:
        self.cash = math.nextafter(self.cash + amount, math.inf)

    def _cash_after(self, order: OrderT, shares: float, price: float) -> float:
        """What a purchase leaves, in the same steps as its booking, and so to the last bit."""
        price = self.impacted(order, shares, price)
        return self.cash - shares * price - self.fee(order.col, shares, price)

    def _note(self, order: OrderT, kind: str, detail: str) -> None:
        self.events.append(OrderEvent(self.tape.date, self.tape.tickers[order.col], kind, detail))


def _side(order: Order) -> str:
    return "buy" if order.buying else "sell"
