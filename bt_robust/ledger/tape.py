"""The market up to the current bar: all that strategies and fills are allowed to read.

Bars are written in blocks, of one bar as it arrives or of many from a whole table, and are
then shown one at a time. Nothing public reaches beyond the bar that is shown.
"""

import datetime as dt
from bisect import bisect_left
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from bt_robust.ledger.calendars import SATURDAY, sessions_of
from bt_robust.reductions import all_of

NEVER = -(10**9)
"""The bar number of something that has not happened."""

UNIX_ORDINAL = dt.date(1970, 1, 1).toordinal()
_SECONDS = np.dtype("datetime64[s]")

MEMORY = 126
"""The bars that show an asset's calendar, and whether its highs and lows are real."""
USUAL = 20
"""The bars over which a stock's usual volume and volatility are taken."""
LIMIT_MOVE = 0.045
"""The least move of a bar at a price limit: 5% is the narrowest usual one, less a tick."""

ROW, WICK, ONE_PRICE = 1, 2, 4
"""The bits of a mark. A wick is a high or a low beyond both the open and the close."""


class Action(NamedTuple):
    """What happens to a stock at the start of the bar at ``stamp``.

    ``split`` and ``rights`` multiply the shares. ``dividend`` is cash for each share, and so is
    ``delisting``, which is NaN if the stock stays listed.
    """

    stamp: float
    split: float
    rights: float
    dividend: float
    delisting: float


class Bars(NamedTuple):
    """Consecutive bars. ``close`` and ``volume`` are bars by stocks, with NaN for no row.

    ``stamps`` are the bars' times in days, on the scale of ``date.toordinal``. ``shapes`` is from
    :func:`shapes_of`, or 0 where there are no highs and lows. ``rates`` are those by which the
    listed prices were multiplied, also where there is no row, or None if they were not converted.
    """

    dates: list[dt.date]
    stamps: list[float]
    close: np.ndarray
    volume: np.ndarray
    shapes: np.ndarray | int = 0
    rates: np.ndarray | None = None

    @classmethod
    def daily(
        cls,
        stamps: np.ndarray,
        close: np.ndarray,
        volume: np.ndarray,
        shapes: np.ndarray | int = 0,
        rates: np.ndarray | None = None,
    ) -> "Bars":
        """Bars whose ``stamps`` are whole days."""
        dates = (stamps.astype(np.int64) - UNIX_ORDINAL).view("datetime64[D]").tolist()
        return cls(dates, stamps.tolist(), close, volume, shapes, rates)


def shapes_of(
    opens: np.ndarray, high: np.ndarray, low: np.ndarray, close: np.ndarray
) -> np.ndarray:
    """``WICK`` or ``ONE_PRICE`` for each bar that is so, and else 0. Any price may be NaN."""
    top, bottom = np.fmax(opens, close), np.fmin(opens, close)
    wick = (high > top) | ((low < bottom) & (low > 0))
    one_price = (high == bottom) & (low == top)
    return wick * np.uint8(WICK) | one_price * np.uint8(ONE_PRICE)  # type: ignore[no-any-return]


class Tape:
    """Each array has an entry for each of ``tickers``. Bars are numbered from 0.

    ``actions`` are pairs of a stock's column and an :class:`Action`. ``capacity`` is the number of
    bars to reserve memory for, and more may follow. Prices and returns are in the account's
    currency. ``foreign`` says which stocks are listed in another.
    """

    def __init__(
        self,
        tickers: list[str],
        actions: Iterable[tuple[int, Action]] = (),
        capacity: int = 256,
        foreign: Iterable[bool] | None = None,
    ) -> None:
        size = len(tickers)
        self.tickers = tickers
        self.foreign = [False] * size if foreign is None else [*map(bool, foreign)]
        self.bar, self.stamp, self.date = -1, 0.0, dt.date.min
        self.actions: list[tuple[int, Action]] = []
        """The corporate actions that came with this bar, with their columns."""
        self.complete = True
        """False while more of this bar's rows are expected, as when feeds arrive one by one."""

        self._coming = sorted(actions, key=lambda item: (item[1].stamp, item[0]), reverse=True)
        self._returns: np.ndarray = np.zeros((capacity, size))
        self._moves: np.ndarray | None = None  # the returns as listed, once prices are converted
        self._trades: np.ndarray = np.zeros((capacity, size), dtype=bool)
        self._marks: np.ndarray = np.zeros((capacity, size), dtype=np.uint8)
        self._days: np.ndarray = np.zeros(capacity, dtype=np.int64)
        self._first_bar = np.full(size, -NEVER)
        # The tables of the latest block. Row 0 is the bar before it, and _row is the bar shown.
        self._row = 0
        self._close = self._volume = np.full((1, size), np.nan)
        self._listed, self._rates = self._close, np.ones((1, size))
        self._last_row = self._last_trade = np.full((1, size), NEVER, dtype=np.int32)
        self._dates: list[dt.date] = []
        self._times: list[float] = []
        self._due: dict[int, list[tuple[int, Action]]] = {}  # by the row before
        self._gaps = [False]
        # The value traded, from USUAL bars before the latest block.
        self._turnover = np.full((USUAL, size), np.nan)
        self._sessions: dict[int, np.ndarray | None] = {}  # on this bar, by the bars looked at
        self._shut: np.ndarray | None = None

    @property
    def close(self) -> np.ndarray:
        """The last known close, as traded. NaN before a stock's first row."""
        return self._close[self._row]  # type: ignore[no-any-return]

    @property
    def close_before(self) -> np.ndarray:
        """:attr:`close` as it was a bar ago."""
        return self._close[max(self._row - 1, 0)]  # type: ignore[no-any-return]

    @property
    def listed_close(self) -> np.ndarray:
        """:attr:`close` in each listing's own currency."""
        return self._listed[self._row]  # type: ignore[no-any-return]

    @property
    def previous(self) -> np.ndarray:
        """The listed close of a bar ago, at this bar's exchange rate."""
        before = self._listed[max(self._row - 1, 0)]
        return before if self._moves is None else before * self._rates[self._row]  # type: ignore[no-any-return]

    @property
    def volume(self) -> np.ndarray:
        """The volume in each stock's last row. NaN where it is unknown."""
        return self._volume[self._row]  # type: ignore[no-any-return]

    @property
    def traded(self) -> np.ndarray:
        """Which stocks traded on this bar."""
        return self._last_trade[self._row] == self.bar  # type: ignore[no-any-return]

    @property
    def first_bar(self) -> np.ndarray:
        """The bar of each stock's first row, or ``-NEVER``."""
        return np.where(self._first_bar <= self.bar, self._first_bar, -NEVER)

    @property
    def last_row(self) -> np.ndarray:
        """The last bar on which each stock had a row, or ``NEVER``."""
        return self._last_row[self._row]  # type: ignore[no-any-return]

    @property
    def last_trade(self) -> np.ndarray:
        """The last bar on which each stock traded, or ``NEVER``."""
        return self._last_trade[self._row]  # type: ignore[no-any-return]

    @property
    def may_be_shut(self) -> bool:
        """Whether this bar is at a weekend, or lacks the row of a stock that has had one."""
        return self._gaps[self._row] or self.date.weekday() >= SATURDAY

    def has_traded(self, col: int) -> bool:
        """Whether one stock traded on this bar."""
        return self._trades.item(self.bar, col)  # type: ignore[no-any-return]

    def trades_freely(self) -> np.ndarray:
        """Which stocks traded on this bar, and were surely not locked at a price limit."""
        return self._trades[self.bar] & (self._marks[self.bar] < ONE_PRICE)  # type: ignore[no-any-return]

    def is_shut(self, col: int) -> bool:
        """Whether a stock does not trade on this bar because its exchange is closed."""
        return not self.has_traded(col) and self.may_be_shut and self.shut().item(col)

    def shut(self) -> np.ndarray:
        """:meth:`is_shut` for each stock, on a bar that :attr:`may_be_shut`."""
        if self._shut is None:
            sessions = self.sessions(1)
            self._shut = ~self._trades[self.bar] & (sessions is not None and ~sessions[-1])
        return self._shut

    def sessions(self, length: int) -> np.ndarray | None:
        """Whose exchange was open on each of the last ``length`` bars. None if everyone's was."""
        if (span := max(length, MEMORY)) not in self._sessions:
            bars = self._last(span)
            rows, weekdays = self._marks[bars] > 0, (self._days[bars] - 1) % 7
            weekend = weekdays >= SATURDAY
            rows[weekend] = self._trades[bars][weekend]  # a table may be padded there
            self._sessions[span] = sessions_of(rows, weekdays)
        found = self._sessions[span]
        return None if found is None else found[max(len(found) - length, 0) :]

    def lock(self, col: int) -> int:
        """1 if a stock is locked at limit-up on this bar, -1 at limit-down, and else 0.

        That is a bar at one price after a large move, in a stock whose highs and lows are real.
        """
        if not self._marks.item(self.bar, col) & ONE_PRICE:
            return 0
        move = self.moves(1).item(0, col)
        if abs(move) < LIMIT_MOVE or not (self._marks[self._last(MEMORY), col] & WICK).any():
            return 0
        return 1 if move > 0 else -1

    def volatility(self, col: int) -> float:
        """The root mean square of a stock's returns on the ``USUAL`` bars before this one."""
        bars = slice(max(self.bar - USUAL, self._first_bar.item(col) + 1), self.bar)
        returns = self.moves(self.bar + 1)[bars, col][self._marks[bars, col] > 0]
        return float(np.sqrt(returns @ returns / max(len(returns), 1)))

    def turnover(self) -> np.ndarray:
        """The value traded on each of the last ``USUAL`` bars. NaN for no row or no volume."""
        return self._turnover[self._row : self._row + USUAL]

    def absent_for(self, bars: int) -> list[int]:
        """The columns of the stocks whose last row was exactly ``bars`` ago, for 1 or more."""
        if not self._gaps[self._row]:
            return []
        return (self.last_row == self.bar - bars).nonzero()[0].tolist()  # type: ignore[no-any-return]

    def window(self, length: int) -> tuple[np.ndarray, np.ndarray]:
        """The last ``length`` bars: adjusted returns (0 where unknown), and who traded."""
        rows = self._last(length)
        return self._returns[rows], self._trades[rows]

    def moves(self, length: int) -> np.ndarray:
        """The returns of :meth:`window` in each listing's own currency, so 0 for a flat price."""
        return (self._returns if self._moves is None else self._moves)[self._last(length)]

    def days(self) -> np.ndarray:
        """The day number of each bar so far."""
        return self._days[: self.bar + 1]

    def window_dates(self, length: int) -> np.ndarray:
        """The dates of the last ``length`` bars."""
        days = self._days[self._last(length)]
        return (86_400 * (days - UNIX_ORDINAL)).view(_SECONDS)

    def eventful(self, absence: int | None) -> list[int]:
        """For a driver: the bars of the latest block that bring an action or end an ``absence``.

        They count from 0 in the block. The absence is that of :meth:`absent_for`.
        """
        found = set(self._due)
        if absence is not None and any(self._gaps):
            bars = np.arange(len(self._dates))[:, None] + (self.bar + 1 - self._row)
            found.update((self._last_row[1:] == bars - absence).any(axis=1).nonzero()[0].tolist())
        return sorted(found)

    def block_closes(self) -> np.ndarray:
        """:attr:`close` on each bar of the latest block that has been shown."""
        return self._close[1 : self._row + 1]

    def advance(self, bars: int = 1) -> None:
        """Show the next bar of the latest block, or the one this many ``bars`` on."""
        at = self._row + bars - 1
        self.date, self.stamp = self._dates[at], self._times[at]
        self.actions = self._due.get(at, [])
        self._row += bars
        self.bar += bars
        self._sessions.clear()
        self._shut = None

    def amend(self, bar: Bars) -> None:
        """Replace the bar shown, which was written alone. :attr:`actions` are only the new ones."""
        seen = self._due.get(0, [])
        self._coming += reversed(seen)
        self._row, self.bar = 0, self.bar - 1
        self.write(bar)
        self.advance()
        self.actions = self.actions[len(seen) :]

    def write(self, bars: Bars) -> None:
        """Take the next block, once all of the last has been shown. It shows nothing yet."""
        first, stop = self.bar + 1, self.bar + 1 + len(bars.dates)
        numbers = np.arange(first, stop, dtype=np.int32)[:, None]
        fresh = bars.close > 0
        traded = fresh & (bars.volume != 0)
        self._turnover = np.concatenate([self.turnover(), bars.close * bars.volume])
        close = self._write_closes(bars, fresh)
        self._volume = _carried(self.volume, bars.volume, fresh)
        gross = close[1:] / close[:-1]

        self._dates, self._times, self._due = bars.dates, bars.stamps, {}
        while bars.stamps and self._coming and self._coming[-1][1].stamp <= bars.stamps[-1]:
            col, action = due = self._coming.pop()
            self._due.setdefault(row := bisect_left(bars.stamps, action.stamp), []).append(due)
            paid = 1 + action.dividend / close.item(row + 1, col)
            gross[row, col] *= paid * action.split * action.rights
            if action.delisting >= 0:
                traded[row, col] = False

        self._last_row = _carried(self.last_row, numbers, fresh)
        self._last_trade = _carried(self.last_trade, numbers, traded)
        self._gaps = [False, *(~fresh & (self._last_row[1:] != NEVER)).any(axis=1).tolist()]
        if len(new := ((self._last_row[0] == NEVER) & (self._last_row[-1] != NEVER)).nonzero()[0]):
            self._first_bar[new] = first + fresh[:, new].argmax(axis=0)
        self._row = 0
        while stop > len(self._days):
            self._returns, self._trades, self._marks, self._days = (
                np.concatenate([table, table])
                for table in (self._returns, self._trades, self._marks, self._days)
            )
        np.subtract(gross, 1, out=(returns := self._returns[first:stop]))
        returns[np.isnan(gross)] = 0
        if bars.rates is not None:
            own = gross * self._rates[:-1] / self._rates[1:] - 1
            if self._moves is None:
                self._moves = np.zeros((0, len(self.tickers)))
            if len(self._moves) < stop:
                self._moves = np.resize(self._moves, self._returns.shape)
            self._moves[first:stop] = np.where(np.abs(own) > 1e-14, own, 0.0)
        self._trades[first:stop] = traded
        self._marks[first:stop] = fresh * np.uint8(ROW | bars.shapes)
        self._days[first:stop] = [*map(dt.date.toordinal, bars.dates)]

    def _write_closes(self, bars: Bars, fresh: np.ndarray) -> np.ndarray:
        """A stock without a row keeps its listed close, which each bar converts at its own rate."""
        if bars.rates is None:
            self._close = self._listed = _carried(self.close, bars.close, fresh)
            return self._close
        self._listed = _carried(self.listed_close, bars.close / bars.rates, fresh)
        self._rates = np.vstack([self._rates[self._row], bars.rates])
        now = np.where(fresh, bars.close, self._listed[1:] * bars.rates)
        self._close = np.vstack([self.close, now])
        return self._close

    def _last(self, length: int) -> slice:
        return slice(max(self.bar + 1 - length, 0), self.bar + 1)


def _carried(before: np.ndarray, values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """The row ``before``, then ``values``, in which a cell not ``known`` repeats the one above."""
    table = np.empty((len(known) + 1, len(before)), dtype=before.dtype)
    table[0], table[1:] = before, values
    if not all_of(known):
        unknown = ~known
        for row in np.flatnonzero(unknown.any(axis=1)).tolist():
            np.copyto(table[row + 1], table[row], where=unknown[row])
    return table
