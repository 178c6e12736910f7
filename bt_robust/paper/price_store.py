"""The prices that an account acted on. Once written, they never change."""

import datetime as dt
import sqlite3
from collections.abc import Collection

import numpy as np
import pandas as pd

from bt_robust.market import Market
from bt_robust.market.model import NEUTRAL

_COLUMNS = ", ".join(NEUTRAL)


class PriceStore:
    """A row for each stock on each bar on which it has a close or is delisted."""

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
        return pd.DatetimeIndex([date for (date,) in rows][::-1]).as_unit("ns")

    def add(self, market: Market, dates: pd.DatetimeIndex, tickers: Collection[str]) -> None:
        """Store what the market has of these dates and tickers."""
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
        earlier = market.close.loc[:date]
        for ticker in earlier.columns[earlier.iloc[-1].isna() & earlier.notna().any()]:
            day = earlier[ticker].last_valid_index()
            self.db.execute(
                """INSERT INTO prices (ticker, date, close, splits, rights, dividends)
                   VALUES (?, ?, ?, 1, 1, 0)""",
                (ticker, str(day.date()), earlier.at[day, ticker]),
            )

    def set_action(self, ticker: str, date: dt.date, table: str, value: float) -> None:
        """Put an action that the source reported late on a bar that has not been traded yet."""
        how = "+" if table == "dividends" else "*"
        self.db.execute(
            f"UPDATE prices SET {table} = {table} {how} ? WHERE ticker = ? AND date = ?",
            (value, ticker, date.isoformat()),
        )

    def market(self, count: int | None = None, tickers: list[str] | None = None) -> Market:
        """The last ``count`` bars, or all.

        A stock that has no close on the first of them gets its last close before, without trades,
        so that it is known to have been listed.
        """
        dates, tickers = self.dates(count), list(self.digests()) if tickers is None else tickers
        position = {day: at for at, day in enumerate(dates.strftime("%Y-%m-%d"))}
        first = next(iter(position), "")
        cube = np.tile(np.array(list(NEUTRAL.values())), (len(tickers), len(dates), 1))
        select = f"SELECT date, {_COLUMNS} FROM prices WHERE ticker = ? AND date"
        for col, ticker in enumerate(tickers):
            rows = self.db.execute(f"{select} >= ? ORDER BY date", (ticker, first)).fetchall()
            if rows:
                values = np.array([row[1:] for row in rows], dtype=float)
                cube[col, [position[row[0]] for row in rows]] = values
            if count and np.isnan(cube[col, 0, 3]):
                earlier = f"{select} < ? AND close > 0 ORDER BY date DESC LIMIT 1"
                for _, _, _, _, close, *_ in self.db.execute(earlier, (ticker, first)):
                    cube[col, 0, 3:5] = close, 0
        tables = {name: cube[:, :, at].T.copy() for at, name in enumerate(NEUTRAL)}
        return Market.from_arrays(dates, tickers, tables)
