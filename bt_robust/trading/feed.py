"""A Backtrader feed that loads from arrays and carries its corporate actions."""

import numpy as np

from bt_robust.ledger.tape import UNIX_ORDINAL, Action
from bt_robust.market.model import Market
from bt_robust.trading import internals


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


def stamps_of(market: Market) -> np.ndarray:
    """The market's dates as Backtrader's numbers, which are also the tape's stamps."""
    return market.dates.to_numpy().astype("datetime64[D]").astype(float) + UNIX_ORDINAL


def actions_of(market: Market) -> list[tuple[int, Action]]:
    """The market's corporate actions, each with its stock's column, by column and then date."""
    names = ("splits", "rights", "dividends", "delistings")
    splits, rights, dividends, delistings = tables = [getattr(market, n).to_numpy() for n in names]
    cols, rows = ((splits != 1) | (rights != 1) | (dividends != 0) | (delistings >= 0)).T.nonzero()
    fields = (stamps_of(market)[rows], *(table[rows, cols] for table in tables))
    actions = map(Action._make, np.column_stack(fields).tolist())
    return list(zip(cols.tolist(), actions, strict=True))


def feeds_of(market: Market) -> dict[str, MarketFeed]:
    """A feed for each stock. A missing open becomes the close, where orders then fill."""
    stamps, feeds = stamps_of(market), {}
    tables = [getattr(market, n).to_numpy() for n in ("close", "open", "high", "low", "volume")]
    actions: list[list[Action]] = [[] for _ in market.tickers]
    for col, action in actions_of(market):
        actions[col].append(action)
    for col, ticker in enumerate(market.tickers):
        rows = ~np.isnan(tables[0][:, col])
        close, opens, high, low, volume = (table[:, col][rows] for table in tables)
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
        feeds[ticker] = MarketFeed(bars=bars, actions=actions[col])
    return feeds
