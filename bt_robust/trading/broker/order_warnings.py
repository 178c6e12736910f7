"""Warnings on what a Backtrader strategy asks for and the ledger does not do."""

from typing import TYPE_CHECKING, Any

import backtrader as bt

from bt_robust.errors import SettingError
from bt_robust.ledger.records import BORROWED
from bt_robust.ledger.tape import NEVER
from bt_robust.trading.broker.commission import futures_fault
from bt_robust.trading.broker.orders import BrokerOrder

if TYPE_CHECKING:
    from bt_robust.trading.broker.takeover import Clearing

SHARED_ACCOUNT = (
    "two strategies on one account are not supported: each takes all of its cash and holdings "
    "for its own; give each a Cerebro, or use compare"
)
SHORT_SALE = "short sales are not supported without shorts=True"
LARGE_CUT = 0.1
"""Cutting more than this fraction of an order brings a warning."""


class OrderWarnings:
    """Watches an account's orders. ``books_hold`` turns False if the audit no longer applies."""

    def __init__(self, account: "Clearing") -> None:
        self.account, self.books_hold = account, True
        self._owners: set[int] = set()
        self._excused: dict[int, float] = {}

    def is_share(self, order: Any) -> bool:
        """Whether an order is for shares, and so can follow the ledger's rules."""
        account = self.account
        self._owners.add(id(order.owner))
        if len(self._owners) > 1:
            account.warn(SHARED_ACCOUNT)
        scheme = account.broker.getcommissioninfo(order.data)
        if fault := futures_fault(scheme):
            self._unsupported(fault, "the ledger's sizes, cash and gains are those of shares")
        elif scheme.p.interest and scheme.p.interest_long:
            self._unsupported("interest on holdings (interest_long)", "it can overdraw the cash")
        elif scheme.p.interest and account.may_short:
            self._unsupported("a commission scheme's interest on shorts", "give borrow_fee instead")
        return bool(scheme.stocklike)

    def excuse(self, col: int, shares: float) -> None:
        """Do not call it a short sale if up to this many ordered but unfilled shares are sold."""
        self._excused[col] = self._excused.get(col, 0) + shares

    def cut(self, order: BrokerOrder, size: float, why: str) -> None:
        """Note that an order of the strategy's own is being cut to ``size``."""
        account, col, lost = self.account, order.col, order.left - size
        what = f"{order.left} {account.tape.tickers[col]} on {account.tape.date}"
        if order.buying or why == "whole lots":
            self.excuse(col, lost)
            if lost > LARGE_CUT * order.left:
                orders = "purchases" if order.buying else "short sales"
                account.warn(f"{orders} were cut to fit {why}: first, {what} became {size}")
        elif why == "the holding" and order.source.parent is None:
            rounding = account.lots[col] if size else 0
            if lost > self._excused.pop(col, 0) + rounding:
                account.warn(f"{SHORT_SALE}: first, a sale of {what} was cut to the {size} held")

    def filled(self, col: int) -> None:
        """Note a fill."""
        account = self.account
        if not account.held(col):
            self._excused.pop(col, None)
        elif account.held(col) < 0 and self.books_hold and not account.may_short:
            account.warn(
                f"{SHORT_SALE}: the stock broker went short of {account.tape.tickers[col]} on "
                f"{account.tape.date}, and rebalances do not allow for that"
            )
        if account.loan() and account.cash < -0.005:
            account.warn(
                f"{BORROWED}: first on {account.tape.date}, by the broker's leverage; the loan "
                "costs no interest here, and there is no margin call"
            )

    def sized_to_nothing(self, ticker: str, buying: bool) -> None:
        """Note that the sizer gave no shares, so that Backtrader makes no order."""
        if not (buying or self.account.may_short):
            self.account.warn(
                f"{SHORT_SALE}: first, sell() on {self.account.tape.date} found no {ticker} to sell"
            )
        elif not self.account.held(self.account.tape.tickers.index(ticker)):
            self.account.warn(
                f"{'buy' if buying else 'sell'}() without a size found too little cash for a lot: "
                f"first for {ticker} on {self.account.tape.date}; it spends the sizer's fraction "
                "of the cash in hand"
            )

    def at_end(self) -> None:
        """Say if the feeds' days overlapped, or a strategy was kept waiting for a late listing."""
        account, tape = self.account, self.account.tape
        if late := tape.periods.overtaken:
            account.warn(
                f"the feeds are out of step: bars of {late} came after the next day's of another "
                "feed; that takes oldsync, or several time zones without preloading"
            )
        last = int(tape.first_bar.argmax())
        if not (bar := int(tape.first_bar[last])) or tape.bar < 0:
            return
        day = None if bar == -NEVER else tape.window_dates(tape.bar - bar + 1)[0].item().date()
        for strategy in account.broker.cerebro.runningstrats:
            kind = type(strategy)
            acts = (kind.next, kind.nextstart) != (bt.Strategy.next, bt.Strategy.nextstart)
            if acts and kind.prenext is bt.Strategy.prenext and not (day and day <= account.opens):
                account.warn(
                    f"Backtrader held {kind.__name__} back until every feed had started: "
                    f"{tape.tickers[last]} {f'did on {day}' if day else 'never did'}; to trade "
                    "the others before, define prenext"
                )

    def _unsupported(self, what: str, then: str) -> None:
        if self.account.driven:
            raise SettingError(f"{what} is not supported in a backtest's ledger")
        self.books_hold = False
        self.account.warn(f"{what} is not supported: {then}")
