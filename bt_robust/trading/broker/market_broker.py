"""A broker that applies corporate actions and the rules of the ledger to every order."""

import datetime as dt
import math
from dataclasses import replace
from typing import Any

import backtrader as bt

from bt_robust import validate
from bt_robust.allocation import Costs, LotSize
from bt_robust.errors import SettingError
from bt_robust.ledger.cash import CashRate
from bt_robust.ledger.corporate_actions import Delisting
from bt_robust.ledger.holdings import opening_entries
from bt_robust.ledger.margin import Margin
from bt_robust.trading.broker.commission import Commission
from bt_robust.trading.broker.script_audit import end_run
from bt_robust.trading.broker.takeover import Clearing
from bt_robust.trading.feeds.market_feed import MarketFeed, exchange_of
from bt_robust.trading.internals import bt_broker, shortcuts


class MarketBroker(bt.brokers.BackBroker):
    """Backtrader's broker, with splits, dividends, rights issues and delistings.

    It takes the stock broker's parameters, such as ``cash``, and these: ``costs``, ``lot_size``
    (the default for strategies without a :class:`LotSizer`), and the ``delisting`` rule.
    ``cash_rate``, ``deposit`` and ``holdings`` are as in :class:`Settings`. The holdings come on
    the first bar, besides the broker's cash. It is long only, unless it is given ``shorts=True``.
    That, ``borrow_fee``, ``loan_spread``, ``maintenance_margin`` and ``no_short`` are also as in
    :class:`Settings`.
    """

    # Class defaults, because Market.add_to turns a stock broker into this one in place.
    lot_size: LotSize = 1
    volume_cap: float | None = None
    delisting = Delisting()
    cash_rate: Any = 0.0
    deposit = 0.0
    holdings: Any = None
    shorts = Margin.shorts
    borrow_fee: Any = Margin.borrow_fee
    loan_spread = Margin.loan_spread
    maintenance_margin = Margin.maintenance_margin
    no_short: Any = None
    _costs = Costs()
    clearing: Clearing | None = None

    def __init__(
        self,
        costs: Costs | None = None,
        lot_size: LotSize = 1,
        delisting: Delisting | None = None,
        cash_rate: Any = None,
        deposit: float | None = None,
        holdings: Any = None,
        **margin: Any,
    ) -> None:
        super().__init__()
        self.set_margin(**margin)
        self.lot_size, self.delisting = lot_size, delisting or self.delisting
        if cash_rate is not None:
            self.cash_rate = cash_rate
        if deposit is not None:
            self.deposit = deposit
        if holdings is not None:
            self.holdings = holdings
        if costs is not None:
            self.set_costs(costs)

    @property
    def plain_class(self) -> type:
        """The class whose own methods value shares as the stock broker does."""
        return MarketBroker

    def set_costs(self, costs: Costs) -> None:
        """Charge these fees and this slippage and impact, and keep to their limits on fills."""
        self.addcommissioninfo(Commission(costs=costs))
        self.set_slippage_perc(costs.slippage, slip_out=True)
        self._costs, self.volume_cap = costs, costs.volume_cap
        self._abroad = Commission(costs=costs, foreign=True)

    def set_margin(self, **terms: Any) -> None:
        """Set ``shorts``, or any other of the terms of short sales and loans."""
        Margin(**terms)
        self.__dict__.update(terms)
        if self.clearing is not None:
            self._apply_margin(self.clearing)

    def _apply_margin(self, clearing: Clearing) -> None:
        clearing.set_margin(Margin.of(self))
        clearing.margin.check_names(clearing.tape.tickers)

    def getcommissioninfo(self, data: Any) -> Any:
        """The scheme for a feed. Under our costs, a foreign listing pays for its conversion too."""
        scheme = super().getcommissioninfo(data)
        if self._costs.conversion and (exchange := exchange_of(data)) and exchange.foreign:
            ours = isinstance(scheme, Commission) and scheme.p.costs is self._costs
            return self._abroad if ours else scheme
        return scheme

    def make_clearing(self) -> Clearing:
        costs = replace(self._costs, volume_cap=self.volume_cap)
        validate.number("deposit", self.deposit, -1e15, 1e15)
        rate = CashRate.of(CashRate.read(self.cash_rate))
        clearing = Clearing(self, self.delisting, self.lot_size, costs)
        clearing.cash_rate, clearing.deposit = rate, float(self.deposit)
        self._apply_margin(clearing)
        if self.holdings is not None:
            self._open_holdings(clearing)
        return clearing

    def _open_holdings(self, clearing: Clearing) -> None:
        feeds = dict(zip(clearing.tape.tickers, clearing.tape.feeds, strict=True))
        ours = {name: feed for name, feed in feeds.items() if isinstance(feed, MarketFeed)}
        if not ours:
            raise SettingError("holdings need their prices before the run; use Market.add_to")
        first = min(feed.bars["datetime"][0] for feed in ours.values())
        closes = {
            name: feed.bars["close"][0] if feed.bars["datetime"][0] == first else math.nan
            for name, feed in ours.items()
        }
        rates = {name: feed.rate(first) for name, feed in ours.items()}
        date = dt.date.fromordinal(int(first))
        entries = opening_entries(self.holdings, self.lot_size, date, closes, rates, self.cash)
        value = self.cash + sum(entry.shares_after * closes[entry.ticker] for entry in entries)
        clearing.open_with(entries)
        bt_broker.open_at(self, float(value))

    def start(self) -> None:
        super().start()
        if self.clearing is not None:  # left behind by a run that raised
            self.clearing.release()
        self.make_clearing()

    def stop(self) -> None:
        if self.clearing is not None:
            end_run(self.clearing)

    def transmit(self, order: Any, check: bool = True) -> Any:
        """Accept every order: cash is checked at the fill, where the price is known."""
        self.orders.append(order)
        return super().transmit(order, check=False)

    def notify(self, order: Any) -> None:
        self.notifs.append(shortcuts.clone_of(order))
