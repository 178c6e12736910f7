"""Prices as traded from Yahoo, through yfinance and a local cache."""

import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bt_robust import limits, validate
from bt_robust.errors import BtRobustError, FetchError, LimitError, SettingError
from bt_robust.market.basis import later_product
from bt_robust.market.load import load_market
from bt_robust.market.model import PRICES, Market
from bt_robust.market.options import ReadOptions
from bt_robust.market.ratios import exact_ratio
from bt_robust.market.universes import symbols_of
from bt_robust.market.yahoo_cache import COLUMNS, YahooCache

EARLIEST = "2000-01-01"
OVERLAP = 5
"""Cached bars that an update asks for again, to notice when Yahoo has restated them."""
SETTLING = pd.Timedelta(minutes=30)
"""How long after the close a day's bar is taken to be final."""


def fetch(
    tickers: str | Iterable[str],
    start: Any = None,
    end: Any = None,
    *,
    cache: str | Path | None = None,
    actions: str | Path | None = None,
    retries: int = 3,
    backoff: float = 2.0,
    session: Any = None,
    progress: Callable[[str], None] | None = None,
) -> Market:
    """Fetch Yahoo symbols, or a universe such as "idx-banks", from ``start`` to ``end`` inclusive.

    Only bars that the ``cache`` folder lacks are downloaded. A failed request is tried ``retries``
    more times, after waits that double from ``backoff`` seconds. ``progress`` is called with each
    finished symbol, and ``session`` goes to yfinance. If any symbol fails, the others are still
    cached, and a :class:`FetchError` names each failure.
    """
    symbols = symbols_of(tickers)
    if not symbols:
        raise SettingError("give at least one ticker to fetch")
    if len(symbols) > limits.MAX_TICKERS:
        raise LimitError(f"{len(symbols):,} tickers is beyond the limit of {limits.MAX_TICKERS:,}")
    validate.whole("retries", retries, 0)
    validate.number("backoff", backoff)
    since = validate.day("start", start or EARLIEST).isoformat()
    if end is not None and validate.day("end", end).isoformat() < since:
        raise SettingError(f"end ({end}) is before start ({since})")
    store, yahoo = YahooCache(cache), _Yahoo(session, retries, backoff)
    frames, failures = {}, {}
    for symbol in symbols:
        try:
            frames[symbol] = _updated(symbol, since, store, yahoo)
        except BtRobustError as error:
            failures[symbol] = str(error)
        if progress is not None:
            progress(symbol)
    if failures:
        lines = "".join(f"\n  {symbol}: {reason}" for symbol, reason in failures.items())
        raise FetchError(f"{len(failures)} of {len(symbols)} tickers failed:{lines}", failures)
    options = ReadOptions(price_basis="as-traded", actions=str(actions) if actions else None)
    return load_market(frames, options).between(since, end)


def _updated(symbol: str, since: str, store: YahooCache, yahoo: "_Yahoo") -> pd.DataFrame:
    """Bring one symbol up to date. The cache changes only once the new bars are in hand."""
    old, old_since = store.read(symbol) or (None, since)
    bars = None
    if old is not None and old_since <= since:
        known = old["close"].dropna().iloc[-OVERLAP:]
        recent = yahoo.bars(symbol, known.index[0].date().isoformat())
        # Prices as traded do not change with a split, so a difference is a real correction.
        if np.allclose(recent["close"].reindex(known.index), known, rtol=1e-4, atol=0):
            bars = pd.concat([old[old.index < known.index[0]], recent.loc[known.index[0] :]])
    since = min(since, old_since)
    if bars is None:
        bars = yahoo.bars(symbol, since)
        if (
            old is not None
            and (lost := len(old.dropna(subset="close").index.difference(bars.index))) > OVERLAP
        ):
            raise FetchError(
                f"Yahoo's reply lacks {lost} cached days; try later, or delete {store.path(symbol)}"
            )
    store.write(symbol, bars, since)
    return bars


class _Yahoo:
    """yfinance, with its errors made loud and its rate limits waited out."""

    def __init__(self, session: Any, retries: int, backoff: float) -> None:
        self.session, self.retries, self.backoff = session, retries, backoff
        self.exhausted = 0

    def bars(self, symbol: str, since: str) -> pd.DataFrame:
        """Finished bars from ``since`` to now. Undoing splits needs all of them, up to today."""
        import yfinance as yf
        from yfinance.exceptions import YFTickerMissingError

        hidden = yf.config.debug.hide_exceptions
        yf.config.debug.hide_exceptions = False
        # Once Yahoo has stayed down for three symbols in a row, waiting for each is no use.
        attempts = 1 if self.exhausted >= 3 else self.retries + 1
        try:
            for attempt in range(attempts):
                time.sleep(self.backoff * 2 ** (attempt - 1) if attempt else 0)
                try:
                    ticker = yf.Ticker(symbol, session=self.session)
                    history = ticker.history(start=since, auto_adjust=False, actions=True)
                    self.exhausted = 0
                    return _as_traded(history, ticker.history_metadata)
                except FetchError:
                    raise
                except Exception as error:  # yfinance passes on its HTTP library's errors too
                    status = getattr(getattr(error, "response", None), "status_code", None)
                    if isinstance(error, YFTickerMissingError) or status == 404:
                        raise FetchError(
                            f"Yahoo has no prices; check the symbol ({error})"
                        ) from None
                    reason = f"{type(error).__name__}: {error}"
        finally:
            yf.config.debug.hide_exceptions = hidden
        self.exhausted += 1
        raise FetchError(f"no answer from Yahoo in {attempts} attempts; try later ({reason})")


def _as_traded(history: pd.DataFrame, metadata: Any) -> pd.DataFrame:
    if history.empty:
        raise FetchError("Yahoo's reply was empty")
    bars = history.rename(columns=str.lower).rename(columns={"stock splits": "splits"})
    bars = bars[COLUMNS].astype(float)
    bars["dividends"] += history.get("Capital Gains", 0.0)
    bars["splits"] = [exact_ratio(ratio) if ratio > 0 else 1.0 for ratio in bars["splits"]]
    scale = later_product(bars["splits"].to_numpy())
    for name in (*PRICES, "dividends"):
        # Yahoo's numbers have single precision; the digits beyond it are noise.
        bars[name] = [float(f"{value:.7g}") for value in bars[name] * scale]
    bars["volume"] = (bars["volume"] / scale).round()
    bars = bars[bars.index < _first_unfinished_day(history.index.tz, metadata)]
    if bars["close"].isna().all():
        raise FetchError("Yahoo's reply had no finished bar")
    if (bars < 0).any(axis=None):
        raise FetchError("Yahoo's reply has negative prices")
    return bars.tz_localize(None)


def _now(zone: Any) -> pd.Timestamp:
    return pd.Timestamp.now(zone)


def _first_unfinished_day(zone: Any, metadata: Any) -> pd.Timestamp:
    """Today at the exchange, or tomorrow if Yahoo says that today's session is over."""
    now = _now(zone)
    ends = metadata.get("currentTradingPeriod", {}).get("regular", {}).get("end")
    if isinstance(ends, int | float):
        ends = pd.Timestamp(ends, unit="s", tz="UTC")
    over = (
        ends is not None and ends.tz_convert(zone).date() == now.date() and ends + SETTLING <= now
    )
    return (now + pd.DateOffset(days=int(over))).normalize()
