"""Analyzers. They keep only plain values after a run, so they survive ``optstrategy``."""

from typing import Any

import backtrader as bt
import pandas as pd

from bt_robust import validate
from bt_robust.allocation.shares import tidy
from bt_robust.ledger.gains import GainBook
from bt_robust.ledger.records import AppliedAction, Fill, OrderEvent, Rebalance
from bt_robust.trading.broker.takeover import clearing_of
from bt_robust.trading.internals import bt_feeds


class FillLog(bt.Analyzer):
    """Lists every execution in ``fills``, in shares and prices as traded."""

    def start(self) -> None:
        self.fills: list[Fill] = []

    def notify_order(self, order: Any) -> None:
        for bit in order.executed.iterpending():
            date, ticker = bt_feeds.day_of(order.data, bit.dt), bt_feeds.name_of(order.data)
            shown = Fill(date, ticker, tidy(bit.size), bit.price, bit.comm)
            self.fills.append(getattr(bit, "fill", shown))  # a Clearing's is in real shares


class CapitalGain(FillLog):
    """Capital gain before fees: realised and unrealised, by stock and in total, on every date.

    It works with any strategy and broker.

    Args:
        basis: The cost of the shares that are sold: "average" (the default) or "fifo". It only
            moves gain between realised and unrealised.
        dates: The dates to report in ``on_dates``. By default there are none.

    Returns:
        ``get_analysis`` gives a dict, with all gains in money. The totals are ``capital_gain``,
        ``realised``, ``unrealised``, ``dividends``, ``fees`` and ``interest``. ``by_stock`` has the
        figures by ticker, ``over_time`` the gain to each date, and ``on_dates`` the gain to each of
        ``dates``, in total and by stock.

    Example:
        Ten shares are bought at 100, and end at 105.

        >>> import backtrader as bt
        >>> import pandas as pd
        >>> from bt_robust import CapitalGain, EqualWeightStrategy, load_market
        >>> prices = pd.DataFrame({"A": [100, 100, 105]}, pd.bdate_range("2024-01-08", periods=3))
        >>> cerebro = bt.Cerebro()
        >>> load_market(prices).add_to(cerebro)
        >>> cerebro.broker.setcash(1_000)
        >>> _ = cerebro.addstrategy(EqualWeightStrategy, lookback=0)
        >>> cerebro.addanalyzer(CapitalGain, _name="gain")
        >>> gain = cerebro.run()[0].analyzers.gain.get_analysis()
        >>> gain["realised"], gain["unrealised"]
        (0.0, 50.0)
    """

    params = (("basis", "average"), ("dates", ()))

    def start(self) -> None:
        super().start()
        self.chosen = [validate.day("each of dates", date) for date in self.p.dates]
        self.book = GainBook([bt_feeds.name_of(feed) for feed in self.datas], self.p.basis)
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
            if clearing.tape.bar >= 0:  # a benchmark's feed may start before any stock's
                self.book.mark(clearing.tape.date, clearing.tape.close)
        else:
            date = bt_feeds.day_of(self.data, self.strategy.datetime[0])
            self.book.mark(date, bt_feeds.current_values(self._closes))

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
    """Every decision, every order that did not fill as placed, and the count of rejections.

    It has no parameters.

    Returns:
        ``get_analysis`` gives a dict. ``rebalances`` has a dict for each decision, with its date,
        target weights, shares, and who was left out and why. ``events`` has one for each time that
        an order was trimmed, delayed or the like. ``rejected_orders`` counts those that the broker
        refused. The analyzer has the same three as attributes, with records in place of dicts.

    Example:
        >>> import backtrader as bt
        >>> import pandas as pd
        >>> from bt_robust import EqualWeightStrategy, RebalanceLog, load_market
        >>> dates = pd.bdate_range("2024-01-08", periods=2)
        >>> cerebro = bt.Cerebro()
        >>> load_market(pd.DataFrame({"A": [100, 100], "B": [50, 50]}, dates)).add_to(cerebro)
        >>> cerebro.broker.setcash(1_000)
        >>> _ = cerebro.addstrategy(EqualWeightStrategy, lookback=0)
        >>> cerebro.addanalyzer(RebalanceLog, _name="log")
        >>> first = cerebro.run()[0].analyzers.log.get_analysis()["rebalances"][0]
        >>> first["targets"], first["shares"]
        ({'A': 0.5, 'B': 0.5}, {'A': 5, 'B': 10})
    """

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
