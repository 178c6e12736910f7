"""One rebalance from end to end: schedule, screen, snapshot, weights, lots and orders."""

import datetime as dt
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bt_robust import durations, validate
from bt_robust.allocation.shares import tidy
from bt_robust.errors import SettingError, SolverError
from bt_robust.ledger.records import Rebalance
from bt_robust.optimize import Solution
from bt_robust.optimize.limits import Limits, slack
from bt_robust.optimize.problem import DUST
from bt_robust.rebalancing.portfolio import Portfolio
from bt_robust.rebalancing.schedule import ONCE, Schedule
from bt_robust.rebalancing.screen import BARRED, REASONS, UNLISTED, YOUNG, Screen
from bt_robust.rebalancing.snapshot import Snapshot
from bt_robust.rebalancing.solving import without_volume
from bt_robust.rebalancing.weights import permitted_weights

Targets: TypeAlias = Solution | pd.Series | Mapping[str, float] | None
FILLS = ("next-open", "close")


class Rebalancer:
    """The part of :class:`RebalanceStrategy` that needs no Backtrader.

    ``p`` holds that class's parameters. Users derive from it, so each name here that is not for
    them begins with an underscore.
    """

    p: Any

    estimates_risk = True
    """Whether a stale price would mislead this strategy. See :meth:`Screen.verdicts`."""

    def target_weights(self, snapshot: Snapshot) -> Targets:
        """Weights by ticker that add up to at most 1, a :class:`Solution`, or None to do nothing.

        Frozen holdings are kept whatever this says, and the rest is scaled down to fit if needed.
        """
        raise SettingError(f"{type(self).__name__} must define target_weights(self, snapshot)")

    def is_due(self, today: dt.date) -> bool:
        """Whether to rebalance at this close. Override it for a calendar of your own."""
        return self.schedule.is_due(today)

    def rebalance_now(self) -> None:
        """Decide at this close if the strategy is ready to, and place the orders."""
        if not self._may_decide_on_bar():
            return
        held = self._managed_portfolio.holdings()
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
        limits, unlimited = self._limits_of_targets(targets), []
        if isinstance(targets, Solution):
            names = ("objective", "worst_mean", "worst_variance")
            figures = {name: getattr(targets, name) for name in names}
            found = {k: float(v) for k, v in figures.items() if v is not None and np.isfinite(v)}
            unlimited = without_volume(targets)
            found["status"], targets = targets.status, targets.weights
        weights, notes = permitted_weights(
            targets, snapshot, self._ticker_columns, type(self).__name__
        )
        trades, finished = self._trade(weights * snapshot.value, held, snapshot.value, limits)
        if unlimited:
            notes.append(f"DaysOfVolume has no known volume for {validate.listing(unlimited)}")
        if not finished:
            notes.append("the exact allocation stopped at its node limit")
        self.rebalances.append(
            replace(
                entry,
                **found,
                targets=self._by_ticker(weights),
                shares=self._by_ticker(held + trades),
                orders=self._by_ticker(trades),
                note="; ".join(notes),
                limits=limits.recorded(),
            )
        )

    def _read_params(self) -> None:
        """Check the parameters, and start the schedule and the list of rebalances."""
        durations.check("lookback", self.p.lookback, 2 if self.estimates_risk else 0)
        validate.choice("fill", self.p.fill, FILLS)
        validate.whole("order_life", self.p.order_life)
        if not isinstance(self.p.screen, Screen):
            raise SettingError(f"screen must be a Screen, not {self.p.screen!r}")
        self.schedule = Schedule(self.p.rebalance)
        self.rebalances: list[Rebalance] = []
        self._opens = None if self.p.start is None else validate.day("start", self.p.start)

    def _manage(self, portfolio: Portfolio) -> None:
        """Take charge of a portfolio, before its first bar."""
        self._managed_portfolio, self.tape = portfolio, portfolio.tape
        self._tickers = pd.Index(self.tape.tickers)
        self._ticker_columns = {ticker: col for col, ticker in enumerate(self.tape.tickers)}
        self._counted_bar = self._judged_bar = -1
        self._lookback_full = False
        self._barred_columns = np.zeros(len(self._tickers), dtype=bool)
        self._unready_columns: list[int] = []
        if (tradable := self._tickers_for_trading()) is not None:
            if unknown := [name for name in tradable if name not in self._ticker_columns]:
                raise SettingError(
                    f"tradable names {validate.listing(unknown)}, for which there are no prices"
                )
            self._barred_columns = ~self._tickers.isin(tradable)

    def _tickers_for_trading(self) -> list[str] | None:
        """The tickers that may be traded, or None for all."""
        given = self.p.tradable
        if isinstance(given, str):
            return [name.strip() for name in given.split(",")]
        if given is not None and not (isinstance(given, Collection) and len(given)):
            raise SettingError(f"tradable must be a list of tickers, not {given!r}")
        return None if given is None else list(given)

    def _may_decide_on_bar(self) -> bool:
        """Count the tape's new bars, and say whether a decision may be made on this one."""
        tape = self.tape
        self.schedule.waited += tape.bar - self._counted_bar
        self._counted_bar = tape.bar
        return (self._opens is None or tape.date >= self._opens) and self._has_lookback()

    def _has_lookback(self) -> bool:
        if not self._lookback_full:
            first = durations.first_full(self.p.lookback, self.tape.days())
            self._lookback_full = self.tape.bar >= first
        return self._lookback_full

    def _limits_of_targets(self, targets: Targets) -> Limits:
        """What the lots and the real holdings are to keep to."""
        if not isinstance(targets, Solution) or not (targets.constraints or targets.band):
            return Limits()
        tickers = self._tickers[~self._barred_columns]
        return Limits.of(targets.constraints, targets.band, tickers, self.snapshot.holdings)

    def _at_close(self) -> None:
        """Rebalance if that is due. Each bar is judged once, when all of it is there."""
        tape = self.tape
        if self._may_decide_on_bar() and tape.complete and self._judged_bar < tape.bar:
            self._judged_bar = tape.bar
            if self.is_due(tape.date):
                self.rebalance_now()

    def _snapshot(self, held: np.ndarray) -> Snapshot:
        tape, names = self.tape, self.tape.tickers
        lookback = durations.bars_in(self.p.lookback, tape.days())
        if lookback < 2 and self.estimates_risk:
            raise SettingError(
                f"lookback={self.p.lookback} holds fewer than 2 returns on {tape.date}; lengthen it"
            )
        verdicts = self.p.screen.verdicts(tape, lookback, self.estimates_risk)
        verdicts[[col for col in self._unready_columns if verdicts[col] != UNLISTED]] = YOUNG
        verdicts[self._barred_columns] = BARRED
        owned, barred = held.nonzero()[0], (verdicts > UNLISTED).nonzero()[0]
        values = held[owned] * tape.close[owned]
        value = self._managed_portfolio.cash() + float(values.sum())
        weights = (values / value).tolist()
        return Snapshot(
            tape.date,
            value,
            {names[col]: weight for col, weight in zip(owned.tolist(), weights, strict=True)},
            [
                names[col]
                for col in owned[(self._barred_columns | ~self.p.screen.can_trade(tape))[owned]]
            ],
            {names[col]: REASONS[verdicts[col]] for col in barred.tolist()},
            self._tickers,
            verdicts == 0,
            tape.window(lookback)[0],
            tape.close,
            tape.window_dates(lookback),
            names,
            tape.turnover(),
        )

    def _trade(
        self, targets: np.ndarray, held: np.ndarray, value: float, limits: Limits
    ) -> tuple[np.ndarray, bool]:
        """Replace any waiting orders by those that reach ``targets``, which are in money.

        Gives the signed shares ordered, and whether the allocation finished its search.
        """
        portfolio, prices = self._managed_portfolio, self.tape.close
        portfolio.cancel_orders("replaced by a new rebalance")
        trades, finished = np.zeros(len(held)), True
        changing = (np.abs(targets - held * prices) > DUST * value).nonzero()[0]
        if len(changing):
            caps = limits.caps(self.tape.tickers, changing)
            ceilings = None if caps is None else (caps + slack(caps)) * value
            room = ceilings, float(limits.min_weight - slack(limits.min_weight)) * value
            sized = portfolio.plan(changing, targets[changing], held[changing], room)
            trades[changing], finished = sized
        # Sales first, and the largest purchase last, where a trim distorts least.
        cols = trades.nonzero()[0]
        cols = cols[(trades[cols] * prices[cols]).argsort(kind="stable")]
        orders = list(zip(cols.tolist(), trades[cols].tolist(), strict=True))
        portfolio.send(orders, self.tape.bar + self.p.order_life, self.p.fill == "close")
        return trades, finished

    def _by_ticker(self, values: np.ndarray) -> dict[str, float]:
        names, cols = self.tape.tickers, values.nonzero()[0]
        pairs = zip(cols.tolist(), values[cols].tolist(), strict=True)
        return {names[col]: tidy(value) for col, value in pairs}
