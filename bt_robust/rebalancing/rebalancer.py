"""When a strategy decides, and on what: the schedule, the screen and the snapshot."""

import datetime as dt
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from bt_robust import durations, validate
from bt_robust.errors import SettingError, SolverError
from bt_robust.ledger.records import Rebalance
from bt_robust.ledger.tape import MEMORY
from bt_robust.optimize import Solution
from bt_robust.optimize.constraints.record import Limits
from bt_robust.rebalancing.loss_bound import LossBound, Risk
from bt_robust.rebalancing.portfolio import Portfolio
from bt_robust.rebalancing.schedule import ONCE, Schedule
from bt_robust.rebalancing.screen import BARRED, OUTSIDE, REASONS, UNLISTED, YOUNG, Screen
from bt_robust.rebalancing.snapshot import Snapshot, pace
from bt_robust.rebalancing.trader import Targets as Targets
from bt_robust.rebalancing.trader import Trader
from bt_robust.rebalancing.universe import Members, Universe
from bt_robust.rebalancing.weights import leavers
from bt_robust.tickers import separated

FILLS = ("next-open", "close")
NO_STOCK = "no stock may be bought"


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
        trader, schedule = self._portfolio_trader, self.schedule
        held = self._managed_portfolio.holdings()
        if trader.owed and trader.value(held) <= 0:
            return  # all is being sold for withdrawals
        self.snapshot = snapshot = self._snapshot(held)
        repeated = self.rebalances and self.rebalances[-1].note == NO_STOCK
        if not snapshot.tickers and repeated and not leavers(snapshot):
            return  # stay due, and say so once
        if schedule.last is not None:
            usual = schedule.holding_period(pace(self.tape.days()[-MEMORY:]))
            trader.bound.note_period(schedule.waited, usual, schedule.is_due(snapshot.date))
        targets, note = None, NO_STOCK
        if snapshot.tickers:
            try:
                targets, note = self.target_weights(snapshot), "the strategy gave no weights"
            except SolverError as error:
                note = str(error)
            if targets is not None or schedule.rule not in ONCE:
                schedule.mark_done(snapshot.date)
        solved, period = isinstance(targets, Solution), trader.bound.state.bars
        risk = Risk(self.tape, len(snapshot._returns), solved, schedule, period)
        self._last_targets, self._last_period = targets, risk.period
        limits = Limits() if targets is None else self._limits_of_targets(targets)
        self.rebalances.append(trader.carry_out(snapshot, held, targets, note, limits, risk))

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
        self._counted_bar = self._judged_bar = -1
        self._lookback_full = False
        self._barred_columns = np.zeros(len(self._tickers), dtype=bool)
        self._unready_columns: list[int] = []
        self._retired_columns: list[int] = []
        if (tradable := self._tickers_for_trading()) is not None:
            if unknown := [name for name in tradable if name not in self._tickers]:
                raise SettingError(
                    f"tradable names {validate.listing(unknown)}, for which there are no prices"
                )
            self._barred_columns = ~self._tickers.isin(tradable)

    def _start_trader(self, bound: LossBound, universe: Universe | None) -> None:
        """Get ready to trade the portfolio, which is managed by now."""
        portfolio = self._managed_portfolio
        if self.schedule.rule in ONCE and type(self).is_due is Rebalancer.is_due:
            if bound.limit is not None:
                portfolio.warn("this buys once, so max_loss is a limit on the first year alone")
            if universe is not None:
                portfolio.warn("this buys once, so stocks that leave the universe are kept")
        self._portfolio_trader = Trader(portfolio, bound, self.p, type(self).__name__)
        self._universe_members = (
            None if universe is None else Members(universe, self.tape.tickers, portfolio.warn)
        )

    def _tickers_for_trading(self) -> list[str] | None:
        """The tickers that may be traded, or None for all."""
        given = separated(self.p.tradable)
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
            if self._portfolio_trader.lacks_cash:
                can_trade = self.p.screen.can_trade(tape) & ~self._barred_columns
                self._portfolio_trader.raise_cash(can_trade)

    def _snapshot(self, held: np.ndarray) -> Snapshot:
        tape, names = self.tape, self.tape.tickers
        lookback = durations.bars_in(self.p.lookback, tape.days())
        if lookback < 2 and self.estimates_risk:
            raise SettingError(
                f"lookback={self.p.lookback} holds fewer than 2 returns on {tape.date}; lengthen it"
            )
        verdicts = self.p.screen.verdicts(tape, lookback, self.estimates_risk)
        verdicts[[col for col in self._unready_columns if verdicts[col] != UNLISTED]] = YOUNG
        if self._universe_members is not None:
            verdicts[~self._universe_members.on(tape.date) & (verdicts != UNLISTED)] = OUTSIDE
        verdicts[self._retired_columns] = OUTSIDE
        verdicts[self._barred_columns] = BARRED
        owned, barred = held.nonzero()[0], (verdicts > UNLISTED).nonzero()[0]
        value = self._portfolio_trader.value(held)
        weights = (held[owned] * tape.close[owned] / value).tolist()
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
            self._portfolio_trader.bound.state.reserve,
        )
