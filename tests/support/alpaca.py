"""A stateful stand-in for Alpaca's paper API on loopback, from its documented behaviour."""

import datetime as dt
import json
import multiprocessing
import threading
import time
import uuid
from collections import defaultdict, deque
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

KEY, SECRET = "PKSTANDINKEY", "stand-in-secret-0123456789"
OPEN = ("accepted", "new", "partially_filled", "pending_cancel")


class Clock:
    """Time that passes only by sleeping, which takes none. Forked processes share it."""

    def __init__(self):
        self._now = multiprocessing.RawValue("d")

    def monotonic(self):
        return self._now.value

    def sleep(self, seconds):
        self._now.value += seconds


class Alpaca:
    """Orders wait until ``trade`` or, while ``prices`` is set, fill as they arrive.

    ``faults`` lists what happens to the next POSTs: 429, 500, "504 after" and "slow after" (the
    order is accepted first), or a function that is called after accepting and before answering.

    As on Alpaca's paper accounts, nothing but a fill changes a position, so no split does. While
    ``stuck``, a cancellation stays pending. ``day`` dates the fills.

    It refuses a purchase under a dollar, both sides of a stock at once, and over 200 calls in a
    minute of its ``clock``. ``refusals`` has the message of each.
    """

    def __init__(self, cash):
        self.cash, self.positions, self.orders = float(cash), defaultdict(int), {}
        self.prices, self.faults, self.untradable, self.requests = None, [], set(), []
        self.assets = {"A", "B", "BRK.B", "BAC.PRL", *(f"S{n:04}" for n in range(4))}
        self.whole_only, self.stuck, self.day = set(), False, None
        self.clock, self.calls, self.refusals = Clock(), deque(maxlen=200), []
        self.lock = threading.RLock()
        self.server = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self.server.alpaca = self
        self.url = f"http://127.0.0.1:{self.server.server_port}"
        threading.Thread(target=self.server.serve_forever, args=(0.01,), daemon=True).start()

    def stop(self):
        self.server.shutdown()
        self.server.server_close()

    @property
    def open_orders(self):
        return [order for order in self.orders.values() if order["status"] in OPEN]

    def reset(self, cash=100_000):
        self.cash, self.positions, self.orders = float(cash), defaultdict(int), {}

    def by_hand(self, symbol, shares, price):
        """A trade on Alpaca's own site."""
        side = "buy" if shares > 0 else "sell"
        _, order = self.accept({"symbol": symbol, "side": side, "qty": abs(shares)})
        self._fill(self.orders[order["client_order_id"]], abs(shares), price)

    def trade(self, prices, share=1.0, closing=True):
        """A session: fill that share of each open order, and at its close expire the rest."""
        with self.lock:
            self.clock.sleep(3600 * closing)
            for order in [o for o in self.open_orders if o["status"] != "pending_cancel"]:
                left = round(float(order["qty"]) - float(order["filled_qty"]), 9)
                price, count = (
                    float(prices[order["symbol"]]),
                    left if share == 1 else left * share // 1,
                )
                if count and price <= float(order["limit_price"] or "inf"):
                    self._fill(order, count, price)
                if closing and order["status"] != "filled":
                    order["status"] = "expired"

    def _fill(self, order, count, price):
        done, side = float(order["filled_qty"]), 1 if order["side"] == "buy" else -1
        paid = done * float(order["filled_avg_price"] or 0) + count * price
        self.cash -= side * count * price
        self.positions[order["symbol"]] = round(self.positions[order["symbol"]] + side * count, 9)
        order["filled_qty"], order["filled_avg_price"] = (
            _text(done + count),
            str(paid / (done + count)),
        )
        order["status"] = "filled" if order["filled_qty"] == order["qty"] else "partially_filled"
        order["filled_at"] = self.day and f"{self.day}T14:30:01.123456789Z"

    def accept(self, asked):
        name, shares = asked.get("client_order_id") or str(uuid.uuid4()), float(asked["qty"])
        if name in self.orders:
            return 422, {"code": 40010001, "message": "client_order_id must be unique"}
        if len(name) > 48 or asked["symbol"] in self.untradable:
            return 422, {"code": 40010001, "message": f"asset {asked['symbol']} is not tradable"}
        sides = {each["side"] for each in self.open_orders if each["symbol"] == asked["symbol"]}
        if sides - {asked["side"]}:
            return self._refuse(403, "potential wash trade detected. use complex orders")
        if asked["side"] == "buy" and 0 < shares * asked.get("limit_price", 0) < 1:
            return self._refuse(403, "cost basis must be >= minimal amount of order 1")
        reserved = sum(
            (float(each["qty"]) - float(each["filled_qty"])) * float(each["limit_price"] or 0)
            for each in self.open_orders
        )
        if (
            asked["side"] == "buy"
            and shares * asked.get("limit_price", 0) > self.cash - reserved + 1e-6
        ):
            return 403, {"code": 40310000, "message": "insufficient buying power"}
        # Three orders share each time, as they can at Alpaca, which paging has to survive.
        when = dt.datetime(2024, 1, 1, tzinfo=dt.UTC) + dt.timedelta(seconds=len(self.orders) // 3)
        order = self.orders[name] = {
            "id": str(uuid.uuid4()),
            "client_order_id": name,
            "symbol": asked["symbol"],
            "side": asked["side"],
            "qty": _text(shares),
            "limit_price": asked.get("limit_price") and str(asked["limit_price"]),
            "status": "accepted",
            "filled_qty": "0",
            "filled_avg_price": None,
            "filled_at": None,
            "submitted_at": when.isoformat().replace("+00:00", "Z"),
        }
        answer = dict(order)
        if self.prices is not None:
            self.trade(self.prices, closing=False)
        return 200, answer

    def _refuse(self, status, message):
        self.refusals.append(message)
        return status, {"code": status * 100_000 + 10_000, "message": message}

    def limited(self):
        now = self.clock.monotonic()
        if len(self.calls) == 200 and now - self.calls[0] < 60:
            return self._refuse(429, "too many requests.")
        return self.calls.append(now)

    def answer(self, method, path, query):
        if path == "/v2/account":
            return 200, {"cash": f"{self.cash:.2f}", "status": "ACTIVE", "trading_blocked": False}
        if path == "/v2/positions":
            return 200, [{"symbol": s, "qty": _text(n)} for s, n in self.positions.items() if n]
        if path == "/v2/assets":
            return 200, [
                {"symbol": symbol, "class": "us_equity", "status": "active"}
                | {"tradable": symbol not in self.untradable}
                | {"fractionable": symbol not in self.whole_only}
                for symbol in sorted(self.assets)
            ]
        if path == "/v2/orders:by_client_order_id" and query["client_order_id"] in self.orders:
            return 200, self.orders[query["client_order_id"]]
        if path == "/v2/orders":
            until = dt.datetime.fromisoformat(query.get("until", "2100-01-01T00:00Z"))
            wanted = {"open": [True], "closed": [False]}.get(query.get("status", "open"), [0, 1])
            listed = [o for o in self.orders.values() if (o["status"] in OPEN) in wanted]
            listed = [o for o in listed if dt.datetime.fromisoformat(o["submitted_at"]) < until]
            return 200, listed[::-1][: min(int(query.get("limit", 50)), 500)]
        for order in self.orders.values() if method == "DELETE" else ():
            if path == f"/v2/orders/{order['id']}":
                if order["status"] not in OPEN:
                    return 422, {"code": 42210000, "message": "order is not cancelable"}
                order["status"] = "pending_cancel" if self.stuck else "canceled"
                return 204, ""
        return 404, {"code": 40410000, "message": "not found"}


def _text(shares):
    return f"{shares:.9f}".rstrip("0").rstrip(".")


class _Handler(BaseHTTPRequestHandler):
    def log_message(self, *args):
        pass

    def respond(self):
        alpaca, parts = self.server.alpaca, urlsplit(self.path)
        sent = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        keys = self.headers["APCA-API-KEY-ID"], self.headers["APCA-API-SECRET-KEY"]
        fault = None
        with alpaca.lock:
            alpaca.requests.append((self.command, parts.path))
            if keys != (KEY, SECRET):
                status, body = 403, {"message": f"forbidden: {keys}"}
            elif refusal := alpaca.limited():
                status, body = refusal
            elif self.command != "POST":
                status, body = alpaca.answer(self.command, parts.path, dict(parse_qsl(parts.query)))
            elif (fault := alpaca.faults.pop(0) if alpaca.faults else None) in (429, 500):
                status, body = fault, f"<html>try again, {keys}</html>"
            else:
                status, body = alpaca.accept(json.loads(sent))
            text = body if isinstance(body, str) else json.dumps(body)
        if fault == "504 after":
            status, text = 504, "<html>Gateway Timeout</html>"
        elif fault == "slow after":
            time.sleep(1.0)
        elif callable(fault):
            fault()
        try:
            self.send_response(status)
            self.send_header("Content-Length", str(len(text)))
            self.end_headers()
            self.wfile.write(text.encode())
        except ConnectionError:
            pass

    do_GET = do_POST = do_DELETE = respond
