"""A stand-in for Yahoo below requests, so that the real yfinance runs without a network.

Its replies have the shape that yfinance parses, and its faults are those of yfinance's recordings.
"""

import json
from urllib.parse import parse_qsl, unquote, urlsplit

import numpy as np
import pandas as pd
import requests

ZONE = "America/New_York"


def _error(status, code, description):
    error = {"code": code, "description": description}
    return status, json.dumps({"chart": {"result": None, "error": error}})


REPLIES = {
    "rate limit": (429, "Too Many Requests"),
    "busy": (503, "<html>Will be right back...</html>"),
    "error": _error(500, "Internal Server Error", "Internal Server Error"),
    "unauthorised": _error(401, "Unauthorized", "Invalid Crumb"),
}


class Yahoo(requests.adapters.BaseAdapter):
    """Serves each of ``stocks`` just as it stands, in single precision, with its ``meta``.

    ``faults`` lists, by symbol, what to answer instead on its next requests. After ``allowance``
    requests, every one is rate limited. ``asked`` has the symbol of each request for a chart.
    """

    def __init__(self):
        super().__init__()
        self.stocks, self.meta, self.faults, self.asked = {}, {}, {}, []
        self.allowance, self.waits = np.inf, []
        self.session_ends = pd.Timestamp.now(ZONE) + pd.Timedelta(hours=1)
        self.session = requests.Session()
        for scheme in ("https://", "http://"):
            self.session.mount(scheme, self)

    def show(self, symbol, close, start="2024-01-02", meta=None, **columns):
        """List what Yahoo shows. A column of events may be a dict by row.

        ``second`` is a further dividend on the day of one.
        """
        rows = range(len(close))
        given = {k: pd.Series(v) if isinstance(v, dict) else v for k, v in columns.items()}
        table = pd.DataFrame({"close": np.array(close, dtype=float), "volume": 1000, **given}, rows)
        self.stocks[symbol] = table.set_axis(pd.bdate_range(start, periods=len(close)))
        self.meta[symbol] = meta or {}

    def list(self, symbol, closes, start="2024-01-02", splits=None, dividends=None):
        """List a stock without faults: each split restates all that came before it."""
        self.show(symbol, closes, start, split=splits or {}, dividend=dividends or {})
        self.stocks[symbol] = restated(self.stocks[symbol])

    def close(self):
        pass

    def send(self, request, **kwargs):
        parts = urlsplit(request.url)
        status, body = 404, "{}"
        if parts.hostname == "fc.yahoo.com":
            self.session.cookies.set("A3", "stand-in", domain=".yahoo.com", expires=2**32)
        elif parts.path.endswith("getcrumb"):
            status, body = 200, "crumb"
        elif "/v8/finance/chart/" in parts.path:
            symbol = unquote(parts.path.rpartition("/")[2])
            status, body = self._chart(symbol, dict(parse_qsl(parts.query)))
        response = requests.Response()
        response.status_code, response._content = status, body.encode()
        response.url, response.request, response.encoding = request.url, request, "utf-8"
        return response

    def _chart(self, symbol, query):
        self.asked.append(symbol)
        fault = self.faults[symbol].pop(0) if self.faults.get(symbol) else None
        if len(self.asked) > self.allowance:
            fault = "rate limit"
        if fault == "down":
            raise requests.ConnectionError("connection reset")
        if fault in REPLIES:
            return REPLIES[fault]
        if symbol not in self.stocks:
            return _error(404, "Not Found", "No data found, symbol may be delisted")
        meta, table = self._meta(symbol), self.stocks[symbol]
        opening = (table.index == table.index.normalize()).astype(int) * pd.Timedelta("9h30min")
        times = (table.index + opening).tz_localize(meta["exchangeTimezoneName"])
        table = table.set_axis([int(time.timestamp()) for time in times])
        table = table[table.index >= int(query.get("period1", 0))]
        table = table[table.index < int(query.get("period2", 2**40))]
        result = {"meta": meta, "indicators": {"quote": [{}], "adjclose": [{}]}}
        if fault != "empty":
            close = [
                None if price != price else float(np.float32(price)) for price in table["close"]
            ]
            volume = [price and round(n) for price, n in zip(close, table["volume"], strict=True)]
            quote = dict.fromkeys(("open", "high", "low", "close"), close) | {"volume": volume}
            result |= {"timestamp": table.index.tolist(), "events": _events(table, query)}
            result["indicators"] = {"quote": [quote], "adjclose": [{"adjclose": close}]}
        return 200, json.dumps({"chart": {"result": [result], "error": None}})

    def _meta(self, symbol):
        ends = int(self.session_ends.timestamp())
        period = {"timezone": "EST", "start": ends - 23_400, "end": ends, "gmtoffset": -18_000}
        return {
            "symbol": symbol,
            "currency": "USD",
            "instrumentType": "EQUITY",
            "exchangeName": "NMS",
            "exchangeTimezoneName": ZONE,
            "timezone": "EST",
            "gmtoffset": -18_000,
            "regularMarketTime": ends,
            "priceHint": 2,
            "dataGranularity": "1d",
            "validRanges": ["1d", "5d", "1mo", "max"],
            "currentTradingPeriod": dict.fromkeys(("pre", "regular", "post"), period),
        } | self.meta.get(symbol, {})


def restated(table):
    """A table of close, split and dividend as traded, as Yahoo shows it when all is well."""
    table = table.astype(float).assign(volume=1000.0)
    for day, ratio in table["split"].dropna().items():
        if ratio != 1:
            table.loc[table.index < day, ["close", "dividend"]] /= ratio
            table.loc[table.index < day, "volume"] *= ratio
    return table


def _events(table, query):
    events = {}
    kinds = {"split": "splits", "dividend": "dividends", "gain": "capitalGains"}
    for column, kind in kinds.items():
        if column not in table or kind.replace("dividends", "div") not in query["events"].split(
            ","
        ):
            continue
        for time, value in table[column].dropna().items():
            event = {"amount": value}
            if column == "split":
                event = {"numerator": value, "denominator": 1, "splitRatio": f"{value}:1"}
            elif column == "dividend" and "paid_in" in table:
                event["currency"] = table["paid_in"][time]
            if value != (column == "split"):
                events.setdefault(kind, {})[str(time)] = {"date": time, **event}
    for time, value in table["second"].dropna().items() if "second" in table else ():
        events["dividends"][str(time + 60)] = {"date": time + 60, "amount": value}
    return events
