"""One request for a symbol's daily chart, and its reply as a table."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from bt_robust.errors import FetchError
from bt_robust.market.model import PRICES

URL = "https://query2.finance.yahoo.com/v8/finance/chart/"


class NoPricesError(Exception):
    """Yahoo answered that it has nothing for a symbol, so asking again is no use."""


@dataclass
class Chart:
    """What Yahoo says, unmended. Days with only an event have blank prices in ``bars``.

    ``dividends`` has the day, the amount and the currency of each, since a day can have several.
    """

    bars: pd.DataFrame
    dividends: list[tuple[pd.Timestamp, float, str]]
    currency: str
    zone: str
    session_ends: pd.Timestamp | None


def request_chart(symbol: str, since: str, session: Any) -> Chart:
    """Ask through yfinance's connection, which looks after Yahoo's cookies.

    ``Ticker.history`` would ask a second time for the time zone, remember a failed answer, and
    hide both the HTTP status and the currency of a dividend.
    """
    import yfinance as yf

    ticker, day = yf.Ticker(symbol, session=session), 86_400
    params = {
        "period1": int(pd.Timestamp(since).timestamp()) - day,
        "period2": int(pd.Timestamp.now("UTC").timestamp()),
        "interval": "1d",
        "events": "div,splits,capitalGains",
    }
    reply = ticker._data.get(URL + ticker.ticker, params=params, timeout=30)
    if reply.status_code not in (200, 400, 404):
        raise ConnectionError(f"HTTP status {reply.status_code}")
    chart = reply.json()["chart"]
    if error := chart.get("error"):
        if error.get("code") in ("Not Found", "Bad Request"):
            raise NoPricesError(error.get("description"))
        raise ConnectionError(error.get("description"))
    if not chart["result"] or not chart["result"][0].get("timestamp"):
        raise NoPricesError("the reply was empty")
    return _parsed(chart["result"][0], since)


def _parsed(result: dict[str, Any], since: str) -> Chart:
    meta, quote = result["meta"], result["indicators"]["quote"][0]
    if (step := meta.get("dataGranularity") or "1d") != "1d":
        raise FetchError(f"Yahoo sent bars of {step} in place of daily ones; try a later start")
    zone, currency = meta["exchangeTimezoneName"], meta.get("currency") or ""
    bars = pd.DataFrame(
        {name: quote.get(name) for name in (*PRICES, "volume")},
        _days(result["timestamp"], zone),
        dtype=float,
    )
    bars = bars.mask(bars["close"].fillna(0) == 0)
    if meta.get("instrumentType") in ("MUTUALFUND", "MONEYMARKET", "INDEX", "CURRENCY"):
        bars["volume"] = bars["volume"].mask(bars["volume"] == 0)  # they trade without one
    # The latest day can come twice: as a bar, and as the last trade.
    ends = {"open": "first", "high": "max", "low": "min", "close": "last", "volume": "max"}
    bars = bars.groupby(level=0).agg(ends)

    def events(kind: str, value: Any) -> pd.Series:
        listed = list(((result.get("events") or {}).get(kind) or {}).values())
        days = _days([each["date"] for each in listed], zone)
        return pd.Series(map(value, listed), days, dtype=object).sort_index().loc[since:]

    splits = events("splits", lambda each: each["numerator"] / (each["denominator"] or 1))
    paid = events("dividends", lambda each: (each["amount"], each.get("currency") or currency))
    tables = {
        "splits": splits[~splits.index.duplicated()],
        "gains": events("capitalGains", lambda each: each["amount"]).groupby(level=0).sum(),
        "dividends": pd.Series(0, paid.index.unique()),
    }
    bars = pd.concat([bars, pd.DataFrame(tables, dtype=float)], axis=1, sort=True).loc[since:]
    closing = ((meta.get("currentTradingPeriod") or {}).get("regular") or {}).get("end")
    ends_at = pd.Timestamp(closing, unit="s", tz=zone) if closing else None
    dividends = [(day, float(amount or 0), unit) for day, (amount, unit) in paid.items()]
    return Chart(bars, dividends, currency, zone, ends_at)


def _days(times: list[int], zone: str) -> pd.DatetimeIndex:
    """Days at the exchange. Around a change of clocks, Yahoo's midnight may come an hour early."""
    local = pd.to_datetime(times, unit="s", utc=True).tz_convert(zone).tz_localize(None)
    early = (local.hour >= 22) & (local.minute == 0) & (local.second == 0)
    return (local.normalize() + pd.to_timedelta(early.astype(int), "D")).as_unit("ns")
