"""The base of every rebalancing strategy."""

import datetime as dt
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeAlias

import backtrader as bt
import numpy as np
import pandas as pd

from bt_robust import validate
from bt_robust.errors import BtRobustWarning, DataError, SettingError, SolverError
from bt_robust.optimize import Solution
from bt_robust.optimize.problem import DUST
from bt_robust.trading import internals
from bt_robust.trading.clearing import Clearing, clearing_of
from bt_robust.trading.corporate import Delisting
from bt_robust.trading.records import Rebalance, whole_if_so
from bt_robust.trading.schedule import ONCE, Schedule
from bt_robust.trading.screen import REASONS, Screen
from bt_robust.trading.sizer import LotSizer
from bt_robust.trading.snapshot import Snapshot
from bt_robust.trading.tape import Tape

Targets: TypeAlias = Solution | pd.Series | Mapping[str, float] | None
FILLS = ("next-open", "close")


class RebalanceStrategy(bt.Strategy):
    """Schedules, screens, sizes and orders. A subclass only supplies :meth:`target_weights`.

    ``lookback`` is the number of returns handed over. ``rebalance`` is "daily", "weekly",
    "monthly", "quarterly", "once" or a number of bars. Nothing is decided before ``start``.
    ``fill`` is "next-open", or "close" for the deciding close. An order that cannot fill waits
    up to ``order_life`` bars. ``screen`` says which stocks may be bought.
    """

    params: Any = (
        ("lookback", 252),
        ("rebalance", "monthly"),
        ("start", None),
        ("fill", "next-open"),
        ("order_life", 5),
        ("screen", Screen()),
    )

    estimates_risk = True
    """Whether a stale price would mislead this strategy. See :meth:`Screen.verdicts`."""

    stateless = False
    """Set it in a class that decides from its parameters and the snapshot alone.

    A paper run then replays only the lookback, and not the account's whole life.
    """

    def target_weights(self, snapshot: Snapshot) -> Targets:
        """Weights by ticker that add up to at most 1, a :class:`Solution`, or None to do nothing.

        Frozen holdings are kept whatever this says, and the rest is scaled down to fit if needed.
        """
        raise SettingError(f"{type(self).__name__} must define target_weights(self, snapshot)")

    def start(self) -> None:
        validate.whole("lookback", self.p.lookback, 2 if self.estimates_risk else 0)
        validate.choice("fill", self.p.fill, FILLS)
        validate.whole("order_life", self.p.order_life)
        if not isinstance(self.p.screen, Screen):
            raise SettingError(f"screen must be a Screen, not {self.p.screen!r}")
        self.schedule = Schedule(self.p.rebalance)
        self.rebalances: list[Rebalance] = []
        self._opens = None if self.p.start is None else validate.day("start", self.p.start)
        self._working: list[Any] = []

        if type(self.sizer) is bt.sizers.FixedSize and self.sizer.p.stake == 1:
            self.setsizer(LotSizer())
        if not isinstance(self.sizer, LotSizer):
            raise SettingError(
                f"{type(self).__name__} sizes the whole portfolio at once, which needs a "
                f"LotSizer and not a {type(self.sizer).__name__}"
            )
        self._lots = [self.sizer.lot(feed) for feed in self.datas]

        self._clearing = clearing_of(self.broker)
        if self._clearing is not None and self._clearing.tape.bar >= 0:
            self._clearing.release()  # left on a stock broker by an earlier run
            self._clearing = None
        if self._clearing is None and isinstance(self.broker, bt.brokers.BackBroker):
            self._clearing = Clearing(self.broker, Delisting())
        if self._clearing is None and self.p.fill == "close":
            raise SettingError('fill="close" needs a simulated broker')
        self.tape = Tape(self.datas) if self._clearing is None else self._clearing.tape
        self._tickers = pd.Index(self.tape.tickers)

    def stop(self) -> None:
        clearing = clearing_of(self.broker)
        if clearing is not None and clearing.lots is None:  # a stock broker that we took over
            clearing.release()
        if self.tape.bar < self.p.lookback:
            warnings.warn(
                f"{type(self).__name__} never traded: lookback={self.p.lookback} needs "
                f"{self.p.lookback + 1} bars, and the feeds had {self.tape.bar + 1}",
                BtRobustWarning,
                stacklevel=2,
            )

    def prenext(self) -> None:
        """Backtrader holds ``next`` back until every feed has started; late listings must not."""
        self.next()

    def next(self) -> None:
        if "schedule" not in vars(self):
            raise SettingError(f"{type(self).__name__}.start must call super().start()")
        tape = self.tape
        if self._clearing is None:
            tape.update()
        self.schedule.waited += 1
        ready = tape.bar >= self.p.lookback and (self._opens is None or tape.date >= self._opens)
        if ready and self.is_due(tape.date):
            self.rebalance_now()

    def is_due(self, today: dt.date) -> bool:
        """Whether to rebalance at this close. Override it for a calendar of your own."""
        return self.schedule.is_due(today)

    def place(self, feed: Any, shares: float, last_bar: int, planned: bool = False) -> Any:
        """Order signed ``shares`` under the ledger's rules, to fill by the tape's ``last_bar``."""
        info = {"lot": self._lots[self.tape.column[id(feed)]], "last_bar": last_bar}
        if self._clearing is not None:
            info |= internals.SKIP_CASH_CHECK
        send = self.buy if shares > 0 else self.sell
        self._working.append(send(data=feed, size=None if planned else abs(shares), **info))
        return self._working[-1]

    def _held(self) -> np.ndarray:
        if self._clearing is None:
            return np.array([self.getposition(feed).size for feed in self.datas], dtype=float)
        # getposition would add every feed to those that the broker values on every bar.
        held = np.zeros(len(self.datas))
        for feed, position in self.broker.positions.items():
            held[self.tape.column[id(feed)]] = position.size
        return held

    def _snapshot(self, held: np.ndarray) -> Snapshot:
        tape, lookback, names = self.tape, self.p.lookback, self.tape.tickers
        verdicts = self.p.screen.verdicts(tape, lookback, self.estimates_risk)
        owned = held.nonzero()[0]
        values = held[owned] * tape.close[owned]
        value = self.broker.getcash() + float(values.sum())
        can_trade = self.p.screen.can_trade(tape)
        return Snapshot(
            tape.date,
            value,
            {names[col]: float(v / value) for col, v in zip(owned, values, strict=True)},
            [names[col] for col in owned if not can_trade[col]],
            {
                names[col]: REASONS[verdicts[col]]
                for col in verdicts.nonzero()[0]
                if verdicts[col] > 1
            },
            self._tickers,
            verdicts == 0,
            tape.window(lookback)[0],
            tape.close,
            tape.window_dates(lookback),
        )

    def rebalance_now(self) -> None:
        """Decide at this close, place the orders, and add an entry to ``rebalances``."""
        held = self._held()
        self.snapshot = snapshot = self._snapshot(held)
        entry = Rebalance(
            snapshot.date,
            "skipped",
            snapshot.value,
            left_out=snapshot.left_out,
            frozen=snapshot.frozen,
        )
        if not snapshot.tickers:  # stay due, and say so once
            note = "no stock may be bought"
            if not (self.rebalances and self.rebalances[-1].note == note):
                self.rebalances.append(replace(entry, note=note))
            return
        try:
            targets, note = self.target_weights(snapshot), "the strategy gave no weights"
        except SolverError as error:
            targets, note = None, str(error)
        if targets is not None or self.schedule.rule not in ONCE:
            self.schedule.mark_done(snapshot.date)
        if targets is None:
            self.rebalances.append(replace(entry, note=note))
            return
        found: dict[str, Any] = {"status": "set"}
        if isinstance(targets, Solution):
            names = ("status", "objective", "worst_mean", "worst_variance")
            found = {name: value for name in names if (value := getattr(targets, name)) == value}
            targets = targets.weights
        weights, notes = self._permitted(targets, snapshot)
        trades = self._trade(weights, held, snapshot)
        if not self.sizer.proven:
            notes.append("the exact allocation stopped at its node limit")
        self.rebalances.append(
            replace(
                entry,
                **found,
                targets=self._by_ticker(weights),
                shares=self._by_ticker(held + trades),
                orders=self._by_ticker(trades),
                note="; ".join(notes),
            )
        )

    def _by_ticker(self, values: np.ndarray) -> dict[str, float]:
        return {self.tape.tickers[col]: whole_if_so(values[col]) for col in values.nonzero()[0]}

    def _permitted(self, targets: Any, snapshot: Snapshot) -> tuple[np.ndarray, list[str]]:
        """The weights as an array, cut to what the ledger's rules allow, with notes on any cut."""
        who = f"{type(self).__name__} on {snapshot.date}"
        if not isinstance(targets, pd.Series | Mapping):
            raise DataError(f"{who} gave a {type(targets).__name__}, not weights by ticker")
        weights, refused = np.zeros(len(self.datas)), []
        for ticker, weight in targets.items():
            if weight == 0 or ticker in snapshot.frozen:
                continue
            if ticker not in self._tickers or not -DUST < weight < np.inf:
                raise DataError(
                    f"{who} gave {ticker} the weight {weight}; weights must be finite, not "
                    "negative, and for known tickers"
                )
            if ticker not in snapshot.tickers and weight > snapshot.holdings.get(ticker, 0.0):
                weight = snapshot.holdings.get(ticker, 0.0)
                refused.append(ticker)
            weights[self._tickers.get_loc(ticker)] = weight if weight > DUST else 0.0
        notes = [f"not bought, being left out: {validate.listing(refused)}"] if refused else []
        if (total := weights.sum()) > 1.02:
            raise DataError(f"{who} gave weights that add up to {total:g}; the most is 1")
        room = max(1 - sum(snapshot.holdings[ticker] for ticker in snapshot.frozen), 0)
        if total > room + 1e-6:
            weights *= room / total
            notes.append(f"the weights were scaled by {room / total:.4f} to fit")
        for ticker in snapshot.frozen:
            weights[self._tickers.get_loc(ticker)] = snapshot.holdings[ticker]
        return weights, notes

    def _trade(self, weights: np.ndarray, held: np.ndarray, snapshot: Snapshot) -> np.ndarray:
        """Replace any waiting orders by those that reach ``weights``. Gives the signed shares."""
        for order in self._working:
            if order.alive() and self._clearing is not None:
                self._clearing.drop(order, "cancelled", "replaced by a new rebalance")
            elif order.alive():
                self.cancel(order)
        self._working = []

        prices, trades = self.tape.close, np.zeros(len(held))
        targets = weights * snapshot.value
        changing = (np.abs(targets - held * prices) > DUST * snapshot.value).nonzero()[0]
        if len(changing):
            feeds = [self.datas[col] for col in changing]
            trades[changing] = self.sizer.plan(
                feeds, targets[changing], prices[changing], held[changing]
            )
        # Sales first, and the largest purchase last, where a trim distorts least.
        for col in sorted(trades.nonzero()[0], key=lambda col: trades[col] * prices[col]):
            self.place(
                self.datas[col], trades[col], self.tape.bar + self.p.order_life, planned=True
            )
        if self.p.fill == "close" and self._clearing is not None:
            self._clearing.fill_at_close(self._working)
            internals.notify_now(self)
        return trades
