"""Which of a strategy's feeds are for trading, and which are ready to be."""

from collections.abc import Callable
from typing import Any

import backtrader as bt
import numpy as np

from bt_robust.errors import SettingError
from bt_robust.tickers import matched
from bt_robust.trading.feeds.market_feed import MarketFeed
from bt_robust.trading.internals import bt_feeds, bt_strategy
from bt_robust.validate import listing


def name(feed: Any) -> str:
    """The ticker of a feed that was listed as tradable."""
    if not isinstance(feed, bt.AbstractDataBase):
        raise SettingError(f"tradable must list tickers or feeds, not {feed!r}")
    return bt_feeds.name_of(feed)


def for_trading(strategy: Any, warn: Callable[[str], None]) -> list[str]:
    """The tickers of all feeds but copies of others, and benchmarks that were added to a Market.

    A benchmark is a feed that an analyzer or an observer has as its ``data``. One that
    :class:`Performance` names is left out in any case.
    """
    own = set(map(id, strategy.datas))
    feeds = [feed for feed in strategy.datas if id(bt_feeds.source_of(feed)) not in own]
    names = (getattr(each, "not_for_trading", "") for each in strategy.analyzers)
    named = matched(filter(None, names), map(name, feeds))
    feeds = [feed for feed in feeds if name(feed) not in named]
    watched = {id(getattr(each.p, "data", None)) for each in bt_strategy.watchers_of(strategy)}
    ours = [feed for feed in feeds if isinstance(feed, MarketFeed)]
    others = [feed for feed in feeds if not isinstance(feed, MarketFeed)]
    if ours:
        markets = {feed.origin for feed in ours if id(feed) not in watched}
        ours = [feed for feed in ours if feed.origin in markets or not markets]
        doubtful = others = [feed for feed in others if id(feed) not in watched]
        why = "added beside a Market"
    else:
        doubtful = [feed for feed in others if id(feed) in watched and len(others) > 1]
        why = "the benchmark of an analyzer or observer"
    if doubtful:
        warn(
            f"may be bought, though {why}: {listing(map(name, doubtful))}; tradable=[...] says "
            "which feeds are for trading"
        )
    return [name(feed) for feed in (*ours, *others)]


class Needs:
    """What a strategy needs of its feeds before it decides. ``unmet`` says what it last lacked.

    Indicators that every ``tradable`` feed has hold back only their own stock, so that a young
    stock stops no others. Any other indicator holds back the strategy.
    """

    def __init__(self, strategy: Any, tradable: np.ndarray) -> None:
        self.unmet, feeds = "", strategy.datas
        periods = np.array(bt_strategy.minimum_periods(strategy))
        self._common = int(periods[tradable].min())
        self._each = [(col, feeds[col]) for col in tradable.nonzero()[0].tolist()]
        general = periods > np.where(tradable, self._common, 1)
        self._general = [(feeds[col], periods[col]) for col in general.nonzero()[0]]
        self._live = [feed for _, feed in self._each if feed.islive()]

    def unready(self, lag: int) -> list[int]:
        """The columns whose own indicators, which are ``lag`` bars behind, have no value yet."""
        needed = self._common + lag
        young = [col for col, feed in self._each if len(feed) < needed] if needed > 1 + lag else []
        all_young = len(young) == len(self._each)
        self.unmet = f"the {self._common} bars of its indicators" if all_young else ""
        for feed, period in self._general:
            if len(feed) < period + lag:
                self.unmet = f"the {period} bars of {name(feed)} that an indicator needs"
        for feed in filter(bt_feeds.is_backfilling, self._live):
            self.unmet = f"{name(feed)} to end its backfill and say LIVE"
        return young
