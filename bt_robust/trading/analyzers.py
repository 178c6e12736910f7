"""Analyzers. They keep only plain values after a run, so they survive ``optstrategy``."""

from typing import Any

import backtrader as bt
import pandas as pd

from bt_robust import validate
from bt_robust.allocation.shares import tidy
from bt_robust.ledger.gains import GainBook
from bt_robust.ledger.records import AppliedAction, Fill, OrderEvent, Rebalance
from bt_robust.trading import internals
from bt_robust.trading.clearing import clearing_of


class FillLog(bt.Analyzer):
    """Lists every execution in ``fills``, in shares and prices as traded."""

    def start(self) -> None:
        self.fills: list[Fill] = []

    def notify_order(self, order: Any) -> None:
        for bit in order.executed.iterpending():
            date, ticker = internals.day_of(order.data, bit.dt), internals.name_of(order.data)
            shown = Fill(date, ticker, tidy(bit.size), bit.price, bit.comm)
            self.fills.append(getattr(bit, "fill", shown))  # a Clearing's is in real shares


class CapitalGain(FillLog):
    """Capital gain before fees: realised and unrealised, by stock and in total, on every date.

    It works with any strategy and broker. ``basis`` is "average" or "fifo". ``get_analysis`` has
    the totals, ``by_stock``, ``over_time``, and ``on_dates`` for the chosen ``dates``.
    """

    params = (("basis", "average"), ("dates", ()))

    def start(self) -> None:
        super().start()
        self.chosen = [validate.day("each of dates", date) for date in self.p.dates]
        self.book = GainBook([internals.name_of(feed) for feed in self.datas], self.p.basis)
        self.actions: list[AppliedAction] = []
        self._booked = 0
        self._interest: dict[Any, float] = {}
        self._closes = [feed.lines.close for feed in self.datas]

    def next(self) -> None:
        clearing = clearing_of(self.strategy.broker)
        actions = [] if clearing is None else clearing.actions[len(self.actions) :]
        if actions or self._booked < len(self.fills):
            self.book.record(actions, self.fills[self._booked :])
            self.actions += actions
            self._booked = len(self.fills)
        if clearing is not None:
            self._interest = clearing.interest
            self.book.mark(clearing.tape.date, clearing.tape.close)
        else:
            date = internals.day_of(self.data, self.strategy.datetime[0])
            self.book.mark(date, internals.current_values(self._closes))

    def stop(self) -> None:
        self._closes = []

    def on(self, date: Any = None) -> pd.DataFrame:
        """Each stock's realised, unrealised and total gain on a date, by default the last."""
        return self.book.on(date)

    def history(self) -> pd.DataFrame:
        """Capital gain to date, dates by tickers."""
        return self.book.history("realised") + self.book.history("unrealised")

    def get_analysis(self) -> dict[str, Any]:
        table = self.book.by_stock()
        totals = ("capital_gain", "realised", "unrealised", "dividends", "fees")
        on_dates = {day: self.on(day)["capital_gain"] for day in self.chosen}
        return {
            **{name: float(table[name].sum()) for name in totals},
            "interest": float(sum(self._interest.values())),
            "by_stock": table.to_dict("index"),
            "over_time": dict(zip(self.book.dates, self.history().sum(axis=1), strict=True)),
            "on_dates": {
                day: {"capital_gain": float(gains.sum()), "by_stock": gains[table.index].to_dict()}
                for day, gains in on_dates.items()
            },
        }


class RebalanceLog(bt.Analyzer):
    """Every decision, every order that did not fill as placed, and the count of rejections."""

    def start(self) -> None:
        self.rebalances: list[Rebalance] = []
        self.events: list[OrderEvent] = []
        self.rejected_orders = 0

    def nextstart(self) -> None:
        self.prenext()

    def prenext(self) -> None:
        # A strategy makes these lists in its own start, which runs after ours.
        self.rebalances = getattr(self.strategy, "rebalances", [])
        if (clearing := clearing_of(self.strategy.broker)) is not None:
            self.events = clearing.events

    def notify_order(self, order: Any) -> None:
        self.rejected_orders += order.status in (order.Margin, order.Rejected)

    def get_analysis(self) -> dict[str, Any]:
        return {
            "rebalances": [dict(vars(entry)) for entry in self.rebalances],
            "events": [dict(vars(event)) for event in self.events],
            "rejected_orders": self.rejected_orders,
        }
