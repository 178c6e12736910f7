"""Keeping an account and Alpaca in step: booking its fills, and sending the new orders.

Purchases are sent only when the cash in hand covers them. A purchase also waits until any sale of
the same stock has ended, because Alpaca takes the pair for a wash trade. Fills are booked at
Alpaca's prices and dates, with the account's fees.
"""

import datetime as dt
import math
import time
from collections import defaultdict
from collections.abc import Collection
from dataclasses import replace
from functools import partial

from bt_robust.allocation import lot_of
from bt_robust.allocation.shares import in_lots, tidy
from bt_robust.errors import BrokerError, SettingError
from bt_robust.ledger.records import Fill, OrderEvent
from bt_robust.ledger.state import State
from bt_robust.paper.brokers.alpaca import sent_orders
from bt_robust.paper.brokers.alpaca.admission import with_cash
from bt_robust.paper.brokers.alpaca.client import Alpaca, Json, RefusedError
from bt_robust.paper.brokers.alpaca.reconcile import BrokerBooks, reconcile, spent
from bt_robust.paper.brokers.alpaca.sent_orders import DROPPED, UNSENT, SentOrder
from bt_robust.paper.orders import present
from bt_robust.paper.storage.database import show_progress
from bt_robust.paper.storage.store import Store
from bt_robust.validate import listing

HEADROOM = 0.02
"""Purchases are limit orders this far above the last close, so that they cannot overspend."""
SMALLEST = 1.0
"""The dollars that a purchase must be worth."""
ONE_DAY = dt.timedelta(days=1)
POLL = 1.0
POLLS = 10
"""How often to look for a cancellation to finish, or for fills to stop."""


class OrderSync:
    """One run's exchange with Alpaca. ``sent`` has the orders sent since the account's last close.

    A ``dry_run`` only reads. ``accept`` takes Alpaca's books as true where they differ, and
    purchases ``wait`` that many seconds for the sales that pay for them.
    """

    def __init__(self, store: Store, dry_run: bool, accept: bool, wait: float) -> None:
        self.store, self.dry_run, self.accept, self.wait = store, dry_run, accept, wait
        self.alpaca, self.setup = Alpaca(partial(show_progress, store.path)), store.setup
        state = store.state
        if self.setup.broker_s_cash:
            store.setup = self.setup = with_cash(self.setup, self.alpaca.cash())
        self.warnings: list[str] = []
        self._not_received: set[str] = set()
        self.sent = [] if state is None else sent_orders.load(store, state.date)

    def collect(self, bar: dt.date) -> tuple[list[OrderEvent], int]:
        """End the orders sent before a new ``bar``, and report their fills to the account.

        Gives an event for each that was not filled whole, and the number that were rejected.
        """
        self._cancel({order.client_id for order in self.sent})  # so that every fill is known
        done, self.sent = self.sent, []
        fills, events = [], []
        for order in done:
            day = max(dt.date.fromisoformat(order.filled_on or str(bar)), order.date + ONE_DAY)
            if order.filled:
                fee = self.setup.settings.costs.fee(order.filled * order.price)
                fills.append(Fill(day, order.ticker, order.filled, order.price, fee))
            if order.filled != order.shares:
                kind = {"canceled": "cancelled", "rejected": "rejected"}.get(
                    order.status, "expired"
                )
                detail = f"at Alpaca, {order.filled:g} of {order.shares:g} filled {order.detail}"
                events.append(OrderEvent(bar, order.ticker, kind, detail.strip()))
        self.store.add("reported", sorted(fills, key=lambda fill: (fill.date, fill.shares > 0)))
        if done:
            self.store.put("broker_cash", self.store.get("broker_cash") - spent(done))
        return events, sum(order.status == "rejected" for order in done)

    def trade(self) -> list[str]:
        """Reconcile, then send what is owed of the open orders, sales first. Gives warnings."""
        state = self.store.state
        if state is None:
            return []
        if state.date >= (self.setup.settings.end or state.date.max):
            self._cancel_dropped(replace(state, orders=[]))
            return self.warnings
        if other := [order.ticker for order in state.orders if order.kind != "Market"]:
            raise SettingError(
                f"only market orders go to Alpaca, unlike those for {listing(other)}"
            )
        self._cancel_dropped(state := present(self.store))
        theirs = self._books()
        self.warnings += reconcile(self.store, state, self.sent, theirs, self.accept)
        self._cancel_dropped(state := present(self.store))  # adopting its books can drop more
        self._send(self._sales(state))
        if self._purchases(state)[1] and not self.dry_run:
            deadline = time.monotonic() + self.wait
            self._refresh()
            while self._selling and time.monotonic() < deadline:
                time.sleep(POLL)
                self._refresh()
        purchases, held_back, tiny = self._purchases(state)
        self._send(purchases)
        warnings, selling = self.warnings, self._open_sides()
        for why, tickers in (
            ("cash", [t for t in held_back if (t, False) not in selling]),
            ("the sales of the same stocks", [t for t in held_back if (t, False) in selling]),
        ):
            if tickers:
                warnings.append(
                    f"purchases of {listing(tickers)} wait for {why}; a later run sends them"
                )
        if tiny:
            warnings.append(
                f"purchases of {listing(tiny)} are under Alpaca's minimum of ${SMALLEST:g}, and "
                "are not sent"
            )
        rejected = [order for order in self.sent if order.status == "rejected"]
        return warnings + [f"Alpaca rejected the order for {t.ticker} {t.detail}" for t in rejected]

    @property
    def _selling(self) -> bool:
        return any(order.is_open and order.shares < 0 for order in self.sent)

    def _open_sides(self) -> set[tuple[str, bool]]:
        return {order.side for order in self.sent if order.is_open}

    def _keep(self, order: SentOrder) -> None:
        known = {each.client_id: each for each in self.sent}
        if known.get(order.client_id) != order:
            self.sent = list((known | {order.client_id: order}).values())
            sent_orders.save(self.store, order)

    def _refresh(self) -> dict[str, Json]:
        """Bring the open orders up to date. Gives all of the broker's open orders."""
        listed = self.alpaca.open_orders()
        waiting = [order for order in self.sent if order.is_open]
        ended = {order.client_id for order in waiting if order.status != UNSENT} - listed.keys()
        known = listed | (self.alpaca.closed_orders(ended) if ended else {})
        for order in waiting:
            found, key = known.get(order.client_id), order.client_id
            if found is None and not (order.status == UNSENT and key in self._not_received):
                found = self.alpaca.find(key)
            if found is not None:
                self._keep(order.updated(found))
            elif order.status == UNSENT:
                self._not_received.add(key)
            elif not self.accept:
                raise BrokerError(
                    f"Alpaca no longer knows order {order.client_id} for {order.ticker}; check "
                    "that the keys are this account's, or pass --accept-broker"
                )
            else:
                self._keep(replace(order, status="canceled", detail="(lost by the broker)"))
        return listed

    def _cancel_dropped(self, state: State) -> None:
        """Cancel the open orders of each side that has more shares than the account still wants."""
        left = _wanted(state)
        for order in self.sent:
            left[order.side] -= abs(order.shares if order.is_open else order.filled)
        if not (extra := [o for o in self.sent if o.is_open and tidy(left[o.side]) < 0]):
            return
        for order in extra:
            self._keep(replace(order, detail=DROPPED))
        if not self.dry_run:
            self.store.commit()
        self._cancel(keys := {order.client_id for order in extra})
        for order in self._open_among(keys):  # in a dry run
            self._keep(replace(order, status="canceled"))
        ended = [order for order in self.sent if order.client_id in keys]
        for what, tickers in (
            ("are cancelled at Alpaca", [o.ticker for o in ended if o.filled != o.shares]),
            ("had fills at Alpaca already", [o.ticker for o in ended if o.filled]),
        ):
            if tickers:
                self.warnings.append(f"the dropped orders for {listing(tickers)} {what}")

    def _open_among(self, keys: Collection[str]) -> list[SentOrder]:
        return [order for order in self.sent if order.is_open and order.client_id in keys]

    def _cancel(self, keys: Collection[str]) -> None:
        """Cancel those of these orders that are still open, and wait until they have ended."""
        for _ in range(POLLS):
            listed = self._refresh()
            for order in self._open_among(keys):
                if order.status == UNSENT:
                    detail = order.detail or "(never sent)"
                    self._keep(replace(order, status="canceled", detail=detail))
            if not (waiting := self._open_among(keys)) or self.dry_run:
                return
            for order in waiting:
                if order.client_id in listed and order.status != "pending_cancel":
                    self.alpaca.cancel(listed[order.client_id]["id"])
            time.sleep(POLL)
        self._refresh()
        for order in self._open_among(keys):
            stuck = f"Alpaca has not cancelled the order for {order.ticker} ({order.status})"
            if not self.accept:
                raise BrokerError(
                    f"{stuck}; run again, or pass --accept-broker to go on without it"
                )
            self._keep(replace(order, status="canceled", detail=f"(left in {order.status})"))
            self.warnings += self.store.keep_new_warnings(
                [f"after {order.date}, {stuck}, which was passed"]
            )

    def _books(self) -> BrokerBooks:
        """Positions, cash and open orders, read while none of our orders was filling."""
        self._refresh()
        for _ in range(POLLS):
            before = [order.filled for order in self.sent]
            positions, cash, listed = self.alpaca.positions(), self.alpaca.cash(), self._refresh()
            if before == [order.filled for order in self.sent]:
                return BrokerBooks(positions, cash, listed, [*self.alpaca.closed_orders().values()])
            time.sleep(POLL)
        raise BrokerError("orders are filling too fast to reconcile with Alpaca; run again")

    def _owed(self, state: State, buying: bool) -> dict[str, tuple[float, str]]:
        """By ticker, the shares still to send on one side, and the id for them.

        What is open, or what Alpaca rejected or cancelled, is not sent again before the next close.
        """
        owed = {}
        for (ticker, side), shares in _wanted(state).items():
            sent = [order for order in self.sent if order.side == (ticker, side)]
            shares = tidy(shares - sum(abs(order.filled) for order in sent))
            if side == buying and shares > 0 and all(order.allows_another for order in sent):
                identity = self.setup.identity
                owed[ticker] = (
                    shares,
                    sent_orders.client_id(identity, state.date, ticker, buying, len(sent)),
                )
        return owed

    def _sales(self, state: State) -> list[SentOrder]:
        """The sales to send. Alpaca rejects both sides of a stock at once as a wash trade."""
        owed, waiting = self._owed(state, buying=False).items(), self._open_sides()
        sales = [SentOrder(key, state.date, ticker, -shares) for ticker, (shares, key) in owed]
        return [order for order in sales if (order.ticker, True) not in waiting]

    def _purchases(self, state: State) -> tuple[list[SentOrder], list[str], list[str]]:
        """The purchases that cash in hand pays for, the tickers that wait, and those too small."""
        settings, close = self.setup.settings, self.store.prices.market(1).close.iloc[-1]
        fee = settings.costs.fee
        budget = min(state.cash - sum(state.owed), self.store.get("broker_cash"))
        for order in self.sent:
            worst = order.is_open and order.limit_price
            value = order.shares * worst if worst else order.filled * order.price
            budget -= value + fee(value)
        chosen, held_back, tiny, waiting = [], [], [], self._open_sides()
        for ticker, (wanted, key) in self._owed(state, buying=True).items():
            if wanted * close[ticker] < SMALLEST:
                tiny.append(ticker)
                continue
            cents = 100 if close[ticker] * (1 + HEADROOM) >= 1 else 10_000  # Alpaca's ticks
            limit = math.ceil(round(close[ticker] * (1 + HEADROOM) * cents, 6)) / cents
            lot = lot_of(settings.lot_size, ticker)
            room = min(budget / (1 + settings.costs.buy), budget - settings.costs.minimum) / limit
            shares = tidy(in_lots(min(wanted, max(room, 0)), lot))
            if shares < in_lots(wanted, lot) or (ticker, False) in waiting:
                held_back.append(ticker)
                shares *= not self._selling  # one whole order later is better than two parts
            if shares * close[ticker] >= SMALLEST:
                chosen.append(SentOrder(key, state.date, ticker, shares, limit))
                budget -= shares * limit + fee(shares * limit)
        return chosen, held_back, tiny

    def _send(self, new: list[SentOrder]) -> None:
        """Commit the orders before sending them, so that after a crash they are found by id."""
        for order in new:
            self._keep(order)
        if self.dry_run:
            return
        self.store.commit()
        unsent = [order for order in self.sent if order.status == UNSENT]
        for order in sorted(unsent, key=lambda order: order.shares > 0):
            try:
                terms = order.ticker, order.shares, order.limit_price
                self._keep(order.updated(self.alpaca.submit(order.client_id, *terms)))
            except RefusedError as error:
                self._keep(replace(order, status="rejected", detail=f"({error.message})"))
            self.store.commit()


def _wanted(state: State) -> dict[tuple[str, bool], float]:
    """The shares of the account's open orders by ticker and side. No sale exceeds the holding."""
    wanted: dict[tuple[str, bool], float] = defaultdict(float)
    for order in state.orders:
        side = order.ticker, order.shares > 0
        most = math.inf if order.shares > 0 else state.shares.get(order.ticker, 0)
        wanted[side] = min(wanted[side] + abs(order.shares), most)
    return wanted
