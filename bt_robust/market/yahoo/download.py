"""Prices as traded from Yahoo, through yfinance and a local cache.

If a bar is blank or missing, the cached one stays. If Yahoo sends weekly or monthly bars in place
of daily ones, the ticker fails and its cache is unchanged.
"""

import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from bt_robust import max_sizes, validate
from bt_robust.errors import BtRobustError, FetchError, LimitError, SettingError
from bt_robust.market.assembly import assemble
from bt_robust.market.currencies import HUNDREDTHS
from bt_robust.market.findings import Finding
from bt_robust.market.model import Market
from bt_robust.market.options import ReadOptions
from bt_robust.market.yahoo.cache import History, YahooCache
from bt_robust.market.yahoo.chart import Chart, NoPricesError, request_chart
from bt_robust.market.yahoo.mending import as_traded
from bt_robust.market.yahoo.symbol_lists import symbols_of

EARLIEST = "2000-01-01"
LOOKBACK_YEARS = 5
UNKNOWN = "Yahoo has no prices"
SETTLING = pd.Timedelta(minutes=30)
"""How long after the close a day's bar is taken to be final."""


def fetch(
    tickers: str | Iterable[str],
    start: Any = None,
    end: Any = None,
    *,
    cache: str | Path | None = None,
    actions: str | Path | ReadOptions | None = None,
    retries: int = 3,
    backoff: float = 2.0,
    session: Any = None,
    progress: Callable[[str], None] | None = None,
) -> Market:
    """Fetch daily prices from Yahoo, as traded, with their splits and dividends.

    Each symbol takes one request, for its whole history, so the cache gets whatever Yahoo has
    mended. If any symbol fails, the others are still cached, and a :class:`FetchError` names each
    failure. A lasting rate limit ends the call, and the next one goes on from there.

    Args:
        tickers: Yahoo symbols, as a list or as text such as "AAPL,MSFT". The name of a universe,
            such as "idx-banks", stands for its members.
        start, end: The first and last dates, both included. By default they are 2000-01-01 and
            the date of the latest finished bar.
        cache: The folder of the cache. By default it is bt-robust/yahoo in the user's cache folder.
        actions: The path of a file of corporate actions, which override Yahoo's, or the
            :class:`ReadOptions` that name one. By default there is none.
        retries: How many more times a failed request is tried. The default is 3.
        backoff: The seconds before the first retry, 2 by default. Each later wait is twice the
            last. Requests are an eighth of ``backoff`` apart, and further after a rate limit.
        session: An HTTP session to pass to yfinance. By default yfinance makes its own.
        progress: A function to call with each finished symbol. By default there is none.

    Returns:
        A :class:`Market`. Each stock's prices are in its own currency, which ``currencies`` names.
    """
    symbols = symbols_of(tickers)
    if not symbols:
        raise SettingError("give at least one ticker to fetch")
    if len(symbols) > max_sizes.MAX_TICKERS:
        raise LimitError(
            f"{len(symbols):,} tickers is beyond the limit of {max_sizes.MAX_TICKERS:,}"
        )
    validate.whole("retries", retries, 0)
    validate.number("backoff", backoff)
    since = validate.day("start", start or EARLIEST).isoformat()
    if end is not None and validate.day("end", end).isoformat() < since:
        raise SettingError(f"end ({end}) is before start ({since})")
    store, yahoo = YahooCache(cache), _Yahoo(session, retries, backoff)
    done = store.done(_now("UTC").timestamp())
    histories, failures = {}, {}
    for symbol in symbols:
        try:
            histories[symbol] = _updated(symbol, since, store, yahoo, done)
        except BtRobustError as error:
            failures[symbol] = str(error)
        if progress is not None:
            progress(symbol)
    store.set_done(done, but=() if yahoo.given_up else symbols)
    if failures:
        reasons: dict[str, list[str]] = {}
        for symbol, reason in failures.items():
            reasons.setdefault(reason, []).append(symbol)
        lines = "".join(f"\n  {', '.join(names)}: {reason}" for reason, names in reasons.items())
        raise FetchError(f"{len(failures)} of {len(symbols)} tickers failed:{lines}", failures)
    path, former = (
        (actions.actions, actions.former) if isinstance(actions, ReadOptions) else (actions, ())
    )
    path = str(path) if path else None
    options = ReadOptions(price_basis="as-traded", actions=path, values="prices", former=former)
    return _market(histories, options, since, end)


def first_day(start: Any) -> str:
    """The first day to fetch for a run from ``start``, which leaves room for its lookback."""
    if start is None:
        return EARLIEST
    return min(f"{max(validate.day('start', start).year - LOOKBACK_YEARS, 1900)}-01-01", EARLIEST)


def _market(histories: dict[str, History], options: ReadOptions, since: str, end: Any) -> Market:
    market = assemble({symbol: history.bars for symbol, history in histories.items()}, options)
    last = "9999" if end is None else validate.day("end", end).isoformat()
    notes = [note for history in histories.values() for note in history.notes]
    notes = [note for note in notes if since <= note.date <= last]
    currencies = {symbol: history.currency for symbol, history in histories.items()}
    for symbol, unit in currencies.items():
        if unit in HUNDREDTHS:
            notes.append(Finding("minor-unit", symbol, "", f"100 {unit} is 1 {HUNDREDTHS[unit]}"))
    return replace(
        market, notes=(*notes, *market.notes), currencies=currencies, columns=()
    ).between(since, end)


def _updated(
    symbol: str, since: str, store: YahooCache, yahoo: "_Yahoo", done: dict[str, float]
) -> History:
    """Bring one symbol up to date, and add it to ``done``. The cache never loses a bar."""
    old = store.read(symbol)
    if old is not None:
        if symbol in done and old.since <= since:
            return old
        since = min(since, old.since)
    try:
        chart = yahoo.chart(symbol, since)
        new = _history(symbol, chart, since)
        if (whole := new if old is None else new.filled_from(old)) is None:
            raise NoPricesError(f"they share no day with {store.path(symbol)}")
    except NoPricesError as error:
        if old is None:
            raise FetchError(f"{UNKNOWN}; check the symbol ({error})") from None
        last = str(old.bars["close"].last_valid_index().date())
        note = Finding("not-updated", symbol, last, f"Yahoo has no later prices ({error})")
        return replace(old, notes=(*old.notes, note))
    store.write(symbol, whole)
    done[symbol] = _next_bar(chart).timestamp()
    return whole


def _history(symbol: str, chart: Chart, since: str) -> History:
    """The finished bars. Undoing splits needs the unfinished one too."""
    unfinished = _first_unfinished_day(chart)
    if chart.bars["close"][chart.bars.index < unfinished].isna().all():
        raise NoPricesError("the reply had no finished bar")
    if (chart.bars.select_dtypes(float) < 0).any(axis=None):
        raise FetchError("Yahoo's reply has negative prices")
    bars, notes = as_traded(symbol, chart)
    return History(bars[bars.index < unfinished], since, chart.currency, tuple(notes))


class _Yahoo:
    """Spaces requests out and retries them. It gives up if Yahoo keeps limiting or failing."""

    def __init__(self, session: Any, retries: int, backoff: float) -> None:
        self.session, self.retries, self.backoff = session, retries, backoff
        self.gap, self.asked_at = backoff / 8, -float("inf")
        self.unanswered, self.given_up = 0, ""

    def chart(self, symbol: str, since: str) -> Chart:
        from yfinance.exceptions import YFRateLimitError

        if self.given_up:
            raise FetchError(self.given_up)
        for attempt in range(self.retries + 1):
            due = self.asked_at + self.gap - time.monotonic()
            time.sleep(self.backoff * 2 ** (attempt - 1) if attempt else max(due, 0))
            self.asked_at = time.monotonic()
            try:
                chart = request_chart(symbol, since, self.session)
            except (NoPricesError, FetchError):
                self.unanswered = 0
                raise
            except Exception as error:  # yfinance passes on its HTTP library's errors too
                reason = f"{type(error).__name__}: {error}"
                if limited := isinstance(error, YFRateLimitError):
                    self.gap = min(2 * self.gap, self.backoff)
            else:
                self.unanswered = 0
                return chart
        self.unanswered += 1
        failure = f"no answer from Yahoo in {self.retries + 1} attempts ({reason}); try later"
        if limited or self.unanswered >= 3:
            failure = self.given_up = f"{failure}, and the next call goes on from here"
        raise FetchError(failure)


def _now(zone: Any) -> pd.Timestamp:
    return pd.Timestamp.now(zone)


def _first_unfinished_day(chart: Chart) -> pd.Timestamp:
    """Today at the exchange, or tomorrow if Yahoo says that today's session is over."""
    now, ends = _now(chart.zone), chart.session_ends
    over = ends is not None and ends.date() == now.date() and ends + SETTLING <= now
    return pd.Timestamp(now.date()) + pd.Timedelta(days=int(over))


def _next_bar(chart: Chart) -> pd.Timestamp:
    """The earliest time at which another bar can be finished."""
    now = _now(chart.zone)
    daily = now.normalize() if chart.session_ends is None else chart.session_ends + SETTLING
    return now + (daily - now) % pd.Timedelta(days=1)
