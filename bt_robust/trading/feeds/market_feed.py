"""A Backtrader feed that loads from arrays and carries its corporate actions."""

import datetime as dt
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bt_robust.ledger.market_tape import actions_of, stamps_of
from bt_robust.ledger.tape import Action, shapes_of
from bt_robust.market.model import PRICES, Market
from bt_robust.trading.internals import bt_feeds
from bt_robust.trading.internals.quick_feeds import QuickFeed


class Exchange(NamedTuple):
    """A stock's ``rates`` from its listing's ``unit`` to ``currency``, on every date."""

    currency: str
    unit: str
    foreign: bool
    stamps: np.ndarray
    rates: np.ndarray


def exchange_of(feed: Any) -> Exchange | None:
    """How a feed's prices were converted, if they were."""
    return feed.exchange if isinstance(feed, MarketFeed) else None


class MarketFeed(QuickFeed):
    """One stock of a Market. It has a bar wherever the stock has a close, and no NaN price.

    ``adj_open``, ``adj_high``, ``adj_low`` and ``adj_close`` are the prices times ``factors``, the
    shares that one has become through the splits and rights issues so far. So they do not jump,
    and use no later knowledge. In an ``adjusted`` feed the usual lines are adjusted too. ``bars``
    are as traded in any case, and ``origin`` is the same for the feeds of one Market. If that was
    converted, ``exchange`` has its rates.
    """

    lines: Any = tuple(f"adj_{name}" for name in PRICES)

    def __init__(
        self,
        bars: dict[str, np.ndarray],
        actions: list[Action],
        shapes: np.ndarray,
        factors: np.ndarray,
        adjusted: bool,
        origin: object,
        exchange: Exchange | None = None,
    ) -> None:
        super().__init__()
        self.bars, self.actions, self.shapes, self.factors = bars, actions, shapes, factors
        self.exchange = exchange
        self.adjusted, self.origin, self.cursor = adjusted, origin, 0
        plain = (factors == 1).all()
        prices = {name: bars[name] if plain else bars[name] * factors[1:] for name in PRICES}
        self._columns = bars | {f"adj_{name}": values for name, values in prices.items()}
        if adjusted:
            self._columns |= prices | {"volume": bars["volume"] / factors[1:]}
        self.lines.volume.plotrange = partial(_plotted, self.lines.volume)

    def scale(self, stamp: float) -> float:
        """The real shares in one of this feed's, on the last bar up to ``stamp``."""
        if not self.adjusted:
            return 1.0
        return float(self.factors[self.bars["datetime"].searchsorted(stamp, "right")])

    def rate(self, stamp: Any) -> Any:
        """What the listed price was multiplied by, on the last date up to each ``stamp``."""
        if self.exchange is None:
            return 1.0
        return self.exchange.rates[
            np.maximum(self.exchange.stamps.searchsorted(stamp, "right") - 1, 0)
        ]

    def start(self) -> None:
        super().start()
        self.cursor = 0

    def preload(self) -> None:
        if not bt_feeds.loads_plainly(self):
            super().preload()
            return
        bt_feeds.fill_lines(self, self._columns)
        self.cursor = len(self.bars["close"])
        self.home()

    def _load(self) -> bool:
        if self.cursor >= len(self.bars["close"]):
            return False
        for name, values in self._columns.items():
            getattr(self.lines, name)[0] = float(values[self.cursor])
        self.cursor += 1
        return True


def _plotted(line: Any, start: int, end: int) -> list[float]:
    """A line's values for a plot, whose axes cannot take an unknown volume."""
    return np.nan_to_num(type(line).plotrange(line, start, end)).tolist()  # type: ignore[no-any-return]


def feeds_of(
    market: Market, adjusted: bool = False, base: dt.date | None = None
) -> dict[str, MarketFeed]:
    """A feed for each stock. A missing open becomes the close, where orders then fill.

    Adjusted prices equal those as traded on the day ``base``, by default the first.
    """
    stamps, feeds, origin, foreign = stamps_of(market), {}, object(), market.foreign
    tables = [getattr(market, name).to_numpy() for name in (*PRICES, "volume")]
    actions: list[list[Action]] = [[] for _ in market.tickers]
    for col, action in actions_of(market):
        actions[col].append(action)
    for col, ticker in enumerate(market.tickers):
        rows = ~np.isnan(tables[3][:, col])
        opens, high, low, close, volume = (table[:, col][rows] for table in tables)
        shapes = shapes_of(opens, high, low, close)
        opens = np.where(np.isnan(opens), close, opens)
        bars = {
            "datetime": stamps[rows],
            "open": opens,
            "high": np.fmax(high, np.maximum(opens, close)),
            "low": np.fmin(low, np.minimum(opens, close)),
            "close": close,
            "volume": volume,
            "openinterest": np.zeros(len(close)),
        }
        factors = np.ones(len(close) + 1)  # the first is for the time before any bar
        for action in actions[col]:
            if (ratio := action.split * action.rights) != 1:
                row = bars["datetime"].searchsorted(action.stamp) + 1
                if base is not None and action.stamp <= base.toordinal():
                    factors[:row] /= ratio
                else:
                    factors[row:] *= ratio
        exchange = None
        if home := market.currency:
            unit, rates = market.currencies.get(ticker, home), market.rates[ticker].to_numpy()
            exchange = Exchange(home, unit, bool(foreign[col]), stamps, rates)
        feeds[ticker] = MarketFeed(bars, actions[col], shapes, factors, adjusted, origin, exchange)
    return feeds
