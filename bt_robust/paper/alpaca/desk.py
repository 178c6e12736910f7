"""One run's dealings with the broker: settle, book, reconcile, send."""

import math
import time
from dataclasses import replace
from functools import partial

from bt_robust.allocation import lot_of
from bt_robust.errors import BrokerError, SettingError
from bt_robust.market import Market
from bt_robust.paper.alpaca import tickets
from bt_robust.paper.alpaca.booking import BookingBroker
from bt_robust.paper.alpaca.client import Alpaca, Json, RefusedError
from bt_robust.paper.alpaca.reconcile import reconcile, spent
from bt_robust.paper.alpaca.tickets import UNSENT, Ticket
from bt_robust.paper.stepping import step
from bt_robust.paper.store import Store
from bt_robust.research import Settings, StrategySpec
from bt_robust.research.ledger import Ledger
from bt_robust.trading.handover import State
from bt_robust.trading.records import Fill, OrderEvent
from bt_robust.validate import listing

HEADROOM = 0.02
"""Purchases are limit orders this far above the last close, so that they cannot overspend."""
POLL = 1.0
POLLS = 10
"""How often to look for a cancellation to finish, or for the broker's books to stand still."""


class Desk:
    """``tickets`` are those sent since the account's last close. A dry run only reads."""

    def __init__(self, store: Store, dry_run: bool, accept: bool, wait: float) -> None:
        self.store, self.dry_run, self.accept, self.wait = store, dry_run, accept, wait
        self.alpaca, self.setup = Alpaca(), store.setup
        state = store.state
        self.tickets = [] if state is None else tickets.load(store, state.date)

    def step(
        self, market: Market, spec: StrategySpec, settings: Settings, replay: bool
    ) -> tuple[Ledger, State, list[str]]:
        """As :func:`stepping.step`, with the broker's fills. Missed days make no decisions."""
        self._close_out()
        done, self.tickets = self.tickets, []
        fills, events = [], []
        for ticket in done:
            later = [day for day in market.dates.date if day > ticket.date]
            day = next((day for day in later if str(day) == ticket.filled_on), later[0])
            if ticket.filled:
                fee = settings.costs.fee(ticket.filled * ticket.price)
                fills.append(Fill(day, ticket.ticker, ticket.filled, ticket.price, fee))
            if ticket.filled != ticket.shares:
                kind = {"canceled": "cancelled", "rejected": "rejected"}.get(
                    ticket.status, "expired"
                )
                detail = f"at Alpaca, {ticket.filled:g} of {ticket.shares:g} filled {ticket.detail}"
                events.append(OrderEvent(later[0], ticket.ticker, kind, detail.strip()))
        fills.sort(key=lambda fill: (fill.date, fill.shares > 0))
        if done:
            self.store.put("broker_cash", self.store.get("broker_cash") - spent(done))
        if not replay:
            settings = replace(settings, start=market.dates[-1].date())
        broker = partial(BookingBroker, fills=[*(self.store.records("fills") * replay), *fills])
        ledger, state, notices = step(self.store, market, spec, settings, replay, broker)
        rejected = sum(ticket.status == "rejected" for ticket in done)
        events += ledger.events
        return replace(ledger, fills=fills, events=events, rejected_orders=rejected), state, notices

    def trade(self) -> list[str]:
        """Reconcile, then send what is owed of the open orders, sales first. Gives notices."""
        state = self.store.state
        if state is None or state.date >= (self.setup.settings.end or state.date.max):
            return []
        if other := [order.ticker for order in state.orders if order.kind != "Market"]:
            raise SettingError(
                f"only market orders go to Alpaca, unlike those for {listing(other)}"
            )
        books = self._books()
        notices = reconcile(self.store, state, self.tickets, books, self.accept)
        state = self.store.state or state
        self._send(self._sales(state))
        if self._purchases(state)[1] and not self.dry_run:
            deadline = time.monotonic() + self.wait
            self._refresh()
            while self._selling and time.monotonic() < deadline:
                time.sleep(POLL)
                self._refresh()
        purchases, held_back = self._purchases(state)
        self._send(purchases)
        if held_back:
            notices.append(
                f"purchases of {listing(held_back)} wait for cash; a later run sends them"
            )
        rejected = [ticket for ticket in self.tickets if ticket.status == "rejected"]
        return notices + [f"Alpaca rejected the order for {t.ticker} {t.detail}" for t in rejected]

    @property
    def _selling(self) -> bool:
        return any(ticket.is_open and ticket.shares < 0 for ticket in self.tickets)

    def _keep(self, ticket: Ticket) -> None:
        known = {each.client_id: each for each in self.tickets}
        if known.get(ticket.client_id) != ticket:
            self.tickets = list((known | {ticket.client_id: ticket}).values())
            tickets.save(self.store, ticket)

    def _refresh(self) -> dict[str, Json]:
        """Bring the open tickets up to date. Gives all of the broker's open orders."""
        listed = self.alpaca.open_orders()
        for ticket in [ticket for ticket in self.tickets if ticket.is_open]:
            order = listed.get(ticket.client_id) or self.alpaca.find(ticket.client_id)
            if order is not None:
                self._keep(ticket.updated(order))
            elif ticket.status != UNSENT and not self.accept:
                raise BrokerError(
                    f"Alpaca no longer knows order {ticket.client_id} for {ticket.ticker}; check "
                    "that the keys are this account's, or pass --accept-broker"
                )
            elif ticket.status != UNSENT:
                self._keep(replace(ticket, status="canceled", detail="(lost by the broker)"))
        return listed

    def _close_out(self) -> None:
        """Cancel what is still open, so that every fill is known before a new bar is decided."""
        for _ in range(POLLS):
            listed = self._refresh()
            for ticket in [ticket for ticket in self.tickets if ticket.status == UNSENT]:
                self._keep(replace(ticket, status="canceled", detail="(never sent)"))
            waiting = [ticket for ticket in self.tickets if ticket.is_open]
            if not waiting or self.dry_run:
                return
            for ticket in waiting:
                if ticket.client_id in listed and ticket.status != "pending_cancel":
                    self.alpaca.cancel(listed[ticket.client_id]["id"])
            time.sleep(POLL)
        raise BrokerError(f"Alpaca has not cancelled the order for {waiting[0].ticker}; run again")

    def _books(self) -> tuple[dict[str, float], float, dict[str, Json]]:
        """Positions, cash and open orders, read while none of our orders was filling."""
        self._refresh()
        for _ in range(POLLS):
            before = [ticket.filled for ticket in self.tickets]
            positions, cash, listed = self.alpaca.positions(), self.alpaca.cash(), self._refresh()
            if before == [ticket.filled for ticket in self.tickets]:
                return positions, cash, listed
            time.sleep(POLL)
        raise BrokerError("orders are filling too fast to reconcile with Alpaca; run again")

    def _owed(self, state: State, buying: bool) -> dict[str, tuple[float, str]]:
        """By ticker, the shares still to send on one side, and the id for them.

        What is open, or was rejected or cancelled, is not sent again before the next close.
        """
        wanted: dict[str, float] = {}
        for order in state.orders:
            if (order.shares > 0) == buying:
                wanted[order.ticker] = wanted.get(order.ticker, 0) + abs(order.shares)
        owed = {}
        for ticker, shares in wanted.items():
            sent = [t for t in self.tickets if t.ticker == ticker and (t.shares > 0) == buying]
            shares = shares if buying else min(shares, state.shares.get(ticker, 0))
            shares -= sum(abs(ticket.filled) for ticket in sent)
            if shares > 0 and all(ticket.status == "filled" for ticket in sent):
                identity = self.setup.identity
                owed[ticker] = (
                    shares,
                    tickets.client_id(identity, state.date, ticker, buying, len(sent)),
                )
        return owed

    def _sales(self, state: State) -> list[Ticket]:
        owed = self._owed(state, buying=False).items()
        return [Ticket(key, state.date, ticker, -shares) for ticker, (shares, key) in owed]

    def _purchases(self, state: State) -> tuple[list[Ticket], list[str]]:
        """The purchases that cash already in hand pays for, and the tickers that must wait."""
        settings, close = self.setup.settings, self.store.prices.market(1).close.iloc[-1]
        fee = settings.costs.fee
        budget = min(state.cash, self.store.get("broker_cash"))
        for ticket in self.tickets:
            worst = ticket.is_open and ticket.limit_price
            value = ticket.shares * worst if worst else ticket.filled * ticket.price
            budget -= value + fee(value)
        chosen, held_back = [], []
        for ticker, (wanted, key) in self._owed(state, buying=True).items():
            cents = 100 if close[ticker] * (1 + HEADROOM) >= 1 else 10_000  # Alpaca's ticks
            limit = math.ceil(round(close[ticker] * (1 + HEADROOM) * cents, 6)) / cents
            lot = lot_of(settings.lot_size, ticker)
            room = min(budget / (1 + settings.costs.buy), budget - settings.costs.minimum) / limit
            shares = int(min(wanted, max(room, 0)) // lot * lot)
            if shares < wanted // lot * lot:
                held_back.append(ticker)
                shares *= not self._selling  # one whole order later is better than two parts
            if shares:
                chosen.append(Ticket(key, state.date, ticker, shares, limit))
                budget -= shares * limit + fee(shares * limit)
        return chosen, held_back

    def _send(self, new: list[Ticket]) -> None:
        """Write the tickets down for good, and only then send them: a crash finds them by id."""
        for ticket in new:
            self._keep(ticket)
        if self.dry_run:
            return
        self.store.commit()
        unsent = [ticket for ticket in self.tickets if ticket.status == UNSENT]
        for ticket in sorted(unsent, key=lambda ticket: ticket.shares > 0):
            try:
                terms = ticket.ticker, ticket.shares, ticket.limit_price
                self._keep(ticket.updated(self.alpaca.submit(ticket.client_id, *terms)))
            except RefusedError as error:
                self._keep(replace(ticket, status="rejected", detail=f"({error.message})"))
            self.store.commit()
