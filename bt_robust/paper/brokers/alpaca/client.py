"""alpaca-py, held to the paper endpoint, with time-outs and retries that cannot double an order."""

import datetime as dt
import ipaddress
import math
import os
import re
import time
from collections.abc import Callable, Collection
from functools import partial
from typing import Any
from urllib.parse import urlsplit

from bt_robust.errors import BrokerError, SettingError

PAPER = "https://paper-api.alpaca.markets"
KEYS = ("APCA_API_KEY_ID", "APCA_API_SECRET_KEY")
TIMEOUT = 20.0
WAITS = (1.0, 2.0, 4.0, 8.0, 16.0, 32.0)
"""Seconds before each retry. Together they outlast the rate limit's minute."""
PAGE = 500
BURST, PER_MINUTE = 30, 160
"""The calls that go at once, and the pace after them. Alpaca allows 200 in a minute."""
SUFFIXES = {"WT": "WS", "UN": "U", "RI": "RT"}
"""Alpaca's suffixes for Yahoo's warrants, units and rights."""

Json = dict[str, Any]


class RefusedError(BrokerError):
    """Alpaca refused the request."""

    def __init__(self, status: int, message: str) -> None:
        super().__init__(f"Alpaca refused a request ({status}): {message}")
        self.status, self.message = status, message


def endpoint(address: str | None) -> str:
    """The paper endpoint, or a server on this machine. alpaca-py would accept the live one too."""
    address = (address or PAPER).strip().rstrip("/").removesuffix("/v2")
    if address == PAPER:
        return address
    try:
        parts = urlsplit(address)
        host = parts.hostname or ""
        bare = f"{parts.scheme}://{f'[{host}]' if ':' in host else host}"
        rebuilt = bare + (f":{parts.port}" if parts.port else "")
        local = host == "localhost" or ipaddress.ip_address(host).is_loopback
        if local and parts.scheme in ("http", "https") and rebuilt == address:
            return address
    except ValueError:
        pass
    raise SettingError(
        f"APCA_API_BASE_URL must be {PAPER} or a loopback address: bt-robust trades on paper only"
    )


def symbol_of(ticker: str) -> str:
    """Alpaca's spelling: BRK.B and BAC.PRL for Yahoo's BRK-B and BAC-PL, AAPL for AAPL.US."""
    name, mark, suffix = ticker.upper().removesuffix(".US").replace("/", "-").partition("-")
    suffix = re.sub(r"^P([A-Z]?)$", r"PR\1", SUFFIXES.get(suffix, suffix))
    return f"{name}.{suffix.replace('-', '.')}" if mark else name


class Alpaca:
    """Every failure is a :class:`BrokerError` whose text is free of the keys.

    ``on_call`` is called before each request.
    """

    def __init__(self, on_call: Callable[[], None] = lambda: None) -> None:
        self._on_call, self._allowance, self._called = on_call, float(BURST), time.monotonic()
        address = endpoint(os.environ.get("APCA_API_BASE_URL"))
        self._keys = [os.environ.get(name, "").strip() for name in KEYS]
        if not all(key and key.isascii() and key.isprintable() for key in self._keys):
            raise SettingError(f"set {' and '.join(KEYS)} to the keys of an Alpaca paper account")
        try:
            from alpaca.trading.client import TradingClient
        except ImportError:
            raise SettingError('Alpaca needs its extra: pip install "bt-robust[alpaca]"') from None
        client: Any = TradingClient
        self._api = client(*self._keys, paper=True, raw_data=True, url_override=address)
        # alpaca-py has no options for these: its own retries are blind, and it never times out.
        self._api._retry = 0
        session = self._api._session
        session.request = partial(session.request, timeout=TIMEOUT)
        session.trust_env = address == PAPER  # keys for a local server must not go to a proxy

    def cash(self) -> float:
        def read() -> float:
            account = self._api.get_account()
            if account.get("trading_blocked") or account.get("account_blocked"):
                raise BrokerError("the Alpaca account is blocked from trading")
            return number(account["cash"])

        return float(self._call(read))

    def positions(self) -> dict[str, float]:
        """Signed shares by symbol."""
        listed = self._api.get_all_positions
        return dict(self._call(lambda: {each["symbol"]: number(each["qty"]) for each in listed()}))

    def open_orders(self) -> dict[str, Json]:
        """Every open order, by client id."""
        return self._orders("open", lambda found: False)

    def closed_orders(self, wanted: Collection[str] = ()) -> dict[str, Json]:
        """The latest orders that have ended, by client id, back to all the ``wanted`` ids."""
        return self._orders("closed", lambda found: all(key in found for key in wanted))

    def _orders(self, status: str, enough: Callable[[Json], bool]) -> dict[str, Json]:
        from alpaca.trading.requests import GetOrdersRequest

        query: Json = {"status": status, "limit": PAGE, "direction": "desc"}
        found: dict[str, Json] = {}

        def read() -> list[Json]:
            return [_checked(order) for order in self._api.get_orders(GetOrdersRequest(**query))]

        while True:
            page, before = self._call(read), len(found)
            found |= {order["client_order_id"]: order for order in page}
            if len(page) < PAGE or len(found) == before or enough(found):
                return found
            # The bound is exclusive, and orders may share a time, so let the pages overlap.
            query["until"] = page[-1]["submitted_at"] + dt.timedelta(microseconds=1)

    def assets(self, symbols: list[str]) -> dict[str, Json]:
        """By symbol, all of Alpaca's assets, or if it gives no list, those of these symbols."""
        found = self._if_known(self._api.get_all_assets)
        found = found or [self._if_known(partial(self._api.get_asset, name)) for name in symbols]
        # An old listing may share its symbol with a new one.
        ranked = sorted(filter(None, found), key=lambda asset: bool(asset.get("tradable")))
        return {asset["symbol"]: asset for asset in ranked}

    def find(self, client_id: str) -> Json | None:
        """An order in any status, or None if Alpaca never received it."""
        found = self._if_known(lambda: _checked(self._api.get_order_by_client_id(client_id)))
        return None if found is None else dict(found)

    def submit(self, client_id: str, ticker: str, shares: float, limit: float | None) -> Json:
        """Place a day order. Repeating this is safe: Alpaca takes each client id once."""
        from alpaca.trading.requests import LimitOrderRequest, MarketOrderRequest

        fields: Json = {
            "symbol": symbol_of(ticker),
            "qty": abs(shares),
            "side": "buy" if shares > 0 else "sell",
            "time_in_force": "day",
            "client_order_id": client_id,
        }
        request = (
            LimitOrderRequest(**fields, limit_price=limit)
            if limit
            else MarketOrderRequest(**fields)
        )
        try:
            return dict(self._call(lambda: _checked(self._api.submit_order(request))))
        except RefusedError as error:
            # The code for a duplicate id is shared by other errors, so only a look-up tells.
            if (existing := self.find(client_id)) is not None:
                return existing
            if "client_order_id" in error.message:
                raise BrokerError(
                    f"Alpaca has order {client_id} but does not show it yet"
                ) from None
            raise

    def cancel(self, order_id: str) -> None:
        """Ask for a cancellation. An order that has finished meanwhile is no error."""
        try:
            self._call(lambda: self._api.cancel_order_by_id(order_id))
        except RefusedError as error:
            if error.status not in (404, 422):
                raise

    def _if_known(self, request: Callable[[], Any]) -> Any:
        try:
            return self._call(request)
        except RefusedError as error:
            if error.status == 404:
                return None
            raise

    def _call(self, request: Callable[[], Any]) -> Any:
        from alpaca.common.exceptions import APIError

        for wait in (*WAITS, None):
            self._pace()
            try:
                return request()
            except APIError as error:
                status, why = error.status_code or 0, self._without_keys(error)
                if status == 401 or (status == 403 and "forbidden" in why.lower()):
                    raise BrokerError(
                        f"Alpaca refused the keys; check {' and '.join(KEYS)}"
                    ) from None
                if status not in (408, 429) and status < 500:
                    raise RefusedError(status, why) from None
                why = f"{status}: {why}"
            except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
                why = f"{type(error).__name__}: {self._without_keys(error)}"
            if wait is not None:
                time.sleep(wait)
        raise BrokerError(f"Alpaca gave no usable answer ({why}); run again, which doubles nothing")

    def _pace(self) -> None:
        """Wait until another call fits within the rate limit."""
        gap = 60 / PER_MINUTE
        allowance = min(self._allowance + (time.monotonic() - self._called) / gap, BURST)
        if allowance < 1:
            time.sleep((1 - allowance) * gap)
        self._allowance, self._called = max(allowance - 1, 0), time.monotonic()
        self._on_call()

    def _without_keys(self, error: Exception) -> str:
        text = str(error)
        for key in self._keys:
            text = text.replace(key, "***")
        return text[:200]


def number(text: Any) -> float:
    """One of Alpaca's numbers, which come as text."""
    if not math.isfinite(value := float(text)):
        raise ValueError(f"{text!r} is not a finite number")
    return value


def _checked(order: Json) -> Json:
    """The fields of an order that we read, with its numbers as floats."""
    filled = number(order["filled_qty"] or 0)
    return {
        **{
            name: str(order[name]) for name in ("id", "client_order_id", "symbol", "side", "status")
        },
        "qty": number(order["qty"] or 0),
        "filled": filled,
        "price": number(order["filled_avg_price"]) if filled else 0.0,
        **{
            name: order.get(name) and dt.datetime.fromisoformat(order[name])
            for name in ("submitted_at", "filled_at")
        },
    }
