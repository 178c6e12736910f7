"""Carrying out what a strategy decided: its weights, within the loss limit, as orders."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bt_robust import validate
from bt_robust.ledger.records import Rebalance
from bt_robust.ledger.tape import USUAL
from bt_robust.ledger.valuation import holdings_value, position_values
from bt_robust.optimize import Constraint, RobustOptimizer, Solution
from bt_robust.optimize.constraints.base import Outcome
from bt_robust.optimize.constraints.record import Limits
from bt_robust.rebalancing.drafts import Draft, Positions, record_of
from bt_robust.rebalancing.drawdown import Peaks
from bt_robust.rebalancing.figures import figures_of, missed_target
from bt_robust.rebalancing.loss_bound import LossBound, Risk
from bt_robust.rebalancing.permits import Permits
from bt_robust.rebalancing.plan import Plan
from bt_robust.rebalancing.policy import Targets
from bt_robust.rebalancing.portfolio import Portfolio
from bt_robust.rebalancing.slowing import slowed
from bt_robust.rebalancing.snapshot import Snapshot
from bt_robust.rebalancing.solving import without_volume
from bt_robust.rebalancing.trades import Held, plan_cuts, plan_trades, plan_withdrawal, send_trades
from bt_robust.rebalancing.weights import leavers, permitted_weights

NO_LIMITS = Limits()


class Trader:
    """Trades ``portfolio`` on the terms of ``plan``. ``name`` is the strategy's, for messages."""

    def __init__(
        self,
        portfolio: Portfolio,
        plan: Plan,
        name: str,
        optimizer: Callable[[], RobustOptimizer | None],
    ) -> None:
        self.portfolio, self.plan, self.name, self.optimizer = portfolio, plan, name, optimizer
        self._has_fallen = False
        self.bound = LossBound(plan.loss_confidence, plan.max_loss)
        self.tape, self.account = portfolio.tape, portfolio.account
        self.names = np.array(self.tape.tickers, dtype=object)
        self.columns = {ticker: col for col, ticker in enumerate(self.tape.tickers)}
        if self.account is not None:
            self.account.raises_cash = True
        self.permits = Permits(portfolio, plan)

    def allow_for(self, constraints: Sequence[Constraint]) -> None:
        """Allow the short sales and loans that an optimiser with these constraints needs."""
        self.permits.allow_for(constraints)

    @property
    def owed(self) -> float:
        """The withdrawals that wait for cash."""
        return 0.0 if self.account is None else sum(self.account.owed)

    @property
    def deposited(self) -> float:
        """The net deposits so far, with the withdrawals that wait."""
        return 0.0 if self.account is None else self.account.deposited - self.owed

    @property
    def peaks(self) -> Peaks:
        """What the limit on drawdown remembers. It is stored with the loss bound's state."""
        return Peaks(**self.bound.state.drawdown or {})

    @peaks.setter
    def peaks(self, peaks: Peaks) -> None:
        self.bound.update(drawdown=vars(peaks))

    @property
    def lacks_cash(self) -> bool:
        """Whether sales must raise some."""
        account = self.account
        if account is None or not (account.owed or account.repays):
            return False
        return self.owed > account.withdrawable(self.tape.close)

    def held(self) -> Held:
        """The account at this close."""
        shares = self.portfolio.holdings()
        worth = position_values(shares, self.tape.close)
        value = self.portfolio.cash() - self.owed + float(worth[shares.nonzero()].sum())
        return Held(shares, worth, worth / (value or 1), value)

    def observe(self) -> None:
        """Follow the account's highs at this close, for a limit on drawdown."""
        if (limit := self.plan.drawdown_limit) is None:
            return
        before = self.peaks
        self.peaks = peaks = before.after(self.tape.date, self.held().value, self.deposited)
        was_above = not before.highs or before.value >= before.floor(limit)
        if was_above and 0 < peaks.value < peaks.floor(limit) and not self._has_fallen:
            self._has_fallen = True
            self.portfolio.warn(
                f"drawdown_limit was broken, first on {self.tape.date}: the account was "
                f"{1 - peaks.value / peaks.highs[0][1]:.1%} below its past year's highest value"
            )

    def end_period(self, value: float, risk: Callable[[], Risk]) -> None:
        """Learn from the period that ends now, and set the next one's limit on the loss."""
        plan, self._last_loss = self.plan, self.bound.end_period(value, self.deposited)
        self.bound.limit, self._limit_name = plan.max_loss, "max_loss"
        if plan.drawdown_limit is not None:
            self.observe()
            limit = self.peaks.loss_limit(plan.drawdown_limit, risk().months)
            if limit < (plan.max_loss or np.inf):
                self.bound.limit, self._limit_name = limit, "what drawdown_limit allows"

    def carry_out(
        self,
        snapshot: Snapshot,
        held: Held,
        targets: Targets,
        why_none: str,
        limits: Limits,
        risk: Risk,
    ) -> Draft:
        """Place the orders, and give the draft of their record.

        Without ``targets`` the holdings stay, but for what the universe or a limit rules out.
        """
        bound, value, plan = self.bound, snapshot.value, self.plan
        before, notes = held.weights, list[str]()
        if plan.buy_only and snapshot.holdings:
            limits = replace(limits, buy_only=True)
        if plan.leverage is not None and limits.leverage is None:
            limits = replace(limits, leverage=plan.leverage, net=plan.net)
        if targets is None and self._must_sell(snapshot, before, risk):
            targets = snapshot.holdings
            notes.append(
                f"{why_none.partition(';')[0]}, and only the sales that were due were made"
            )
        if targets is None:
            found = {"status": "skipped", "note": why_none, "loss_bound": bound.of(risk, before)}
        else:
            found = self._trade(snapshot, held, targets, limits, risk, notes)
        draft: Draft = {
            "date": snapshot.date,
            "value": value,
            "left_out": snapshot.left_out,
            "frozen": snapshot.frozen,
            "loss_confidence": bound.confidence,
            "last_loss": self._last_loss,
            **found,
        }
        if limits.unrecorded and targets is not None:
            draft["note"] = self._with_breaches(record_of(draft), limits, snapshot)
        # While no stock may be bought, the next try comes at once, so nothing is learnt.
        tested = draft["loss_bound"] if snapshot.tickers else 0.0
        bound.update(bound=tested, value=value, deposited=self.deposited)
        if plan.drawdown_limit is not None:
            self.peaks = replace(self.peaks, exposure=draft["loss_bound"] / risk.months**0.5)
        return draft

    def between_rebalances(
        self, can_trade: Callable[[], np.ndarray], risk: Callable[[], Risk]
    ) -> None:
        """Sell for withdrawals or for the limit on drawdown, unless orders are under way."""
        account, limit = self.account, self.plan.drawdown_limit
        if limit is not None and not self.peaks.exposure:
            self._measure_exposure(risk)
        keep = 1.0 if limit is None else self.peaks.share_to_keep(limit)
        if account is None or not (keep < 1 or self.lacks_cash):
            return
        if any(order.last_bar < np.inf for order in account.waiting()):
            return
        if self.lacks_cash:
            self._send(plan_withdrawal(self.portfolio, can_trade()))
            return
        held, free, reserve = self.portfolio.holdings(), can_trade(), self.bound.state.reserve
        amount = (1 - keep) * holdings_value(np.abs(held), self.tape.close)
        if self.permits.shorts or self.permits.loans:
            reserve = 1 - keep * (1 - reserve)
        else:
            reserve += amount / (self.peaks.value or 1)
        self.bound.update(reserve=min(reserve, 1.0))
        self.peaks = replace(self.peaks, exposure=keep * self.peaks.exposure)
        reason = "to stay within drawdown_limit"
        keep = max(1 - amount / (holdings_value(np.abs(held) * free, self.tape.close) or 1), 0)
        self._send(plan_cuts(self.portfolio, free, keep, "drawdown", reason))

    def _measure_exposure(self, risk: Callable[[], Risk]) -> None:
        """Bound a month's loss on holdings that no rebalance under the limit has measured."""
        held = self.held()
        if held.shares.any() and len((found := risk()).returns) >= USUAL:
            bound = self.bound.of(found, held.weights)
            self.peaks = replace(self.peaks, exposure=bound / found.months**0.5)

    def _must_sell(self, snapshot: Snapshot, held: np.ndarray, risk: Risk) -> bool:
        """Whether the universe or a limit on loss rules out the ``held`` weights."""
        sellable = len(snapshot.holdings) > len(snapshot.frozen)
        leaving = leavers(snapshot) and not self.plan.buy_only
        return bool(leaving or (sellable and self.bound.exceeds(risk, held)))

    def _has_drifted(
        self, snapshot: Snapshot, targets: np.ndarray, held: np.ndarray, limits: Limits, risk: Risk
    ) -> bool:
        """Whether a weight or the cash is ``drift`` from its target, or a limit needs a trade.

        An account that holds nothing always invests.
        """
        if (drift := self.plan.drift) is None or not held.any():
            return True
        if max(np.abs(gaps := targets - held).max(), abs(gaps.sum())) >= drift:
            return True
        entry = Rebalance(snapshot.date, "", snapshot.value, left_out=snapshot.left_out)
        outcome = Outcome(entry, snapshot.holdings, snapshot.holdings, self.tape.tickers)
        broken = any(True for each in limits.constraints() for _ in each.breaches(outcome))
        return broken or self.lacks_cash or self._must_sell(snapshot, held, risk)

    def _trade(
        self,
        snapshot: Snapshot,
        held: Held,
        targets: Targets,
        limits: Limits,
        risk: Risk,
        notes: list[str],
    ) -> dict[str, Any]:
        bound, plan, value, share = self.bound, self.plan, snapshot.value, 1.0
        solution = targets if isinstance(targets, Solution) else None
        given = solution._array if solution else targets
        slow = solution is not None and limits.max_sold is not None
        asked, changes = permitted_weights(
            given,
            snapshot,
            self.columns,
            self.name,
            slow,
            self.permits,
            None if solution else limits.leverage,
        )
        weights, before, notes = asked, held.weights, notes + changes
        if solution is not None:
            risk.widen(weights, solution.worst_variance or 0.0)
            notes += solution.notes
            if unlimited := without_volume(solution):
                notes.append(f"DaysOfVolume has no known volume for {validate.listing(unlimited)}")
        frozen = np.zeros(len(before), dtype=bool)
        for ticker in snapshot.frozen:
            frozen[self.columns[ticker]] = True
        if bound.limit is not None:
            weights, share = bound.fit(risk, weights, before, frozen, limits.band)
            limits = limits.within(plan.max_loss, share)
        trading = self._has_drifted(snapshot, weights, before, limits, risk)
        trades, finished, wanted = np.zeros(len(before)), True, weights
        if trading:
            weights = slowed(weights, before, frozen, self.tape.tickers, limits, bound, risk)
            self.portfolio.cancel_orders("replaced by a new rebalance")
            trades, finished = plan_trades(
                self.portfolio, weights * value, held, limits, self.permits.loans
            )
            self._send(trades)
        lots = self._weights(shares := held.shares + trades, value)
        stated = bound.stated(risk, weights if trading else before, before, lots)
        if not finished:
            notes.append("the exact allocation stopped at its node limit")
        if bound.limit is not None and stated > bound.limit:
            cause = "holdings that cannot trade" if bound.exceeds(risk, weights) else "whole lots"
            notes.append(f"{cause} keep the loss bound at {stated:.1%}, above {self._limit_name}")
        scaled = weights is asked or np.allclose(weights, share * asked, 0, 1e-7)
        figures = figures_of(solution, weights, share if scaled else None, snapshot, self.optimizer)
        if solution is not None:
            mean, rate = figures.get("worst_mean", np.inf), snapshot.cash_rate or 0.0
            notes += missed_target(solution, mean, weights.sum(), rate)
        unslowed = wanted is weights or np.allclose(wanted, weights)
        slowed_from = {} if unslowed else {"wanted": Positions.of(self.names, wanted).recorded()}
        return {
            **figures,
            "targets": Positions.of(self.names, weights),
            "shares": Positions.of(self.names, shares),
            "orders": Positions.of(self.names, trades),
            "note": "; ".join(notes),
            "limits": self._recorded(limits) | slowed_from,
            "loss_bound": stated,
        }

    def _recorded(self, limits: Limits) -> dict[str, Any]:
        """What a rebalance records of these limits and the plan's own."""
        found = {} if limits is NO_LIMITS else limits.recorded()
        if self.plan.drift is not None:
            found["drift"] = self.plan.drift
        if (limit := self.plan.drawdown_limit) is not None:
            found |= {"drawdown_limit": limit, "floor": self.peaks.floor(limit)}
        return found

    def _with_breaches(self, entry: Rebalance, limits: Limits, snapshot: Snapshot) -> str:
        """The record's note, with each limit that its lots break and the audit cannot check."""
        shares = np.array([entry.shares.get(ticker, 0.0) for ticker in self.tape.tickers])
        after = Positions.of(self.names, self._weights(shares, entry.value)).recorded()
        outcome = Outcome(entry, snapshot.holdings, after, self.tape.tickers)
        breaches = (breach for each in limits.unrecorded for breach in each.breaches(outcome))
        notes = [f"{breach.limit} was broken: {breach.detail}" for breach in breaches]
        return "; ".join(filter(None, [entry.note, *notes]))

    def _send(self, trades: np.ndarray) -> None:
        send_trades(self.portfolio, trades, self.plan.order_life, self.plan.fill == "close")

    def _weights(self, shares: np.ndarray, value: float) -> np.ndarray:
        return position_values(shares, self.tape.close) / (value or 1)
