"""A stand-in for Yahoo below requests, so that the real yfinance runs without a network."""

import json
from urllib.parse import parse_qs, unquote, urlsplit

import numpy as np
import pandas as pd
import requests

ZONE = "America/New_York"


class Yahoo(requests.adapters.BaseAdapter):
    """``stocks`` has prices as traded. Like Yahoo, it serves them adjusted for all later splits.

    ``faults`` lists, by symbol, what to answer instead on its next requests for history.
    """

    def __init__(self):
        super().__init__()
        self.stocks, self.faults, self.asked = {}, {}, []
        self.session_ends = pd.Timestamp.now(ZONE) + pd.Timedelta(hours=1)
        self.session = requests.Session()
        for scheme in ("https://", "http://"):
            self.session.mount(scheme, self)

    def list(self, symbol, closes, start="2024-01-02", splits=None, dividends=None):
        dates = pd.bdate_range(start, periods=len(closes))
        events = {"split": pd.Series(splits or {}), "dividend": pd.Series(dividends or {})}
        table = pd.DataFrame({"close": np.array(closes, dtype=float), **events}, range(len(closes)))
        self.stocks[symbol] = (
            table.astype(float).fillna({"split": 1, "dividend": 0}).set_axis(dates)
        )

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
            status, body = self._chart(
                unquote(parts.path.rpartition("/")[2]), parse_qs(parts.query)
            )
        response = requests.Response()
        response.status_code, response._content = status, body.encode()
        response.url, response.request, response.encoding = request.url, request, "utf-8"
        return response

    def _chart(self, symbol, query):
        if symbol not in self.stocks:
            error = {"code": "Not Found", "description": "No data found, symbol may be delisted"}
            return 404, json.dumps({"chart": {"result": None, "error": error}})
        table, fault = self.stocks[symbol], None
        later = table["split"][::-1].cumprod()[::-1].shift(-1, fill_value=1)
        table = table.assign(close=table["close"] / later, dividend=table["dividend"] / later)
        table = table.assign(volume=1000 * later)
        times = (table.index + pd.Timedelta("9h30min")).tz_localize(ZONE)
        table.index = [int(time.timestamp()) for time in times]
        if "period1" in query:
            table = table[table.index >= int(query["period1"][0])]
            self.asked.append((symbol, len(table)))
            fault = self.faults[symbol][0] if self.faults.get(symbol) else None
        if fault == "rate limit":  # yfinance asks twice before it gives up
            self.faults[symbol][0] = "still limited"
        elif fault:
            self.faults[symbol].pop(0)
        if fault in ("rate limit", "still limited"):
            return 429, "Too Many Requests"
        if fault == "down":
            raise requests.ConnectionError("connection reset")
        result = {"meta": self._meta(symbol), "indicators": {"quote": [{}], "adjclose": [{}]}}
        if fault != "empty":
            close = [float(np.float32(price)) for price in table["close"]]
            quote = dict.fromkeys(("open", "high", "low", "close"), close)
            result |= {"timestamp": table.index.tolist(), "events": _events(table)}
            result["indicators"] = {
                "quote": [quote | {"volume": table["volume"].round().tolist()}],
                "adjclose": [{"adjclose": close}],
            }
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
            "tradingPeriods": [[period]],
        }


def _events(table):
    splits = {
        str(time): {"date": time, "numerator": ratio, "denominator": 1, "splitRatio": f"{ratio}:1"}
        for time, ratio in table["split"].items()
        if ratio != 1
    }
    paid = table["dividend"].items()
    dividends = {str(time): {"date": time, "amount": cash} for time, cash in paid if cash}
    return {name: found for name, found in (("splits", splits), ("dividends", dividends)) if found}
