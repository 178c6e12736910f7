"""The prices that an account acted on, which stay, and their corporate actions, which may not."""

import sqlite3
from collections.abc import Collection, Iterator
from dataclasses import replace
from itertools import chain, compress

import numpy as np
import pandas as pd

from bt_robust.ledger.records import AppliedAction, Fill
from bt_robust.market import Market
from bt_robust.market.model import NEUTRAL
from bt_robust.paper.storage.rate_store import StoredRates

_COLUMNS = ", ".join(NEUTRAL)
_ALL = [*NEUTRAL, "seen", "rescaled"]
_OWN = "FROM prices WHERE ticker = ? AND date >= (SELECT MIN(date) FROM bars)"
_SINCE = "FROM prices WHERE ticker = ? AND date >= ?"
_CLOSE_BEFORE = """SELECT close FROM prices WHERE ticker = ? AND date < ? AND close > 0
                   ORDER BY date DESC LIMIT 1"""
_COUNTS = ", ".join(
    f"COUNT({name})" if np.isnan(neutral) else f"TOTAL({name} != {neutral})"
    for name, neutral in NEUTRAL.items()
)
"""For each column, the number of cells that are not neutral."""


class PriceStore:
    """A row for each stock on each bar on which it has a close or is delisted.

    The rows are in each listing's own currency.
    """

    def __init__(self, connection: sqlite3.Connection) -> None:
        self.db = connection

    def digests(self) -> dict[str, str]:
        """The account's tickers, each with the digest of its history as last seen at the source."""
        return dict(self.db.execute("SELECT ticker, digest FROM tickers ORDER BY ticker"))

    def set_digests(self, digests: dict[str, str]) -> None:
        self.db.executemany("INSERT OR REPLACE INTO tickers VALUES (?, ?)", digests.items())

    def dates(self, count: int | None = None) -> pd.DatetimeIndex:
        """The last ``count`` bars, or all."""
        rows = self.db.execute("SELECT date FROM bars ORDER BY date DESC LIMIT ?", (count or -1,))
        days = np.array([date for (date,) in rows][::-1], dtype="datetime64[D]")
        return pd.DatetimeIndex(days.astype("datetime64[ns]"))

    def span(self) -> pd.DatetimeIndex:
        """The first bar and the last."""
        ends = "SELECT (SELECT MIN(date) FROM bars), (SELECT MAX(date) FROM bars)"
        return pd.DatetimeIndex(self.db.execute(ends).fetchone()).as_unit("ns")

    def add(self, market: Market, dates: pd.DatetimeIndex, tickers: Collection[str]) -> None:
        """Store what the market has of these dates and tickers."""
        market = market.listed
        rows = np.flatnonzero(market.dates.isin(dates))
        cols = np.flatnonzero(market.close.columns.isin(list(tickers)))
        tables = {name: getattr(market, name).to_numpy()[np.ix_(rows, cols)] for name in NEUTRAL}
        at_col, at_row = np.nonzero((~np.isnan(tables["close"]) | (tables["delistings"] >= 0)).T)
        days = market.dates[rows].strftime("%Y-%m-%d").to_numpy()
        names = market.close.columns[cols].to_numpy()
        values = (table[at_row, at_col].tolist() for table in tables.values())
        self.db.executemany(  # SQLite stores NaN as NULL
            f"INSERT INTO prices (ticker, date, {_COLUMNS}) VALUES (?, ?{', ?' * len(NEUTRAL)})",
            zip(names[at_col], days[at_row], *values, strict=True),
        )
        self.db.executemany("INSERT OR IGNORE INTO bars VALUES (?)", zip(days[np.unique(at_row)]))
        self.db.executemany(
            "INSERT OR IGNORE INTO tickers VALUES (?, '')", zip(names[np.unique(at_col)])
        )

    def add_last_before(self, market: Market, date: pd.Timestamp) -> None:
        """Store the last earlier close of each stock that has no row on the first bar."""
        earlier = market.listed.close.loc[:date]
        for ticker in earlier.columns[earlier.iloc[-1].isna() & earlier.notna().any()]:
            day = earlier[ticker].last_valid_index()
            self.db.execute(
                """INSERT INTO prices (ticker, date, close, splits, rights, dividends)
                   VALUES (?, ?, ?, 1, 1, 0)""",
                (ticker, str(day.date()), earlier.at[day, ticker]),
            )

    def extend_back(self, dates: pd.DatetimeIndex) -> None:
        """Add earlier bars. The next review of the source fills them in."""
        self.db.executemany("INSERT INTO bars VALUES (?)", zip(dates.strftime("%Y-%m-%d")))
        self.db.execute("UPDATE tickers SET digest = ''")

    def rows(self, ticker: str) -> pd.DataFrame:
        """One stock's rows from the first bar on, with ``seen`` and ``rescaled``."""
        found = self.db.execute(f"SELECT date, {', '.join(_ALL)} {_OWN} ORDER BY date", (ticker,))
        table = pd.DataFrame(found.fetchall(), columns=["date", *_ALL]).set_index("date")
        return table.astype(float).set_axis(pd.DatetimeIndex(table.index).as_unit("ns"))

    def replace_rows(self, ticker: str, rows: pd.DataFrame) -> None:
        """Store :meth:`rows` anew."""
        self.db.execute(f"DELETE {_OWN}", (ticker,))
        days, values = rows.index.strftime("%Y-%m-%d"), rows[_ALL].to_numpy().tolist()
        marks = ", ?" * len(_ALL)
        self.db.executemany(
            f"INSERT INTO prices (ticker, date, {', '.join(_ALL)}) VALUES (?, ?{marks})",
            ((ticker, day, *row) for day, row in zip(days, values, strict=True)),
        )

    def labelled(self, action: AppliedAction) -> AppliedAction:
        """The action, called "reinvested" if it is a rescaling that was booked in shares."""
        query = "SELECT 1 FROM prices WHERE ticker = ? AND date = ? AND rescaled != 1"
        key = action.ticker, str(action.date)
        if action.kind == "rights" and self.db.execute(query, key).fetchone():
            return replace(action, kind="reinvested")
        return action

    def market(self, count: int | None = None, tickers: list[str] | None = None) -> Market:
        """The last ``count`` bars, or all, in the account's currency.

        A stock that has no close on the first of them gets its last close before, without trades,
        so that it is known to have been listed.
        """
        dates, tickers = self.dates(count), list(self.digests()) if tickers is None else tickers
        first = str(dates[0].date()) if len(dates) else ""
        position = pd.Series(np.arange(len(dates)), dates.to_julian_date())
        tables = {name: np.full((len(dates), len(tickers)), x) for name, x in NEUTRAL.items()}
        for at, ticker in enumerate(tickers):
            for name, rows, values in self._columns_of(ticker, first, position):
                tables[name][rows, at] = values
        for col in np.flatnonzero(np.isnan(tables["close"][:1])) if count else ():
            for (close,) in self.db.execute(_CLOSE_BEFORE, (tickers[col], first)):
                tables["close"][0, col], tables["volume"][0, col] = close, 0
        return self.converted(Market.from_arrays(dates, tickers, tables))

    def _columns_of(
        self, ticker: str, first: str, position: pd.Series
    ) -> Iterator[tuple[str, slice | np.ndarray, np.ndarray]]:
        """The name, rows and values of each column of a stock, from the date ``first``.

        ``position`` has each bar's row, by Julian day. Reading takes time by the cell, so this
        skips neutral columns, and the dates of a stock that has every bar.
        """
        key = ticker, first
        count, *used = self.db.execute(f"SELECT COUNT(*), {_COUNTS} {_SINCE}", key).fetchone()
        if not (names := list(compress(NEUTRAL, used))):
            return
        complete = count == len(position)
        wanted = ", ".join(names if complete else [*names, "julianday(date)"])
        found = self.db.execute(f"SELECT {wanted} {_SINCE} ORDER BY date", key)
        columns = np.fromiter(chain.from_iterable(found), float).reshape(count, -1).T
        rows = slice(None) if complete else position.loc[columns[-1]].to_numpy()
        for name, values in zip(names, columns, strict=False):
            yield name, rows, values

    def converted(self, listed: Market) -> Market:
        """A market in the listings' own currencies, in the account's at the stored rates."""
        stored = StoredRates.read(self.db)
        return listed if stored is None else stored.market(listed)

    def converted_fills(self, fills: list[Fill]) -> list[Fill]:
        """Fills that were reported at the listing's own price, with the price in the account's."""
        stored = StoredRates.read(self.db) if fills else None
        return fills if stored is None else list(map(stored.fill, fills))
