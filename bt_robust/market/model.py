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
from bt_robust.market.checks import check_prices, currency_mix
from bt_robust.market.currencies import whole
from bt_robust.market.findings import ColumnUse, Finding
from bt_robust.tickers import matched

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
class Conversion:
    """How the ``listed`` prices became prices in ``currency``: each was multiplied by its rate."""

    currency: str
    listed: "Market"
    rates: pd.DataFrame


@dataclass(frozen=True, eq=False, repr=False)
class Market(Shown):
    """Tables of dates by tickers, both sorted. Get one from :func:`load_market`.

    ``close`` is NaN where a stock has no row, ``open`` where none was recorded, and ``volume``
    where it is unknown. On an ex-date, ``splits`` and ``rights`` multiply the shares held, and
    ``dividends`` is the cash for each share after that. ``delistings`` holds the payout per share
    on the day of an announced delisting. ``notes`` lists what reading repaired or skipped.
    ``currencies`` has each ticker's, where the source gave it, and ``columns`` says what was made
    of each file's. ``high`` and ``low`` are the day's range. Prices are as traded, and in
    each listing's own currency unless there is a ``conversion``, as from :meth:`in_currency`.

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
    conversion: Conversion | None = None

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
        return self.close.columns.tolist()  # type: ignore[no-any-return]

    @property
    def currency(self) -> str | None:
        """The currency that the prices were converted to, if any."""
        return self.conversion.currency if self.conversion else None

    @property
    def listed(self) -> "Market":
        """This market in each listing's own currency."""
        return self.conversion.listed if self.conversion else self

    @property
    def rates(self) -> pd.DataFrame:
        """What each listed price was multiplied by, on every date. 1 where it was not converted."""
        if self.conversion is None:
            return pd.DataFrame(1.0, self.dates, self.close.columns)
        return self.conversion.rates

    @property
    def foreign(self) -> np.ndarray:
        """For each stock, whether trading it takes an exchange of currency."""
        home, units = self.currency or "", self.currencies
        return np.array([bool(home) and whole(units.get(t, home))[0] != home for t in self.tickers])

    @property
    def last_close(self) -> pd.DataFrame:
        """The last close up to each date. A converted one follows the rate on a holiday too."""
        close = self.listed.close.ffill()
        return close * self.conversion.rates if self.conversion else close

    @cached_property
    def returns(self) -> pd.DataFrame:
        """Simple returns, with corporate actions and dividends included.

        The first date has no row. They are NaN up to a stock's first close, and 0 without a row,
        but for a move in the exchange rate.
        """
        last = self.last_close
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
        return (*self.notes, *currency_mix(self), *check_prices(self.listed))

    @cached_property
    def fingerprint(self) -> str:
        """A digest that changes with any date, ticker, price or action."""
        digest = hashlib.sha256(repr(self.tickers).encode() + self.dates.to_numpy().tobytes())
        for name in NEUTRAL:
            digest.update(np.nan_to_num(getattr(self, name).to_numpy(), nan=-1.0).tobytes())
        if self.conversion is not None:
            digest.update(self.rates.to_numpy().tobytes() + self.foreign.tobytes())
        return digest.hexdigest()

    def between(self, start: Any = None, end: Any = None) -> "Market":
        """The dates from ``start`` to ``end``, both included, and the stocks with a row there."""
        first = None if start is None else pd.Timestamp(validate.day("start", start))
        last = None if end is None else pd.Timestamp(validate.day("end", end))
        rows = self.dates.slice_indexer(first, last)
        present = ~np.isnan(self.close.to_numpy()[rows]).all(axis=0)
        if not present.any():
            raise DataError(
                f"there are no prices from {start or 'the start'} to {end or 'the end'}; they run "
                f"from {self.dates[0].date()} to {self.dates[-1].date()}"
            )
        return self._at(rows, _positions(present))

    def select(self, tickers: Iterable[str]) -> "Market":
        """Only these stocks."""
        wanted = sorted(set(matched(tickers, self.tickers)))
        if unknown := [ticker for ticker in wanted if ticker not in self.close]:
            raise DataError(f"there are no prices for {validate.listing(unknown)}")
        cols = self.close.columns.get_indexer(wanted)
        return self._at(_positions(~np.isnan(self.close.to_numpy()[:, cols]).all(axis=1)), cols)

    def _part(self, dates: slice, tickers: list[str]) -> "Market":
        """The ``dates`` from one to another, and these stocks, even those with no row there."""
        rows = self.dates.slice_indexer(dates.start, dates.stop)
        return self._at(rows, self.close.columns.get_indexer(tickers))

    def _at(self, rows: Any, cols: Any) -> "Market":
        """The dates and the stocks at these positions."""
        tables = {name: getattr(self, name).iloc[rows, cols] for name in NEUTRAL}
        kept = {"", *tables["close"].columns.tolist()}
        notes, was = tuple(n for n in self.notes if n.ticker in kept), self.conversion
        conversion = was and Conversion(
            was.currency, was.listed._at(rows, cols), was.rates.iloc[rows, cols]
        )
        return replace(self, **tables, notes=notes, conversion=conversion)

    def in_currency(
        self, currency: str, exchange_rates: Any = None, currencies: Any = None
    ) -> "Market":
        """These prices and dividends in one ``currency``, at each day's rate.

        The arguments are those of :class:`Settings`. A backtest converts its prices itself, so this
        is for a Cerebro script.
        """
        from bt_robust.inputs.exchange_rates import in_currency

        return in_currency(self, currency, exchange_rates, currencies)

    def with_listed_prices(self, table: pd.DataFrame, date: Any = None) -> pd.DataFrame:
        """A table of ``price`` by ticker, with the ``listed_price`` and its ``currency`` added.

        Each price is of its row's ``date``, or of the one given. If nothing was converted, the
        table is returned as it is.
        """
        if self.conversion is None:
            return table
        tickers = list(table.get("ticker", table.index))
        days = pd.DatetimeIndex(table["date"] if date is None else [date] * len(table))
        rows = np.maximum(self.dates.searchsorted(days, "right") - 1, 0)
        rates = self.rates.to_numpy()[rows, self.close.columns.get_indexer(tickers)]
        return table.assign(
            listed_price=[float(f"{price:.13g}") for price in table["price"] / rates],
            currency=[self.currencies.get(ticker, self.currency) for ticker in tickers],
        )

    def add_to(self, cerebro: Any, adjusted: bool = False, **margin: Any) -> None:
        """Add a feed for each stock, and make the broker apply corporate actions.

        Backtrader's stock broker is replaced by a :class:`MarketBroker` with the same cash,
        commissions and settings, so those may be set before or after this call. With ``adjusted``,
        strategies and analyzers see prices and sizes adjusted for the splits so far, while the
        ledger still trades real shares. ``shorts=True`` allows short sales. It is as in
        :class:`Settings`, and so are ``borrow_fee``, ``loan_spread``, ``maintenance_margin`` and
        ``no_short``.
        """
        from bt_robust.trading.add_market import add_market

        add_market(cerebro, self, adjusted, margin)


def _positions(chosen: np.ndarray) -> slice | np.ndarray:
    """Where ``chosen`` is true. A slice of everything spares pandas a copy."""
    return slice(None) if chosen.all() else np.flatnonzero(chosen)
