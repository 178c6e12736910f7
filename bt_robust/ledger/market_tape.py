"""Writing a whole :class:`Market` onto a tape."""

import datetime as dt
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from bt_robust.ledger.tape import UNIX_ORDINAL, Action, Bars, Tape, shapes_of

if TYPE_CHECKING:
    from bt_robust.market import Market

BLOCK_CELLS = 1 << 17
"""A block has about this many prices, which bounds the memory that its tables take."""


def stamps_of(market: "Market") -> np.ndarray:
    """The market's dates as the tape's stamps, which are also Backtrader's date numbers."""
    return market.dates.to_numpy().astype("datetime64[D]").astype(float) + UNIX_ORDINAL


def actions_of(market: "Market") -> list[tuple[int, Action]]:
    """The market's corporate actions, each with its stock's column, by column and then date."""
    names = ("splits", "rights", "dividends", "delistings")
    splits, rights, dividends, delistings = tables = [getattr(market, n).to_numpy() for n in names]
    acts = (splits != 1) | (rights != 1) | (dividends != 0) | (delistings >= 0)
    cols, rows = np.divmod(np.flatnonzero(acts.T), len(acts) or 1)
    fields = (stamps_of(market)[rows], *(table[rows, cols] for table in tables))
    actions = map(Action._make, np.column_stack(fields).tolist())
    return list(zip(cols.tolist(), actions, strict=True))


def tape_for(market: "Market") -> Tape:
    """An empty tape for the market's stocks and corporate actions."""
    return Tape(market.tickers, actions_of(market), len(market.dates), market.foreign)


def bars_of(market: "Market", rows: Any = slice(None), shapes: np.ndarray | int = 0) -> Bars:
    """The market's bars, or some ``rows`` of them."""
    close, volume = (
        np.ascontiguousarray(t.to_numpy()[rows]) for t in (market.close, market.volume)
    )
    rates = market.rates.to_numpy()[rows] if market.currency else None
    return Bars.daily(stamps_of(market)[rows], close, volume, shapes, rates)


def write_blocks(market: "Market", tape: Tape) -> Iterator[tuple[list[dt.date], np.ndarray]]:
    """Write the market block by block, and give each block's dates and opens.

    The tape must reach a block's last bar before the next block. As in Cerebro, a date with no
    close at all is no bar.
    """
    opens, high, low, close = (
        getattr(market, n).to_numpy() for n in ("open", "high", "low", "close")
    )
    step = max(BLOCK_CELLS // close.shape[1], 1)
    ranged = not np.isnan(np.fmax.reduce(high, axis=None))
    for start in range(0, len(close), step):
        rows: Any = slice(start, start + step)
        if (empty := np.isnan(close[rows]).all(axis=1)).any():
            rows = start + np.flatnonzero(~empty)
        shapes = shapes_of(opens[rows], high[rows], low[rows], close[rows]) if ranged else 0
        tape.write(bars := bars_of(market, rows, shapes))
        yield bars.dates, opens[rows]
