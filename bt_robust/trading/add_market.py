"""Adding a Market to a Cerebro: its feeds, and a broker that applies its corporate actions."""

import datetime as dt
import warnings
from typing import Any

import backtrader as bt

from bt_robust.errors import BtRobustWarning, SettingError
from bt_robust.ledger.margin import Margin
from bt_robust.market.findings import SERIOUS, UNSOUND, summarise
from bt_robust.market.model import Market
from bt_robust.trading.broker.market_broker import MarketBroker
from bt_robust.trading.feeds.market_feed import MarketFeed, feeds_of
from bt_robust.trading.feeds.periods import align_days
from bt_robust.trading.internals import bt_strategy, quick_feeds
from bt_robust.validate import listing


def add_feeds(
    cerebro: Any, market: Market, adjusted: bool = False, base: dt.date | None = None
) -> None:
    """Add a feed for each stock. The other arguments are those of :func:`feeds_of`."""
    for col, (ticker, feed) in enumerate(feeds_of(market, adjusted, base).items()):
        feed.before_run = None if col else _prepare
        cerebro.adddata(feed, name=ticker)


def add_market(cerebro: Any, market: Market, adjusted: bool, margin: dict[str, Any]) -> None:
    """The work of :meth:`Market.add_to`."""
    if unknown := margin.keys() - vars(Margin()).keys():
        raise SettingError(f"add_to takes no {listing(sorted(unknown))}; see MarketBroker")
    Margin(**margin)
    add_feeds(cerebro, market, adjusted)
    cerebro._margin_terms = getattr(cerebro, "_margin_terms", {}) | margin  # for any later broker
    lines = summarise(finding for finding in market.findings if finding.kind in SERIOUS + UNSOUND)
    for line in [*lines, *_take_broker(cerebro)]:
        warnings.warn(line, BtRobustWarning, stacklevel=3)


def _take_broker(cerebro: Any) -> list[str]:
    """Turn a stock broker into ours. Gives a warning for any other, the first time."""
    broker, feeds = cerebro.broker, [f for f in cerebro.datas if isinstance(f, MarketFeed)]
    if type(broker) is bt.brokers.BackBroker:
        broker.__class__ = MarketBroker  # in place, so references to it stay good
    if margin := getattr(cerebro, "_margin_terms", None):
        if not isinstance(broker, MarketBroker):
            raise SettingError(
                f"{listing(margin)} needs a MarketBroker; derive {type(broker).__name__} from it"
            )
        broker.set_margin(**margin)
    if isinstance(broker, MarketBroker) or not any(feed.actions for feed in feeds):
        return []
    if not isinstance(broker, bt.brokers.BackBroker) and any(feed.adjusted for feed in feeds):
        raise SettingError(
            f"{type(broker).__name__} would get orders in adjusted shares and prices; "
            "adjusted=True needs a simulated broker"
        )
    warned, broker._warned_of_actions = hasattr(broker, "_warned_of_actions"), True
    if warned:
        return []
    return [
        f"{type(broker).__name__} applies corporate actions only under bt-robust's strategies; "
        "derive it from MarketBroker"
    ]


def _prepare(cerebro: Any) -> None:
    """Get a run ready, whatever was changed after the feeds were added."""
    for line in _take_broker(cerebro):
        warnings.warn(line, BtRobustWarning, stacklevel=2)
    if isinstance(cerebro.broker, MarketBroker) and cerebro.broker.clearing is None:
        cerebro.broker.make_clearing()
    align_days(cerebro.datas)
    quick_feeds.step_together(cerebro)
    bt_strategy.step_past_short_feeds(cerebro)
