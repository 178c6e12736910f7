"""The Market: prices as traded, and the corporate actions that go with them."""

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bt_robust import validate
from bt_robust.display import Shown
from bt_robust.errors import DataError
from bt_robust.market.checks import check_prices
from bt_robust.market.findings import ColumnUse, Finding

PRICES = ("open", "high", "low", "close")
NEUTRAL = {
    **dict.fromkeys((*PRICES, "volume"), np.nan),
    "splits": 1.0,
    "rights": 1.0,
    "dividends": 0.0,
    "delistings": np.nan,
}
"""The market's tables, each with the value that stands for nothing."""


@dataclass(frozen=True, eq=False, repr=False)
class Market(Shown):
    """Tables of dates by tickers, both sorted. Get one from :func:`load_market`.

    ``close`` is NaN where a stock has no row, ``open`` where none was recorded, and ``volume``
    where it is unknown. On an ex-date, ``splits`` and ``rights`` multiply the shares held, and
    ``dividends`` is the cash for each share after that. ``delistings`` holds the payout per share
    on the day of an announced delisting. ``notes`` lists what reading repaired or skipped.
    ``currencies`` has each ticker's, where the source gave it, and ``columns`` says what was made
    of each file's. ``high`` and ``low`` are the day's range. Prices are as traded.

    Example:
        >>> from bt_robust import demo_market
        >>> demo_market().between("2012-01-01", "2012-12-31").select(["IBM", "MSFT"])
        Market(2 tickers, 250 dates, 2012-01-03 to 2012-12-31)
    """

    open: pd.DataFrame
    high: pd.DataFrame
    low: pd.DataFrame
    close: pd.DataFrame
    volume: pd.DataFrame
    splits: pd.DataFrame
    rights: pd.DataFrame
    dividends: pd.DataFrame
    delistings: pd.DataFrame
    notes: tuple[Finding, ...] = ()
    currencies: Mapping[str, str] = field(default_factory=dict)
    columns: tuple[ColumnUse, ...] = ()

    @classmethod
    def from_arrays(
        cls,
        dates: Any,
        tickers: Iterable[str],
        tables: dict[str, np.ndarray],
        notes: Iterable[Finding] = (),
    ) -> "Market":
        """Wrap arrays that are already clean. Tables left out are filled with their neutral."""
        index = pd.DatetimeIndex(dates, name="date").as_unit("ns")
        columns = pd.Index(list(tickers), name="ticker")
        frames: dict[str, pd.DataFrame] = {}
        filled: dict[str, pd.DataFrame] = {}
        for name, neutral in NEUTRAL.items():
            if name in tables:
                frames[name] = pd.DataFrame(tables[name], index, columns, dtype=float, copy=False)
            elif (twin := filled.get(repr(neutral))) is not None:
                # From pandas 3 on, such a copy shares its memory until either is changed.
                frames[name] = twin.set_axis(columns, axis=1)
            else:
                frames[name] = filled[repr(neutral)] = pd.DataFrame(neutral, index, columns, float)
        return cls(**frames, notes=tuple(notes))

    def __repr__(self) -> str:
        span = f", {self.dates[0].date()} to {self.dates[-1].date()}" if len(self.dates) else ""
        return f"Market({len(self.tickers)} tickers, {len(self.dates)} dates{span})"

    @property
    def dates(self) -> pd.DatetimeIndex:
        return self.close.index

    @property
    def tickers(self) -> list[str]:
        return list(self.close.columns)

    @cached_property
    def returns(self) -> pd.DataFrame:
        """Simple returns, with corporate actions and dividends included.

        The first date has no row. They are NaN up to a stock's first close, and 0 without a row.
        """
        last = self.close.ffill()
        gross = (last + self.dividends) * self.splits * self.rights / last.shift()
        return (gross - 1).iloc[1:]

    @cached_property
    def actions(self) -> pd.DataFrame:
        """The corporate actions as rows of date, ticker, action and value."""
        parts = []
        for action, name in (
            ("split", "splits"),
            ("rights", "rights"),
            ("dividend", "dividends"),
            ("delisting", "delistings"),
        ):
            values = getattr(self, name).to_numpy()
            rows, cols = np.nonzero((values != NEUTRAL[name]) & ~np.isnan(values))
            where = {"date": self.dates[rows], "ticker": self.close.columns[cols]}
            parts.append(pd.DataFrame({**where, "action": action, "value": values[rows, cols]}))
        return pd.concat(parts).sort_values(["date", "ticker"], kind="stable", ignore_index=True)

    @cached_property
    def findings(self) -> tuple[Finding, ...]:
        """The notes from reading, and the results of the data checks."""
        return (*self.notes, *check_prices(self))

    @cached_property
    def fingerprint(self) -> str:
        """A digest that changes with any date, ticker, price or action."""
        digest = hashlib.sha256(repr(self.tickers).encode() + self.dates.to_numpy().tobytes())
        for name in NEUTRAL:
            digest.update(np.nan_to_num(getattr(self, name).to_numpy(), nan=-1.0).tobytes())
        return digest.hexdigest()

    def between(self, start: Any = None, end: Any = None) -> "Market":
        """The dates from ``start`` to ``end``, both included, and the stocks with a row there."""
        first = None if start is None else pd.Timestamp(validate.day("start", start))
        last = None if end is None else pd.Timestamp(validate.day("end", end))
        present = self.close.loc[first:last].notna().any()
        if not present.any():
            raise DataError(
                f"there are no prices from {start or 'the start'} to {end or 'the end'}; they run "
                f"from {self.dates[0].date()} to {self.dates[-1].date()}"
            )
        return self._part(slice(first, last), list(present.index[present]))

    def select(self, tickers: Iterable[str]) -> "Market":
        """Only these stocks."""
        wanted = sorted(set(tickers))
        if unknown := [ticker for ticker in wanted if ticker not in self.close]:
            raise DataError(f"there are no prices for {validate.listing(unknown)}")
        return self._part(self.close[wanted].notna().any(axis=1), wanted)

    def _part(self, rows: Any, tickers: list[str]) -> "Market":
        tables = {name: getattr(self, name).loc[rows, tickers] for name in NEUTRAL}
        kept = {"", *tickers}
        return replace(self, **tables, notes=tuple(n for n in self.notes if n.ticker in kept))

    def add_to(self, cerebro: Any, adjusted: bool = False) -> None:
        """Add a feed for each stock, and make the broker apply corporate actions.

        Backtrader's stock broker is replaced by a :class:`MarketBroker` with the same cash,
        commissions and settings, so those may be set before or after this call. With ``adjusted``,
        strategies and analyzers see prices and sizes adjusted for the splits so far, while the
        ledger still trades real shares.
        """
        from bt_robust.trading.add_market import add_market

        add_market(cerebro, self, adjusted)
