"""Corporate actions on a broker's positions, orders and open trades."""

import copy
import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from bt_robust import validate
from bt_robust.trading import internals
from bt_robust.trading.records import AppliedAction
from bt_robust.trading.tape import Tape


@dataclass(frozen=True)
class Delisting:
    """What becomes of a holding whose prices stop.

    Once a stock has had no row for ``after`` bars, the holding is paid out at ``recovery`` times
    its last close. Whether the rows ever resume plays no part. With ``after=None`` it is kept at
    its last close.
    """

    after: int | None = 60
    recovery: float = 1.0

    def __post_init__(self) -> None:
        if self.after is not None:
            validate.whole("the bars until a delisting", self.after)
        validate.number("the recovery on a delisting", self.recovery, 0, 1)


class CorporateActions:
    """Applies each bar's actions before its fills, and lists what it did in ``applied``."""

    def __init__(self, broker: Any, tape: Tape, delisting: Delisting) -> None:
        self.broker, self.tape, self.delisting = broker, tape, delisting
        self.applied: list[AppliedAction] = []

    def apply(self, pay_dividends: bool = True) -> list[int]:
        """Apply this bar's actions. Gives the columns of the stocks that were delisted."""
        tape, payouts = self.tape, {}
        for col, action in tape.actions:
            price = tape.previous[col]
            for kind, ratio in (("split", action.split), ("rights", action.rights)):
                if ratio != 1:
                    price /= ratio
                    self._rescale_orders(col, ratio)
                    self._convert(col, kind, ratio, price)
            if action.dividend and pay_dividends and (shares := self._held(col)):
                self._record(col, "dividend", 1.0, shares, shares, shares * action.dividend)
            if action.delisting >= 0:
                payouts[col] = action.delisting
        if self.delisting.after is not None:
            for col in np.flatnonzero(tape.last_row == tape.bar - self.delisting.after).tolist():
                payouts[col] = self.delisting.recovery * tape.close[col]
        for col, price in payouts.items():
            self._convert(col, "delisting", 1.0, price)
        return list(payouts)

    def _held(self, col: int) -> float:
        position = self.broker.positions.get(self.tape.feeds[col])
        return 0 if position is None else position.size

    def _record(
        self, col: int, kind: str, ratio: float, before: float, after: float, cash: float
    ) -> None:
        self.broker.cash += float(cash)  # add_cash would come a bar late, and issue fund shares
        tape = self.tape
        self.applied.append(
            AppliedAction(tape.date, tape.tickers[col], kind, ratio, before, after, float(cash))
        )

    def _convert(self, col: int, kind: str, ratio: float, price: float) -> None:
        """Multiply a holding by ``ratio``, and pay ``price`` a share for what is not kept."""
        if not (before := self._held(col)):
            return
        feed = self.tape.feeds[col]
        exact = _times(before, ratio)
        after = 0 if kind == "delisting" else math.trunc(exact)
        position = self.broker.positions[feed]
        position.fix(after, position.price / ratio if after else 0.0)
        self._record(col, kind, ratio, before, after, float(exact - after) * price)
        for strategy in self.broker.cerebro.runningstrats:
            for trade in internals.open_trades(strategy, feed):
                kept = trade.size * after / before
                trade.price /= ratio
                trade.pnl += (trade.size * ratio - kept) * (price - trade.price)
                trade.pnlcomm = trade.pnl - trade.commission
                trade.size, trade.value = kept, kept * trade.price
                if not after:
                    trade.isopen, trade.isclosed, trade.justopened = False, True, False
                    trade.status, trade.dtclose = trade.Closed, self.tape.stamp
                    trade.barclose, trade.barlen = len(feed), len(feed) - trade.baropen
                    internals.report_trade(strategy, copy.copy(trade))

    def _rescale_orders(self, col: int, ratio: float) -> None:
        for order in self.broker.get_orders_open():
            if order.data is self.tape.feeds[col] and order.created.dt < self.tape.stamp:
                internals.resize(order, math.trunc(_times(abs(order.executed.remsize), ratio)))
                for name in ("price", "pricelimit", "trailamount"):
                    if level := getattr(order.created, name):
                        setattr(order.created, name, level / ratio)


def _times(shares: float, ratio: float) -> Fraction:
    """Exact, so that 300 shares after a 1-for-3 split are 100 and not 99.999…"""
    return Fraction(shares) * Fraction(ratio).limit_denominator(10**7)
