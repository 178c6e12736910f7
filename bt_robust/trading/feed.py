"""A Backtrader feed that loads from arrays and carries its corporate actions."""

from typing import NamedTuple

import numpy as np

from bt_robust.market.model import NEUTRAL, Market
from bt_robust.trading import internals

_UNIX_ORDINAL = 719_163


class Action(NamedTuple):
    """What happens to a stock at the start of one bar. ``delisting`` is a payout, or NaN."""

    stamp: float
    split: float
    rights: float
    dividend: float
    delisting: float


class MarketFeed(internals.QuickFeed):
    """One stock of a Market. It has a bar wherever the stock has a close, and no NaN price."""

    def __init__(self, bars: dict[str, np.ndarray], actions: list[Action]) -> None:
        super().__init__()
        self.bars, self.actions, self.cursor = bars, actions, 0

    def start(self) -> None:
        super().start()
        self.cursor = 0

    def preload(self) -> None:
        if not internals.loads_plainly(self):
            super().preload()
            return
        for name, values in self.bars.items():
            internals.fill_line(getattr(self.lines, name), values)
        self.cursor = len(self.bars["close"])
        self.home()

    def _load(self) -> bool:
        if self.cursor >= len(self.bars["close"]):
            return False
        for name, values in self.bars.items():
            getattr(self.lines, name)[0] = float(values[self.cursor])
        self.cursor += 1
        return True


def feeds_of(market: Market) -> dict[str, MarketFeed]:
    """A feed for each stock. A missing open becomes the close, where orders then fill."""
    stamps = market.dates.to_numpy().astype("datetime64[D]").astype(float) + _UNIX_ORDINAL
    tables = {name: getattr(market, name).to_numpy() for name in NEUTRAL}
    columns = [tables[name] for name in ("splits", "rights", "dividends", "delistings")]
    acts = (columns[0] != 1) | (columns[1] != 1) | (columns[2] != 0) | (columns[3] >= 0)
    feeds = {}
    for col, ticker in enumerate(market.tickers):
        rows = ~np.isnan(tables["close"][:, col])
        close, opens, high, low, volume = (
            tables[name][:, col][rows] for name in ("close", "open", "high", "low", "volume")
        )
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
        actions = [
            Action(float(stamps[row]), *(float(column[row, col]) for column in columns))
            for row in np.flatnonzero(acts[:, col])
        ]
        feeds[ticker] = MarketFeed(bars=bars, actions=actions)
    return feeds
